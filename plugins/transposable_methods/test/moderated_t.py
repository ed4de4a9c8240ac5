"""The moderated t test."""

import numpy as np

from transposable_core import Array, Design, Statistics, method
from transposable_methods.numerics.linear_tests import f_statistics, moderate, prior_info
from transposable_methods.numerics.option_checks import check_flag
from transposable_methods.numerics.thresholds import checked_threshold


@method(
    "test",
    title="an empirical Bayes moderated t-test",
    supports={"missing", "joint", "threshold"},
    gives="moderated",
    asks="weights",
    count_defaults={"trend": True},
    reference="Smyth (2004), Stat Appl Genet Mol Biol 3:3",
    phrases={"trend": "a prior variance that follows the mean"},
)
def moderated_t(
    data: Array,
    design: Design,
    *,
    weights: Array | None = None,
    feature_means: Array | None = None,
    trend: bool = False,
    min_log_fc: float | None = None,
) -> Statistics:
    """A t test whose variances borrow strength across features, as in limma. A joint contrast gives its F.

    Args:
        trend: Let the prior variance follow each feature's mean, as it should for log counts.
        min_log_fc: Test whether the effect's size is above this, as limma's treat does.
    """
    check_flag(trend=trend)
    threshold = checked_threshold(min_log_fc, design)
    fit = design.fit(data, weights)
    moderated = moderate(data, weights, design, fit, feature_means, trend=trend)
    if design.is_joint:
        return f_statistics(design, fit, moderated.variances, moderated.df, prior_info(moderated))
    se = np.sqrt(fit.unscaled_variance * moderated.variances)
    too_few = np.isnan(se)
    # If no feature varies, the prior has nothing to lend.
    any_varies = np.nanmax(fit.variance, initial=0) > 0
    flat = se == 0 if any_varies else ~too_few
    statistic = fit.effect / np.where(flat, np.nan, se)
    skipped = {"too few values": too_few, "no residual variance": flat}
    against_zero = Statistics(fit.effect, se, statistic, moderated.df, skipped=skipped, info=prior_info(moderated))
    return against_zero.against(threshold)
