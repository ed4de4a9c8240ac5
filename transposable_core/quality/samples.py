"""The samples as the checks of their quality see them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transposable_core.contracts.arrays import Array, column_quantiles, row_extremes

FEWEST_FEATURES = 50
"""With fewer features, the distances between samples are mostly chance."""

# The checks look at a bounded number of values, so that they cost little beside an analysis.
_VALUES_LOOKED_AT = 250_000
_FEATURES_LOOKED_AT = (300, 2_000)
# A feature is used if this share of the samples have a value for it.
_MOSTLY_OBSERVED = 0.7
_PRIOR_COUNT = 2
_FEW_READS = 8
_SHALLOWER = 0.15


@dataclass(frozen=True, eq=False)
class Samples:
    """Values on a log-like scale, and what is known of their samples.

    Attributes:
        values: Features by samples. A missing value is NaN, and none is infinite.
        library_sizes: Each sample's total, if the values came from counts.
        abundance: Each feature's share of all the counts, likewise.
    """

    values: Array
    library_sizes: Array | None = None
    abundance: Array | None = None

    def only(self, kept: Array) -> Samples:
        """The same for a mask of the samples, less the features that are then constant or mostly missing."""
        values = self.values if kept.all() else self.values[:, kept]
        usable = (values != values[:, :1]).any(axis=1)
        if (missing := np.isnan(values)).any():
            low, high = row_extremes(values)
            usable = (low < high) & (missing.mean(axis=1) <= 1 - _MOSTLY_OBSERVED)
        sizes = None if self.library_sizes is None else self.library_sizes[kept]
        abundance = None if self.abundance is None else self.abundance[usable]
        return Samples(values if usable.all() else values[usable], sizes, abundance)

    @property
    def features_wanted(self) -> int:
        """How many features a check should look at."""
        return int(np.clip(_VALUES_LOOKED_AT // self.values.shape[1], *_FEATURES_LOOKED_AT))

    def well_counted(self) -> Array | slice:
        """The features that even the shallower libraries count a few times. In the rest, one read can decide."""
        if self.library_sizes is None or self.abundance is None:
            return slice(None)
        enough = _FEW_READS / np.quantile(self.library_sizes, _SHALLOWER)
        most_abundant = np.sort(self.abundance)[-FEWEST_FEATURES:]
        return self.abundance >= min(enough, most_abundant[0])

    def counting_variance(self, rows: Array | slice) -> Array:
        """The variance that counting alone gives the log2 values of some features, features by samples.

        For an expected count μ it is about 1 / ((μ + 2) ln²2), where 2 is the prior count that keeps it finite.
        """
        if self.library_sizes is None or self.abundance is None:
            return np.zeros((1, 1))
        expected = np.outer(self.abundance[rows], self.library_sizes)
        # This array may be as large as the data, so it is worked on in place.
        expected += _PRIOR_COUNT
        return np.divide(1 / np.log(2) ** 2, expected, out=expected)


def row_means(values: Array) -> Array:
    """Each feature's mean over the samples observed."""
    means = values.mean(axis=1)
    incomplete = np.isnan(means)
    means[incomplete] = np.nanmean(values[incomplete], axis=1)
    return means


def levels_of(centred: Array) -> Array:
    """Each sample's median over the centred features, or zero if it has none of them."""
    return np.nan_to_num(column_quantiles(centred, [0.5])[0])
