"""The noise model of the second answer, from the default's fit. docs/default-method.md derives it."""

from __future__ import annotations

import numpy as np
from scipy import special

from transposable_core import Array, Covariance, Dense, Design
from transposable_methods.covariance.conditional.feature_corrections import FeatureCorrections
from transposable_methods.covariance.conditional.fit import ConditionalFit, sample_covariance
from transposable_methods.covariance.conditional.tested_axes import remainder_covariance

# A feature stands out if it is as rare as a normal deviate of this size. The signal in such features is believed
# once it passes what chance gives by as many of its own standard errors.
_STANDS_OUT = 3.0
# The odds for removal are the ratio of the two signals to this power, so half as much again gives odds of five.
_STEEPNESS = 4
# A sample that the design fits exactly has no residual. This little weight gives it the mean variance, which is one.
_NO_RESIDUAL = 1e-8


def removed_share(fit: ConditionalFit) -> float:
    """φ, the share of the default's correction for which there is evidence.

    Effects that are unrelated to the hidden factors stand out more once those are removed. Effects that run
    along them, as most do in human cohorts, stand out less, and removing the factors removes the effects.
    """
    residual = fit.residual
    plain = residual.unwhitened
    kept = np.array([axis.contrast - np.median(axis.contrast) for axis in fit.axes])
    kept /= np.sqrt(np.outer(_unevenness(fit), plain.variances))
    removed = np.array([axis.statistics for axis in fit.axes])

    tail = special.ndtr(-_STANDS_OUT)
    by_chance = 2 * tail * kept.size

    def signal(statistics: Array, df: float) -> float:
        """Σ log(p₀/p) over the p-values below p₀, less its mean by chance. Each term is then a standard exponential."""
        sizes = np.abs(statistics)
        tails = special.stdtr(df, -sizes[sizes > -special.stdtrit(df, tail)])
        return max(np.log(tail / np.maximum(tails, np.finfo(float).tiny)).sum() - by_chance, 0.0)

    for_removal = signal(removed, 1 / (1 / residual.df + 1 / fit.df))
    against = signal(kept, plain.df[0]) + _STANDS_OUT * np.sqrt(2 * by_chance)
    odds = (for_removal / against) ** _STEEPNESS
    return float(odds / (1 + odds))


def unconfounded_covariance(fit: ConditionalFit, design: Design, corrections: FeatureCorrections) -> Covariance:
    """Make the share φ of the default's correction, and leave the rest of the factors in the error."""
    residual = fit.residual
    share = removed_share(fit)
    slopes = share * np.array([axis.regression.slopes for axis in fit.axes])
    # The correction takes out this share m of the factors' variance. The rest is measured in each feature.
    modelled = 1 - (1 - share) ** 2
    # τ² = t₀(m + ‖φa‖²), times what the default adds for partial correlations between samples.
    tau_squared = residual.typical_variance * (modelled + np.square(slopes).sum(axis=1))
    tau_squared *= np.array([axis.scale.used / axis.scale.lowest for axis in fit.axes]) ** 2
    # A feature's error variance is to be Σₖ Yᵢₖ² hₖ / d, with hₖ = τ²/λₖ + (1 - m)V.
    weights = tau_squared[:, None] / residual.variances + (1 - share) ** 2 * _unevenness(fit)[:, None]
    # GLS gives that if the variance left along the contrast is hₖ times that along direction k. One Δ has one h,
    # so the axes of a joint contrast share their mean h, and each keeps the size of its own error.
    errors = np.mean(weights * residual.variances, axis=1)
    weights = weights.mean(axis=0)
    level = np.mean(1 / weights)
    left = remainder_covariance(slopes, np.sqrt(errors / errors.mean() / level))
    covariance = sample_covariance(residual.directions, 1 / (weights * level), fit.units, slopes, left, design.df)
    return Covariance(
        sample=Dense(covariance),
        # The offset was fitted together with the slopes. Without them, the median feature has no effect.
        offset=fit.offset + (1 - share) * fit.units @ np.median(corrections.contrast, axis=0),
        effect_offset=share * corrections.effect_offset(fit, design),
        variance_factor=corrections.variance_factor(share * corrections.batch_variance),
        df=fit.df / modelled if modelled else None,
        info={"structure_removed": share, "sparse_probability": share},
    )


def _unevenness(fit: ConditionalFit) -> Array:
    """V, the factor by which a pooled variance understates each axis's, where the smaller group is the noisier one.

    It is the sandwich estimate Σⱼuⱼ²vⱼ, from each sample's residual variance vⱼ. For groups of one size it is one.
    """
    squares = np.square(fit.residual.directions)
    sample_variances = (squares @ fit.residual.variances + _NO_RESIDUAL) / (squares.sum(axis=1) + _NO_RESIDUAL)
    return np.maximum(sample_variances @ np.square(fit.units), 1.0)
