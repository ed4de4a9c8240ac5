"""How many features count as one, estimated without a feature-by-feature matrix."""

from __future__ import annotations

import numpy as np
from scipy import special

from transposable_core import Array

_PAIRS = 500_000
_FEWEST_PROBES = 32
_CHANCE_NEIGHBOURS = 0.2


def probe_rows(key: Array) -> Array:
    """Rows evenly spaced in the ranking by `key`, so that the order of the features plays no part."""
    count = min(len(key), max(_FEWEST_PROBES, _PAIRS // len(key)))
    return np.argsort(key)[((np.arange(count) + 0.5) * len(key) / count).astype(np.intp)]


def redundancy(rows: Array, weights: Array, squares: Array, probes: Array) -> float:
    """The mean over `probes` of the summed squared correlations with all features, itself included.

    That is the factor by which correlated features inflate the variance of a covariance between
    samples. Only correlations too large for chance are counted.

    Args:
        rows: Features by residual directions.
        weights: The precision of each direction, in which correlations are measured.
        squares: Each row's weighted sum of squares.
        probes: The rows to average over.
    """
    count, size = rows.shape
    if size < 2:
        return 1.0
    shared = (rows[probes] * weights / np.sqrt(squares[probes])[:, None]) @ rows.T
    np.square(shared, out=shared)
    shared /= squares
    shared[np.arange(len(probes)), probes] = 0
    limit = special.betaincinv(0.5, (size - 1) / 2, 1 - _CHANCE_NEIGHBOURS / count)
    return max(1.0, 1 + float(shared[shared > limit].sum()) / len(probes) - _CHANCE_NEIGHBOURS * limit)
