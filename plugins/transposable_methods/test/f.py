"""The F test."""

from dataclasses import replace

from transposable_core import Array, Design, Note, Statistics, method
from transposable_methods.numerics.linear_tests import f_statistics, moderate, prior_info
from transposable_methods.numerics.option_checks import check_flag


@method(
    "test",
    title="an F-test",
    supports={"missing", "joint", "moderated"},
    gives="unsigned",
    asks="weights",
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
    fit = design.fit(data, weights)
    if not moderated:
        notes = [Note("The variances are not moderated, so trend plays no part.")] if trend else []
        return replace(f_statistics(design, fit, fit.variance, fit.df, {}), notes=notes)
    squeezed = moderate(data, weights, design, fit, feature_means, trend=trend)
    return f_statistics(design, fit, squeezed.variances, squeezed.df, prior_info(squeezed))
