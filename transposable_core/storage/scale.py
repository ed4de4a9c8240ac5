"""Store what a file says about the scale of its values."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from transposable_core.contracts.scale import ScaleKind
from transposable_core.storage.record import read_record, write_record

if TYPE_CHECKING:
    from anndata import AnnData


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
    }
    record = read_record(adata)
    others = [other for other in record.get("scales", []) if other["layer"] != layer]
    write_record(adata, {**record, "scales": [*others, entry]})


def stored_scale(adata: AnnData, layer: str | None) -> dict[str, Any] | None:
    """What `record_scale` stored for `X` (None) or a layer, if anything."""
    return next((entry for entry in read_record(adata).get("scales", []) if entry["layer"] == layer), None)
