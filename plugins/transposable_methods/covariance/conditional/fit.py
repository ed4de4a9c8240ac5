"""The steps of the conditional estimator, put together into a sample covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transposable_core import Array, Design
from transposable_methods.covariance.conditional.contrast_regression import ContrastRegression, regress_contrast
from transposable_methods.covariance.conditional.contrast_variance import ContrastScale, contrast_scale
from transposable_methods.covariance.conditional.feature_pairs import FeaturePairs
from transposable_methods.covariance.conditional.residual_covariance import ResidualCovariance
from transposable_methods.covariance.conditional.residuals import ResidualFit, fit_residuals
from transposable_methods.covariance.conditional.sparse_batch import SparseBatch, fit_sparse_batch
from transposable_methods.covariance.conditional.tested_axes import remainder_covariance, tested_axes
from transposable_methods.numerics.directions import chance_of_share
from transposable_methods.numerics.reuse import Once, every_time

FEWEST_CONTROLS = 10
# Features do not all share one Δ. That makes a feature's variance less certain, the more so the larger the share
# 1 - t₀ of the noise that Δ stands for, and the fewer the d residual directions: 1/ν gains this times (1 - t₀)/d.
_DEPARTURE = 0.35
# Variances that differ by less than this in all are equal, so that no direction stands out.
_SPHERICAL = 1e-9


@dataclass(frozen=True, eq=False)
class AxisFit:
    """The noise along one tested direction u.

    Attributes:
        contrast: y, in the data's units.
        regression: The slopes a.
        sparse_batch: What the slopes leave of a batch that moves few features, if that can be learnt.
        scale: τ.
    """

    contrast: Array
    regression: ContrastRegression
    sparse_batch: SparseBatch | None
    scale: ContrastScale

    @property
    def statistics(self) -> Array:
        """What the whole correction leaves of y, over its error."""
        return (self.sparse_batch or self.regression).remainders / self.scale.used


@dataclass(frozen=True, eq=False)
class ConditionalFit:
    """A sample covariance, with the parts that it was built from.

    Attributes:
        covariance: Δ, samples by samples; its residual directions have a mean variance of one.
        offset: The shift of each sample.
        residual: C, with each feature's scores and scale.
        units: U, the tested directions, samples by axes. Only a joint contrast has more than one.
        axes: The fit along each.
        inflation: The mean noise variance along the axes, over the mean along residual directions.
        alignment_p: The chance that random directions have as much.
    """

    covariance: Array
    offset: Array
    residual: ResidualCovariance
    units: Array
    axes: list[AxisFit]
    inflation: float
    alignment_p: float

    @property
    def df(self) -> float:
        """ν, the degrees of freedom of the variance along the contrast."""
        departure = _DEPARTURE * (1 - self.residual.typical_variance) / len(self.residual.variances)
        # The logarithm of a scale on ν degrees of freedom has the variance 1/2ν.
        of_tau = 2 * max(axis.scale.variance for axis in self.axes)
        return float(1 / (departure + of_tau))

    @property
    def imbalance(self) -> float:
        """The split s of a batch that would give the slopes. It has the correlation 2s - 1 with the contrast."""
        slope = np.linalg.norm([axis.regression.slopes for axis in self.axes], ord=2)
        return float(1 + slope / np.hypot(1, slope)) / 2


def fit_conditional(
    data: Array, design: Design, controls: Array | None, once: Once = every_time
) -> ConditionalFit | None:
    """Fit complete data; None if too few features, or too few of the controls, have any noise."""
    found: ResidualFit | None = once(fit_residuals, data, design.basis)
    if found is None or (controls is not None and controls[found.varies].sum() < FEWEST_CONTROLS):
        return None
    fit = found.covariance
    varies = found.varies
    directions = fit.directions
    units = tested_axes(data, design, varies)
    axes = []
    for unit in units.T:
        sparse = found.completion.precision_along(unit)
        # y = Xu
        axes.append(_fit_axis((data @ unit)[varies], found, sparse, None if controls is None else controls[varies]))

    slopes = np.array([axis.regression.slopes for axis in axes])
    left = remainder_covariance(slopes, np.array([axis.scale.used for axis in axes]))
    covariance = sample_covariance(directions, fit.variances, units, slopes, left, design.df)
    # UᵀΔU = T + ACAᵀ
    along_axes = left + (slopes * fit.variances) @ slopes.T
    offset = found.offset + units @ [axis.regression.shift for axis in axes]
    chance = _alignment_p(fit.variances, slopes, along_axes)
    return ConditionalFit(covariance, offset, fit, units, axes, float(np.diag(along_axes).mean()), chance)


def _fit_axis(contrast: Array, found: ResidualFit, sparse_precision: float, controls: Array | None) -> AxisFit:
    """The slopes and τ, given y, each feature's coordinate along the axis."""
    fit = found.covariance
    regression = regress_contrast(contrast, fit, controls)
    if controls is None:
        return AxisFit(contrast, regression, *_batch_and_scale(fit, found.pairs, regression, sparse_precision))
    # Controls alone decide what is noise, so the steps that look at all features are left out.
    observed = [(regression.mixture.scale, regression.effective_features)]
    scale = contrast_scale(fit, regression.slopes, sparse_precision, observed, all_null=True)
    return AxisFit(contrast, regression, None, scale)


def _batch_and_scale(
    fit: ResidualCovariance, pairs: FeaturePairs | None, regression: ContrastRegression, sparse_precision: float
) -> tuple[SparseBatch | None, ContrastScale]:
    """Any batch that moves few features, and the τ that it leaves."""
    from_pairs = None if pairs is None else pairs.scale(regression.remainders)

    def scale_given(slopes: Array, null_scale: float) -> ContrastScale:
        observed = [(null_scale, regression.effective_features)]
        if from_pairs is not None:
            observed.append(from_pairs)
        return contrast_scale(fit, slopes, sparse_precision, observed, all_null=False)

    scale = scale_given(regression.slopes, regression.mixture.scale)
    # Where most features differ, the direction that the outlying ones share is the response itself.
    sparse_batch = None if scale.is_widespread else fit_sparse_batch(fit, regression)
    if sparse_batch is None:
        return None, scale
    return sparse_batch, scale_given(sparse_batch.typical_slopes, sparse_batch.observed_scale)


def sample_covariance(directions: Array, variances: Array, units: Array, slopes: Array, left: Array, df: int) -> Array:
    """Δ, samples by samples.

    Args:
        directions: Q, the eigenvectors of C among the samples, samples by directions.
        variances: The eigenvalues of C.
        units: U, samples by axes.
        slopes: A, axes by directions.
        left: T, axes by axes. For one contrast it is τ².
        df: The design's residual degrees of freedom.
    """
    # The slopes give each eigenvector's covariance with the axes: Δ = (Q + UA)C(Q + UA)ᵀ + UTUᵀ.
    loadings = (directions + units @ slopes) * np.sqrt(variances)
    # The test averages over all residual directions, empty ones too, and so finds the noise smaller.
    left = left * df / len(variances)
    # The test ignores the other directions, so they may have any variance.
    others = np.eye(len(units)) - directions @ directions.T
    return loadings @ loadings.T + units @ (left - np.eye(len(left))) @ units.T + others


def _alignment_p(variances: Array, slopes: Array, along_axes: Array) -> float:
    """P(tr VᵀΔV ≥ tr UᵀΔU) for r directions V, uniform among the tested and residual ones, by a matched beta."""
    rank = len(slopes)
    size = len(variances) + rank
    # Let M be Δ less its smallest diagonal entry. Then tr(VᵀMV) / tr(M) lies near [0, 1], as a beta does.
    least = min(variances.min(), np.diag(along_axes).min())
    residual = variances - least
    tested = along_axes - least * np.eye(rank)
    trace = residual.sum() + np.trace(tested)
    if trace < _SPHERICAL:
        return 1.0
    trace_of_square = residual @ residual + np.square(tested).sum() + 2 * np.square(slopes * variances).sum()
    return chance_of_share(np.trace(tested) / trace, rank, size, trace_of_square / trace**2)
