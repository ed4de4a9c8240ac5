"""A log of small counts whose mean does not depend on the sample's size."""

from collections.abc import Callable

import numpy as np
from scipy import special

from transposable_core import Array

# At this common depth, the log that is free of depth has the scale of log(1 + count).
USUAL_DEPTH = np.log(2)
# Its series diverges in a sample with under half the common depth. That is lowered until only this share has.
_LARGEST_RATIO, _SHALLOW_SHARE = 2.0, 0.01
_TERMS_SUMMED = 32

Logs = Callable[[Array, Array], Array]
"""From counts and the sample of each, to their log2."""


def common_depth(sizes: Array) -> float:
    """The depth a that suits samples of these sizes, whose typical one is 1."""
    return float(min(USUAL_DEPTH, _LARGEST_RATIO * np.quantile(sizes, _SHALLOW_SHARE)))


def depth_free(sizes: Array, depth: float) -> Logs:
    """A log of counts whose mean is the same at any depth, as that of log(1 + y/s) is not.

    For y ~ Poisson(sλ), the mean of (1 − t/s)ʸ is exp(−tλ), whatever s is. Integrating over t up to a common depth a
    gives Σⱼ₌₁…ᵧ (1 − (1 − a/s)ʲ)/j. Its mean is ∫₀ᵃ (1 − exp(−tλ))/t dt, which is aλ for small λ and goes as log λ for
    large ones.
    """
    exact = depth / sizes
    ratios = np.minimum(exact, _LARGEST_RATIO)
    terms = np.arange(1, _TERMS_SUMMED + 1)
    sums = np.cumsum((1 - (1 - ratios[:, None]) ** terms) / terms, axis=1) + np.log(exact / ratios)[:, None]
    table = np.pad(sums, [(0, 0), (1, 0)])
    decay = -np.log(np.maximum(1 - ratios, np.finfo(float).tiny))

    def logs(counts: Array, sample: Array) -> Array:
        whole = np.minimum(counts, _TERMS_SUMMED - 1).astype(np.intp)
        values = table[sample, whole] + (counts - whole) * (table[sample, whole + 1] - table[sample, whole])
        large = counts > _TERMS_SUMMED
        y, own = counts[large], sample[large]
        # The whole series of (1 − r)ʲ/j sums to −log r, and its tail is close to an exponential integral.
        values[large] = (
            special.digamma(y + 1) + np.euler_gamma + np.log(exact[own]) + special.exp1((y + 0.5) * decay[own])
        )
        return values / np.log(2)

    return logs
