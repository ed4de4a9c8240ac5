"""Find the samples that hold far less data than the others."""

import numpy as np

from transposable_core import Array
from transposable_methods.numerics.rows import NORMAL_MAD

# A library is tiny below this share of the typical one, if it also stands apart from the spread of the sizes.
_TINY_LIBRARY = 0.1
_DEVIATIONS = 3
# Below this share it has failed, however uneven the study is.
FAILED_LIBRARY = 0.01
# A sample has failed if it has values for less than this share of the features that the typical one has.
_FEW_VALUES = 0.5
_FEWEST_IN_GROUP = 3


def relative_amounts(amounts: Array, groups: Array) -> Array:
    """Each sample's amount over the median, or over that of its group if the whole group has less."""
    typical = np.full(len(amounts), np.median(amounts))
    for group in np.flatnonzero(np.bincount(groups) >= _FEWEST_IN_GROUP):
        members = groups == group
        typical[members] = np.minimum(typical[members], np.median(amounts[members]))
    return amounts / typical


def tiny_libraries(shares: Array) -> Array:
    """A mask of the libraries that are far smaller than the rest, given `relative_amounts` of their sizes."""
    logs = np.log(shares)
    spread = np.median(np.abs(logs - np.median(logs))) / NORMAL_MAD
    apart = logs < np.median(logs) - _DEVIATIONS * spread
    return (shares < FAILED_LIBRARY) | ((shares < _TINY_LIBRARY) & apart)


def mostly_missing(shares: Array) -> Array:
    """A mask of the samples that lack most of what the others have, given `relative_amounts` of the values seen."""
    return shares < _FEW_VALUES
