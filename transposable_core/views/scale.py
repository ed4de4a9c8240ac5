"""The scale of the values that an analysis tested, where that is known."""

from __future__ import annotations

from transposable_core.contracts.method import OWN_PACKAGE
from transposable_core.contracts.numerics import base_of_logged_counts
from transposable_core.errors import InputError
from transposable_core.runner.scale import scale_of_first_samples
from transposable_core.storage.analysis import Analysis

_LOG2_TRAITS = {"log2", "log2_odds"}


def log_base(analysis: Analysis) -> float | None:
    """The base of the logs that were tested; None if nothing says that they are logs, or to which base."""
    record = analysis.transform
    if record is None:
        # Format 1 has no record of the transform, but each one that changed the values took log2.
        return _base_of_input(analysis) if analysis.design.transform == "none" else 2.0
    if record.package == OWN_PACKAGE and "log_base" in record.options:
        return _base_of_input(analysis) if record.options["log_base"] is None else 2.0
    return 2.0 if _LOG2_TRAITS & set(record.gives) else None


def _base_of_input(analysis: Analysis) -> float | None:
    try:
        recorded, first_samples = scale_of_first_samples(analysis.adata, analysis.design.layer)
    except InputError:
        # The input has been removed since, and its scale with it.
        return None
    return recorded.base or base_of_logged_counts(first_samples)
