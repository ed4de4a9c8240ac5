"""Recognise sums of base coverage, as recount publishes them: each read adds its length, and not one.

Taken for counts, they seem far more precise than they are. Taken for intensities, their zeros seem missing. What
gives them away is a comb: low features have one read's bases, or two reads', and seldom anything between.
"""

import numpy as np

from transposable_core import Array

_READ_LENGTHS = np.arange(25, 1001)
# A tooth of the comb reaches this share of its place to either side, since reads are trimmed.
_HALF_WIDTH = 0.06
_FEWEST_IN_A_TOOTH = 30
_FEWEST_LOW_FEATURES = 20
# The first tooth, and the second, are this many times as high as the gaps beside them.
_FIRST_TOOTH = 3
_SECOND_TOOTH = 1.5


def bases_per_read(some: Array) -> int | None:
    """The length of a read, if features by samples are sums of base coverage."""
    # Only a feature that sometimes has no read has the single ones. Precise features of a panel would mimic a comb.
    low = some[(some == 0).any(axis=1)]
    seen = low[np.isfinite(low)]
    if len(low) < _FEWEST_LOW_FEATURES or seen.min() < 0 or (seen != np.round(seen)).any():
        return None
    ordered = np.sort(seen[seen < 3 * _READ_LENGTHS[-1]])

    def number_near(places: Array) -> Array:
        low, high = np.ceil(places * (1 - _HALF_WIDTH)), np.floor(places * (1 + _HALF_WIDTH))
        return np.searchsorted(ordered, high, "right") - np.searchsorted(ordered, low)

    def height(n_reads: float) -> Array:
        """The number of values on each whole number near that many reads, for every length."""
        places = n_reads * _READ_LENGTHS
        return number_near(places) / (np.floor(places * (1 + _HALF_WIDTH)) - np.ceil(places * (1 - _HALF_WIDTH)) + 1)

    gap = np.maximum(height(0.7), height(1.4))
    is_comb = (height(1) > _FIRST_TOOTH * gap) & (height(2) > _SECOND_TOOTH * np.maximum(height(1.4), height(2.5)))
    is_comb &= np.minimum(number_near(_READ_LENGTHS), 2 * number_near(2 * _READ_LENGTHS)) >= _FEWEST_IN_A_TOOTH
    if not is_comb.any():
        return None
    first = _READ_LENGTHS[np.argmax(height(1) * is_comb)]
    return int(np.median(ordered[np.abs(ordered - first) <= 2 * _HALF_WIDTH * first]))
