"""Write experiments and tables. An earlier file stays whole until the new one is."""

import os
import re
from collections.abc import Callable, Iterator
from functools import partial
from gzip import GzipFile
from itertools import groupby
from json import dumps
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError, listing
from transposable_core.io import workbook
from transposable_core.io.atomic import WriteError, atomic_path
from transposable_core.io.text.fields import is_number
from transposable_core.io.text.rows import FORMULA
from transposable_core.io.text.signatures import is_zarr
from transposable_core.storage.storable import RECODED_KEY, storable

_DELIMITERS = {".tsv": "\t", ".txt": "\t", ".csv": ","}
_GZIP_LEVEL = 4
_CELLS_AT_ONCE = 500_000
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
    # Without a time, the same table gives the same bytes.
    create: Any = partial(GzipFile, compresslevel=_GZIP_LEVEL, mtime=0) if name.endswith(".gz") else open
    with atomic_path(path) as draft, create(draft, "wb") as file:
        for text in _lines(frame, delimiter, index):
            file.write(text.encode())


def _lines(frame: pd.DataFrame, delimiter: str, index: bool) -> Iterator[str]:
    """The header, and then many rows at a time."""
    headings = [*([frame.index.name] if index else []), *frame.columns]
    yield delimiter.join(_cells(pd.Series(headings, dtype=object), delimiter)) + "\n"
    step = max(_CELLS_AT_ONCE // max(len(headings), 1), 1)
    for start in range(0, len(frame), step):
        rows = frame.iloc[start : start + step]
        parts = [_cells(pd.Series(rows.index), delimiter)] if index else []
        for dtype, places in groupby(range(rows.shape[1]), list(rows.dtypes).__getitem__):
            columns = rows.iloc[:, list(places)]
            if dtype in (np.float32, np.float64):
                parts.append(_floats(columns.to_numpy(), delimiter))
            else:
                parts += [_cells(values, delimiter) for _, values in columns.items()]
        yield "\n".join(map(delimiter.join, zip(*parts, strict=True))) + "\n"


def _floats(values: Array, delimiter: str) -> list[str]:
    """Each row's numbers, in the fewest digits that give them back. orjson does that ten times as fast as Python."""
    import orjson

    text = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY).decode()
    lines = text[2:-2].replace("null", "").replace(",", delimiter).split(f"]{delimiter}[")
    # JSON has no infinity.
    for row in np.flatnonzero(np.isinf(values).any(axis=1)):
        cells = zip(lines[row].split(delimiter), values[row], strict=True)
        lines[row] = delimiter.join(str(value) if np.isinf(value) else cell for cell, value in cells)
    return lines


def _cells(values: pd.Series, delimiter: str) -> list[str]:
    """Any other column as text that a spreadsheet will not run, quoted where it would break a row."""
    cells = values.astype(str) if values.dtype.kind in "mM" else values
    texts = ["" if is_missing else str(cell) for cell, is_missing in zip(cells.tolist(), values.isna(), strict=True)]
    needs_care = re.compile(rf'^\s*[=+\-@]|["\r\n{delimiter}]').search
    changed = {}
    for text in filter(needs_care, set(texts)):
        inert = f"'{text}" if FORMULA.match(text) and not is_number(text) else text
        inert = inert.replace("\r", "\n")
        changed[text] = '"' + inert.replace('"', '""') + '"' if {'"', "\n", delimiter} & set(inert) else inert
    return [changed.get(text, text) for text in texts] if changed else texts
