"""The samples as the checks of their quality see them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transposable_core import Array, row_chunks
from transposable_methods.numerics.rows import column_quantiles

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
class Values:
    """Values on a log-like scale, and what is known of their samples.

    Attributes:
        logs: Features by samples. A missing value is NaN, and none is infinite.
        library_sizes: Each sample's total, if the values came from counts.
        abundance: Each feature's share of all the counts, likewise.
    """

    logs: Array
    library_sizes: Array | None = None
    abundance: Array | None = None

    def of_samples(self, kept: Array) -> Samples:
        """A mask of the samples, without the features that are constant or mostly missing among them."""
        columns = np.flatnonzero(kept)
        means, variances = _moments(self.logs, columns)
        rows = np.flatnonzero(variances > 0)
        sizes = None if self.library_sizes is None else self.library_sizes[kept]
        abundance = None if self.abundance is None else self.abundance[rows]
        return Samples(self.logs, rows, columns, means[rows], variances[rows], sizes, abundance)


@dataclass(frozen=True, eq=False)
class Samples:
    """Some rows and columns of the values. They are not copied out, since a check needs only a few of the rows.

    Attributes:
        means: That of each row, over the values observed.
        variances: Likewise.
    """

    logs: Array
    rows: Array
    columns: Array
    means: Array
    variances: Array
    library_sizes: Array | None
    abundance: Array | None

    def centred(self, features: Array) -> Array:
        """The values at those places among the rows, less their means."""
        return self.logs[self.rows[features]].take(self.columns, axis=1) - self.means[features, None]

    @property
    def features_wanted(self) -> int:
        """How many features a check should look at."""
        return int(np.clip(_VALUES_LOOKED_AT // len(self.columns), *_FEATURES_LOOKED_AT))

    def well_counted(self) -> Array:
        """The features that even the shallower libraries count a few times. In the rest, one read can decide."""
        if self.library_sizes is None or self.abundance is None:
            return np.arange(len(self.rows))
        enough = _FEW_READS / np.quantile(self.library_sizes, _SHALLOWER)
        most_abundant = np.sort(self.abundance)[-FEWEST_FEATURES:]
        return np.flatnonzero(self.abundance >= min(enough, most_abundant[0]))

    def counting_variance(self, features: Array) -> Array:
        """The variance that counting alone gives the log2 values of some features, features by samples.

        For an expected count μ it is about 1 / ((μ + 2) ln²2), where 2 is the prior count that keeps it finite.
        """
        if self.library_sizes is None or self.abundance is None:
            return np.zeros((1, 1))
        expected = np.outer(self.abundance[features], self.library_sizes)
        # This array may be as large as the data, so it is worked on in place.
        expected += _PRIOR_COUNT
        return np.divide(1 / np.log(2) ** 2, expected, out=expected)


def _moments(logs: Array, columns: Array) -> tuple[Array, Array]:
    """Each feature's mean and variance over some samples. The variance is zero if it is constant or mostly missing."""
    means = np.empty(len(logs))
    variances = np.empty(len(logs))
    for rows in row_chunks(*logs.shape):
        some = logs[rows].take(columns, axis=1)
        # Measured from one of its own values, a constant feature is exactly zero, and little is lost to rounding.
        first = some[:, 0].copy()
        some -= first[:, None]
        shift = np.einsum("ij->i", some) / len(columns)
        means[rows] = first + shift
        variances[rows] = np.einsum("ij,ij->i", some, some) / len(columns) - np.square(shift)

    incomplete = np.flatnonzero(np.isnan(means))
    variances[incomplete] = 0
    some = logs[incomplete].take(columns, axis=1)
    varies = np.fmin.reduce(some, axis=1) < np.fmax.reduce(some, axis=1)
    usable = varies & (np.isnan(some).mean(axis=1) <= 1 - _MOSTLY_OBSERVED)
    means[incomplete[usable]] = np.nanmean(some[usable], axis=1)
    variances[incomplete[usable]] = np.nanvar(some[usable], axis=1)
    return means, variances


def row_means(values: Array) -> Array:
    """Each feature's mean over the samples observed."""
    means = values.mean(axis=1)
    incomplete = np.isnan(means)
    means[incomplete] = np.nanmean(values[incomplete], axis=1)
    return means


def levels_of(centred: Array) -> Array:
    """Each sample's median over the centred features, or zero if it has none of them."""
    return np.nan_to_num(column_quantiles(centred, [0.5])[0])
