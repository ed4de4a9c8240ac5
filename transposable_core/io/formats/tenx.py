"""10x Genomics matrices: a folder of Matrix Market and text files, or one HDF5 file."""

import io
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import AnnData
from scipy import sparse

from transposable_core.errors import InputError, listing
from transposable_core.io.assembly import assemble, checked_csc
from transposable_core.io.notes import about, note, parsing
from transposable_core.io.text.signatures import has_suffix, matrix_files
from transposable_core.io.text.source import load_bytes, load_text
from transposable_core.storage.record import record_scale

# The columns of features.tsv, and where the HDF5 files of old and new versions keep the same fields.
_FIELDS = ("gene_ids", "name", "feature_types")
_PLACES = {
    "genes": "gene_ids",
    "gene_names": "name",
    "features/id": "gene_ids",
    "features/name": "name",
    "features/feature_type": "feature_types",
}

_SEPARATORS = "._-"  # what may end the prefix of a file's name


def read_folder(path: Path) -> AnnData:
    """A folder with one matrix, or the matrix file itself where several share a folder."""
    from scipy.io import mmread

    found = matrix_files(path) if path.is_dir() else [path]
    if len(found) != 1:
        raise InputError(f"it holds {len(found)} matrices ({listing(p.name for p in found)}). Name one of those files.")
    features = _companion(found[0], "features", "genes")
    barcodes = _companion(found[0], "barcodes")
    with parsing("a Matrix Market file"):
        text = load_bytes(found[0])
        if b"\0" in text or not text.endswith(b"\n"):  # SciPy's parser may crash on either
            text = text.replace(b"\0", b"?") + b"\n"
        matrix = mmread(io.BytesIO(text), spmatrix=False)
    return _assemble(matrix, dict(zip(_FIELDS, features, strict=False)), barcodes[0])


def _companion(matrix: Path, *kinds: str) -> list[list[str]]:
    """The columns of the file of features or barcodes with the matrix's prefix."""
    stem = matrix.name[: matrix.name.lower().rindex(".mtx")]
    prefix = stem.removesuffix("matrix")
    for path in sorted(matrix.parent.iterdir()):
        if any(_is_named(path, prefix, kind) for kind in kinds):
            with about(Path(path.name)):
                return _columns_of(path)
    raise InputError(f"there is no {' or '.join(f'{prefix}{kind}.tsv' for kind in kinds)} beside {matrix.name}.")


def _is_named(path: Path, prefix: str, kind: str) -> bool:
    """Whether a file is named as `GSM1_barcodes.tsv.gz` is for the prefix `GSM1_` and the kind `barcodes`."""
    own_prefix = path.name.rsplit(kind, maxsplit=1)[0]  # the prefix may hold the same word
    has_prefix = own_prefix.rstrip(_SEPARATORS) == prefix.rstrip(_SEPARATORS)
    return has_prefix and has_suffix(path, f"{kind}.tsv", f"{kind}.txt")


def _columns_of(path: Path) -> list[list[str]]:
    rows = [line.split("\t") for line in load_text(path).decode().splitlines() if line.strip()]
    if len(set(map(len, rows))) != 1:
        raise InputError("its lines have different numbers of cells.")
    return [[cell.strip().strip('"') for cell in cells] for cells in zip(*rows, strict=True)]


def read_h5(path: Path, genome: str | None) -> AnnData:
    """The HDF5 file of any version of Cell Ranger. Before version 3, each genome has its own matrix."""
    import h5py

    with parsing("a 10x HDF5 file"), h5py.File(path, "r") as file:
        names = [name for name, item in file.items() if isinstance(item, h5py.Group) and "barcodes" in item]
        if not names:
            raise InputError(
                "this HDF5 file holds no 10x matrix. If it is an AnnData, set format='h5ad'.", reader_options=["format"]
            )
        if genome is None and len(names) == 1:
            genome = names[0]
        if genome not in names:
            raise InputError(
                f"it holds the matrices {listing(names)}. Choose one with genome=.", reader_options=["genome"]
            )
        group = file[genome]
        matrix = checked_csc(*(group[name][()] for name in ("data", "indices", "indptr", "shape")))
        features = {
            field: group[place].asstr("utf-8")[()].tolist() for place, field in _PLACES.items() if place in group
        }
        return _assemble(matrix, features, group["barcodes"].asstr("utf-8")[()].tolist())


def _assemble(matrix: Any, features: dict[str, list[str]], barcodes: list[str]) -> AnnData:
    """Features take their symbols as names, as in scanpy."""
    var = pd.DataFrame(features)
    var = var.set_index("name" if "name" in var else "gene_ids").rename_axis(None)
    if matrix.shape != (len(var), len(barcodes)):
        raise InputError(
            f"the matrix is {matrix.shape[0]:,} by {matrix.shape[1]:,}, but there are {len(var):,} features "
            f"and {len(barcodes):,} barcodes. The files must come from one run, and have no header."
        )
    kinds = dict.fromkeys(features.get("feature_types", ()))
    if len(kinds) > 1:
        note(f"The features are of several types, {listing(kinds)}. Subset by 'feature_types' first.", warning=True)
    adata = assemble(sparse.csc_matrix(matrix), pd.DataFrame(index=barcodes), var)
    # People also save normalised values in this layout, and those are not stored as integers.
    if adata.X.dtype.kind in "iu":
        record_scale(adata, "counts", "the 10x file")
    return adata
