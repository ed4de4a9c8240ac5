"""Recode what AnnData's formats cannot hold, and undo that on reading.

Any program sees the recoded form: text for odd values, and safe names. How to undo it is kept
as JSON under `uns["transposable_recoded"]`, by label and not by position, so it survives subsetting.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import PurePath
from typing import Any, TypeAlias
from unicodedata import normalize

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError
from transposable_core.metadata.labels import distinct_names

RECODED_KEY = "transposable_recoded"
_RESERVED = ("_index", "", ".", "..", "zarr.json", ".zattrs", ".zgroup", ".zarray")
_NOT_ON_WINDOWS = re.compile(r'[<>:"|?*\x00-\x1f]|[. ]$')
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.I)

_Place: TypeAlias = tuple[str, ...]
"""The keys that lead from the AnnData to a value, such as `("obs", "group")`."""

_Log: TypeAlias = list[dict[str, Any]]
"""The changes made. Each has its place under `at`, and its other keys tell `restore` how to undo it."""


def storable(value: Any, where: _Place, log: _Log, *, as_folders: bool = False) -> Any:
    """The value as it can be written. Each change is added to `log`, and the value is left alone.

    Args:
        as_folders: Whether each name becomes that of a folder, as in zarr, and so must suit every operating system.
    """
    if isinstance(value, pd.DataFrame):
        return _storable_frame(value, where, log, as_folders)
    if isinstance(value, Mapping):
        named = zip(_safe_names(list(value), as_folders), value.values(), strict=True)
        stored = {name: storable(item, (*where, name), log, as_folders=as_folders) for name, item in named}
        return _log_names(stored, list(value), where, log)
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, list | tuple):
        return _storable_list(value, where, log)
    if isinstance(value, np.ndarray) and value.dtype.names and value.dtype.hasobject:
        return _storable_records(value, where, log)
    return value


def _storable_list(items: list[Any] | tuple[Any, ...], where: _Place, log: _Log) -> Any:
    """An array, as anndata stores a list and other tools expect it; JSON text where no array can hold it."""
    try:
        array = np.array(items)
    except ValueError:  # its parts differ in length
        array = np.array(None)
    if array.dtype.kind in "biufcSV":
        return array
    cells = np.array(items, dtype=object).ravel() if array.ndim else [None]
    if all(isinstance(cell, str) for cell in cells):
        return array
    try:
        text = json.dumps(items, default=lambda item: str(item) if isinstance(item, PurePath) else item.tolist())
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"Cannot store {'/'.join(where)} ({error}). Remove it, or make it an array.") from error
    if array.dtype.kind == "U":  # numbers among text, which become text too
        log.append({"at": where, "list": text})
        return array
    log.append({"at": where, "json": True})
    return text


def _storable_records(records: Array, where: _Place, log: _Log) -> Array:
    """Records with blanks for missing text, such as scanpy's `filter_rank_genes_groups` leaves among its names."""
    stored = records.copy()
    fields = records.dtype.names or ()
    gaps = [name for name in fields if records[name].dtype == object and pd.isna(records[name]).any()]
    for name in gaps:
        stored[name][pd.isna(records[name])] = ""
    if gaps:
        log.append({"at": where, "blanks": gaps})
    return stored


def _with_gaps(records: Array, names: list[str]) -> Array:
    """Records with NaN again in place of the blanks in these fields."""
    fields = getattr(getattr(records, "dtype", None), "names", None) or ()
    if not set(names) <= set(fields):
        return records
    restored = records.astype([(name, object if name in names else records.dtype[name]) for name in fields])
    for name in names:
        restored[name][restored[name] == ""] = np.nan
    return restored


def _safe_names(names: list[Any], as_folders: bool) -> list[str]:
    """Distinct names that HDF5 and zarr take as those of a group's members."""
    texts = [str(name).replace("/", "_").replace("\\", "_") for name in names]
    if not as_folders:
        return distinct_names(f"column{text}_" if text in _RESERVED else text for text in texts)
    texts = [f"column{text}_" if text.casefold() in _RESERVED or _DEVICE.fullmatch(text) else text for text in texts]
    # macOS and Windows do not tell upper from lower case, nor macOS an accented letter from its two parts.
    return distinct_names(
        (_NOT_ON_WINDOWS.sub("_", text) for text in texts), lambda name: normalize("NFD", name).casefold()
    )


def _log_names(stored: Any, names: list[Any], where: _Place, log: _Log) -> Any:
    if changed := {new: _plain(old) for new, old in zip(stored, names, strict=True) if new != old}:
        log.append({"at": where, "names": changed})
    return stored


def _storable_frame(frame: pd.DataFrame, where: _Place, log: _Log, as_folders: bool) -> pd.DataFrame:
    columns = {}
    for position, name in enumerate(_safe_names(list(frame.columns), as_folders)):
        values = frame.iloc[:, position].reset_index(drop=True)
        columns[name] = values if _is_storable(values) else _as_labels(values, (*where, name), log)
    stored = pd.DataFrame(columns, index=pd.RangeIndex(len(frame))).set_axis(frame.index)
    title = frame.index.name
    if title is not None and _safe_names([*columns, title], as_folders)[-1] != title:
        log.append({"at": where, "index": _plain(title)})
        stored = stored.rename_axis(None)
    return _log_names(stored, list(frame.columns), where, log)


def _is_storable(values: pd.Series | pd.Index) -> bool:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return _is_storable(values.dtype.categories)
    if pd.api.types.is_object_dtype(values):
        return pd.api.types.infer_dtype(values, skipna=False) in ("string", "empty")
    if isinstance(values.dtype, np.dtype):
        return values.dtype.kind in "biufc"
    is_nullable = isinstance(values.array, pd.arrays.IntegerArray | pd.arrays.BooleanArray)
    return is_nullable or values.dtype in ("string", "str")


def _as_labels(values: pd.Series, where: _Place, log: _Log) -> pd.Series:
    """A categorical of text. The log keeps the column's type, and each value that was not text."""
    cells = [None if pd.isna(cell) is True else json.dumps(_plain(cell)) for cell in values.astype(object).tolist()]
    levels = list(values.dtype.categories) if isinstance(values.dtype, pd.CategoricalDtype) else []
    distinct = dict.fromkeys([*(json.dumps(_plain(level)) for level in levels), *filter(None, cells)])
    meanings = [json.loads(cell) for cell in distinct]
    labels = distinct_names(map(str, meanings))
    changed = {label: meaning for label, meaning in zip(labels, meanings, strict=True) if label != meaning}
    log.append({"at": where, "dtype": str(values.dtype), "values": changed})
    position = {cell: code for code, cell in enumerate(distinct)}
    codes = np.array([position.get(cell or "", -1) for cell in cells], dtype=int)
    ordered = bool(getattr(values.dtype, "ordered", False))
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object), ordered=ordered))


def _plain(value: Any) -> Any:
    """A value as JSON can hold it. One of any other type becomes text."""
    value = value.tolist() if isinstance(value, np.number | np.bool_ | np.ndarray) else value
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value if value is None or isinstance(value, bool | int | float | str) else str(value)


def restore(adata: AnnData) -> None:
    """Undo the recoding, wherever what was recoded is still there."""
    for change in json.loads(str(adata.uns.pop(RECODED_KEY, "[]"))):
        try:
            parent, value = _look_up(adata, change["at"])
        except (AttributeError, KeyError, TypeError):
            continue
        key = change["at"][-1]
        if "index" in change:
            value.index = value.index.rename(change["index"])
        elif "names" in change and isinstance(value, pd.DataFrame):
            value.columns = pd.Index([change["names"].get(name, name) for name in value.columns])
        elif "names" in change:
            value.update({old: value.pop(new) for new, old in change["names"].items() if new in value})
        elif parent is None:
            continue
        elif "blanks" in change:
            parent[key] = _with_gaps(value, change["blanks"])
        elif "list" in change:
            items = json.loads(change["list"])
            is_unchanged = np.array(items).tolist() == np.asarray(value).tolist()
            if is_unchanged:
                parent[key] = items
        elif "json" in change:
            with suppress(TypeError, ValueError):  # another program has since put something else there
                parent[key] = json.loads(value)
        else:
            parent[key] = _from_labels(value, change)


def _look_up(adata: AnnData, where: _Place) -> tuple[Any, Any]:
    """What holds the value at a place, and the value. A slot of the AnnData itself has None as its holder."""
    slot, *keys = where
    parent = None
    value = getattr(adata, slot)
    for key in keys:
        parent = value
        value = getattr(parent, key) if parent is adata.raw else parent[key]
    return parent, value


def _from_labels(labels: pd.Series, change: Mapping[str, Any]) -> pd.Series:
    """A column as it was before `_as_labels`."""
    if not isinstance(labels.dtype, pd.CategoricalDtype):
        return labels
    meanings = [change["values"].get(label, label) for label in labels.cat.categories]
    if change["dtype"] == "category":
        return labels.cat.rename_categories(meanings)
    by_code = pd.Series([*meanings, np.nan], dtype=object)  # the code of a missing value is -1
    values = by_code.iloc[labels.cat.codes.to_numpy()].set_axis(labels.index)
    try:
        return values.astype(change["dtype"])
    except (TypeError, ValueError):  # a type that cannot be rebuilt from text stays text
        return labels
