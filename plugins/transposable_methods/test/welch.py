"""Welch's t test."""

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
    means, variances, dfs = np.stack([_mean_of(data[:, design.groups == sign]) for sign in (1, -1)], axis=1)
    effect, variance = means[0] - means[1], variances.sum(axis=0)
    too_few, flat = np.isnan(variance), variance == 0
    variance[flat] = np.nan
    df = 1 / (np.square(variances / variance) / dfs).sum(axis=0)
    se = np.sqrt(variance)
    skipped = {"too few values": too_few, "no residual variance": flat}
    return Statistics(effect, se, effect / se, df, skipped=skipped).against(threshold)


def _mean_of(group: Array) -> Array:
    """Each row's mean, the variance of that mean, and its degrees of freedom; NaN with fewer than two values."""
    count = (~np.isnan(group)).sum(axis=1)
    count = np.where(count > 1, count, np.nan)
    mean = np.nansum(group, axis=1) / count
    squares = np.nansum(np.square(group - mean[:, None]), axis=1)
    return np.stack([mean, squares / (count - 1) / count, count - 1])
