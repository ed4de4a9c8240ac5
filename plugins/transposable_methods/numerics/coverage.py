"""Recognise sums of base coverage, as recount publishes them: each read adds its length, and not one.

Taken for counts, they seem far more precise than they are. Taken for intensities, their zeros seem missing. What
gives them away is a comb: low features have one read's bases, or two reads', and seldom anything between.
"""

import numpy as np

from transposable_core import Array

_READ_LENGTHS = np.arange(25, 1001)
# A tooth of the comb reaches this share of its place to either side, since reads are trimmed.
_HALF_WIDTH = 0.06
# The gaps beside the first two teeth lie at these numbers of reads.
_GAPS = (0.7, 1.4, 2.5)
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

    def near(n_reads: float) -> tuple[Array, Array]:
        """For every length, the number of values near that many reads: in all, and on each whole number."""
        places = n_reads * _READ_LENGTHS
        start, end = np.ceil(places * (1 - _HALF_WIDTH)), np.floor(places * (1 + _HALF_WIDTH))
        number = np.searchsorted(ordered, end, "right") - np.searchsorted(ordered, start)
        return number, number / (end - start + 1)

    n_single, single = near(1)
    n_double, double = near(2)
    below, between, above = (near(n_reads)[1] for n_reads in _GAPS)
    is_comb = single > _FIRST_TOOTH * np.maximum(below, between)
    is_comb &= double > _SECOND_TOOTH * np.maximum(between, above)
    is_comb &= np.minimum(n_single, 2 * n_double) >= _FEWEST_IN_A_TOOTH
    if not is_comb.any():
        return None
    first = _READ_LENGTHS[np.argmax(single * is_comb)]
    return int(np.median(ordered[np.abs(ordered - first) <= 2 * _HALF_WIDTH * first]))
