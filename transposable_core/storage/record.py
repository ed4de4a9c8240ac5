"""What `uns["transposable"]` holds: the object's own record, and a catalogue of its analyses."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np

from transposable_core.contracts.results import Note
from transposable_core.contracts.scale import ScaleKind
from transposable_core.errors import InputError
from transposable_core.storage.migration import LEVELS_KEY, migrate

if TYPE_CHECKING:
    from anndata import AnnData

FORMAT_VERSION = 3
UNS_KEY = "transposable"
_LONGEST_ARRAY = 10_000


@dataclass(frozen=True)
class Catalogue:
    """The contents of `uns["transposable"]`. Each analysis has its own entry, so that reading one parses no other.

    Attributes:
        record: The object's `origin` and `scales`, and the index of its `analyses` and `levels`.
        entries: The JSON text of each analysis, and of each run of levels.
        arrays: Those that follow neither axis of the object.
    """

    record: dict[str, Any]
    entries: dict[str, str]
    arrays: dict[str, Any]


def read_catalogue(adata: AnnData) -> Catalogue:
    """A fresh copy in the current format; an empty one if there is none."""
    stored = adata.uns.get(UNS_KEY)
    if stored is None:
        stored = {"format_version": 2, "record": '{"origin": [], "analyses": []}'}
    try:
        version = int(stored["format_version"])
        if version <= FORMAT_VERSION:
            record = json.loads(str(stored["record"]))
            record |= {"origin": list(record["origin"]), "analyses": list(record["analyses"])}
            if "entries" not in stored:
                return Catalogue(*migrate(record, version, adata.uns.get(LEVELS_KEY, {})))
            return Catalogue(record, dict(stored["entries"]), dict(stored["arrays"]))
    except InputError:
        raise
    except (AttributeError, KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"uns[{UNS_KEY!r}] is damaged, or was not written by this package. Delete it to start afresh."
        ) from error
    raise InputError(
        f"This object is stored in format {version}, and this release reads formats up to {FORMAT_VERSION}. "
        "Upgrade transposable."
    )


def write_catalogue(adata: AnnData, catalogue: Catalogue) -> None:
    """Store it. `uns` is replaced, never edited, since views and transposes share it."""
    stored = {
        "format_version": FORMAT_VERSION,
        "record": json.dumps(catalogue.record, allow_nan=False),
        "entries": catalogue.entries,
        "arrays": catalogue.arrays,
    }
    adata.uns = {name: value for name, value in adata.uns.items() if name != LEVELS_KEY} | {UNS_KEY: stored}


def read_record(adata: AnnData) -> dict[str, Any]:
    """The record of the object itself: its `origin`, and any `scales`."""
    return {name: value for name, value in read_catalogue(adata).record.items() if name in ("origin", "scales")}


def write_record(adata: AnnData, record: Mapping[str, Any]) -> None:
    """Store those fields, and leave the analyses as they are."""
    catalogue = read_catalogue(adata)
    write_catalogue(adata, replace(catalogue, record={**catalogue.record, **record}))


def add_origin(adata: AnnData, step: str, info: Mapping[str, Any], notes: Iterable[Note] = ()) -> None:
    """Record how the object itself came about: reading a file, or pseudobulk."""
    record = read_record(adata)
    record["origin"].append({"step": step, **findings(info, notes)})
    write_record(adata, record)


def record_scale(
    adata: AnnData,
    kind: ScaleKind,
    source: str,
    *,
    layer: str | None = None,
    base: float | None = None,
    bulk: bool = False,
    library_sizes: str | None = None,
    norm_factors: str | None = None,
    weights: str | None = None,
    true_zeros: bool = False,
) -> None:
    """Record the scale of `X` or a layer, so that no analysis has to guess it.

    Numbers for each sample or value stay in `obs` and `layers`, where they follow every subset.
    The record only names them.

    Args:
        adata: The object, whose record is replaced.
        kind: What the values are.
        source: Who says so, as in "the DGEList" or "salmon".
        layer: The layer that this describes, in place of `X`.
        base: The base of logs, if it is known.
        bulk: Whether the samples are known not to be single cells.
        library_sizes: The column of `obs` that holds them.
        norm_factors: The column of `obs` that holds them.
        weights: The layer that holds each value's precision.
        true_zeros: Whether a zero is known to be a measurement.
    """
    entry = {
        "layer": layer,
        "kind": kind,
        "source": source,
        "base": base,
        "bulk": bulk,
        "library_sizes": library_sizes,
        "norm_factors": norm_factors,
        "weights": weights,
        "true_zeros": true_zeros,
    }
    record = read_record(adata)
    others = [other for other in record.get("scales", []) if other["layer"] != layer]
    write_record(adata, {**record, "scales": [*others, entry]})


def stored_scale(adata: AnnData, layer: str | None) -> dict[str, Any] | None:
    """What `record_scale` stored for `X` (None) or a layer, if anything."""
    return next((entry for entry in read_record(adata).get("scales", []) if entry["layer"] == layer), None)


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
