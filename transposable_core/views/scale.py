"""The scale of the values that an analysis tested, where that is known."""

from __future__ import annotations

from typing import TYPE_CHECKING

from transposable_core.errors import InputError
from transposable_core.prepare.choice import keeps_base
from transposable_core.prepare.logged_counts import base_of_logged_counts
from transposable_core.runner.scale_evidence import scale_of_first_samples
from transposable_core.storage.analysis import Analysis

if TYPE_CHECKING:
    from anndata import AnnData

_LOG2_TRAITS = {"log2", "log2_odds"}


def log_base(adata: AnnData, analysis: Analysis) -> float | None:
    """The base of the logs that were tested; None if nothing says that they are logs, or to which base."""
    name = analysis.design.transform
    record = analysis.transform
    if keeps_base(name, {} if record is None else record.options):
        return _base_of_input(adata, analysis.design.layer)
    # Format 1 has no record of the transform, but each one that changed the values took log2.
    if record is None or keeps_base(name, {}) or _LOG2_TRAITS & set(record.gives):
        return 2.0
    return None


def _base_of_input(adata: AnnData, layer: str | None) -> float | None:
    try:
        recorded, first_samples = scale_of_first_samples(adata, layer)
    except InputError:
        # The input has been removed since, and its scale with it.
        return None
    return recorded.base or base_of_logged_counts(first_samples)
