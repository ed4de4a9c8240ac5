"""The steps of the conditional estimator, put together into a sample covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from transposable_core import Array, Design
from transposable_methods.covariance.conditional.contrast_regression import ContrastRegression, regress_contrast
from transposable_methods.covariance.conditional.contrast_variance import ContrastScale, contrast_scale
from transposable_methods.covariance.conditional.feature_pairs import scale_from_pairs
from transposable_methods.covariance.conditional.precision_completion import completed_precision
from transposable_methods.covariance.conditional.residual_covariance import ResidualCovariance, fit_residual_covariance
from transposable_methods.covariance.conditional.sparse_batch import SparseBatch, fit_sparse_batch

FEWEST_FEATURES = 20
FEWEST_CONTROLS = 10
# Residuals this much smaller than the values are rounding error.
_ROUNDING = 1e-12
# Variances that differ by less than this in all are equal, so that no direction stands out.
_SPHERICAL = 1e-9
# A beta's two parameters must have a positive sum.
_LEAST_CONCENTRATION = 1e-3


@dataclass(frozen=True, eq=False)
class ConditionalFit:
    """A sample covariance, with the parts that it was built from.

    Attributes:
        covariance: Δ, samples by samples; its residual directions have a mean variance of one.
        offset: The shift of each sample.
        residual: C, with each feature's scores and scale.
        regression: The slopes a.
        sparse_batch: What the slopes leave of a batch that moves few features, if that can be learnt.
        scale: τ.
        inflation: The noise variance along the contrast, over the mean along residual directions.
        alignment_p: The chance that a random direction has as much.
    """

    covariance: Array
    offset: Array
    residual: ResidualCovariance
    regression: ContrastRegression
    sparse_batch: SparseBatch | None
    scale: ContrastScale
    inflation: float
    alignment_p: float


def fit_conditional(data: Array, design: Design, controls: Array | None) -> ConditionalFit | None:
    """Fit complete data; None if too few features, or too few of the controls, have any noise."""
    basis = design.residual_basis
    unit = design.weights / np.linalg.norm(design.weights)
    # y = Xu and Y = XQ
    contrast = data @ unit
    residuals = data @ basis
    varies = has_noise(residuals, data)
    if varies.sum() < FEWEST_FEATURES:
        return None
    # A sample's offset is the median of its residuals over the features.
    residual_offset = _row_medians(basis @ _rows(residuals, varies).T) @ basis
    residuals -= residual_offset
    varies &= has_noise(residuals, data)
    if varies.sum() < FEWEST_FEATURES or (controls is not None and controls[varies].sum() < FEWEST_CONTROLS):
        return None

    fit = fit_residual_covariance(_rows(residuals, varies))
    directions = basis @ fit.vectors
    regression = regress_contrast(contrast[varies], fit, None if controls is None else controls[varies])
    linked = completed_precision(directions, fit.variances, design.basis, unit)
    if controls is None:
        sparse_batch, scale = _batch_and_scale(fit, regression, linked)
    else:
        # Controls alone decide what is noise, so the steps that look at all features are left out.
        sparse_batch = None
        observed = [(regression.mixture.scale, regression.effective_features)]
        scale = contrast_scale(fit, regression.slopes, linked, observed, all_null=True)

    covariance = sample_covariance(design, fit.vectors, fit.variances, regression.slopes, scale.used)
    # uᵀΔu = τ² + aᵀCa
    inflation = scale.used**2 + float(regression.slopes**2 @ fit.variances)
    offset = basis @ residual_offset + regression.shift * unit
    chance = _alignment_p(fit.variances, regression.slopes, inflation)
    return ConditionalFit(covariance, offset, fit, regression, sparse_batch, scale, inflation, chance)


def _batch_and_scale(
    fit: ResidualCovariance, regression: ContrastRegression, linked_precision: float
) -> tuple[SparseBatch | None, ContrastScale]:
    """Any batch that moves few features, and the τ that it leaves."""
    from_pairs = scale_from_pairs(fit, regression.remainders)

    def scale_given(slopes: Array, null_scale: float) -> ContrastScale:
        observed = [(null_scale, regression.effective_features)]
        if from_pairs is not None:
            observed.append(from_pairs)
        return contrast_scale(fit, slopes, linked_precision, observed, all_null=False)

    scale = scale_given(regression.slopes, regression.mixture.scale)
    # Where most features differ, the pattern among those that stand out is the response itself.
    sparse_batch = None if scale.is_widespread else fit_sparse_batch(fit, regression)
    if sparse_batch is None:
        return None, scale
    return sparse_batch, scale_given(sparse_batch.typical_slopes, sparse_batch.observed_scale)


def has_noise(residuals: Array, data: Array) -> Array:
    """A mask of the features whose residuals are more than rounding error."""
    return _squares(residuals) > _ROUNDING**2 * _squares(data)


def sample_covariance(design: Design, vectors: Array, variances: Array, slopes: Array, tau: float) -> Array:
    """Δ, from the eigenvectors and eigenvalues of C, the slopes a along them, and τ."""
    unit = design.weights / np.linalg.norm(design.weights)
    directions = design.residual_basis @ vectors
    # Noise along each eigenvector spills onto the contrast by its slope: Δ = (Q + uaᵀ)C(Q + uaᵀ)ᵀ + τ²uuᵀ.
    spill = (directions + np.outer(unit, slopes)) * np.sqrt(variances)
    # The test averages over all residual directions, empty ones too, and so finds the noise smaller.
    left = tau**2 * design.df / len(variances)
    # The test ignores the other directions, so they may have any variance.
    others = np.eye(design.n_samples) - directions @ directions.T
    return spill @ spill.T + (left - 1) * np.outer(unit, unit) + others


def _alignment_p(variances: Array, slopes: Array, inflation: float) -> float:
    """P(vᵀΔv ≥ uᵀΔu) for v uniform among the contrast and residual directions, by a matched beta."""
    size = len(variances) + 1
    # Let A be Δ less its smallest diagonal entry. Then vᵀAv / tr(A) lies near [0, 1], as a beta does.
    diagonal = np.append(variances, inflation) - min(variances.min(), inflation)
    trace = diagonal.sum()
    if trace < _SPHERICAL:
        return 1.0
    trace_of_square = diagonal @ diagonal + 2 * np.square(slopes * variances).sum()
    mean = 1 / size
    variance = 2 * (mean * trace_of_square / trace**2 - mean**2) / (size + 2)
    concentration = mean * (1 - mean) / max(variance, np.finfo(float).tiny) - 1
    concentration = max(concentration, _LEAST_CONCENTRATION)
    return float(special.betaincc(concentration * mean, concentration * (1 - mean), diagonal[-1] / trace))


def _row_medians(values: Array) -> Array:
    """Overwrites `values`. NumPy's sort is vectorised, and beats the selection in `median`."""
    values.sort(axis=1)
    return (values[:, (values.shape[1] - 1) // 2] + values[:, values.shape[1] // 2]) / 2


def _squares(values: Array) -> Array:
    return np.einsum("ij,ij->i", values, values)


def _rows(values: Array, mask: Array) -> Array:
    return values if mask.all() else values[mask]
