"""Test a contrast in each feature's mixed model, on Satterthwaite's degrees of freedom.

An effect's variance v is a function of the variance components. If log v has the variance 2/ν, then v is treated as
a mean square on ν degrees of freedom (Giesbrecht and Burns 1985). A joint test does that along each of its axes.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from transposable_core import Array, Design, Progress, RandomTerm, Statistics
from transposable_methods.numerics.mixed.layout import Layout, Products, joined
from transposable_methods.numerics.mixed.likelihood import Likelihood
from transposable_methods.numerics.mixed.reml import (
    Components,
    fit_components,
    in_chunks,
    scoring_step,
    solve_curved,
    to_roots,
)
from transposable_methods.numerics.mixed.terms import (
    INTERCEPT,
    are_identified,
    check_terms,
    expected_df,
    variance_slopes,
)
from transposable_methods.numerics.moderation import Moderated, prior_info
from transposable_methods.numerics.reuse import Once

NOT_CONVERGED = "not converged"
TOO_FEW_VALUES = "too few values"
# A contrast can be estimated if no more than this share of it lies along effects that only missing cells inform.
_LOST_SHARE = 1e-6
# With fewer degrees of freedom, the observed values cannot show the contrast's error. Well below one, a log variance is
# also so widely spread in theory that a few such features would make all the others look alike to the prior.
_FEWEST_DF = 0.9
# An estimate without bounds may be a difference of mean squares. It is kept above this share of the bounded one.
_LEAST_SHARE = 0.001
# The correlation between a joint test's axes is drawn to the consensus as by this many degrees of freedom.
_CORRELATION_DF = 4
# The correction for estimated components is of first order, and grows without bound where the values hardly show them.
_MOST_INFLATION = 4.0


@dataclass(frozen=True, eq=False)
class _Axes:
    """Each feature's estimate along the axes of the contrast. The first six are features by axes.

    Attributes:
        scores: The effects over their standard errors, made uncorrelated.
        variances: Those of the effects.
        df: Their degrees of freedom.
        estimates: The variances that moderation starts from.
        units: What the feature's own estimators would have for variances, at the consensus and with σ² = 1.
        inflation: The factor by which each effect varies more, since the components that weight it are estimates.
        residual: σ²; NaN where the observed samples cannot tell it from the other components.
        is_lost: Whether the feature has too few values.
    """

    scores: Array
    variances: Array
    df: Array
    estimates: Array
    units: Array
    inflation: Array
    residual: Array
    is_lost: Array


def mixed_statistics(
    data: Any,
    weights: Array | None,
    design: Design,
    squeeze: Callable[[Array, Array], Moderated] | None,
    once: Once,
    progress: Progress,
) -> Statistics:
    """The t of a contrast, or the F of a joint one, with each variance component as a further column.

    Args:
        squeeze: Moderates variances on their degrees of freedom. Without it, the test is that of lmerTest.
    """
    notes = check_terms(design)
    fit: Components = once(_Fitter(progress), data, weights, design.basis, design.random)
    contrasts = design.basis.T @ design.weights.reshape(design.n_samples, -1)
    if squeeze is not None and design.is_joint:
        contrasts = _common_axes(data, weights, fit, np.linalg.qr(contrasts).Q)

    def along_axes(products: Products, rows: slice) -> _Axes:
        return _along_axes(fit, products, fit.roots[rows], contrasts, is_moderated=squeeze is not None)

    axes = joined(in_chunks(fit.layout, data, weights, along_axes, progress))
    # Where the residual variance is all but zero, rounding may leave no usable number.
    is_sound = np.isfinite(axes.scores * axes.estimates * axes.inflation) & (axes.units > 0)
    is_fitted = fit.converged & is_sound.all(axis=1) & ~axes.is_lost
    variances, df = np.where(is_fitted[:, None], [axes.variances, axes.df], np.nan)
    info: dict[str, Any] = {}
    if squeeze is not None:
        # The fit gave each feature's weights a mean of one. Their true level is what makes features alike.
        level = 1.0 if weights is None else np.mean(weights, axis=1, where=~np.isnan(data), keepdims=True)
        units = np.where(is_fitted[:, None], axes.units / level, np.nan)
        squeezed = [squeeze(*axis) for axis in zip((axes.estimates / units).T, df.T, strict=True)]
        variances = np.column_stack([axis.variances for axis in squeezed]) * units * axes.inflation
        df = np.column_stack([axis.df for axis in squeezed])
        info |= prior_info(squeezed[0])
    if design.variance_factor is not None:
        variances = variances * design.variance_factor[:, None]

    scores = axes.scores * np.sqrt(axes.variances / variances)
    skipped = {NOT_CONVERGED: ~is_fitted & ~axes.is_lost, TOO_FEW_VALUES: axes.is_lost}
    more: dict[str, Any] = {"skipped": skipped, "columns": _columns(fit, axes.residual), "info": info, "notes": notes}
    if design.is_joint:
        none = np.full(len(scores), np.nan)
        return Statistics(none, none, np.square(scores).mean(axis=1), _joint_df(df), scores.shape[1], **more)
    se = np.sqrt(variances[:, 0])
    return Statistics(scores[:, 0] * se, se, scores[:, 0], df[:, 0], **more)


@dataclass(frozen=True)
class _Fitter:
    """`fit_components` with its progress bar. All are equal, so that `once` knows the fit under another contrast."""

    progress: Progress = field(compare=False)

    def __call__(self, data: Any, weights: Array | None, basis: Array, terms: Sequence[RandomTerm]) -> Components:
        return fit_components(data, weights, basis, terms, self.progress)


def _along_axes(fit: Components, products: Products, roots: Array, contrasts: Array, *, is_moderated: bool) -> _Axes:
    """`contrasts` has a column of weights for the fixed effects of the basis for each axis."""
    layout = fit.layout
    at = Likelihood(layout, products, roots)
    effects = at.coefficients @ contrasts
    vectors, covariance = at.estimator(contrasts)
    if not is_moderated:
        # These are the axes of Fai and Cornelius (1996), along which the feature's own effects are uncorrelated.
        rotation = np.linalg.eigh(covariance).eigenvectors
        effects = np.einsum("fi,fij->fj", effects, rotation)
        vectors, covariance = vectors @ rotation, rotation.mT @ covariance @ rotation
    unscaled = np.diagonal(covariance, axis1=1, axis2=2)
    residual = at.squares / at.df
    variances = unscaled * residual[:, None]
    correlation = _correlation(covariance)
    slopes = variance_slopes(at, vectors, unscaled)
    df = expected_df(at, slopes)
    is_lost = np.linalg.norm(products.lost @ contrasts, axis=(1, 2)) > _LOST_SHARE * np.linalg.norm(contrasts)
    is_lost |= ~(df > _FEWEST_DF).all(axis=1)

    if is_moderated:
        # A component that stops at zero makes the variances look more alike than they are, and the prior too sure.
        # Without that bound they are plain mean squares, exactly so in a balanced design.
        change = np.einsum("fa,fai->fi", scoring_step(at), slopes - (at.traces / at.df[:, None])[:, :, None])
        estimates = variances * np.maximum(1 + change, _LEAST_SHARE)
        inflation = np.clip(1 + 2 * _cost_of_weights(at, vectors) / unscaled, 1, _MOST_INFLATION)
        to_consensus = layout.with_eigenvalues(fit.consensus, np.square) - layout.with_eigenvalues(roots, np.square)
        usual = covariance + np.einsum("fa,faij->fij", to_consensus, at.quadratic(vectors))
        units = np.diagonal(usual, axis1=1, axis2=2)
        # A few values can give the axes a correlation of nearly one, which needs moderating too.
        usual_share = _CORRELATION_DF / (_CORRELATION_DF + np.nan_to_num(df).min(axis=1))
        correlation += usual_share[:, None, None] * (_correlation(usual) - correlation)
    else:
        # The observed information, in which a component at zero counts as known.
        in_roots, hessian = to_roots(at, slopes + at.squares_slope[:, :, None])
        df = 1 / (1 / at.df[:, None] + (in_roots * solve_curved(hessian, in_roots)).sum(axis=1))
        estimates = units = variances
        inflation = np.ones_like(variances)
        is_lost |= ~(df > _FEWEST_DF).all(axis=1)

    values, directions = np.linalg.eigh(np.nan_to_num(correlation))
    decorrelate = (directions / np.sqrt(values)[:, None, :]) @ directions.mT
    scores = np.einsum("fij,fj->fi", decorrelate, effects / np.sqrt(variances))
    residual[~are_identified(layout, products)] = np.nan
    return _Axes(scores, variances, df, estimates, units, inflation, residual, is_lost)


def _cost_of_weights(at: Likelihood, vectors: Array) -> Array:
    """What the error of γ adds to each estimator's variance over σ² (Kackar and Harville 1984); zero if balanced.

    The usual estimate of that variance is too small by as much again (Kenward and Roger 1997).
    """
    changes = (at.through_p(vectors[:, :, [axis]]) for axis in range(vectors.shape[2]))
    return np.column_stack([2 * np.einsum("faa->f", solve_curved(at.expected_hessian, each)) for each in changes])


def _correlation(covariance: Array) -> Array:
    spread = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    return covariance / spread[:, :, None] / spread[:, None, :]


def _common_axes(data: Any, weights: Array | None, fit: Components, tested: Array) -> Array:
    """The principal axes of a typical feature's errors. They part what is compared within levels and between them."""

    def covariances(products: Products, _rows: slice) -> Array:
        return Likelihood(fit.layout, products, fit.consensus).estimator(tested)[1]

    parts = in_chunks(fit.layout, data[fit.probes], None if weights is None else weights[fit.probes], covariances)
    return tested @ np.linalg.eigh(np.concatenate(parts).mean(axis=0)).eigenvectors


def _joint_df(df: Array) -> Array:
    """The denominator of the F that has the same mean as the axes' t². On two or fewer, a t² has no mean."""
    with np.errstate(divide="ignore", invalid="ignore"):
        matched = 2 + 1 / (1 / (df - 2)).mean(axis=1)
    return np.where((df > 2).all(axis=1), matched, np.minimum(df.max(axis=1), 2))


def _columns(fit: Components, residual: Array) -> dict[str, Array]:
    """Each term's variances and covariances in the units of its own columns, and the residual variance."""
    layout: Layout = fit.layout
    roots = layout.among_terms(fit.roots)
    columns: dict[str, Array] = {}
    for term, place, coding in zip(layout.terms, layout.places, layout.codings, strict=True):
        root = coding @ roots[:, place, place]
        for row, column in combinations_with_replacement(range(len(coding)), 2):
            effects = [
                effect for effect in dict.fromkeys(term.effects[i] for i in (row, column)) if effect != INTERCEPT
            ]
            words = ["variance" if row == column else "covariance", term.name, *effects]
            name = "_".join(re.findall(r"[^\W_]+", " ".join(words)))
            name = "".join(letter for letter in name if f"_{letter}".isidentifier())
            while name in (*columns, "variance_residual"):
                name += "_"
            columns[name] = residual * (root[:, row] * root[:, column]).sum(axis=1)
    return columns | {"variance_residual": residual}
