"""The ordinary t test."""

import numpy as np

from transposable_core import Array, Design, Statistics, method


@method("test", title="an ordinary t-test", supports="missing", asks="weights")
def t(data: Array, design: Design, *, weights: Array | None = None) -> Statistics:
    """Student's t for the contrast, with each feature's own residual variance."""
    fit = design.fit(data, weights)
    se = np.sqrt(fit.unscaled_variance * fit.variance)
    flat = ~(se > 0)
    statistic = fit.effect / np.where(flat, np.nan, se)
    return Statistics(fit.effect, se, statistic, fit.df, skipped={"no residual variance": flat})
