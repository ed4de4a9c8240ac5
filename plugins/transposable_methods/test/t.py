"""The ordinary t test."""

from transposable_core import Array, Design, Progress, Statistics, method
from transposable_methods.numerics.linear_tests import t_or_f
from transposable_methods.numerics.reuse import Once, every_time, no_progress
from transposable_methods.numerics.thresholds import checked_threshold


@method(
    "test", title="an ordinary t-test", supports={"missing", "threshold", "random", "sparse"}, asks=("weights", "once")
)
def t(
    data: Array,
    design: Design,
    *,
    weights: Array | None = None,
    once: Once = every_time,
    progress: Progress = no_progress,
    min_log_fc: float | None = None,
) -> Statistics:
    """Student's t for the contrast, with each feature's own residual variance; with random terms, as lmerTest.

    Args:
        min_log_fc: Test whether the effect's size is above this, as limma's treat does.
    """
    threshold = checked_threshold(min_log_fc, design)
    return t_or_f(data, weights, design, None, once, progress).against(threshold)
