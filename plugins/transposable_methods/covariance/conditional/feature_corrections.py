"""What one Δ for all features cannot say: a further correction of each feature's effect, and its own variance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transposable_core import Array, Design
from transposable_methods.covariance.conditional.fit import AxisFit, ConditionalFit, has_noise
from transposable_methods.numerics.moderation import squeeze_variances

_FILL_STEPS = 10
# This stands in for a zero that would be divided by.
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class FeatureCorrections:
    """One value for each feature and tested axis.

    Attributes:
        batch_noise: The part of y that a sparse batch explains beyond Δ, in the data's units.
        batch_variance: The variance that such a batch leaves, over τ².
        excess_variance: The variance from a correction that may have gone too far, over τ².
        statistics: What is left of y, over its error τs.
    """

    batch_noise: Array
    batch_variance: Array
    excess_variance: Array
    statistics: Array

    def effect_offset(self, fit: ConditionalFit, design: Design, shares: Array | float = 1.0) -> Array:
        """Those shares of the batch's noise along each axis, as effects of the design's own contrasts."""
        return (shares * self.batch_noise) @ (fit.units.T @ design.weights)

    def variance_factor(self, added_variances: Array) -> Array:
        """The one factor by which Σt² falls if each axis gains that relative variance. With one axis it is 1 + that."""
        weights = np.square(self.statistics) + _TINY
        weights /= weights.sum(axis=1, keepdims=True)
        return 1 / (weights / (1 + added_variances)).sum(axis=1)


def correct_features(data: Array, design: Design, fit: ConditionalFit) -> FeatureCorrections:
    """Apply a fit to any features of the same samples, whether or not it was learnt from them."""
    missing = np.isnan(data)
    if missing.any():
        data = _filled(data, missing, design, fit.offset)
    residual = fit.residual
    directions = design.residual_basis @ residual.vectors
    residuals = data @ directions
    varies = has_noise(residuals, data)
    residuals -= fit.offset @ directions

    # sᵢ² = YᵢC⁻¹Yᵢᵀ/d, moderated. Everything below is in units of sᵢ.
    df = len(residual.variances) - missing.sum(axis=1)
    squares = np.einsum("ij,ij,j->i", residuals, residuals, 1 / residual.variances)
    noise = np.sqrt(squeeze_variances(np.where(varies, squares / np.maximum(df, 1), np.nan), df).variances)
    contrasts = (data @ fit.units - fit.offset @ fit.units).T / noise
    along_axes = [
        _along_axis(axis, contrast, residuals, noise) for axis, contrast in zip(fit.axes, contrasts, strict=True)
    ]
    return FeatureCorrections(*np.stack(along_axes, axis=-1))


def _along_axis(axis: AxisFit, contrast: Array, residuals: Array, noise: Array) -> tuple[Array, Array, Array, Array]:
    """The fields of `FeatureCorrections` for one axis. `contrast` is y, in units of each feature's `noise`."""
    from_batch = np.zeros(len(contrast))
    batch_variance = np.zeros(len(contrast))
    if axis.sparse_batch is not None:
        from_batch, batch_variance = axis.sparse_batch.predict(residuals @ axis.sparse_batch.pattern / noise)
    correction = residuals @ axis.regression.slopes / noise + from_batch

    tau = axis.scale.used
    signal_share = max(1 - (tau / axis.scale.observed) ** 2, 0.0)
    excess_variance = _excess_variance(contrast, correction, signal_share)
    return from_batch * noise, batch_variance / tau**2, excess_variance / tau**2, (contrast - correction) / tau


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
    for _ in range(_FILL_STEPS):
        np.copyto(filled, (filled @ design.basis) @ design.basis.T, where=missing)
    return filled + offset
