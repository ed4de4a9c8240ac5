"""Welch's t test."""

from typing import NamedTuple

import numpy as np

from transposable_core import Array, Design, Statistics, method
from transposable_methods.numerics.thresholds import checked_threshold


@method(
    "test",
    title="a t-test for unequal variances",
    needs="two_groups",
    supports={"missing", "threshold"},
    reference="Welch (1947), Biometrika 34:28",
)
def welch(data: Array, design: Design, *, min_log_fc: float | None = None) -> Statistics:
    """A t test for two groups that may differ in variance, with Satterthwaite's degrees of freedom.

    Args:
        min_log_fc: Test whether the effect's size is above this, as limma's treat does.
    """
    threshold = checked_threshold(min_log_fc, design)
    level = _mean_of(data[:, design.groups == 1])
    reference = _mean_of(data[:, design.groups == -1])
    effect = level.value - reference.value
    variance = level.variance + reference.variance
    too_few = np.isnan(variance)
    flat = variance == 0
    variance[flat] = np.nan
    df = 1 / sum(np.square(mean.variance / variance) / mean.df for mean in (level, reference))
    se = np.sqrt(variance)
    skipped = {"too few values": too_few, "no residual variance": flat}
    return Statistics(effect, se, effect / se, df, skipped=skipped).against(threshold)


class _Mean(NamedTuple):
    """Each feature's mean in one group, the variance of that mean, and its degrees of freedom."""

    value: Array
    variance: Array
    df: Array


def _mean_of(group: Array) -> _Mean:
    """All three are NaN for a feature with fewer than two values."""
    count = (~np.isnan(group)).sum(axis=1)
    count = np.where(count > 1, count, np.nan)
    mean = np.nansum(group, axis=1) / count
    squares = np.nansum(np.square(group - mean[:, None]), axis=1)
    return _Mean(mean, squares / (count - 1) / count, count - 1)
