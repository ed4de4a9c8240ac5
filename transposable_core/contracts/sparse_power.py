"""Powers of a sparse symmetric matrix, one connected component at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

from transposable_core.contracts.arrays import Array

# Up to the first size a component is always made dense, and past the second never.
_ALWAYS_DENSE, _NEVER_DENSE = 500, 4_000


def apply_sparse_power(matrix: Any, values: Array, power: float) -> Array:
    """`matrix ** power @ values` for a positive definite CSR matrix."""
    out = values * (matrix.diagonal() ** power)[:, None]
    for rows, block in _components(matrix):
        out[rows] = _apply_to_component(block, values[rows], power)
    return out


def is_positive_definite(matrix: Any) -> bool:
    """Whether a symmetric CSR matrix has only positive eigenvalues."""
    if (matrix.diagonal() <= 0).any():
        return False
    return all(low > 1e-13 * high for low, high in (_extremes(block) for _, block in _components(matrix)))


def _components(matrix: Any) -> Iterator[tuple[Array, Any]]:
    """The rows and the diagonal block of each component with more than one member."""
    labels = connected_components(matrix, directed=False)[1]
    order = np.argsort(labels, kind="stable")
    ordered = matrix[order][:, order]
    sizes = np.bincount(labels)
    ends = np.cumsum(sizes)
    for start, end in zip((ends - sizes)[sizes > 1], ends[sizes > 1], strict=True):
        yield order[start:end], ordered[start:end, start:end]


def _extremes(block: Any) -> tuple[float, float]:
    size = block.shape[0]
    if size <= _ALWAYS_DENSE:
        values = np.linalg.eigvalsh(block.toarray())
    else:
        start = np.cos(np.arange(size) ** 2.0)  # fixed, so that results repeat
        values = eigsh(block, k=2, which="BE", v0=start, tol=1e-2, return_eigenvectors=False)
    return float(values.min()), float(values.max())


def _apply_to_component(block: Any, values: Array, power: float) -> Array:
    """By a polynomial that is good to rounding error, or by the eigenvectors where those are less work."""
    size = len(values)
    if size > _ALWAYS_DENSE:
        low, high = _extremes(block)
        low, high = 0.8 * low, 1.05 * high
        root = np.sqrt(high / low)
        degree = int(np.ceil(30 / np.log((root + 1) / (root - 1))))
        if size > _NEVER_DENSE or 6 * degree * block.nnz * values.shape[1] < size**3:
            return _chebyshev(block, values, power, degree, low, high)
    eigenvalues, vectors = np.linalg.eigh(block.toarray())
    return (vectors * eigenvalues**power) @ (vectors.T @ values)


def _chebyshev(block: Any, values: Array, power: float, degree: int, low: float, high: float) -> Array:
    """Apply the Chebyshev series of x ** power on an interval that holds the spectrum."""
    series = np.polynomial.Chebyshev.interpolate(lambda x: x**power, degree, domain=[low, high]).coef
    middle, radius = (high + low) / 2, (high - low) / 2
    before, current = values, (block @ values - middle * values) / radius
    total = series[0] * before + series[1] * current
    for coefficient in series[2:]:
        before, current = current, (block @ current - middle * current) * (2 / radius) - before
        total += coefficient * current
    return total
