"""Shrink the eigenvalues of a sample covariance under the spiked model (Paul 2007)."""

from __future__ import annotations

import numpy as np

from transposable_core import Array

# Eigenvalues whose sum is below this share of the total are zeros, and cannot form a bulk.
_NEGLIGIBLE = 1e-10


def shrink_spectrum(values: Array, observations: float) -> Array:
    """Estimate the true variance λ along each sample eigenvector, scaled to a mean of one.

    Eigenvalues that sampling alone could have spread so far form the bulk, and keep only the
    spread that exceeds the Marchenko-Pastur variance. Those above it lose their upward bias.

    Args:
        values: Sample eigenvalues in ascending order, not all zero.
        observations: The number of independent observations behind them, which may be the fewer.
    """
    n_bulk, aspect = _find_bulk(values, observations)
    relative = values / values[:n_bulk].mean()

    # Sampling alone gives the bulk a variance of γ, the aspect ratio: directions per observation.
    bulk = relative[:n_bulk]
    true_share = 1 - aspect / max(bulk.var(), aspect)
    bulk = 1 + (bulk - 1) * true_share

    # A true eigenvalue 1 + θ is seen as l = (1 + θ)(1 + γ/θ). This solves that quadratic for θ ≥ √γ.
    seen = relative[n_bulk:]
    midpoint = (seen + 1 - aspect) / 2
    larger_root = midpoint + np.sqrt(np.maximum(midpoint**2 - seen, 0))
    strength = np.maximum(larger_root - 1, np.sqrt(aspect))
    # The sample eigenvector misses the true one, with cos² = (1 - γ/θ²) / (1 + γ/θ), so λ = 1 + θ cos².
    squared_cosine = (1 - aspect / strength**2) / (1 + aspect / strength)
    spikes = np.maximum(1 + strength * squared_cosine, bulk[-1])

    shrunk = np.concatenate([bulk, spikes])
    return shrunk / shrunk.mean()


def _find_bulk(values: Array, observations: float) -> tuple[int, float]:
    """Peel off eigenvalues above the bulk's edge; return how many are left, and their aspect ratio γ."""
    totals = np.cumsum(values)
    n_bulk = len(values)
    while True:
        # Each spike uses up one observation.
        n_spikes = len(values) - n_bulk
        aspect = n_bulk / max(observations - n_spikes, 1.0)
        # The Marchenko-Pastur law ends at the bulk's mean times (1 + √γ)².
        edge = totals[n_bulk - 1] / n_bulk * (1 + np.sqrt(aspect)) ** 2
        n_inside = int(np.searchsorted(values, edge, side="right"))
        if n_inside >= n_bulk or totals[n_inside - 1] <= _NEGLIGIBLE * totals[-1]:
            return n_bulk, aspect
        n_bulk = n_inside
