"""A folder of htseq-count files or of plain tables of counts, one for each sample."""

import re
from collections import Counter
from functools import partial
from pathlib import Path

import pandas as pd
from anndata import AnnData

from transposable_core.errors import InputError, listing
from transposable_core.io.assembly import assemble
from transposable_core.io.formats.named_columns import check_amounts
from transposable_core.io.formats.quantifiers.aligned import read_aligned
from transposable_core.io.formats.quantifiers.folder import Folder
from transposable_core.io.formats.quantifiers.programs import HTSEQ, program_of
from transposable_core.io.formats.quantity_choice import choose_quantity, record_quantity
from transposable_core.io.formats.table import read_table
from transposable_core.io.formats.unsupported import refuse_by_content
from transposable_core.io.notes import collecting, note
from transposable_core.io.text.fields import SHOWN_CELL
from transposable_core.io.text.headings import names_ids
from transposable_core.io.text.signatures import first_ascii
from transposable_core.io.text.source import load_text
from transposable_core.storage.record import record_scale

_OPENING_BYTES = 20_000
# A line's first cell, where a later one is a number.
_NAMED_NUMBER = re.compile(rb'^([^\t,; \r\n]+)(?:[^\r\n]*?[\t,; ])"?\d[\d.eE+-]*"?(?:[\t,; \r]|$)', re.M)
_ENDS_IN_COUNT = re.compile(r'[\t,; ]"?\d[\d.eE+]*"?[\t,; ]*$')
_ROW_WITH_WORD = re.compile(r"^([^\t\n#]+)\t(?:.*\t)?([^\t\n]*[^\d\s.,][^\t\r\n]*)\r?$", re.M)

_UNNAMED = "unnamed sample"
"""What `read_table` calls the one column of a file without a header."""


def read_htseq(path: Path, sheet: pd.DataFrame | None, quantity: str | None) -> AnnData:
    """The counts in every file with HTSeq's summary rows, whatever its ending, named after the files."""
    folder = Folder(path)
    marked = folder.files_of(HTSEQ)
    files = marked or _bare_files(folder)
    if not files:
        raise InputError(
            "this folder is no zarr store, and holds no 10x matrix, no files of salmon, kallisto, RSEM, STAR "
            "or HTSeq, and no table of counts for each sample. If one file in it has all the samples, name that."
        )
    refuse_by_content(files[0])
    # Where a header may name the samples, the sheet cannot be matched until the files are read.
    with_headers = _with_headers(files)
    names_samples = bool(with_headers) and len({_first_line(file) for file in files}) > 1
    named = folder.samples(HTSEQ, files, None if names_samples else sheet)
    tables = read_aligned(folder, named, partial(_read_file, needs_summary=bool(marked), with_headers=with_headers))
    counts_of = {name: table["counts"] for name, table in tables.items()}
    # Headings that all files share are quantities, such as counts and TPM. Others name samples.
    shared = {tuple(table.columns) for table in counts_of.values()}
    if len(counts_of) > 1 and len(shared) == 1 and (len(offered := shared.pop()) > 1 or quantity is not None):
        found = "each file has several columns of numbers (if those are samples, name one file)"
        quantity = choose_quantity(offered, quantity, found)
        counts_of = {name: table[[quantity]] for name, table in counts_of.items()}
    elif quantity is not None:
        raise InputError("its files do not share the headings of their numbers. Leave out quantity=.")
    parts = _without_merged(_named_columns(counts_of))
    if marked:
        note(f"{len(parts)} HTSeq files were joined, without their summary rows.")
    else:
        note(f"{len(parts)} files of names and counts were joined. They lack HTSeq's summary rows.")
    counts = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
    first = next(iter(tables.values()))
    annotation = first["annotation"] if "annotation" in first else first.iloc[:, :0].droplevel(0, axis=1)
    adata = assemble(counts.to_numpy(copy=True), pd.DataFrame(index=counts.columns), annotation)
    if marked:
        record_scale(adata, "counts", HTSEQ.title, bulk=True)
    elif quantity is not None:
        record_quantity(adata, quantity)
    return adata


def _first_line(file: Path) -> bytes:
    return next(iter(first_ascii(file).strip(b"\r\n").splitlines()), b"")


def _with_headers(files: list[Path]) -> set[Path]:
    """The files that may start with a header. A word in a first row where the others have a count is damage."""
    lines = {file: _first_line(file).decode() for file in files}
    first_cells = {file: re.split(r"[\t,; ]", line)[0] for file, line in lines.items()}
    with_words = {file for file, line in lines.items() if not _ENDS_IN_COUNT.search(line)}
    if 2 * len(with_words) > len(files):
        return set(files)
    return {file for file, cell in first_cells.items() if names_ids(cell) or cell.startswith("#")}


def _bare_files(folder: Folder) -> list[Path]:
    """Tables with a name and a count on each line, if several open with the same features."""
    names = {file: _NAMED_NUMBER.findall(first_ascii(file, _OPENING_BYTES)) for file in folder.programs}
    times_seen = Counter(name for own in names.values() for name in dict.fromkeys(own))
    commonest = max(times_seen, key=times_seen.__getitem__, default=None)
    files = [file for file, own in names.items() if commonest in own]
    # Where most share a header, it marks the samples: in any order of rows, and apart from a table of lengths.
    for opening, count in Counter(map(_first_line, files)).most_common(1):
        if count > max(1, len(files) / 2) and not _ENDS_IN_COUNT.search(opening.decode()):
            files = [file for file in names if _first_line(file) == opening]
    files = [file for file in files if file.parent == folder.root] or files
    return files if len(files) > 1 else []


def _read_file(path: Path, *, needs_summary: bool, with_headers: set[Path]) -> pd.DataFrame:
    """A file's features, with its columns grouped under `counts` and `annotation`."""
    text = load_text(path)
    if needs_summary and program_of(path) is not HTSEQ:
        raise InputError("the summary rows with which HTSeq ends are missing: it seems cut short. Copy it again.")
    try:
        with collecting():  # The notes on each file's summary rows would all be the same.
            adata = read_table(text, f"{_UNNAMED}.txt", header=None if path in with_headers else False)
    except InputError as error:
        # What a table's reader advises for a word, such as writing NA, does not suit counts.
        if path not in with_headers and (row := _ROW_WITH_WORD.search(text.decode())):
            name, word = row.groups()
            raise InputError(f"{word[:SHOWN_CELL]!r} in row {name!r} is not a count. Copy the file again.") from error
        raise
    counts = adata.to_df().T
    for _, column in counts.items():
        check_amounts(column.to_numpy(), counts.index)
    return pd.concat({"counts": counts, "annotation": adata.var.rename(columns={"": "attribute"})}, axis=1)


def _named_columns(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Give a file's one sample the file's name, unless a header gives it a name that no other file does."""
    headings = [table.columns[0] for table in tables.values() if table.shape[1] == 1]
    unnamed = {_UNNAMED, *(heading for heading in headings if headings.count(heading) > 1)}
    return {
        name: table.set_axis([name], axis=1) if table.shape[1] == 1 and table.columns[0] in unnamed else table
        for name, table in tables.items()
    }


def _without_merged(tables: dict[str, pd.DataFrame]) -> list[pd.DataFrame]:
    """Leave out a table that someone joined from the other files, since its samples would count twice."""
    single = {table.to_numpy().tobytes() for table in tables.values() if table.shape[1] == 1}
    merged = [
        name
        for name, table in tables.items()
        if table.shape[1] > 1 and all(column.tobytes() in single for column in table.to_numpy().T)
    ]
    if merged:
        note(f"Tables that only repeat the other files' counts were passed over: {listing(merged)}.")
    return [table for name, table in tables.items() if name not in merged]
