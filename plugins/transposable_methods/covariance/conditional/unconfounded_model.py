"""The noise model of the second answer, from the default's fit. docs/unconfounded.md derives it."""

from __future__ import annotations

import numpy as np

from transposable_core import Array, Covariance, Dense, Design
from transposable_methods.covariance.conditional.feature_corrections import FeatureCorrections
from transposable_methods.covariance.conditional.fit import ConditionalFit, sample_covariance
from transposable_methods.covariance.conditional.noise_share import noise_share
from transposable_methods.covariance.conditional.residual_covariance import ResidualCovariance
from transposable_methods.covariance.conditional.tested_axes import remainder_covariance

# A sample that the design fits exactly has no residual. This little weight gives it the mean precision.
_NO_RESIDUAL = 1e-8


def unconfounded_covariance(fit: ConditionalFit, design: Design, corrections: FeatureCorrections) -> Covariance:
    """Take out only the noise's share φ of each slope, and leave the rest of its direction in the error."""
    residual = fit.residual
    scales = [axis.scale for axis in fit.axes]
    fitted_slopes = np.array([axis.regression.slopes for axis in fit.axes])
    # A group that is noisier than the other widens the null too, and must not be taken for widespread effects.
    own_noise = _own_noise(residual, design, fit.units)
    unevenness = np.maximum(own_noise * np.mean(1 / residual.variances), 1.0)
    split = noise_share(
        residual.variances,
        residual.typical_variance,
        fitted_slopes,
        observed=float(np.sqrt(np.mean(np.square([scale.observed for scale in scales]) / unevenness))),
        error=max(scale.error for scale in scales),
        effective_features=residual.effective_features,
    )
    slopes = split.shares * fitted_slopes
    # τ² = t₀(1 + ‖φâ‖²). The observed null corrects that only as far as effects have not widened it.
    tau_squared = residual.typical_variance * (1 + np.square(slopes).sum(axis=1))
    tau_squared *= np.array([scale.used / scale.lowest for scale in scales]) ** (2 * split.sparse)
    # A feature's error variance is to be Σₖ Yᵢₖ² hₖ / d, with hₖ = φₖτ²/λₖ + 1 - φₖ. GLS gives that
    # if the variance left along the contrast is hₖ times that along direction k.
    weights = np.outer(tau_squared, split.shares / residual.variances) + 1 - split.shares
    # Removing factors cannot bring the error below the samples' own noise. The observed null already respects that.
    errors = np.mean(weights * residual.variances, axis=1)
    raised = np.maximum(own_noise / errors, 1.0) ** (1 - split.sparse)
    errors *= raised
    # One Δ has one h, so the axes of a joint contrast share their mean h, and each keeps the size of its own error.
    weights = raised @ weights / len(weights)
    level = np.mean(1 / weights)
    left = remainder_covariance(slopes, np.sqrt(errors / errors.mean() / level))
    covariance = sample_covariance(residual.directions, 1 / (weights * level), fit.units, slopes, left, design.df)

    excess = np.maximum(residual.variances - residual.typical_variance, 0)
    info = {
        "sparse_probability": split.sparse,
        "structure_removed": float(split.shares @ excess / excess.sum()) if excess.any() else 1.0,
    }
    # A pattern among the features that stand out is the response, unless chance explains how it follows the groups.
    by_chance = [axis.sparse_batch is not None and axis.sparse_batch.could_be_chance for axis in fit.axes]
    batch_shares = np.where(by_chance, split.sparse, 0.0)
    return Covariance(
        sample=Dense(covariance),
        offset=fit.offset,
        effect_offset=corrections.effect_offset(fit, design, batch_shares),
        variance_factor=corrections.variance_factor(batch_shares * corrections.batch_variance),
        info=info,
    )


def _own_noise(residual: ResidualCovariance, design: Design, units: Array) -> Array:
    """V, the least variance along each axis that the samples' own noise allows, whatever factors are removed."""
    # A sample's precision is the diagonal of QC⁻¹Qᵀ, to which the shared factors add almost nothing.
    squares = np.square(residual.directions)
    precision = 1 / residual.variances
    sample_precision = (squares @ precision + _NO_RESIDUAL * precision.mean()) / (squares.sum(axis=1) + _NO_RESIDUAL)
    # V = cᵀ(BᵀPB)⁻¹c is the variance of weighted least squares, for the design's basis B and c = Bᵀu.
    contrasts = design.basis.T @ units
    return np.sum(contrasts * np.linalg.solve((design.basis.T * sample_precision) @ design.basis, contrasts), axis=0)
