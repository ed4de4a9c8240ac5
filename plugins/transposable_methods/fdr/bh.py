"""Benjamini and Hochberg's step-up procedure."""

import numpy as np

from transposable_core import Array, method


@method("fdr", title="Benjamini-Hochberg", reference="Benjamini and Hochberg (1995), JRSS B 57:289")
def bh(p_values: Array) -> Array:
    """Benjamini-Hochberg adjusted p-values."""
    from scipy.stats import false_discovery_control

    # NaN stays in place, and is not counted.
    known = ~np.isnan(p_values)
    adjusted = np.full(len(p_values), np.nan)
    adjusted[known] = false_discovery_control(p_values[known])
    return adjusted
