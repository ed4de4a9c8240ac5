"""Empirical Bayes moderation of per-feature variances (Smyth 2004; the trend is from Law et al. 2014)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from transposable_core import Array

# A variance of exactly zero has no logarithm: it enters the prior's fit at this share of the median.
_FLOOR = 1e-5
# The trend gains a degree of freedom at each of these numbers of features.
_TREND_STEPS = (3, 6, 30)


@dataclass(frozen=True, eq=False)
class Moderated:
    """Variances pulled toward a scaled inverse chi-square prior that was fitted to them all.

    Attributes:
        variances: The posterior variance of each feature.
        df: Its degrees of freedom: the feature's own plus the prior's, at most those of all features.
        prior_variance: The prior's scale, one per feature if there is a trend.
        prior_df: The prior's degrees of freedom; infinite if the variances differ only by chance.
    """

    variances: Array
    df: Array
    prior_variance: Array | float
    prior_df: float


def squeeze_variances(
    variances: Array, df: Array | float, covariate: Array | None = None, max_prior_df: float | None = None
) -> Moderated:
    """Moderate residual variances, each on `df` degrees of freedom.

    A feature whose variance is NaN, or that has no degrees of freedom, takes no part in the fit
    and gets the prior.

    Args:
        variances: A residual mean square per feature.
        df: One number, or one per feature.
        covariate: If given, the prior's scale is a smooth function of it.
        max_prior_df: The most degrees of freedom that the prior may have.

    Returns:
        An object with each feature's posterior `variances` and their `df`, and the `prior_variance` and `prior_df`.

    Examples:
        >>> from transposable_methods import squeeze_variances
        >>> squeeze_variances(np.array([0.9, 1.0, 1.1]), df=4).variances
        array([1., 1., 1.])
    """
    usable = np.isfinite(variances) & (np.asarray(df) > 0)
    own_df = np.where(usable, df, 0.0)
    if usable.sum() < 2:
        alone = np.where(usable, variances, np.nan)
        return Moderated(alone, own_df, float(alone[usable][0]) if usable.any() else np.nan, 0.0)
    prior_variance, prior_df = _fit_prior(variances, df, usable, covariate, max_prior_df)
    own_share = own_df / (own_df + prior_df)
    posterior = own_share * np.where(usable, variances, 0.0) + (1 - own_share) * prior_variance
    return Moderated(posterior, np.minimum(own_df + prior_df, own_df.sum()), prior_variance, prior_df)


def prior_info(moderated: Moderated) -> dict[str, float | None]:
    """The prior, for the record. JSON has no infinity, so an infinite number of degrees of freedom is None."""
    has_prior = not np.isnan(moderated.variances).all()
    return {
        "prior_df": moderated.prior_df if np.isfinite(moderated.prior_df) else None,
        "prior_sd": float(np.sqrt(np.mean(moderated.prior_variance))) if has_prior else None,
    }


def _fit_prior(
    variances: Array, df: Array | float, usable: Array, covariate: Array | None, max_prior_df: float | None
) -> tuple[Array | float, float]:
    """Match the mean and the variance of the log variances to those of a scaled F distribution."""
    values = variances[usable]
    # The median is slow to find, and is at most twice the mean. So most data shows without it that nothing is too low.
    if values.min() <= _FLOOR * 2 * values.mean():
        values = np.maximum(values, _FLOOR * (np.median(values) or values.mean() or 1.0))
    half_df, which = _distinct(np.broadcast_to(df, usable.shape)[usable] / 2)
    logs = np.log(values) - (special.digamma(half_df) - np.log(half_df))[which]

    basis = None if covariate is None else _trend_basis(covariate, usable)
    if basis is None:
        centre, spread = logs.mean(), logs.var(ddof=1)
    else:
        coefficients, _, rank, _ = np.linalg.lstsq(basis[usable], logs, rcond=1e-10)
        centre = basis @ coefficients
        spread = np.square(logs - centre[usable]).sum() / (len(logs) - rank)

    excess = spread - special.polygamma(1, half_df)[which].mean()
    if max_prior_df is not None:
        excess = max(excess, special.polygamma(1, max_prior_df / 2))
    if excess <= 0:
        return (float(values.mean()) if basis is None else np.exp(centre)), np.inf
    half_prior = _inverse_trigamma(excess)
    return np.exp(centre + special.digamma(half_prior) - np.log(half_prior)), 2 * half_prior


def _distinct(values: Array) -> tuple[Array, Array]:
    """The distinct values and the place of each value among them; only one place if all are the same."""
    if values.min() == values.max():
        return values[:1], np.zeros(1, dtype=np.intp)
    return np.unique(values, return_inverse=True)


def _trend_basis(covariate: Array, usable: Array) -> Array | None:
    """A natural cubic spline with knots at quantiles, or None where only a constant can be fitted."""
    known = np.isfinite(covariate)
    seen = covariate[usable & known]
    size = min(1 + sum(len(seen) >= step for step in _TREND_STEPS), len(np.unique(seen)))
    if size < 2:
        return None
    low, width = seen.min(), np.ptp(seen)
    position = (np.where(known, covariate, np.median(seen)) - low) / width
    knots = np.unique(np.quantile((seen - low) / width, np.linspace(0, 1, size)))
    beyond = np.maximum(position - knots[:, None], 0)
    cubes = np.square(beyond) * beyond
    slopes = (cubes[:-1] - cubes[-1]) / (knots[-1] - knots[:-1, None])
    return np.vstack([np.ones_like(position), position, slopes[:-1] - slopes[-1]]).T


def _inverse_trigamma(value: float) -> float:
    """Newton's method on 1 / trigamma, which is convex and nearly linear, so it cannot overshoot."""
    if value < 1e-9:
        return 1 / value
    root = 0.5 + 1 / value
    for _ in range(100):
        trigamma, slope = special.polygamma([1, 2], root)
        step = trigamma * (1 - trigamma / value) / slope
        root += step
        if abs(step) < 1e-12 * root:
            break
    return float(root)
