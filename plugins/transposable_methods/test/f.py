"""The F test."""

import numpy as np

from transposable_core import Array, Design, Statistics, method
from transposable_methods.numerics.moderation import squeeze_variances
from transposable_methods.numerics.option_checks import check_flag


@method("test", supports={"missing", "joint"}, gives="unsigned", asks="weights", count_defaults={"trend": True})
def f(
    data: Array,
    design: Design,
    *,
    weights: Array | None = None,
    feature_means: Array | None = None,
    moderated: bool = False,
    trend: bool = False,
) -> Statistics:
    """An F test of one contrast, or of several at once such as all the levels of a factor.

    Args:
        moderated: Let the variances borrow strength across features, as limma's F does.
        trend: If moderated, let the prior variance follow each feature's mean.
    """
    check_flag(moderated=moderated, trend=trend)
    fit = design.fit(data, weights)
    rank = len(np.atleast_2d(design.contrast))
    variance, df = fit.variance, fit.df
    if moderated:
        squeezed = squeeze_variances(variance, df, feature_means if trend else None)
        variance, df = squeezed.variances, squeezed.df
    flat = variance == 0
    statistic = fit.explained / rank / np.where(flat, np.nan, variance)
    skipped = {"too few values": np.isnan(statistic) & ~flat, "no residual variance": flat}
    return Statistics(fit.effect, np.sqrt(fit.unscaled_variance * variance), statistic, df, rank, skipped)
