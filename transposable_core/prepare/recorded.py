"""Check what the data records about its scale against the values, since they may have been changed after it."""

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design
from transposable_core.contracts.scale import RecordedScale
from transposable_core.prepare.guess import guess_scale
from transposable_core.prepare.logged_counts import LARGEST_LOG2, base_of_logged_counts
from transposable_core.prepare.moments import spread_of_features

_PARTLY_WHOLE = 0.2
_EQUAL_TOTALS = 1e-4
_PER_MILLION = 1e6


def still_holds(recorded: RecordedScale, values: Array, design: Design) -> bool:
    """Say whether features by samples can be what the record says they are."""
    some = spread_of_features(values)
    if not len(some):
        return True
    if recorded.kind == "logs":
        return can_be_logs(some, recorded.base or 2)
    if recorded.kind == "intensities":
        return bool(np.nanmax(some) > LARGEST_LOG2) or guess_scale(values, design).transform == "log2"
    return can_be_counts(values, bulk=recorded.bulk)


def can_be_logs(values: Array, base: float) -> bool:
    """Say whether values are small enough for logs to that base, and are not all whole."""
    seen = values[np.isfinite(values)]
    return bool(seen.size and np.abs(seen).max() * np.log2(base) < LARGEST_LOG2 and (seen != np.round(seen)).any())


def can_be_counts(values: Array, *, bulk: bool = False) -> bool:
    """Say whether features by samples can be raw or estimated counts, which were neither logged nor scaled."""
    some = spread_of_features(values)
    if (some < 0).any():
        return False
    positive = some[some > 0]
    if (positive == np.round(positive)).all():
        return True
    totals = values.sum(axis=0, where=np.isfinite(values))
    # Cells are scaled to any common total, but bulk libraries may have been subsampled to one.
    total = _PER_MILLION if bulk else totals.max()
    if np.allclose(totals, total, rtol=_EQUAL_TOTALS) or base_of_logged_counts(values):
        return False
    return bool(positive.max() > LARGEST_LOG2 or np.mean(positive == np.round(positive)) > _PARTLY_WHOLE)
