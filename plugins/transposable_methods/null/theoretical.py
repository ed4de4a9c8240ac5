"""The textbook null."""

from transposable_core import Array, Statistics, method


@method("null", title="the theoretical null distribution", supports="threshold")
def theoretical(statistics: Statistics) -> Array:
    """Two-sided p-values from the t, normal or F distribution."""
    return statistics.p_values()
