"""Recognise log(1 + count × factor), as scanpy and Seurat make it, and read its base from the values.

Whatever a sample's factor is, its two smallest positive values x₁ and x₂ stand for the counts 1 and 2. So

    (b^x₂ - 1) / (b^x₁ - 1) = 2

in the right base b, and in no other. That still holds in any subset of the features and the samples.
"""

import math

import numpy as np

from transposable_core.contracts.arrays import Array

LARGEST_LOG2 = 50
"""No measurement comes near 2 to this power, so larger values are not logs."""

_BASES = (math.e, 2.0, 10.0)
_SAMPLES_LOOKED_AT = 50
_FEWEST_SAMPLES = 2
# The values may have been stored in 32 bits, or to a few decimals.
_TOLERANCE = 0.005
# Where the factor is tiny, log(1 + x) is nearly x, and every base fits.
_SMALLEST_TELLING = 0.05


def base_of_logged_counts(values: Array) -> float | None:
    """Give the base of features by samples that are logged counts, and None for any other values."""
    step = math.ceil(values.shape[1] / _SAMPLES_LOOKED_AT)
    samples = values[:, ::step].T.copy()
    if not (np.fmin.reduce(samples, axis=None) >= 0 and np.fmax.reduce(samples, axis=None) < LARGEST_LOG2):
        return None
    # Values are struck out from the bottom up, and `fmin` passes over those that are missing.
    samples[samples == 0] = np.inf
    smallest = np.fmin.reduce(samples, axis=1)
    samples[samples <= smallest[:, None] * (1 + _TOLERANCE)] = np.inf
    second = np.fmin.reduce(samples, axis=1)
    telling = np.isfinite(second) & (smallest > _SMALLEST_TELLING)
    if telling.sum() < _FEWEST_SAMPLES:
        return None
    for base in _BASES:
        ratios = np.expm1(second[telling] * math.log(base)) / np.expm1(smallest[telling] * math.log(base))
        if np.mean(np.abs(ratios - 2) < _TOLERANCE) > 0.5:
            return base
    return None


def name_of_logs(base: float) -> str:
    """Name logs by their base, for a sentence."""
    return "natural logs" if math.isclose(base, math.e) else f"logs to base {base:g}"
