"""Notice where two groups of unequal size differ in spread, feature by feature.

Δ allows for a group that is noisier in all features alike. What differs from feature to feature is
pooled, and the pool is mostly the larger group, while the effect's error is mostly the smaller one's.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from transposable_core import Array, Design
from transposable_methods.covariance.conditional.residual_covariance import ResidualCovariance
from transposable_methods.numerics.rows import row_dots

# Spreads are measured between these quantiles, so that a few outlying values do not decide them.
_QUANTILES = np.array([0.1, 0.9])
# A spread from m features has a relative error near 1/√m. It is lowered by this many such errors.
_STANDARD_ERRORS = 2.0
_FEWEST_DF = 1.0
# Groups that are this nearly balanced are safe at any spread, and need no pass over the data.
_LEAST_IMBALANCE = 0.05


def variance_error(fit: ResidualCovariance, design: Design) -> float:
    """The standard deviation, over features, of log(an effect's true variance / its pooled estimate).

    It is zero for groups of equal size, and where the contrast is not between two groups.
    """
    if design.groups is None:
        return 0.0
    groups = [design.groups > 0, design.groups < 0]
    directions = fit.directions
    dfs = [np.square(directions[group]).sum() for group in groups]
    if min(dfs) < _FEWEST_DF:
        return 0.0
    # The first group's share of the effect's variance, less its share of the pool.
    imbalance = np.square(design.weights[groups[0]]).sum() / np.square(design.weights).sum() - dfs[0] / sum(dfs)
    if abs(imbalance) < _LEAST_IMBALANCE:
        return 0.0

    whitener = (directions / np.sqrt(fit.variances)).T
    first, second = (_log_squares(fit.scores @ whitener[:, group]) for group in groups)
    observed = _spread(np.quantile(first - second, _QUANTILES))
    observed *= np.exp(-_STANDARD_ERRORS / np.sqrt(fit.effective_features))
    # With equal spreads, the ratio of the groups' variances follows an F distribution.
    by_chance = _spread(np.log(special.fdtri(dfs[0], dfs[1], _QUANTILES)))
    return float(abs(imbalance) * np.sqrt(max(observed**2 - by_chance**2, 0)))


def _log_squares(residuals: Array) -> Array:
    return np.log(row_dots(residuals, residuals) + np.finfo(float).tiny)


def _spread(quantiles: Array) -> float:
    """The standard deviation of a normal distribution that has these quantiles."""
    return float(np.ptp(quantiles) / np.ptp(special.ndtri(_QUANTILES)))
