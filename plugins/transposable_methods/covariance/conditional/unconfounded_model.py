"""The noise model of the second answer, from the default's fit. docs/unconfounded.md derives it."""

from __future__ import annotations

import numpy as np

from transposable_core import Covariance, Dense, Design
from transposable_methods.covariance.conditional.feature_corrections import FeatureCorrections
from transposable_methods.covariance.conditional.fit import ConditionalFit, sample_covariance
from transposable_methods.covariance.conditional.noise_share import noise_share
from transposable_methods.covariance.conditional.residual_covariance import ResidualCovariance

# A sample that the design fits exactly has no residual. This little weight gives it the mean precision.
_NO_RESIDUAL = 1e-8


def unconfounded_covariance(fit: ConditionalFit, design: Design, corrections: FeatureCorrections) -> Covariance:
    """Take out only the noise's share φ of each slope, and leave the rest of its direction in the error."""
    residual = fit.residual
    # A group that is noisier than the other widens the null too, and must not be taken for widespread effects.
    own_noise = _own_noise(residual, design)
    unevenness = max(own_noise * float(np.mean(1 / residual.variances)), 1.0)
    split = noise_share(
        residual.variances,
        residual.typical_variance,
        fit.regression.slopes,
        observed=fit.scale.observed / np.sqrt(unevenness),
        error=fit.scale.error,
        effective_features=residual.effective_features,
    )
    slopes = split.shares * fit.regression.slopes
    # τ² = t₀(1 + ‖φâ‖²). The observed null corrects that only as far as effects have not widened it.
    tau_squared = residual.typical_variance * (1 + slopes @ slopes)
    tau_squared *= (fit.scale.used / fit.scale.lowest) ** (2 * split.sparse)
    # A feature's error variance is to be Σₖ Yᵢₖ² hₖ / d, with hₖ = φₖτ²/λₖ + 1 - φₖ. GLS gives that
    # if the variance left along the contrast is hₖ times that along direction k.
    weights = split.shares * tau_squared / residual.variances + 1 - split.shares
    # Removing factors cannot bring the error below the samples' own noise. The observed null already respects that.
    weights *= max(own_noise / np.mean(weights * residual.variances), 1.0) ** (1 - split.sparse)
    level = np.mean(1 / weights)
    covariance = sample_covariance(design, residual.vectors, 1 / (weights * level), slopes, 1 / np.sqrt(level))

    excess = np.maximum(residual.variances - residual.typical_variance, 0)
    info = {
        "sparse_probability": split.sparse,
        "structure_removed": float(split.shares @ excess / excess.sum()) if excess.any() else 1.0,
    }
    # A pattern among the features that stand out is the response, unless chance explains how it follows the groups.
    by_chance = fit.sparse_batch is not None and fit.sparse_batch.could_be_chance
    batch_share = split.sparse if by_chance else 0.0
    return Covariance(
        sample=Dense(covariance),
        offset=fit.offset,
        effect_offset=batch_share * corrections.effect_offset,
        variance_factor=1 + batch_share * corrections.batch_variance,
        info=info,
    )


def _own_noise(residual: ResidualCovariance, design: Design) -> float:
    """V, the least variance along the contrast that the samples' own noise allows, whatever factors are removed."""
    # A sample's precision is the diagonal of QC⁻¹Qᵀ, to which the shared factors add almost nothing.
    squares = np.square(design.residual_basis @ residual.vectors)
    precision = 1 / residual.variances
    sample_precision = (squares @ precision + _NO_RESIDUAL * precision.mean()) / (squares.sum(axis=1) + _NO_RESIDUAL)
    # V = cᵀ(BᵀPB)⁻¹c is the variance of weighted least squares, for the design's basis B and c = Bᵀu.
    contrast = design.weights @ design.basis / np.linalg.norm(design.weights)
    return float(contrast @ np.linalg.solve((design.basis.T * sample_precision) @ design.basis, contrast))
