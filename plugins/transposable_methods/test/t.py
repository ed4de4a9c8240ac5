"""The ordinary t test."""

import numpy as np

from transposable_core import Array, Design, Statistics, method
from transposable_methods.numerics.thresholds import checked_threshold


@method("test", title="an ordinary t-test", supports={"missing", "threshold"}, asks="weights")
def t(data: Array, design: Design, *, weights: Array | None = None, min_log_fc: float | None = None) -> Statistics:
    """Student's t for the contrast, with each feature's own residual variance.

    Args:
        min_log_fc: Test whether the effect's size is above this, as limma's treat does.
    """
    threshold = checked_threshold(min_log_fc, design)
    fit = design.fit(data, weights)
    se = np.sqrt(fit.unscaled_variance * fit.variance)
    flat = ~(se > 0)
    statistic = fit.effect / np.where(flat, np.nan, se)
    return Statistics(fit.effect, se, statistic, fit.df, skipped={"no residual variance": flat}).against(threshold)
