"""How much of each slope is noise, if the groups have nothing to do with the hidden factors.

A factor then differs between the groups only by chance, and a slope beyond chance is the effect
itself, running along a pattern that also varies within the groups. docs/unconfounded.md has the model.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from transposable_core import Array

# Candidates for w, the variance of the effects on most features over that of the noise. The first,
# no such effects, has half of the prior, and the others share the rest equally.
_STRENGTHS = np.concatenate([[0.0], np.geomspace(0.5, 1000, 41)])
_STRENGTH_PRIOR = np.concatenate([[0.5], np.full(41, 0.5 / 41)])
# Candidates for mₖ, all equally likely. Effects follow some patterns closely, and others not at all.
_AFFINITIES = np.geomspace(0.01, 100, 9)
# Real noise has small slopes even along the directions in which a random contrast would have none.
_LEAST_CHANCE = 0.1
# The error of the widening that w predicts for the null, as a share of that widening.
_WIDENING_ERROR = 0.1
_LEAST_SCALE_ERROR = 0.01


@dataclass(frozen=True, eq=False)
class NoiseShare:
    """The posterior of the model.

    Attributes:
        shares: `(n_directions,)`. φ, the share of each slope that is taken out as noise.
        sparse: The probability that w = 0: too few features differ to bend the slopes.
    """

    shares: Array
    sparse: float


def noise_share(
    variances: Array, typical: float, slopes: Array, *, observed: float, error: float, effective_features: float
) -> NoiseShare:
    """Split each slope âₖ = aₖ + bₖ into noise aₖ ~ N(0, vₖ) and effect bₖ ~ N(0, w mₖ vₖ).

    The axes of a joint contrast share w and m. One axis alone would mislead, since it was picked for its spread.

    Args:
        variances: `(n_directions,)`. λ, the residual variance along each eigenvector.
        typical: t₀, the noise level that is left along a random direction.
        slopes: `(n_axes, n_directions)`. â, as fitted to the features that look null.
        observed: τ_obs, the spread of those features once the slopes are taken out.
        error: The standard error of its logarithm.
        effective_features: The number of independent features behind the slopes.
    """
    # vₖ = ((1 - t₀/λₖ)² + 0.1) / d
    chance = (np.square(1 - typical / variances) + _LEAST_CHANCE) / len(variances)
    noise = chance + observed**2 / (effective_features * variances)
    # The dimensions are w, m and k.
    total = noise + _STRENGTHS[:, None, None] * _AFFINITIES[:, None] * chance
    log_density = -(len(slopes) * np.log(total) + np.square(slopes).sum(axis=0) / total) / 2

    evidence = special.logsumexp(log_density, axis=1).sum(axis=1)
    evidence += _spread_evidence(variances, typical, slopes, observed, error)
    posterior = special.softmax(np.log(_STRENGTH_PRIOR) + evidence)

    share_given_strength = (special.softmax(log_density, axis=1) * noise / total).sum(axis=1)
    # A direction that is weaker than the typical one holds no factor. Where effects are widespread, it holds
    # the differences in how strongly the samples respond, and giving it more weight would only hide the effects.
    share_given_strength[1:, variances <= typical] = 0
    return NoiseShare(posterior @ share_given_strength, float(posterior[0]))


def _spread_evidence(variances: Array, typical: float, slopes: Array, observed: float, error: float) -> Array:
    """The log likelihood of each w, given that it widens the null to τ_obs² = t₀(1 + ‖â‖² + w)."""
    predicted = np.log(typical * (1 + np.square(slopes).sum(axis=1).mean() + _STRENGTHS)) / 2
    widening = predicted - predicted[0]
    # This is the delta-method variance of log √t₀ for a random contrast.
    precision = 1 / variances
    gradient = precision / precision.sum() - precision**2 / (precision @ precision)
    variance = gradient @ gradient / 2 + _LEAST_SCALE_ERROR**2 + error**2 + np.square(_WIDENING_ERROR * widening)
    return -(np.log(variance) + np.square(np.log(observed) - predicted) / variance) / 2
