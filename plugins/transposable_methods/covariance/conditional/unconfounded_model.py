"""The noise model of the second answer, from the default's fit. docs/unconfounded.md derives it."""

from __future__ import annotations

import numpy as np
from scipy import special

from transposable_core import Array, Covariance, Dense, Design
from transposable_methods.covariance.conditional.feature_corrections import FeatureCorrections
from transposable_methods.covariance.conditional.fit import ConditionalFit, sample_covariance
from transposable_methods.covariance.conditional.tested_axes import remainder_covariance
from transposable_methods.numerics.chunks import row_dots
from transposable_methods.numerics.moderation import squeeze_variances

# A feature stands out if it is as rare as a normal deviate of this size. A count of them is evidence
# once it passes what chance gives by as many of its own standard errors.
_STANDS_OUT = 3.0
# The odds for removal are the ratio of the two counts to this power, so half as many again give odds of five.
_STEEPNESS = 4


def removed_share(fit: ConditionalFit) -> float:
    """φ, the share of the default's correction for which there is evidence.

    Effects that are unrelated to the hidden patterns stand out more once those are removed. Effects that run
    along them, as most do in human cohorts, stand out less, and removing the patterns removes the effects.
    """
    residual = fit.residual
    n_directions = len(residual.variances)
    variances = np.square(residual.scale) * row_dots(residual.scores, residual.scores) / n_directions
    plain = squeeze_variances(variances, n_directions)
    kept = np.array([axis.contrast - np.median(axis.contrast) for axis in fit.axes]) / np.sqrt(plain.variances)
    removed = np.array([axis.statistics for axis in fit.axes])

    tail = special.ndtr(-_STANDS_OUT)
    by_chance = 2 * tail * kept.size

    def beyond_chance(statistics: Array, df: float) -> float:
        return max(np.count_nonzero(np.abs(statistics) > -special.stdtrit(df, tail)) - by_chance, 0.0)

    for_removal = beyond_chance(removed, 1 / (1 / residual.df + 1 / fit.df))
    against = beyond_chance(kept, plain.df[0]) + _STANDS_OUT * np.sqrt(by_chance)
    odds = (for_removal / against) ** _STEEPNESS
    return float(odds / (1 + odds))


def unconfounded_covariance(fit: ConditionalFit, design: Design, corrections: FeatureCorrections) -> Covariance:
    """Make the share φ of the default's correction, and leave the rest of the patterns in the error."""
    residual = fit.residual
    share = removed_share(fit)
    slopes = share * np.array([axis.regression.slopes for axis in fit.axes])
    # τ² = t₀(1 + ‖φa‖²), times φ's share, on the log scale, of what the default adds for links between samples.
    tau_squared = residual.typical_variance * (1 + np.square(slopes).sum(axis=1))
    tau_squared *= np.array([axis.scale.used / axis.scale.lowest for axis in fit.axes]) ** (2 * share)
    # A feature's error variance is to be Σₖ Yᵢₖ² hₖ / d, with hₖ = τ²/λₖ + (1 - φ)²(1 - t₀/λₖ). The second
    # term is what is left of the pattern k.
    left_in = (1 - share) ** 2 * (1 - residual.typical_variance / residual.variances)
    weights = tau_squared[:, None] / residual.variances + left_in
    # GLS gives that if the variance left along the contrast is hₖ times that along direction k. One Δ has one h,
    # so the axes of a joint contrast share their mean h, and each keeps the size of its own error.
    errors = np.mean(weights * residual.variances, axis=1)
    weights = weights.mean(axis=0)
    level = np.mean(1 / weights)
    left = remainder_covariance(slopes, np.sqrt(errors / errors.mean() / level))
    covariance = sample_covariance(residual.directions, 1 / (weights * level), fit.units, slopes, left, design.df)
    # The model stands in for this share of the patterns' variance. The rest is measured in each feature.
    modelled = 1 - (1 - share) ** 2
    return Covariance(
        sample=Dense(covariance),
        # The offset was fitted together with the slopes. Without them, the median feature has no effect.
        offset=fit.offset + (1 - share) * fit.units @ np.median(corrections.contrast, axis=0),
        effect_offset=share * corrections.effect_offset(fit, design),
        variance_factor=corrections.variance_factor(share * corrections.batch_variance),
        df=fit.df / modelled if modelled else None,
        info={"structure_removed": share, "sparse_probability": share},
    )
