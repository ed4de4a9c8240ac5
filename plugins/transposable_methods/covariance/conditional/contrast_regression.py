"""Predict each feature's noise along the contrast from its residuals, across features.

The regression is yᵢ/sᵢ = Zᵢa + b/sᵢ + error, where b is the offset along the contrast. A feature
with a true effect is an outlier, so each feature counts as far as it is null.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from transposable_core import Array
from transposable_methods.covariance.conditional.residual_covariance import ResidualCovariance
from transposable_methods.numerics.null_mixture import NullMixture

_ROUNDS = 12
# The leverages cost a pass over the data and settle quickly, so they are updated only in these rounds.
_LEVERAGE_ROUNDS = (0, 1, 4, _ROUNDS - 1)
# A feature that alone decides a slope would otherwise get an infinite held-out remainder.
_MOST_LEVERAGE = 0.9
_MIXTURE_STEPS = 12
_FINAL_STEPS = 60
# Candidates for g, the slopes' prior variance in units of what a random contrast would give.
_PRIOR_GRID = np.logspace(-4, 2, 31)
# This stands in for a zero that would be divided by.
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class ContrastRegression:
    """The part of the contrast that the residuals predict, and the spread of the rest.

    Attributes:
        slopes: a, one per residual eigenvector.
        shift: b, what all null features share along the contrast, in the data's units.
        remainders: What the fit without a feature leaves of it, in units of its noise. With controls, only theirs.
        mixture: The distribution of the remainders.
        effective_features: The number of independent features behind the fit.
    """

    slopes: Array
    shift: float
    remainders: Array
    mixture: NullMixture
    effective_features: float


def regress_contrast(contrast: Array, fit: ResidualCovariance, controls: Array | None = None) -> ContrastRegression:
    """Fit a ridge regression in which each feature counts as far as it is null.

    The slope along eigenvector k has the prior N(0, g(1 - t₀/λₖ)²/d), as it would for a contrast
    drawn at random. Directions in the bulk therefore cannot fit the signal, however few the features.

    Args:
        contrast: y, each feature's coordinate along the unit contrast vector.
        fit: The residual covariance of the same features.
        controls: A mask of features known to be null. If given, only they are used.
    """
    prior_sd = np.abs(1 - fit.typical_variance / fit.variances) / np.sqrt(len(fit.variances))
    if controls is None:
        return _fit(contrast, fit, prior_sd, all_null=False)

    # The controls' scores are not orthogonal. Rotate them so that they are, with the same prior on every slope.
    left, singular_values, right = np.linalg.svd(fit.scores[controls] * prior_sd, full_matrices=False)
    subset = replace(
        fit,
        scores=left * singular_values,
        scale=fit.scale[controls],
        noise=fit.noise[controls],
        # A subset holds only its share of each feature's neighbours.
        redundancy=1 + (fit.redundancy - 1) * controls.mean(),
    )
    rotated = _fit(contrast[controls], subset, np.ones(len(singular_values)), all_null=True)
    return replace(rotated, slopes=prior_sd * (rotated.slopes @ right))


def prior_variance(estimates: Array, sampling_variances: Array, shape: Array) -> Array:
    """g times `shape`, where g is the posterior geometric mean given estimates ~ N(0, g·shape + sampling variance)."""
    total = _PRIOR_GRID[:, None] * shape + sampling_variances
    log_likelihood = -0.5 * (np.log(total) + estimates**2 / total).sum(axis=1)
    posterior = np.exp(log_likelihood - log_likelihood.max())
    return np.exp(posterior @ np.log(_PRIOR_GRID) / posterior.sum()) * shape


def _fit(contrast: Array, fit: ResidualCovariance, prior_sd: Array, *, all_null: bool) -> ContrastRegression:
    """EM: a non-null feature is replaced by its fitted value, so the columns stay orthogonal and fit one by one."""
    scores = fit.scores
    squared_scores = np.square(scores)
    column_squares = np.maximum(squared_scores.sum(axis=0), _TINY)
    shift_column = 1 / fit.scale
    to_noise_units = fit.scale / fit.noise

    slopes = np.zeros(len(column_squares))
    shift = float(np.median(contrast))
    remainder = (contrast - shift) * shift_column
    if not remainder.any():
        remainder = np.full_like(remainder, _TINY)
    mixture = NullMixture.start(remainder * to_noise_units, fit.df)
    null = np.ones(len(scores)) if all_null else mixture.null_probability(remainder * to_noise_units)

    for number in range(_ROUNDS):
        null_share = null.mean()
        change = (null * remainder) @ scores / column_squares
        # The null features alone would estimate aₖ with the variance κτ² / Σᵢ Zᵢₖ², summed over them.
        sampling = mixture.scale**2 * fit.redundancy / (null_share * column_squares)
        prior = prior_variance(slopes + change / null_share, sampling, prior_sd**2)
        shrinkage = prior / (prior + sampling * null_share)
        slopes = shrinkage * (slopes + change)
        remainder = (contrast - shift) * shift_column - scores @ slopes

        shift_information = (null * shift_column) @ shift_column
        shift_change = (null * shift_column) @ remainder / shift_information
        shift += shift_change
        remainder -= shift_change * shift_column

        # A feature is judged by the fit without it, or a chance outlier would confirm itself.
        # With the leverage h, leaving it out multiplies its remainder by 1 + h/(1 - h).
        if number in _LEVERAGE_ROUNDS:
            leverage = squared_scores @ (shrinkage / column_squares) + shift_column**2 / shift_information
            leverage = np.minimum(leverage, _MOST_LEVERAGE)
        held_out = remainder * (1 + null * leverage / (1 - leverage)) * to_noise_units
        if all_null:
            mixture = mixture.refit_as_null(held_out)
        else:
            mixture = mixture.refit(held_out, _MIXTURE_STEPS)
            null = mixture.null_probability(held_out)
    if not all_null:
        mixture = mixture.refit(held_out, _FINAL_STEPS)
    return ContrastRegression(slopes, float(shift), held_out, mixture, fit.effective_features)
