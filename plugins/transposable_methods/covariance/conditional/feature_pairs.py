"""A second look at τ, from the differences between strongly correlated features.

A module of ten features moves together, so it shows τ little better than one feature does, and a
module that strays by chance looks like ten effects. But the differences within it are nine more
draws of the same noise, and nearly independent ones. They matter only when the features are few.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from transposable_core import Array
from transposable_methods.covariance.conditional.residual_covariance import ResidualCovariance
from transposable_methods.numerics.null_mixture import NullMixture

# The search grows with the square of the features. Beyond this many, τ is known well enough without it.
_MOST_FEATURES = 1000
# A feature has this many partners by chance. Such a pair was picked for its small difference, which biases τ upward.
_CHANCE_PARTNERS = 0.01
_FEWEST_PAIRS = 20
_FEWEST_DIRECTIONS = 4
# Features whose squared correlation is above this are copies, and their difference is rounding error.
_COPIES = 1 - 1e-6
# The pairs' log variances rise with log λ at a slope below one, because λ holds the features' sampling error.
# Below this slope, the samples' structure lies in what a module shares, and its differences cannot show τ.
_LEAST_SLOPE = 1 / 3
_MIXTURE_STEPS = 60


@dataclass(frozen=True, eq=False)
class FeaturePairs:
    """The pairs whose differences can show τ. None of this depends on the contrast.

    Attributes:
        first: The position of one member of each pair.
        second: That of the other.
        signs: The sign of their correlation.
        to_unit_length: For each feature, what takes it from units of its noise to whitened residuals of length one.
        errors: The standard deviation of each difference.
        df: Its degrees of freedom.
        overfit: By how much the differences' variance seems too large, since C was fitted to the features.
    """

    first: Array
    second: Array
    signs: Array
    to_unit_length: Array
    errors: Array
    df: int
    overfit: float

    def scale(self, remainders: Array) -> tuple[float, int] | None:
        """The null scale of the differences and their number, given what the slopes leave along the contrast."""
        along_contrast = remainders * self.to_unit_length
        statistics = (along_contrast[self.first] - self.signs * along_contrast[self.second]) / self.errors
        if not statistics.any():
            return None
        scale = NullMixture.start(statistics, self.df).refit(statistics, _MIXTURE_STEPS).scale
        return scale * float(np.sqrt(self.overfit)), len(statistics)


def find_pairs(fit: ResidualCovariance) -> FeaturePairs | None:
    """None if the features are many, or if their pairs cannot show τ."""
    n_features, n_directions = fit.scores.shape
    if n_features > _MOST_FEATURES or n_directions < _FEWEST_DIRECTIONS:
        return None
    whitened = fit.scores / np.sqrt(fit.variances)
    lengths = np.linalg.norm(whitened, axis=1)
    whitened /= lengths[:, None]
    first, second, correlations = _pairs(whitened)
    if len(first) < _FEWEST_PAIRS:
        return None

    # A difference is a feature like any other, with residuals and a part along the contrast.
    signs = np.sign(correlations)
    squared_residuals = np.square(whitened[first] - signs[:, None] * whitened[second])
    mean_squares = squared_residuals.mean(axis=1)
    # The differences' variance along each eigenvector, before whitening. It would be λ if C were exact and theirs too.
    variances = fit.variances * np.mean(squared_residuals / mean_squares[:, None], axis=0)
    if not _follows(variances, fit.variances):
        return None
    df = n_directions - 1
    errors = np.sqrt(mean_squares * n_directions / df)
    # C was fitted to the features, so it whitens them too well, and by comparison their differences seem noisy.
    # Unwhitened, the features' variances have a mean of one, so that of the differences shows by how much.
    overfit = max(1 / variances.mean(), 1.0)
    return FeaturePairs(first, second, signs, fit.noise / fit.scale / lengths, errors, df, overfit)


def _follows(pair_variances: Array, variances: Array) -> bool:
    """Whether the samples are correlated in the differences as they are in the features."""
    logs = np.log(variances) - np.log(variances).mean()
    rise = logs @ np.log(np.maximum(pair_variances, np.finfo(float).tiny))
    return bool(_LEAST_SLOPE * (logs @ logs) < rise <= logs @ logs)


def _pairs(unit_rows: Array) -> tuple[Array, Array, Array]:
    """The strongest correlations that form no cycle, so that no difference is a sum of others."""
    from scipy.sparse import csgraph

    n_features, n_directions = unit_rows.shape
    correlations = unit_rows @ unit_rows.T
    squares = np.square(correlations)
    # The squared correlation of independent features is Beta(1/2, (d - 1)/2).
    beyond_chance = special.betaincinv(0.5, (n_directions - 1) / 2, 1 - _CHANCE_PARTNERS / n_features)
    distances = np.where(squares > beyond_chance, 2 - squares, 0)
    first, second = csgraph.minimum_spanning_tree(np.triu(distances, 1)).nonzero()
    distinct = squares[first, second] < _COPIES
    return first[distinct], second[distinct], correlations[first, second][distinct]
