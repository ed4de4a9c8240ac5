"""Maximise every feature's restricted likelihood by Newton's method, many features at a time.

The search is over θ, the symmetric square root of each term's Γ. Any θ gives a valid Γ, so there are no bounds. A
component at zero, or a correlation of one, is then an ordinary minimum of the deviance, and is reached as quickly.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from transposable_core import Array, InputError, Progress, RandomTerm, row_chunks
from transposable_methods.numerics.mixed.layout import Layout, Products, some_of
from transposable_methods.numerics.mixed.likelihood import Likelihood
from transposable_methods.numerics.reuse import no_progress
from transposable_methods.numerics.rows import dense_rows, evenly_ranked, row_dots
from transposable_methods.numerics.threads import thread_map

_MOST_STEPS = 100
# The search ends once a step promises to lower the deviance by less than this. That step is still taken.
_CONVERGED = 1e-8
# A step may raise the deviance by this much, which is its rounding error where a component is large.
_SLACK = 1e-7
# A direction with less than this share of the largest curvature is flat: the values say nothing about it.
_FLAT = 1e-11
# Zero is always a stationary point. A curvature below minus the first gets a step of at least the second.
_SADDLE, _ESCAPE = 1e-6, 0.05
_SMALLEST_START = 0.02
# Roots below the first are zero. Above the second, the residual variance is lost in the rounding of the others.
_ZERO, _LARGEST = 1e-7, 1e4
N_PROBES = 200
"""The consensus of the features is fitted to this many of them."""
_CHUNKS_PER_REPORT = 8
_Part = TypeVar("_Part")


@dataclass(frozen=True, eq=False)
class Components:
    """The fit of every feature.

    Attributes:
        roots: θ, features by parameters.
        converged: A mask of the features for which that is a maximum.
        consensus: The θ that suits the features best, if they must all share one.
        probes: The features that it was fitted to.
    """

    layout: Layout
    roots: Array
    converged: Array
    consensus: Array
    probes: Array


def fit_components(
    data: Any, weights: Array | None, basis: Array, terms: Sequence[RandomTerm], progress: Progress = no_progress
) -> Components:
    """REML for each feature, given an orthonormal basis of the fixed effects."""
    layout = Layout(basis, terms)
    probes = probe_features(data, N_PROBES)
    consensus = fit_consensus(layout, data[probes], None if weights is None else weights[probes])

    def fit(products: Products, _rows: slice) -> tuple[Array, Array]:
        def derivatives(rows: Array, roots: Array) -> tuple[Array, Array, Array]:
            return _in_roots(Likelihood(layout, some_of(products, rows), roots))

        return _minimise(layout, derivatives, _first_roots(layout, products, consensus))

    roots, converged = map(np.concatenate, zip(*in_chunks(layout, data, weights, fit, progress), strict=True))
    if not converged.any():
        raise InputError(
            "No feature's mixed model has a best fit, as happens if the samples of a level are copies of one another. "
            "Average the copies, or name them with block= in place of the random term."
        )
    return Components(layout, roots, converged, consensus, probes)


def fit_consensus(layout: Layout, data: Any, weights: Array | None = None) -> Array:
    """The one θ that maximises the summed likelihood of some features, each of which keeps its own σ²."""
    chunks = in_chunks(layout, data, weights, lambda products, _: some_of(products, products.df > 0))
    chunks = [products for products in chunks if len(products.df)]

    def derivatives(_: Array, roots: Array) -> tuple[Array, Array, Array]:
        parts = [_in_roots(Likelihood(layout, products, roots)) for products in chunks]
        deviance, gradient, hessian = (np.concatenate(each).mean(axis=0)[None] for each in zip(*parts, strict=True))
        return deviance, gradient, hessian

    return _minimise(layout, derivatives, layout.unit_roots[None])[0][0] if chunks else layout.unit_roots


def variances_at(layout: Layout, data: Any, weights: Array | None, roots: Array, tested: Array) -> tuple[Array, Array]:
    """Each feature's σ², and the variance of its effect along a direction of the design, at one θ or at its own."""
    roots = np.broadcast_to(roots, (data.shape[0], len(layout.units)))

    def variances(products: Products, rows: slice) -> Array:
        at = Likelihood(layout, products, roots[rows])
        residual = at.squares / np.where(at.df > 0, at.df, np.nan)
        return np.array([residual, residual * at.estimator(layout.basis.T @ tested[:, None])[1][:, 0, 0]])

    residual, of_effect = np.hstack(in_chunks(layout, data, weights, variances))
    return residual, of_effect


def in_chunks(
    layout: Layout,
    data: Any,
    weights: Array | None,
    work: Callable[[Products, slice], _Part],
    progress: Progress = no_progress,
) -> list[_Part]:
    """Do some work on the sums of a few features at a time, so that only those are ever dense."""
    count = data.shape[0]
    chunks = [slice(start, start + layout.chunk_size) for start in range(0, count, layout.chunk_size)]

    def on(rows: slice) -> _Part:
        # A feature with too few values gives NaN, which its caller turns into a status.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return work(layout.products(data[rows], None if weights is None else weights[rows]), rows)

    parts: list[_Part] = []
    while len(parts) < len(chunks):
        parts += thread_map(on, chunks[len(parts) : len(parts) + _CHUNKS_PER_REPORT])
        progress("Fitting mixed models", min(len(parts) * layout.chunk_size, count), count)
    return parts


def probe_features(data: Any, count: int) -> Array:
    """Features evenly spaced in the ranking by variance, so that neither their order nor that of the samples counts."""
    n_features, n_samples = data.shape
    if n_features <= count:
        return np.arange(n_features)
    spreads = np.concatenate([np.nanvar(dense_rows(data[rows]), axis=1) for rows in row_chunks(n_features, n_samples)])
    return evenly_ranked(spreads, count)


def to_roots(at: Likelihood, slopes: Array) -> tuple[Array, Array]:
    """Slopes in γ (features by parameters by anything) as slopes in θ, and the deviance's Hessian in θ."""
    layout = at.layout
    # γₐ = θᵀJₐθ
    products = layout.units[:, None] @ layout.units
    forms = np.moveaxis(layout.parameters_of((products + products.mT) / 2), -1, 0)
    jacobian = 2 * np.einsum("aij,fj->fia", forms, at.roots)
    return jacobian @ slopes, jacobian @ at.hessian @ jacobian.mT + 2 * np.tensordot(at.gradient, forms, 1)


def scoring_step(at: Likelihood) -> Array:
    """Fisher's step in γ, which no bound at zero stops. In a balanced design it leads to the estimates of ANOVA."""
    return -solve_curved(at.expected_hessian, at.gradient[:, :, None])[:, :, 0]


def solve_curved(hessian: Array, sides: Array) -> Array:
    """H⁻¹ times the sides. A flat direction is given a little curvature, so a side that needs it becomes huge."""
    lengths = np.sqrt(np.abs(np.diagonal(hessian, axis1=1, axis2=2)))[:, :, None]
    lengths = np.maximum(lengths, np.sqrt(_FLAT) * lengths.max(axis=1, keepdims=True, initial=np.sqrt(_FLAT)))
    values, vectors = np.linalg.eigh(np.nan_to_num(hessian / lengths / lengths.mT))
    return vectors @ (vectors.mT @ (sides / lengths) / np.maximum(values, _FLAT)[:, :, None]) / lengths


def _in_roots(at: Likelihood) -> tuple[Array, Array, Array]:
    gradient, hessian = to_roots(at, at.gradient[:, :, None])
    return at.deviance, gradient[:, :, 0], hessian


def _first_roots(layout: Layout, products: Products, consensus: Array) -> Array:
    """One step of Fisher scoring from the consensus, in which σ² moves too."""
    at = Likelihood(layout, products, consensus)
    step = np.nan_to_num(scoring_step(at))
    residual_change = np.nan_to_num(1 - row_dots(at.traces, step) / at.df)
    ratios = (
        layout.with_eigenvalues(consensus, np.square) + step / np.maximum(residual_change, _SMALLEST_START)[:, None]
    )
    return layout.with_eigenvalues(ratios, lambda values: np.sqrt(np.clip(values, _SMALLEST_START**2, _LARGEST)))


def _minimise(
    layout: Layout, derivatives: Callable[[Array, Array], tuple[Array, Array, Array]], start: Array
) -> tuple[Array, Array]:
    """θ for each row of `start`, and whether it converged. `derivatives` takes some of the rows, and their θ."""
    roots = start.copy()
    steps = np.zeros_like(roots)
    lowest = np.full(len(roots), np.inf)
    converged = np.zeros(len(roots), dtype=bool)
    active = np.arange(len(roots))
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        # Of the roots of one Γ this is the positive one, near which Γ follows θ smoothly.
        trial = layout.with_eigenvalues(roots[active] + steps[active], np.abs)
        deviance, gradient, hessian = derivatives(active, trial)
        is_better = (deviance < lowest[active] + _SLACK) & np.isfinite(hessian).all(axis=(1, 2))
        steps[active[~is_better]] /= 4
        moved = active[is_better]
        roots[moved], lowest[moved] = trial[is_better], deviance[is_better]
        steps[moved], converged[moved] = _newton_step(roots[moved], gradient[is_better], hessian[is_better])
        active = active[~converged[active] & (np.abs(roots[active]).max(axis=1) < _LARGEST)]
    roots[converged] += steps[converged]
    return layout.with_eigenvalues(roots, lambda values: np.abs(values) * (np.abs(values) > _ZERO)), converged


def _newton_step(roots: Array, gradient: Array, hessian: Array) -> tuple[Array, Array]:
    """A step downhill along every axis of the Hessian, and whether the minimum is as good as reached."""
    # The deviance is nearly quadratic in log θ where θ is large, so steps are measured against its size.
    scale = np.hypot(1, roots)
    curvatures, axes = np.linalg.eigh(hessian * scale[:, :, None] * scale[:, None, :])
    slopes = np.einsum("fij,fi->fj", axes, gradient * scale)
    sizes = np.abs(slopes) / np.maximum(np.abs(curvatures), _SADDLE)
    is_saddle = curvatures < -_SADDLE
    is_done = (row_dots(np.abs(slopes), sizes) < _CONVERGED) & ~is_saddle.any(axis=1)
    sizes = np.minimum(np.maximum(sizes, _ESCAPE * is_saddle), 1)
    return -scale * np.einsum("fij,fj->fi", axes, np.copysign(sizes, slopes)), is_done
