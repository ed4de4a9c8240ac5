"""Predict each feature's noise along the contrast from its residuals, across features."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transposable_core import Array
from transposable_methods.covariance.conditional.residual_covariance import ResidualCovariance
from transposable_methods.numerics.null_mixture import NullMixture

_ROUNDS = 12
_LEVERAGE_ROUNDS = (0, 1, 4, _ROUNDS - 1)  # it costs a pass over the data, and settles quickly
_MIXTURE_STEPS = 12
_FINAL_STEPS = 60
# Candidates for the slopes' prior variance, in units of what a random contrast would give.
_PRIOR_GRID = np.logspace(-4, 2, 31)


@dataclass(frozen=True, eq=False)
class ContrastRegression:
    """The part of the contrast that the residuals predict, and the spread of the rest.

    Attributes:
        slopes: One per residual eigenvector.
        shift: What all null features share along the contrast, in the data's units.
        mixture: The distribution of the held-out remainders, in units of each feature's noise.
        effective_features: The number of independent features behind the fit.
    """

    slopes: Array
    shift: float
    mixture: NullMixture
    effective_features: float


def regress_contrast(contrast: Array, fit: ResidualCovariance, controls: Array | None = None) -> ContrastRegression:
    """Fit a ridge regression in which each feature counts as far as it is null.

    The slope along an eigenvector of variance λ has a prior variance proportional to
    (1 - typical / λ)², as it would for a contrast drawn at random. Directions in the bulk
    therefore cannot fit the signal, however few the features.

    Args:
        contrast: Each feature's coordinate along the unit contrast vector.
        fit: The residual covariance of the same features.
        controls: A mask of features known to be null. If given, only they are used.
    """
    prior_sd = np.abs(1 - fit.typical_variance / fit.variances) / np.sqrt(len(fit.variances))
    if controls is None:
        return _fit(contrast, fit.scores, prior_sd, fit.scale, fit.noise, fit.df, fit.redundancy, mixed=True)
    left, singular, right = np.linalg.svd(fit.scores[controls] * prior_sd, full_matrices=False)
    # A subset holds only its share of each feature's neighbours.
    overlap = 1 + (fit.redundancy - 1) * controls.mean()
    scale, noise, unit = fit.scale[controls], fit.noise[controls], np.ones(len(singular))
    rotated = _fit(contrast[controls], left * singular, unit, scale, noise, fit.df, overlap, mixed=False)
    slopes = prior_sd * (rotated.slopes @ right)
    return ContrastRegression(slopes, rotated.shift, rotated.mixture, rotated.effective_features)


def _fit(
    contrast: Array,
    scores: Array,
    prior_sd: Array,
    scale: Array,
    noise: Array,
    df: float,
    redundancy: float,
    *,
    mixed: bool,
) -> ContrastRegression:
    """EM: a non-null feature is replaced by its fitted value, so orthogonal columns stay orthogonal."""
    squared = np.square(scores)
    sizes = np.maximum(squared.sum(axis=0), 1e-12)
    common, to_noise = 1 / scale, scale / noise
    slopes, shift = np.zeros(len(sizes)), float(np.median(contrast))
    remainder = (contrast - shift) * common
    if not remainder.any():
        remainder = np.full_like(remainder, 1e-12)
    mixture = NullMixture.start(remainder * to_noise, df)
    null = mixture.null_probability(remainder * to_noise) if mixed else np.ones(len(scores))

    for done in range(_ROUNDS):
        share = null.mean()
        pull = (null * remainder) @ scores / sizes
        sampling = mixture.scale**2 * redundancy / (share * sizes)
        prior = _prior_variance(slopes + pull / share, sampling, prior_sd**2)
        kept = prior / (prior + sampling * share)
        slopes = kept * (slopes + pull)
        remainder = (contrast - shift) * common - scores @ slopes
        information = (null * common) @ common
        step = (null * common) @ remainder / information
        shift += step
        remainder -= step * common

        # A feature is judged by the fit without it, or a chance outlier would confirm itself.
        if done in _LEVERAGE_ROUNDS:
            leverage = np.minimum(squared @ (kept / sizes) + common**2 / information, 0.9)
            odds = leverage / (1 - leverage)
        held_out = remainder * (1 + null * odds) * to_noise
        if mixed:
            mixture = mixture.refit(held_out, _MIXTURE_STEPS)
            null = mixture.null_probability(held_out)
        else:
            mixture = mixture.refit_as_null(held_out)
    if mixed:
        mixture = mixture.refit(held_out, _FINAL_STEPS)
    return ContrastRegression(slopes, float(shift), mixture, len(scores) / redundancy)


def _prior_variance(estimates: Array, sampling: Array, shape: Array) -> Array:
    """Scale `shape` by the posterior geometric mean of its multiplier, under a log-uniform prior."""
    total = _PRIOR_GRID[:, None] * shape + sampling
    likelihood = -0.5 * (np.log(total) + estimates**2 / total).sum(axis=1)
    weights = np.exp(likelihood - likelihood.max())
    return np.exp(weights @ np.log(_PRIOR_GRID) / weights.sum()) * shape
