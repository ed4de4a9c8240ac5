"""The JSON record under `uns["transposable"]`."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np

from transposable_core.contracts.results import Note
from transposable_core.errors import InputError
from transposable_core.storage.migration import migrate

if TYPE_CHECKING:
    from anndata import AnnData

FORMAT_VERSION = 3
UNS_KEY = "transposable"
LEVELS_KEY = "transposable_levels"
"""Where `analyze_each` keeps its experiments."""
_LONGEST_ARRAY = 10_000


def read_record(adata: AnnData) -> dict[str, Any]:
    """A fresh copy of the record; an empty one if there is none."""
    stored = adata.uns.get(UNS_KEY)
    if stored is None:
        return {"origin": [], "analyses": []}
    try:
        version = int(stored["format_version"])
        if version <= FORMAT_VERSION:
            record = json.loads(str(stored["record"]))
            record = {**record, "origin": list(record["origin"]), "analyses": list(record["analyses"])}
            return migrate(record, version)
    except (AttributeError, KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"uns[{UNS_KEY!r}] is damaged, or was not written by this package. Delete it to start afresh."
        ) from error
    raise InputError(
        f"This object is stored in format {version}, and this release reads formats up to {FORMAT_VERSION}. "
        "Upgrade transposable."
    )


def write_record(adata: AnnData, record: Mapping[str, Any]) -> None:
    """Store the record. `uns` is replaced, never edited, since views and transposes share it."""
    text = json.dumps(record, allow_nan=False)
    adata.uns = {**adata.uns, UNS_KEY: {"format_version": FORMAT_VERSION, "record": text}}


def add_origin(adata: AnnData, step: str, info: Mapping[str, Any], notes: Iterable[Note] = ()) -> None:
    """Record how the object itself came about: reading a file, or pseudobulk."""
    record = read_record(adata)
    record["origin"].append({"step": step, **findings(info, notes)})
    write_record(adata, record)


def findings(info: Mapping[str, Any], notes: Iterable[Note]) -> dict[str, Any]:
    """The `info` and `notes` fields of a step's record."""
    return {"info": to_json(info), "notes": to_json([asdict(note) for note in notes])}


class Described(dict[str, str]):
    """Stands in the record for a value that JSON cannot hold."""


def holds_description(value: Any) -> bool:
    """Whether any part of what `to_json` returned is only described."""
    if isinstance(value, dict):
        return isinstance(value, Described) or any(map(holds_description, value.values()))
    return isinstance(value, list) and any(map(holds_description, value))


def to_json(value: Any) -> Any:
    """Plain JSON data. What has no such form is described, as `{"described": text}`."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, Mapping):
        return {str(name): to_json(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [to_json(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(to_json, value), key=str)
    if hasattr(value, "shape"):
        if isinstance(value, np.ndarray) and value.size <= _LONGEST_ARRAY:
            return to_json(value.tolist())
        return Described(described=f"{type(value).__name__} of shape {tuple(value.shape)}")
    return Described(described=getattr(value, "__qualname__", None) or repr(value))
