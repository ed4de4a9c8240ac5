"""The moderated t test."""

from dataclasses import replace

from transposable_core import Array, Design, Progress, Statistics, method
from transposable_methods.numerics.linear_tests import squeezer, t_or_f
from transposable_methods.numerics.option_checks import check_flag
from transposable_methods.numerics.reuse import Once, every_time, no_progress
from transposable_methods.numerics.thresholds import checked_threshold

# A few weighted cell types can look far more alike in their variances than they are, so their prior gets no more.
_COMPOSITION_PRIOR_DF = 4


@method(
    "test",
    title="an empirical Bayes moderated t-test",
    supports={"missing", "joint", "threshold", "random", "sparse"},
    gives="moderated",
    asks=("weights", "once", "is_composition"),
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
    once: Once = every_time,
    progress: Progress = no_progress,
    is_composition: bool = False,
    trend: bool = False,
    min_log_fc: float | None = None,
) -> Statistics:
    """A t test whose variances borrow strength across features, as in limma. A joint contrast gives its F.

    With random terms, each feature gets its own mixed model, and the variance of its effect is what is moderated.

    Args:
        trend: Let the prior variance follow each feature's mean, as it should for log counts.
        min_log_fc: Test whether the effect's size is above this, as limma's treat does.
    """
    check_flag(trend=trend)
    threshold = checked_threshold(min_log_fc, design)
    if is_composition:
        design = replace(design, max_prior_df=_COMPOSITION_PRIOR_DF)
    squeeze = squeezer(data, design, feature_means, trend=trend)
    return t_or_f(data, weights, design, squeeze, once, progress).against(threshold)
