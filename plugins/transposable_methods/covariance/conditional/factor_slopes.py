"""How far each hidden factor runs along the contrast, where every feature has its own mixed model.

Fitted beside the factors' residual parts, a null feature has the effect b = aᵀλ + c, for its loadings λ and an offset
c. Its estimates of b and λ have a known covariance, so the slopes a are found by a robust regression across features
that allows for the error in λ. It assumes nothing of the loadings, so the factor may move all features or a few.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from transposable_core import Array, Design, LowRank
from transposable_methods.numerics.mixed.layout import Products
from transposable_methods.numerics.mixed.likelihood import Likelihood
from transposable_methods.numerics.mixed.reml import fit_components, in_chunks
from transposable_methods.numerics.mixed.terms import typical_df
from transposable_methods.numerics.null_mixture import NullMixture

# A feature this many standard errors off the regression has the weight 1/√e. Most of those further out truly differ.
_WIDTH = 2.5
# The width starts this many times as large, or the few features that a sparse batch moves would all be outliers.
_FIRST_WIDTHS = (16, 8, 4, 2)
_LAST_ROUNDS = 6
_MIXTURE_STEPS = 60
# The variances of a feature are drawn to the consensus by this share, since those of a few subjects can be near zero.
_TOWARD_CONSENSUS = 0.25
# At least this share of the spread of the loadings is taken for real. It keeps the steps for a faint factor short.
_LEAST_SIGNAL = 0.2


@dataclass(frozen=True, eq=False)
class Slopes:
    """What the null features show along the contrast.

    Attributes:
        factors: Samples by factors, with their parts along the contrast.
        shift: What those features share, for each sample.
        inflation: The factor by which their mixed models understate an effect's variance.
    """

    factors: Array
    shift: Array
    inflation: float


def fit_slopes(values: Array, design: Design, factors: Array, typical: LowRank) -> Slopes:
    """Complete the factors.

    Args:
        values: Complete features by samples.
        design: The comparison, with its random terms.
        factors: Samples by factors, as the residuals show them.
        typical: The typical feature's V.
    """
    # In this coding of the same model, each tested direction has a coefficient of its own.
    whitened = replace(design, matrix=typical.whiten(design.matrix))
    tested, nuisance = (typical.apply(basis, 0.5) for basis in (whitened.tested_basis, whitened.nuisance_basis))
    basis, triangle = np.linalg.qr(np.hstack([nuisance, tested, factors]))
    contrasts = np.linalg.inv(triangle).T[:, nuisance.shape[1] :]
    fit = fit_components(values, None, basis, design.random)

    def estimate(products: Products, rows: slice) -> tuple[Array, Array, Array]:
        own, usual = (Likelihood(fit.layout, products, roots) for roots in (fit.roots[rows], fit.consensus))
        first, second = (at.estimator(contrasts)[1] * (at.squares / at.df)[:, None, None] for at in (own, usual))
        return own.coefficients @ contrasts, first, second

    parts = in_chunks(fit.layout, values, None, estimate)
    estimates, covariances, usual = (np.concatenate(each)[fit.converged] for each in zip(*parts, strict=True))
    n_axes = tested.shape[1]
    slopes = np.zeros((n_axes, factors.shape[1] + 1))
    steadied = covariances + _TOWARD_CONSENSUS * (usual - covariances)
    for axis in range(n_axes):
        own = [axis, *range(n_axes, estimates.shape[1])]
        slopes[axis] = _regress(estimates[:, own], steadied[:, own][:, :, own])
    factors = factors + tested @ slopes[:, :-1]

    # Taking out the residuals' largest components leaves smaller ones than the contrast has, unless the factors stand
    # well above the rest. The null's spread shows by how much. Small true effects widen that too, so it is believed
    # only as far as the factors have taken degrees of freedom.
    adjusted = np.hstack([np.eye(n_axes), -slopes[:, :-1]])
    errors = np.sqrt(np.einsum("ai,fij,aj->fa", adjusted, covariances, adjusted))
    statistics = ((estimates @ adjusted.T - slopes[:, -1]) / errors).ravel()
    df = typical_df(design.extend(factors), fit.consensus)
    scale = NullMixture.start(statistics, df).refit(statistics, _MIXTURE_STEPS).scale
    inflation = max(1.0, min(scale**2, typical_df(design, fit.consensus) / df))
    return Slopes(factors, tested @ slopes[:, -1], inflation)


def _regress(estimates: Array, covariances: Array) -> Array:
    """a and then c, given each feature's b and λ in a row, and their covariance.

    With r the remainder over its error, Stein's identity gives E[ψ(r)λ] = E[ψ′(r)] Cov(r, λ) for a null feature. That
    equation is solved, with a ψ that falls back to zero.
    """
    effects = estimates[:, 0]
    loadings = np.column_stack([estimates[:, 1:], np.ones(len(effects))])
    covariances = np.pad(covariances, [(0, 0), (0, 1), (0, 1)])
    slopes = np.zeros(loadings.shape[1])
    for width in _WIDTH * np.array([*_FIRST_WIDTHS, *_LAST_ROUNDS * [1]]):
        combination = np.concatenate([[1], -slopes])
        with_remainder = covariances @ combination
        precisions = 1 / (with_remainder @ combination)
        remainders = effects - loadings @ slopes
        sizes = np.square(remainders / width) * precisions
        weights = np.exp(-sizes / 2) * precisions
        score = (weights * remainders) @ loadings - (weights * (1 - sizes)) @ with_remainder[:, 1:]
        # In the coordinates of `root` the loadings have unit spread, and the eigenvalues are the shares of error.
        root = np.linalg.pinv(np.linalg.qr(loadings * np.sqrt(weights)[:, None], mode="r"))
        errors, axes = np.linalg.eigh(root.T @ np.tensordot(weights, covariances[:, 1:, 1:], 1) @ root)
        slopes = slopes + root @ axes @ ((score @ root @ axes) / np.maximum(1 - errors, _LEAST_SIGNAL))
    return slopes
