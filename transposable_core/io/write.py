"""Write experiments and tables. An earlier file stays whole until the new one is."""

import os
from collections.abc import Callable
from json import dumps
from pathlib import Path
from typing import Any

import anndata
import pandas as pd

from transposable_core.errors import InputError, listing
from transposable_core.io import workbook
from transposable_core.io.atomic import WriteError, atomic_path
from transposable_core.io.text.fields import is_number
from transposable_core.io.text.rows import FORMULA
from transposable_core.io.text.signatures import is_zarr
from transposable_core.storage.storable import RECODED_KEY, storable

_DELIMITERS = {".tsv": "\t", ".txt": "\t", ".csv": ","}
# Without a time, the same table gives the same bytes.
_GZIP = {"method": "gzip", "compresslevel": 4, "mtime": 0}
# A Python float takes four times the memory, which is too much for a large matrix.
_MOST_PYTHON_FLOATS = 2_000_000
_SLOTS = {"X", "layers", "obs", "obsm", "obsp", "raw", "uns", "var", "varm", "varp"}
_STORE_ENTRIES = _SLOTS | {"zarr.json", ".zattrs", ".zgroup", ".zmetadata", ".DS_Store"}


def write_experiment(adata: anndata.AnnData, path: str | os.PathLike[str]) -> None:
    """Save an AnnData as `.h5ad` or `.zarr`, without changing it. A backed one may be saved over its own file."""
    from transposable_core.io import drivers, on_disk  # they import h5py and zarr

    target = Path(path).expanduser()
    suffix = target.suffix.lower()
    if suffix not in (".h5ad", ".zarr"):
        raise InputError(f"Cannot write {path}: the name must end in .h5ad or .zarr. For a table, use export().")
    elements = storable_elements(adata, as_folders=suffix == ".zarr")
    on_disk.protect_sources(adata, elements, target)
    _check_folder(target)
    former = on_disk.reader_paths(adata)
    create = drivers.new_zarr if suffix == ".zarr" else drivers.new_hdf5
    with atomic_path(path) as draft, anndata.settings.override(allow_write_nullable_strings=True):
        try:
            with create(draft) as (root, checkpoint):
                _fill(root, elements, checkpoint)
        except OSError:
            raise
        except Exception as error:
            raise WriteError.of(path, ". ".join([str(error), *getattr(error, "__notes__", [])])) from error
    del elements  # they would keep the earlier store alive
    on_disk.follow(adata, target, former)


def _check_folder(target: Path) -> None:
    """Refuse to replace a folder that holds anything but an AnnData store."""
    if not target.is_dir():
        return
    names = {path.name for path in target.iterdir()}
    if target.suffix.lower() != ".zarr" or (names and not is_zarr(target)):
        raise InputError(f"Cannot write {target}: a folder of that name is in the way. Choose another name.")
    if foreign := sorted(names - _STORE_ENTRIES):
        raise InputError(
            f"Cannot write {target}: that folder also holds {listing(foreign)}, which would be lost. "
            "Move them, or choose another name."
        )


def storable_elements(adata: anndata.AnnData, *, as_folders: bool) -> dict[str, Any]:
    """The object's slots by name, recoded where the file formats could not hold them."""
    slots = {name: getattr(adata, name) for name in ("obs", "var", "obsm", "varm", "obsp", "varp", "uns")}
    slots["layers"] = {name: layer for name, layer in adata.layers.items() if name is not None}
    if adata.X is not None:
        slots["X"] = adata.X
    if adata.raw is not None:
        slots["raw"] = {"X": adata.raw.X, "var": adata.raw.var, "varm": adata.raw.varm}
    log: list[dict[str, Any]] = []
    elements = {name: storable(value, (name,), log, as_folders=as_folders) for name, value in slots.items()}
    if log:
        elements["uns"][RECODED_KEY] = dumps(log)
    return elements


def _fill(group: Any, elements: dict[str, Any], checkpoint: Callable[[], None]) -> None:
    """Write the elements into an empty store. `checkpoint` lets an interrupt through between them."""
    group.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
    for name, value in elements.items():
        checkpoint()
        anndata.io.write_elem(group, name, value)
    if "raw" in elements:
        group["raw"].attrs["encoding-type"] = "raw"


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str], *, index: bool = True) -> None:
    """Save a table as `.tsv` or `.csv`, gzipped or not, or as `.xlsx`, with floats in full.

    In a text file, text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    name = Path(path).name.lower()
    if name.endswith(workbook.SUFFIX):
        workbook.write_workbook({"table": frame if index else frame.set_index(frame.columns[0])}, path)
        return
    delimiter = _DELIMITERS.get(Path(name.removesuffix(".gz")).suffix)
    if delimiter is None:
        raise InputError(
            f"Cannot write {path}: the name must end in .tsv or .csv, with .gz after it if you like, or .xlsx."
        )
    table = frame.rename(index=_inert, columns=_inert).rename_axis(index=_inert)
    for position, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            table.isetitem(position, table.iloc[:, position].astype(object).map(_inert).to_numpy())
        elif dtype == "float64" and table.size <= _MOST_PYTHON_FLOATS:
            # Python prints its own floats with the same digits as NumPy does, and with less work.
            table.isetitem(position, table.iloc[:, position].astype(object))
    packing: Any = _GZIP if name.endswith(".gz") else None
    with atomic_path(path) as draft:
        table.to_csv(draft, sep=delimiter, index=index, lineterminator="\n", compression=packing)


def _inert(value: Any) -> Any:
    """Text that a spreadsheet will not run. Any other value stays as it is."""
    if not isinstance(value, str):
        return value
    text = value.replace("\r", "\n")  # a bare carriage return is not quoted, and would start a row
    return f"'{text}" if FORMULA.match(text) and not is_number(text) else text
