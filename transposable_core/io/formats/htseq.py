"""A folder of htseq-count files, one for each sample."""

from pathlib import Path

import anndata

from transposable_core.errors import InputError, listing
from transposable_core.io.formats.table import read_table
from transposable_core.io.notes import about, collecting, note
from transposable_core.io.text.signatures import has_suffix
from transposable_core.io.text.source import load_text


def read_htseq(folder: Path) -> anndata.AnnData:
    """The counts of every file with HTSeq's summary rows, named after the files."""
    parts, passed = {}, []
    for path in sorted(folder.iterdir()):
        if path.is_file() and path.name[0] != "." and has_suffix(path, ".txt", ".tsv", ".count", ".counts", ".htseq"):
            with about(Path(path.name)), collecting():
                if b"no_feature\t" in (data := load_text(path)):
                    parts[path.name] = read_table(data, path.name)
                else:
                    passed.append(path.name)
    if not parts:
        raise InputError("this folder is no zarr store, and holds no 10x matrix or HTSeq counts. Name a file in it.")
    first = next(iter(parts))
    for name, part in parts.items():
        if not part.var_names.equals(parts[first].var_names):
            raise InputError(f"{name} and {first} list different features. Count both against one annotation.")
    note(f"{len(parts)} HTSeq files were joined, without their summary rows.")
    if passed:
        note(f"Files without HTSeq's summary rows were passed over: {listing(passed)}.", warning=True)
    return anndata.concat(list(parts.values()), merge="same")
