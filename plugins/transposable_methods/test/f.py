"""The F test."""

from dataclasses import replace

from transposable_core import Array, Design, Note, Progress, Statistics, method
from transposable_methods.numerics.linear_tests import squeezer, t_or_f
from transposable_methods.numerics.option_checks import check_flag
from transposable_methods.numerics.reuse import Once, every_time, no_progress


@method(
    "test",
    title="an F-test",
    supports={"missing", "joint", "moderated", "random", "sparse"},
    gives="unsigned",
    asks=("weights", "once"),
    count_defaults={"trend": True},
    phrases={
        "moderated": "empirical Bayes moderation of the variances",
        "trend": "a prior variance that follows the mean",
    },
)
def f(
    data: Array,
    design: Design,
    *,
    weights: Array | None = None,
    feature_means: Array | None = None,
    once: Once = every_time,
    progress: Progress = no_progress,
    moderated: bool = False,
    trend: bool = False,
) -> Statistics:
    """An F test of one contrast, or of several at once such as all the levels of a factor.

    Args:
        moderated: Let the variances borrow strength across features, as limma's F does. It is on where this
            test replaces a workflow's moderated one.
        trend: If moderated, let the prior variance follow each feature's mean.
    """
    check_flag(moderated=moderated, trend=trend)
    squeeze = squeezer(data, design, feature_means, trend=trend) if moderated else None
    found = t_or_f(data, weights, design, squeeze, once, progress)
    if trend and not moderated:
        found = replace(found, notes=[*found.notes, Note("The variances are not moderated, so trend plays no part.")])
    return found if design.is_joint else replace(found, statistic=found.statistic**2, df_numerator=1)
