"""Benjamini and Hochberg's step-up procedure."""

import numpy as np

from transposable_core import Array, InputError, method


@method("fdr", title="Benjamini-Hochberg", reference="Benjamini and Hochberg (1995), JRSS B 57:289")
def bh(p_values: Array) -> Array:
    """Benjamini-Hochberg adjusted p-values."""
    p_values = np.asarray(p_values, dtype=float)
    if np.any((p_values < 0) | (p_values > 1)):
        raise InputError("P-values must lie between 0 and 1.")
    # NaN sorts last. It stays in place, and is not counted.
    count = np.count_nonzero(~np.isnan(p_values))
    order = np.argsort(p_values)[:count]
    # The p-value of rank i among m is adjusted to the smallest p m / j over the ranks j ≥ i.
    scaled = p_values[order] * (count / np.arange(1, count + 1))
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return adjusted
