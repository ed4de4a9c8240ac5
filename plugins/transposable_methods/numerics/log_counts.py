"""Logs of counts without the bias of low counts, and the variance that counting adds to each.

A count y is Poisson about an abundance whose log is normal, with mean η and deviation s. The mean
m(η) of log(y + c) lies above η and rises more slowly, the more so the smaller the count. Both
faults are undone at the fitted η, observation by observation:

    z = η + (log(y + c) − m(η)) / m′(η),        v = Var[log(y + c)] / m′(η)² − s².

So z has the mean η, and the variance s² + v. For large counts z is log y, and for small ones it is the
working response of a Poisson regression; v is close to 1/count throughout. Logs here are natural.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import special

from transposable_core import Array, Design
from transposable_methods.numerics.filling import fill_from_fit
from transposable_methods.numerics.rows import row_dots

# m, m′ and v are tabulated at these η and s.
_ETA_STEP = 0.02
_ETAS = np.arange(-8, 18, _ETA_STEP)
_SPREAD_STEP = 0.1
_SPREADS = _SPREAD_STEP * np.arange(16)
# Counting noise outweighs the rest below 1/s² counts, and there the efficient scale is linear. So c is
# about 1/s², and at most ten, which bounds the pull of an outlier.
_PRIOR_COUNTS = 1 / (0.1 + _SPREADS**2)
# Up to this mean the Poisson distribution is summed, over this many counts; above it the delta method will do.
_SUMMED_MEAN = 100
_SUMMED_COUNTS = 200
_QUADRATURE_POINTS = 15
_LEAST_SLOPE = 1e-5

_ROUNDS = 3
_LARGEST_STEP = 2.0
# The first estimate of s² weights the observations as if it were this, and is shrunk by this many degrees of freedom.
_USUAL_VARIANCE = 0.05
_SHRINKING_DF = 4
# The test takes v at this point between the fit without the effect (0) and the fit with it (1). Either end
# gives a statistic as skewed as a small count; near the middle it is close to the root of a likelihood ratio.
_TEST_POINT = 0.55


@dataclass(frozen=True, eq=False)
class LogCounts:
    """Some features on the log scale. Their variances are looked up only if they are needed.

    Attributes:
        values: z, less the log of the sample's size factor, features by samples. A missing count has its fitted value.
        eta: The fitted η, likewise.
        level: The place of each feature's s among those tabulated, as a column.
        scale: What took them there.
    """

    values: Array
    eta: Array
    level: Array
    scale: CountScale

    @cached_property
    def variances(self) -> Array:
        """v, at the fitted η."""
        return _table().variance[self.scale.cells(self.eta, self.level)]

    @cached_property
    def test_variances(self) -> Array:
        """v, with part of the tested effect taken out of η."""
        tested = _TEST_POINT * self.eta + (1 - _TEST_POINT) * self.scale.null_fit(self.eta)
        return _table().variance[self.scale.cells(tested, self.level)]


@dataclass(frozen=True, eq=False)
class _Fit:
    """Weighted least squares, as two thin matrices whose product is samples by samples."""

    to_coefficients: Array
    to_samples: Array

    @classmethod
    def of(cls, basis: Array, weights: Array) -> _Fit:
        """The fit on the basis and a constant, which a count's level needs even if the design lacks it."""
        columns = np.column_stack([basis, np.ones(len(basis))])
        root = np.sqrt(weights)
        return cls((np.linalg.pinv(columns * root[:, None], rcond=1e-10) * root).T, columns.T)

    @cached_property
    def leverages(self) -> Array:
        """The weight of each sample in its own fitted value."""
        return row_dots(self.to_coefficients, self.to_samples.T)

    def __call__(self, values: Array) -> Array:
        return (values @ self.to_coefficients) @ self.to_samples


@dataclass(frozen=True, eq=False)
class CountScale:
    """Takes the counts of one study to the log scale, for any of its features.

    Attributes:
        log_sizes: The log of each sample's size factor.
        fit: Gives the fitted values.
        null_fit: The same without the tested effect.
    """

    log_sizes: Array
    fit: _Fit
    null_fit: _Fit

    @classmethod
    def of(cls, design: Design, size_factors: Array) -> CountScale:
        """The fits weight each sample by its depth, since they matter only where counts are low."""
        fit = _Fit.of(design.basis, size_factors)
        null_fit = _Fit.of(design.nuisance_basis, size_factors)
        return cls(np.log(size_factors), fit, null_fit)

    def logs(self, counts: Array) -> LogCounts:
        """Alternate z and its fit η. Each feature needs one count that is not missing."""
        table = _table()
        missing = np.isnan(counts)
        # Half the leverage is added to each count, as in Firth's regression, so that zeros have a finite fit.
        padded = counts + self.fit.leverages / 2
        eta = self._first_fit(counts, missing)
        # The first round is made with s = 0, and its residuals give each feature's own s.
        level = np.zeros((len(counts), 1), dtype=np.intp)
        logs = np.log(padded + _PRIOR_COUNTS[0])
        for done in range(_ROUNDS):
            cells = self.cells(eta, level)
            values = table.stretch[cells]
            values *= logs
            values += table.intercept[cells]
            values -= self.log_sizes
            np.copyto(values, eta, where=missing)
            fitted = self.fit(values)
            if done == 0:
                level = self._spread_level(values - fitted, table.variance[cells])
                logs = np.log(padded + _PRIOR_COUNTS[level])
            step = np.subtract(fitted, eta, out=fitted)
            eta += step.clip(-_LARGEST_STEP, _LARGEST_STEP, out=step)
        return LogCounts(values, eta, level, self)

    def cells(self, eta: Array, level: Array) -> Array:
        """Each observation's place in the table."""
        position = eta + (self.log_sizes - _ETAS[0] + _ETA_STEP / 2)
        position *= 1 / _ETA_STEP
        cells = position.clip(0, len(_ETAS) - 1, out=position).astype(np.intp)
        cells += level * len(_ETAS)
        return cells

    def _first_fit(self, counts: Array, missing: Array) -> Array:
        logs = np.log(counts + 0.5) - self.log_sizes
        if missing.any():
            logs = np.where(missing, np.nanmean(logs, axis=1, keepdims=True), logs)
            fill_from_fit(logs, missing, self.fit)
        return self.fit(logs)

    def _spread_level(self, residuals: Array, variances: Array) -> Array:
        """The tabulated s that is nearest to each feature's, by the moments of its residuals."""
        residual_share = 1 - self.fit.leverages
        weights = residual_share / np.square(variances + _USUAL_VARIANCE)
        excess = row_dots(weights, np.square(residuals) - variances * residual_share)
        df = residual_share.sum()
        variance = excess / (weights @ residual_share) * df / (df + _SHRINKING_DF)
        spread = np.sqrt(np.clip(variance, 0, _SPREADS[-1] ** 2))
        return np.rint(spread / _SPREAD_STEP).astype(np.intp)[:, None]


@dataclass(frozen=True, eq=False)
class _Table:
    """z = intercept + stretch · log(y + c), and v. Each array runs through all η for one s, and then the next."""

    intercept: Array
    stretch: Array
    variance: Array


@cache
def _table() -> _Table:
    means = np.exp(_ETAS)
    summed = means < _SUMMED_MEAN
    counts = np.arange(_SUMMED_COUNTS)
    poisson = np.exp(np.outer(_ETAS[summed], counts) - means[summed, None] - special.gammaln(counts + 1))
    nodes, node_weights = special.roots_hermitenorm(_QUADRATURE_POINTS)
    node_weights /= node_weights.sum()

    rows = []
    for spread, prior in zip(_SPREADS, _PRIOR_COUNTS, strict=True):
        # The moments of log(y + c) at a known abundance.
        variance = means / np.square(means + prior)
        mean = np.log(means + prior) - variance / 2
        mean[summed] = poisson @ np.log(counts + prior)
        variance[summed] = poisson @ np.square(np.log(counts + prior)) - np.square(mean[summed])
        # The same over the abundance's own spread. Past the table's end, the mean goes on with a slope of one.
        etas = _ETAS[:, None] + spread * nodes
        node_means = np.interp(etas, _ETAS, mean) + np.maximum(etas - _ETAS[-1], 0)
        mean = node_means @ node_weights
        variance = (np.interp(etas, _ETAS, variance) + np.square(node_means - mean[:, None])) @ node_weights
        slope = np.maximum(np.gradient(mean, _ETA_STEP), _LEAST_SLOPE)
        # Nothing is more precise than the Poisson bound, whatever the rounding.
        counting = np.maximum(variance / slope**2 - spread**2, np.exp(-_ETAS - spread**2 / 2))
        rows.append([_ETAS - mean / slope, 1 / slope, counting])
    return _Table(*np.concatenate(rows, axis=1))
