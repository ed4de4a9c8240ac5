"""What one Δ for all features cannot say: a further correction of each feature's effect, and its own variance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from transposable_core import Array, Design, row_chunks
from transposable_methods.covariance.conditional.fit import AxisFit, ConditionalFit
from transposable_methods.covariance.conditional.residuals import has_noise
from transposable_methods.numerics.filling import fill_from_fit
from transposable_methods.numerics.moderation import squeeze_variances
from transposable_methods.numerics.rows import row_dots

# This stands in for a zero that would be divided by.
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class FeatureCorrections:
    """One value for each feature and tested axis.

    Attributes:
        contrast: y less the offset, in the data's units.
        batch_noise: The part of y that a sparse batch explains beyond Δ, in the data's units.
        batch_variance: The variance that such a batch leaves, over τ².
        excess_variance: The variance from a correction that may have gone too far, over τ².
        statistics: What is left of y, over its error τs.
    """

    contrast: Array
    batch_noise: Array
    batch_variance: Array
    excess_variance: Array
    statistics: Array

    def effect_offset(self, fit: ConditionalFit, design: Design) -> Array:
        """The batch's noise along each axis, as effects of the design's own contrasts."""
        return self.batch_noise @ (fit.units.T @ design.weights)

    def variance_factor(self, added_variances: Array) -> Array:
        """The one factor by which Σt² falls if each axis gains that relative variance. With one axis it is 1 + that."""
        weights = np.square(self.statistics) + _TINY
        weights /= weights.sum(axis=1, keepdims=True)
        return 1 / (weights / (1 + added_variances)).sum(axis=1)


def correct_features(data: Array, design: Design, fit: ConditionalFit) -> FeatureCorrections:
    """Apply a fit to the features that it was learnt from, in their order, and to any others among them."""
    missing = np.isnan(data)
    if missing.any():
        data = _filled(data, missing, design, fit.offset)
    # Everything below is in units of each feature's noise sᵢ. The fit has that, if it was made on these very features.
    is_known = len(data) == len(fit.residual.noise) and not missing.any()
    noise = fit.residual.noise if is_known else _noise(data, missing.sum(axis=1), fit)

    def along(weights: Array) -> Array:
        return (data @ weights - fit.offset @ weights) / noise

    along_axes = [
        _along_axis(axis, along(unit), lambda slopes: along(fit.residual.directions @ slopes), noise)
        for axis, unit in zip(fit.axes, fit.units.T, strict=True)
    ]
    return FeatureCorrections(*np.stack(along_axes, axis=-1))


def _noise(data: Array, n_missing: Array, fit: ConditionalFit) -> Array:
    """sᵢ, where sᵢ² = YᵢC⁻¹Yᵢᵀ/d, moderated."""
    residual = fit.residual
    offset = fit.offset @ residual.directions
    squares = np.empty(len(data))
    for rows in row_chunks(*data.shape):
        residuals = data[rows] @ residual.directions
        varies = has_noise(row_dots(residuals, residuals), row_dots(data[rows], data[rows]))
        squares[rows] = np.where(varies, np.square(residuals - offset) @ (1 / residual.variances), np.nan)
    df = len(residual.variances) - n_missing
    return np.sqrt(squeeze_variances(squares / np.maximum(df, 1), df).variances)


def _along_axis(
    axis: AxisFit, contrast: Array, residuals_times: Callable[[Array], Array], noise: Array
) -> tuple[Array, ...]:
    """The fields of `FeatureCorrections` for one axis.

    Args:
        axis: The fit along it.
        contrast: y, in units of each feature's noise.
        residuals_times: Gives Ya in those units, for a weight a on each residual eigenvector.
        noise: s.
    """
    from_batch = np.zeros(len(contrast))
    batch_variance = np.zeros(len(contrast))
    if axis.sparse_batch is not None:
        from_batch, batch_variance = axis.sparse_batch.predict(residuals_times(axis.sparse_batch.direction))
    correction = residuals_times(axis.regression.slopes) + from_batch

    tau = axis.scale.used
    signal_share = max(1 - (tau / axis.scale.observed) ** 2, 0.0)
    excess_variance = _excess_variance(contrast, correction, signal_share)
    statistics = (contrast - correction) / tau
    return contrast * noise, from_batch * noise, batch_variance / tau**2, excess_variance / tau**2, statistics


def _excess_variance(contrast: Array, correction: Array, signal_share: float) -> Array:
    """The mean square of the part of the correction p that is not noise, where it could have made the effect.

    If the share w of a typical feature's difference is signal, the slopes were fitted to signal too, and
    up to wp of the correction may be a true effect. Taken as uniform, that part has the mean square
    (wp)²/3. Subtracting too much can only move an estimate against p. An estimate with the sign of p
    would be larger still with less correction, so its variance is left alone.
    """
    against = (contrast - correction) * correction < 0
    return against * (signal_share * correction) ** 2 / 3


def _filled(data: Array, missing: Array, design: Design, offset: Array) -> Array:
    """The data with each missing cell near its least-squares fit, so that it adds little to the residuals."""
    filled = np.where(missing, 0.0, data - offset)
    means = filled.sum(axis=1) / np.maximum((~missing).sum(axis=1), 1)
    np.copyto(filled, means[:, None], where=missing)
    fill_from_fit(filled, missing, lambda values: (values @ design.basis) @ design.basis.T)
    return filled + offset
