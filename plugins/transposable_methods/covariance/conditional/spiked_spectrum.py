"""Shrink the eigenvalues of a sample covariance under the spiked model (Paul 2007)."""

from __future__ import annotations

import numpy as np

from transposable_core import Array


def shrink_spectrum(values: Array, observations: float) -> Array:
    """Estimate the true variance along each sample eigenvector, scaled to a mean of one.

    Eigenvalues that sampling alone could have spread so far form the bulk, and keep only the
    spread that exceeds the Marchenko-Pastur variance. Those above it lose their upward bias.

    Args:
        values: Sample eigenvalues in ascending order, not all zero.
        observations: The number of independent observations behind them, which may be the fewer.
    """
    size, aspect = _bulk(values, observations)
    relative = values / values[:size].mean()
    spread = relative[:size].var()
    bulk = 1 + (relative[:size] - 1) * (1 - aspect / max(spread, aspect))

    middle = (relative[size:] + 1 - aspect) / 2
    excess = np.maximum(middle + np.sqrt(np.maximum(middle**2 - relative[size:], 0)) - 1, np.sqrt(aspect))
    overlap = (1 - aspect / excess**2) / (1 + aspect / excess)
    shrunk = np.concatenate([bulk, np.maximum(1 + excess * overlap, bulk[-1])])
    return shrunk / shrunk.mean()


def _bulk(values: Array, observations: float) -> tuple[int, float]:
    """Peel off eigenvalues above the bulk's edge; return how many are left, and their aspect ratio."""
    totals = np.cumsum(values)
    size = len(values)
    while True:
        # Each spike uses up one observation.
        aspect = size / max(observations - (len(values) - size), 1.0)
        edge = totals[size - 1] / size * (1 + np.sqrt(aspect)) ** 2
        inside = int(np.searchsorted(values, edge, side="right"))
        if inside >= size or totals[inside - 1] <= 1e-10 * totals[-1]:
            return size, aspect
        size = inside
