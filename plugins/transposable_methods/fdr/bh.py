"""Benjamini and Hochberg's step-up procedure."""

import numpy as np

from transposable_core import Array, method


@method("fdr", reference="Benjamini and Hochberg (1995), JRSS B 57:289")
def bh(p_values: Array) -> Array:
    """Benjamini-Hochberg adjusted p-values."""
    # NaN sorts last; it stays in place and is not counted.
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    scaled = p_values[order] * len(order) / np.arange(1, len(order) + 1)
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum(1, np.minimum.accumulate(scaled[::-1])[::-1])
    return adjusted
