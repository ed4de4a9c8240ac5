"""Benjamini and Yekutieli's step-up procedure."""

import numpy as np

from transposable_core import Array, method
from transposable_methods.fdr.bh import bh


@method("fdr", title="Benjamini-Yekutieli", reference="Benjamini and Yekutieli (2001), Ann Statist 29:1165")
def by(p_values: Array) -> Array:
    """Benjamini-Yekutieli adjusted p-values, which hold under any dependence between the features."""
    harmonic = np.sum(1 / np.arange(1, np.count_nonzero(~np.isnan(p_values)) + 1))
    return np.minimum(1, harmonic * bh(p_values))
