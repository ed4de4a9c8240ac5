"""A scaled t null among shifted components, fitted to binned statistics."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from transposable_core import Array

# Centres and widths in null deviations. Nothing non-null lies within two of zero: that gap is
# what makes the null's scale identifiable. Each side has its own shares, so effects may lean one way.
_SHIFTS = np.array([2.0, 3.0, 4.0, 5.5, 7.5, 10.0])
_SPREADS = np.array([1.0, 1.0, 1.0, 1.2, 1.5, 2.0])
_CENTRES = np.concatenate([[0.0], _SHIFTS, -_SHIFTS])
_WIDTHS = np.concatenate([[1.0], _SPREADS, _SPREADS])
# The fit starts from mostly null features.
_FIRST_SHARES = np.concatenate([[0.88], np.full(12, 0.01)])

_BINS_PER_DEVIATION = 8
# Statistics further out than this many null deviations share the last bin.
_GRID_END = 12
_GRID = np.linspace(-_GRID_END, _GRID_END, 2 * _GRID_END * _BINS_PER_DEVIATION + 1)
# With more degrees of freedom than this, t is as good as normal.
_NORMAL_DF = 1e4
# The prior counts as this many null features, which keeps a short list from splitting.
_PRIOR_NULLS = 5.0
# Every other component gets a trace, so that its share can grow again.
_PRIOR_OTHERS = 1e-3


@dataclass(frozen=True, eq=False)
class NullMixture:
    """Statistics as `scale` times a t variable, plus a shift for those that are not null.

    Attributes:
        scale: The null's spread over that of the t distribution.
        df: The degrees of freedom of every component.
        shares: The weight of each component, the null first.
    """

    scale: float
    df: float
    shares: Array

    @classmethod
    def start(cls, values: Array, df: float) -> NullMixture:
        """A first guess that matches the median size of `values`, of which some must not be zero."""
        df = min(df, _NORMAL_DF)
        size = np.abs(values)
        typical_size = np.median(size) or size.mean()
        return cls(float(typical_size / special.stdtrit(df, 0.75)), df, _FIRST_SHARES)

    @property
    def null_share(self) -> float:
        """The estimated share of null features."""
        return float(self.shares[0])

    def refit(self, values: Array, steps: int) -> NullMixture:
        """Alternate memberships with the shares and the null members' maximum-likelihood scale.

        Args:
            values: The statistics.
            steps: How many times to alternate. Each costs the same whatever the number of values.
        """
        counts = self._histogram(values)
        points = self.scale * _GRID[counts > 0]
        counts = counts[counts > 0]
        pseudo_counts = np.full(len(_CENTRES), _PRIOR_OTHERS)
        pseudo_counts[0] = _PRIOR_NULLS
        scale = self.scale
        shares = self.shares
        for _ in range(steps):
            standardised = points / scale
            members = _memberships(standardised, self.df, shares)
            shares = members @ counts + pseudo_counts
            shares /= shares.sum()
            nulls = counts * members[0]
            ratio = nulls @ _weighted_squares(standardised, self.df) / nulls.sum()
            # The bins cannot resolve a null that is narrower than they are.
            scale = max(scale * np.sqrt(ratio), self.scale / _BINS_PER_DEVIATION)
        return NullMixture(float(scale), self.df, shares)

    def refit_as_null(self, values: Array) -> NullMixture:
        """One step toward the maximum-likelihood scale of values that are all known to be null."""
        ratio = np.mean(_weighted_squares(values / self.scale, self.df))
        scale = self.scale * max(np.sqrt(ratio), 1 / _BINS_PER_DEVIATION)
        return NullMixture(float(scale), self.df, np.eye(len(_CENTRES))[0])

    def null_probability(self, values: Array) -> Array:
        """For each value, the posterior probability that it is null."""
        table = _memberships(_GRID, self.df, self.shares)[0]
        below, beyond = self._locate(values)
        return table[below] + beyond * np.diff(table)[below]

    def log_likelihood(self, values: Array) -> float:
        """The log likelihood of `values`, up to a constant that depends only on `df`."""
        logs = _log_kernels(values / self.scale, self.df)
        return float(special.logsumexp(logs, axis=0, b=(self.shares / _WIDTHS / self.scale)[:, None]).sum())

    def _histogram(self, values: Array) -> Array:
        """Counts on the grid, each value shared between its two neighbours so that nothing jumps."""
        below, beyond = self._locate(values)
        return np.bincount(below, 1 - beyond, len(_GRID)) + np.bincount(below + 1, beyond, len(_GRID))

    def _locate(self, values: Array) -> tuple[Array, Array]:
        """The grid point below each value, and the share of a bin by which the value lies beyond it."""
        last = len(_GRID) - 1
        position = np.clip(values * (_BINS_PER_DEVIATION / self.scale) + last / 2, 0, last)
        below = np.minimum(position.astype(np.intp), last - 1)
        return below, position - below


def _weighted_squares(points: Array, df: float) -> Array:
    """x²(ν + 1)/(ν + x²), whose mean is one at the maximum-likelihood scale of a t on ν degrees of freedom."""
    squares = np.square(points)
    return squares * (df + 1) / (df + squares)


def _log_kernels(points: Array, df: float) -> Array:
    """The log of each component's t density up to its normalising constant, components by points."""
    squares = np.square(points - _CENTRES[:, None])
    squares *= 1 / (df * _WIDTHS[:, None] ** 2)
    return -(df + 1) / 2 * np.log1p(squares)


def _memberships(points: Array, df: float, shares: Array) -> Array:
    """The posterior probability of each component, components by points."""
    logs = _log_kernels(points, df)
    density = np.exp(logs - logs.max(axis=0))
    density *= (shares / _WIDTHS)[:, None]
    density *= 1 / density.sum(axis=0)
    return density
