"""A hidden batch that moves only some of the features.

The slopes a treat all features alike. Under such a batch they correct the features that it moves too
little, and these then pass for effects. So a residual direction is fitted to the outlying features, as the
sum of their residuals weighted by sign and by the chance of an effect. Each feature gets its score x along it.
The scores are a mixture of two normals: a narrow one for the features that the batch leaves alone, and a wide
one for those that it moves.

Let q(x) be the chance of the wide one, and δ the narrow one's precision less the wide one's. If a score
is a loading plus normal noise, and the loading also moves the contrast, then by Tweedie's formula

    E[remainder | x] = β₀x + β₁δqx        Var[remainder | x] = τ² + β₁²(δq + δ²q(1 - q)x²).

So the variance needs no parameter of its own. Normal scores have δ = 0, and leave the linear model.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from transposable_core import Array
from transposable_methods.covariance.conditional.contrast_regression import ContrastRegression, prior_variance
from transposable_methods.covariance.conditional.residual_covariance import ResidualCovariance

_ROUNDS = 8
_MIXTURE_STEPS = 6
_SCORE_STEPS = 30
# This number is not round, so that tied scores do not fall on an edge, where rounding would decide their bin.
_BINS_PER_UNIT = 8 * np.pi
# Scores have a mean square of one. Their fit starts with a tenth of them in the wide normal.
_FIRST_WIDE_SHARE = 0.1
_FIRST_VARIANCES = (0.6, 4.6)
# The direction is used only if the outlying features' mean leverage on their own scores is below this.
_MOST_LEVERAGE = 0.5
# Normals closer than this are not two kinds of feature. The two columns are then nearly one, and β₁ can run away.
_LEAST_VARIANCE_RATIO = 3.0
# Tied scores would otherwise let the narrow normal collapse onto zero.
_LEAST_VARIANCE = 0.01
# This stands in for a zero that would be divided by.
_TINY = 1e-9


@dataclass(frozen=True)
class TwoNormals:
    """A narrow and a wide normal distribution, both centred on zero."""

    wide_share: float
    narrow_variance: float
    wide_variance: float

    @classmethod
    def fit(cls, scores: Array) -> TwoNormals:
        """Maximum likelihood by EM, on bins so that a step costs the same whatever the number of scores."""
        bins = (np.abs(scores) * _BINS_PER_UNIT).astype(np.intp)
        counts = np.bincount(bins)
        sums_of_squares = np.bincount(bins, np.square(scores))
        squares = sums_of_squares / np.maximum(counts, 1)
        found = cls(_FIRST_WIDE_SHARE, *_FIRST_VARIANCES)
        for _ in range(_SCORE_STEPS):
            wide = found.wide_probability(squares)
            n_wide = float(wide @ counts)
            wide_squares = float(wide @ sums_of_squares)
            narrow_variance = max((1 - wide) @ sums_of_squares / (len(scores) - n_wide), _LEAST_VARIANCE)
            found = cls(n_wide / len(scores), narrow_variance, max(wide_squares / n_wide, narrow_variance))
        return found

    @property
    def precision_gap(self) -> float:
        """δ."""
        return 1 / self.narrow_variance - 1 / self.wide_variance

    def wide_probability(self, squares: Array) -> Array:
        """q(x), given x²."""
        log_odds_at_zero = special.logit(self.wide_share) + np.log(self.narrow_variance / self.wide_variance) / 2
        return special.expit(log_odds_at_zero + squares * self.precision_gap / 2)

    def terms(self, scores: Array) -> tuple[Array, Array]:
        """The two columns of the mean, x and δqx, and the variance that goes with β₁ = 1."""
        squares = np.square(scores)
        wide = self.wide_probability(squares)
        gap = self.precision_gap
        return np.column_stack([scores, gap * wide * scores]), gap * wide * (1 + gap * (1 - wide) * squares)


@dataclass(frozen=True, eq=False)
class SparseBatch:
    """What the slopes leave of a batch that moves few features.

    Attributes:
        direction: One weight per residual eigenvector. It turns residuals, in units of a feature's noise, into x.
        scores: The distribution of x.
        coefficients: β₀ and β₁.
        typical_variance: The added variance of a typical feature, which τ² already holds.
        typical_slopes: The slopes of a typical feature. Those of the regression lie between its and a moved one's.
        observed_scale: τ_obs once the batch is removed, for a typical feature.
        n_moved: The number of features whose further correction is above τ_obs, which is one standard error.
        remainders: What is left of the regression's, scaled to the variance of a typical feature.
    """

    direction: Array
    scores: TwoNormals
    coefficients: Array
    typical_variance: float
    typical_slopes: Array
    observed_scale: float
    n_moved: int
    remainders: Array

    def predict(self, scores: Array) -> tuple[Array, Array]:
        """For features with the scores x, the noise that the slopes missed, and their variance beyond the typical."""
        columns, unit_variance = self.scores.terms(scores)
        added_variance = self.coefficients[1] ** 2 * unit_variance - self.typical_variance
        return columns @ self.coefficients, np.maximum(added_variance, 0)


def fit_sparse_batch(fit: ResidualCovariance, regression: ContrastRegression) -> SparseBatch | None:
    """Fit the remainders of the regression; None if the features that stand out show no such batch."""
    remainders = regression.remainders
    mixture = regression.mixture
    # Outlying features are weighted by their signs. True effects have no reason to share a residual direction.
    signed_weights = np.sign(remainders) * (1 - mixture.null_probability(remainders))
    # Only the variance above the noise floor can belong to a batch.
    structured_share = 1 - fit.variances.min() / fit.variances
    if structured_share.max() < _TINY:
        return None
    eigenvector_weights = structured_share / np.maximum(np.einsum("ij,ij->j", fit.scores, fit.scores), _TINY)
    direction = eigenvector_weights * (signed_weights @ fit.scores)
    scores = fit.scores @ direction * (fit.scale / fit.noise)
    size = np.sqrt(np.mean(np.square(scores)))
    # With few outlying features, each one and its κ neighbours decide the direction, and true effects would be removed.
    own_scores = (
        fit.redundancy * np.einsum("ij,ij,i->j", fit.scores, fit.scores, signed_weights**2) @ eigenvector_weights
    )
    if own_scores >= _MOST_LEVERAGE * size * np.abs(signed_weights).sum():
        return None
    scores /= size

    distribution = TwoNormals.fit(scores)
    if distribution.wide_variance < _LEAST_VARIANCE_RATIO * distribution.narrow_variance:
        return None
    columns, unit_variance = distribution.terms(scores)
    standardised = remainders
    relative_variance = np.ones(len(scores))
    for _ in range(_ROUNDS):
        weights = mixture.null_probability(standardised) / relative_variance
        coefficients = _ridge(columns, remainders, weights, mixture.scale**2 * fit.redundancy)
        relative_variance = 1 + coefficients[1] ** 2 * unit_variance / mixture.scale**2
        standardised = (remainders - columns @ coefficients) / np.sqrt(relative_variance)
        mixture = mixture.refit(standardised, _MIXTURE_STEPS)

    typical = float(np.median(relative_variance))
    direction /= size
    # On top of the slopes a, the mean is (β₀ + β₁δq)x.
    typical_wide = distribution.wide_probability(np.median(np.square(scores)))
    typical_rise = coefficients @ [1, distribution.precision_gap * typical_wide]
    return SparseBatch(
        direction,
        distribution,
        coefficients,
        typical_variance=float(coefficients[1] ** 2 * np.median(unit_variance)),
        typical_slopes=regression.slopes + typical_rise * direction,
        observed_scale=mixture.scale * typical**0.5,
        n_moved=int((np.abs(columns @ coefficients) > mixture.scale).sum()),
        remainders=standardised * typical**0.5,
    )


def _ridge(columns: Array, values: Array, weights: Array, error_variance: float) -> Array:
    """Weighted least squares, shrunk by a prior whose variance is learnt as that of the slopes is."""
    weighted = columns.T * weights
    information, axes = np.linalg.eigh(weighted @ columns)
    information = np.maximum(information, _TINY)
    estimates = axes.T @ (weighted @ values) / information
    sampling = error_variance / information
    prior = prior_variance(estimates, sampling, np.ones(len(estimates)))
    return axes @ (estimates * prior / (prior + sampling))
