"""τ, the noise that is left along the contrast: what the structure predicts, updated by what is seen.

Everything here is on the log scale, so each error is the standard deviation of the logarithm of a scale.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transposable_core import Array
from transposable_methods.covariance.conditional.residual_covariance import ResidualCovariance

# The null scale of m independent features has this error, over √m.
_OBSERVED_ERROR = 1.2
# The error of τ_low is taken as this many times its error for a random contrast, and at least the floor.
_PREDICTION_ERROR_FACTOR = 2.0
_PREDICTION_ERROR_FLOOR = 0.01
# This is the prior odds that true effects widen the null, times the density of the amount by which they do.
_WIDESPREAD_DENSITY = 0.5
# The precision under a sparse Ω has this margin of error for each direction per observation.
_SAMPLING_MARGIN = 4.0
# A difference is widespread if τ_obs passes τ by this factor, and by this many standard errors.
_WIDESPREAD_RATIO = 1.15
_STANDARD_ERRORS = 2.0


@dataclass(frozen=True)
class ContrastScale:
    """Standard deviations of the noise left along the contrast, in units of each feature's noise.

    Attributes:
        used: τ, the estimate.
        lowest: τ_low, what hidden factors alone would leave.
        highest: τ_high, the most that partial correlations between samples could explain; it may be infinite.
        observed: τ_obs, the scale of the null component, which widespread effects inflate.
        error: e, the standard error of the logarithm of `observed`.
        variance: The posterior variance of log τ.
    """

    used: float
    lowest: float
    highest: float
    observed: float
    error: float
    variance: float

    @property
    def widespread_ratio(self) -> float:
        """How many times as much the typical feature differs as noise explains."""
        return self.observed / min(self.used, self.highest)

    @property
    def chance_ratio(self) -> float:
        """The factor by which chance could move τ_obs."""
        return float(np.exp(_STANDARD_ERRORS * self.error))

    @property
    def is_widespread(self) -> bool:
        """Whether most features seem to differ."""
        return self.widespread_ratio > max(_WIDESPREAD_RATIO, self.chance_ratio)


def contrast_scale(
    fit: ResidualCovariance,
    slopes: Array,
    sparse_precision: float,
    observed_scales: list[tuple[float, float]],
    *,
    all_null: bool,
) -> ContrastScale:
    """Believe the observed null inside the range that the structure allows, and less the further above it.

    Args:
        fit: The residual covariance.
        slopes: a, the regression of the contrast on it.
        sparse_precision: 1/τ²_sparse, the precision along the contrast that a sparse model of the samples gives.
        observed_scales: Measurements of the null's scale, each with its number of independent statistics.
        all_null: Whether only control features were used, so that no true effect can widen the null.
    """
    scales, counts = np.transpose(observed_scales)
    observed = np.average(np.log(scales), weights=counts)
    observed_variance = _OBSERVED_ERROR**2 / counts.sum()

    # τ_low² = (1 + ‖a‖²)t₀
    low = np.log((1 + slopes @ slopes) * fit.typical_variance) / 2
    high = _upper_end(fit, low, sparse_precision)
    prediction_variance = _prediction_error(fit) ** 2

    # A null that is narrower than τ_low is not believed: heavy tails pass for effects, and leave just that.
    nearest = np.clip(observed, low, high)
    gap = max(observed - high, 0.0)
    gap_variance = prediction_variance + observed_variance
    # A gap above the range is chance, or the work of true effects on most features. Controls rule out the second.
    density = np.exp(-(gap**2) / (2 * gap_variance)) / np.sqrt(2 * np.pi * gap_variance)
    is_chance = density / (density + _WIDESPREAD_DENSITY)
    believed_share = is_chance * prediction_variance / gap_variance + (1 - is_chance) * all_null

    # Before τ_obs is seen, log τ is uniform over the range, counted up to a length of one, plus the prediction's error.
    prior_variance = prediction_variance + min(high - low, 1.0) ** 2 / 12
    return ContrastScale(
        used=float(np.exp(nearest + believed_share * gap)),
        lowest=float(np.exp(low)),
        highest=float(np.exp(high)),
        observed=float(np.exp(observed)),
        error=float(np.sqrt(observed_variance)),
        variance=float(1 / (1 / prior_variance + 1 / observed_variance)),
    )


def _upper_end(fit: ResidualCovariance, low: float, sparse_precision: float) -> float:
    """The logarithm of τ_high, given that of τ_low."""
    # Independent samples have t₀ = 1, and need no margin.
    aspect = len(fit.variances) / fit.effective_features
    margin = (1 - fit.typical_variance) * _SAMPLING_MARGIN * aspect
    # G = τ_low²/τ²_sparse - margin is the least share of the precision that a sparse Ω leaves.
    share_left = np.exp(2 * low) * sparse_precision - margin
    return np.inf if share_left <= 0 else float(low - np.log(min(share_left, 1.0)) / 2)


def _prediction_error(fit: ResidualCovariance) -> float:
    """σ, by the delta method on uᵀΩu / uᵀΩ²u for a random u; zero for independent samples, but for a floor."""
    precision = 1 / fit.variances
    gradient = precision / precision.sum() - precision**2 / (precision @ precision)
    random_contrast_error = np.sqrt(gradient @ gradient / 2)
    return float(np.hypot(_PREDICTION_ERROR_FACTOR * random_contrast_error, _PREDICTION_ERROR_FLOOR))
