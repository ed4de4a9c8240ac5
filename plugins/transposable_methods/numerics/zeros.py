"""Tell zeros that stand for missing values from zeros that were measured.

A measured zero is the low end of a scale: it turns up in low features, beside values that are nearly as low.
A zero for "not seen" lies across a gap from all other values, or turns up in high features as well.
"""

import numpy as np

from transposable_core import Array
from transposable_methods.numerics.odd_samples import LARGEST_LOG2
from transposable_methods.numerics.rows import column_quantiles

_FEWEST_FEATURES = 20
# Single cells are mostly zeros, and their smallest value can be large after normalisation.
_MOST_ZEROS = 0.7
# In what was made from counts, many features share each sample's smallest value, which is the count 1.
_TIED_SHARE = 0.5
_TIES = 3
# Logs have a gap if their lowest percentile is this many times a feature's typical spread, and at least this high.
_GAP_IN_SPREADS = 5
_LOWEST_LOG = 2
# Counts, TPM and the like reach down to a few units wherever they have zeros. Intensities start far higher.
_LOWEST_INTENSITY = 50
# Zeros are indifferent to level if the highest third of the features has this share of the lowest third's.
_INDIFFERENT = 0.4
_FEWEST_ZEROS = 20
_FEWEST_TO_RANK = 100
# Noise that was cut off at zero has values below this share of their feature's median, too.
_NEAR_ZERO = 0.1
# So has a transcript whose reads went to its twin: at least this many such values for each zero.
_NEIGHBOURS = 0.25


def zeros_are_missing(some: Array) -> bool:
    """Say whether the zeros of features by samples stand for missing values."""
    zero = some == 0
    if len(some) < _FEWEST_FEATURES or not zero.any() or zero.mean() > _MOST_ZEROS or np.nanmin(some) < 0:
        return False
    others = np.where(zero, np.nan, some)
    smallest = column_quantiles(others, [0])
    if np.mean((others == smallest).sum(axis=0) >= _TIES) > _TIED_SHARE:
        return False
    repeated = (~np.isnan(others)).sum(axis=1) >= 2
    if repeated.sum() < _FEWEST_FEATURES:
        return False

    lowest = np.nanquantile(others, 0.01)
    if np.nanmax(others) < LARGEST_LOG2:
        if lowest > _LOWEST_LOG and lowest > _GAP_IN_SPREADS * np.median(np.nanstd(others[repeated], axis=1, ddof=1)):
            return True
    elif lowest > _LOWEST_INTENSITY:
        return True
    return _indifferent_to_level(others[repeated], zero[repeated])


def _indifferent_to_level(others: Array, zero: Array) -> bool:
    """Say whether features with high values have zeros nearly as often as those with low ones."""
    if len(others) < _FEWEST_TO_RANK or zero.sum() < _FEWEST_ZEROS:
        return False
    medians = column_quantiles(others.T, [0.5])[0]
    relative = others / medians[:, None]
    has_neighbours = (
        np.nanquantile(relative, 0.01) <= _NEAR_ZERO or (relative < _NEAR_ZERO).sum() > _NEIGHBOURS * zero.sum()
    )
    ascending = np.argsort(medians, kind="stable")
    low, _, high = (zero[third].mean() for third in np.array_split(ascending, 3))
    return bool(high > _INDIFFERENT * low and not has_neighbours)
