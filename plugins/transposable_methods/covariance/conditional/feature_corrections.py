"""What one Δ for all features cannot say: a further correction of each feature's effect, and its own variance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transposable_core import Array, Design
from transposable_methods.covariance.conditional.fit import ConditionalFit, has_noise
from transposable_methods.numerics.moderation import squeeze_variances

_FILL_STEPS = 10


@dataclass(frozen=True, eq=False)
class FeatureCorrections:
    """One value for each feature.

    Attributes:
        effect_offset: The part of the effect that a sparse batch explains beyond Δ, in the effect's units.
        batch_variance: The variance that such a batch leaves, over τ².
        excess_variance: The variance from a correction that may have gone too far, over τ².
    """

    effect_offset: Array
    batch_variance: Array
    excess_variance: Array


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
    effect_per_unit = np.linalg.norm(design.weights)
    contrast = (data @ design.weights - fit.offset @ design.weights) / effect_per_unit / noise

    from_batch = np.zeros(len(data))
    batch_variance = np.zeros(len(data))
    if fit.sparse_batch is not None:
        from_batch, batch_variance = fit.sparse_batch.predict(residuals @ fit.sparse_batch.pattern / noise)
    correction = residuals @ fit.regression.slopes / noise + from_batch

    tau_squared = fit.scale.used**2
    signal_share = max(1 - tau_squared / fit.scale.observed**2, 0.0)
    return FeatureCorrections(
        effect_offset=from_batch * noise * effect_per_unit,
        batch_variance=batch_variance / tau_squared,
        excess_variance=_excess_variance(contrast, correction, signal_share) / tau_squared,
    )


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
