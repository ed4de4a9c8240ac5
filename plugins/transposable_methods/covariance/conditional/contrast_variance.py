"""The noise that is left along the contrast: what the structure predicts, updated by what is seen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transposable_methods.covariance.conditional.contrast_regression import ContrastRegression
from transposable_methods.covariance.conditional.residual_covariance import ResidualCovariance

# All spreads are standard deviations of the logarithm of a scale.
_OBSERVED_ERROR = 1.2  # of the mixture's null scale, from one independent feature
_MODEL_ERROR = 2.0  # of the structure's prediction, over its error for a random contrast
_LEAST_ERROR = 0.01
_WIDESPREAD_ODDS = 0.5  # prior odds that true effects widen the null, times the density of that widening
# How much of the completed precision may be error: a fixed part, and a part per sample per feature.
_SLACK, _SAMPLING_SLACK = 0.05, 4.0
# Links that are found in part hide the rest. So once they cut the precision below a share that real
# noise seldom reaches by chance, the range grows by this power of the further cut.
_CLEAR_LINKS, _REACH = 0.85, 4.0
# A normal scale of uncertain size has heavier tails: at z they match a fixed scale exp(z² v / 2) times
# as large, for a variance v of the logarithm. This is z² / 2 at a usual threshold.
_TAIL = 3.0


@dataclass(frozen=True)
class ContrastScale:
    """Standard deviations of the noise left along the contrast, in units of each feature's noise.

    Attributes:
        used: The estimate.
        lowest: What hidden factors alone would leave.
        highest: The most that links between samples could explain; it may be infinite.
        observed: The scale of the null component, which widespread effects inflate.
        error: The standard error of the logarithm of `observed`.
    """

    used: float
    lowest: float
    highest: float
    observed: float
    error: float


def contrast_scale(
    fit: ResidualCovariance, regression: ContrastRegression, linked_precision: float, *, all_null: bool
) -> ContrastScale:
    """Believe the observed null inside the range that the structure allows, and less the further outside.

    Args:
        fit: The residual covariance.
        regression: The regression of the contrast on it.
        linked_precision: The precision along the contrast that a sparse model of the samples gives.
        all_null: Whether only control features were used, so that no true effect can widen the null.
    """
    factors = (1 + regression.slopes @ regression.slopes) * fit.typical_variance
    low = np.log(factors) / 2
    structure = 1 - fit.typical_variance
    slack = structure * (_SLACK + _SAMPLING_SLACK * len(fit.variances) / fit.effective_features)
    gain = linked_precision * factors - slack
    high = np.inf
    if gain > 0:
        high = low - np.log(min(gain, 1.0)) / 2 - _REACH * np.log(min(gain / _CLEAR_LINKS, 1.0))

    observed = np.log(regression.mixture.scale)
    error = _OBSERVED_ERROR / np.sqrt(regression.effective_features)
    prior = _prediction_error(fit) ** 2
    nearest = np.clip(observed, low, high)
    excess = observed - nearest
    if excess > 0:
        total = prior + error**2
        density = np.exp(-(excess**2) / (2 * total)) / np.sqrt(2 * np.pi * total)
        chance = density / (density + _WIDESPREAD_ODDS)
        step = excess * (chance * prior / total + (1 - chance) * all_null)
    else:
        # Tails heavier than t pass for effects and narrow the null, the more so with few degrees of freedom.
        step = max(excess * prior / (prior + error**2 + fit.df**-2), -2 * np.sqrt(prior))
    width = prior + min(high - low, 1.0) ** 2 / 12
    doubt = _TAIL * width * error**2 / (width + error**2)
    used, lowest, highest = np.exp([nearest + step + doubt, low, high]).tolist()
    return ContrastScale(used, lowest, highest, regression.mixture.scale, float(error))


def _prediction_error(fit: ResidualCovariance) -> float:
    """By the delta method on uᵀΩu / uᵀΩ²u for a random u; zero for independent samples, but for a floor."""
    precision = 1 / fit.variances
    gradient = precision / precision.sum() - precision**2 / (precision @ precision)
    return float(np.hypot(_MODEL_ERROR * np.sqrt(gradient @ gradient / 2), _LEAST_ERROR))
