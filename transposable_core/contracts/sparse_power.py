"""Powers of a sparse symmetric matrix, one connected component at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.definite import is_far_from_singular, is_positive_definite_dense

# Up to the first size a component is always made dense, and past the second never.
_ALWAYS_DENSE = 500
_NEVER_DENSE = 4_000
# The largest eigenvalue and the smallest are found to this share, so the series is made for a wider interval.
_EXTREMES_ERROR = 1e-2
_WIDER = (0.8, 1.05)
# The series stops where its terms have fallen by the factor e to this power, which seldom takes fewer terms than this.
_LOG_ACCURACY = 30
_LOWEST_DEGREE = 40
# The eigenvectors of n rows take about as long as n³ / this many sparse multiplications.
_DENSE_SPEED = 6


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
    return all(_is_definite(block) for _, block in _components(matrix))


def _is_definite(block: Any) -> bool:
    if block.shape[0] <= _NEVER_DENSE:
        return is_positive_definite_dense(block.toarray())
    return is_far_from_singular(*_extremes(block))


def _components(matrix: Any) -> Iterator[tuple[Array, Any]]:
    """The rows and the diagonal block of each component with more than one member."""
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(matrix, directed=False)[1]
    order = np.argsort(labels, kind="stable")
    ordered = matrix[order][:, order]
    sizes = np.bincount(labels)
    ends = np.cumsum(sizes)
    for start, end in zip((ends - sizes)[sizes > 1], ends[sizes > 1], strict=True):
        yield order[start:end], ordered[start:end, start:end]


def _extremes(block: Any) -> tuple[float, float]:
    """The smallest eigenvalue and the largest, roughly."""
    from scipy.sparse.linalg import eigsh

    # The start is fixed, so that results repeat.
    start = np.cos(np.arange(block.shape[0]) ** 2.0)
    values = eigsh(block, k=2, which="BE", v0=start, tol=_EXTREMES_ERROR, return_eigenvectors=False)
    return float(values.min()), float(values.max())


def _apply_to_component(block: Any, values: Array, power: float) -> Array:
    """By a polynomial that is good to rounding error, or by the eigenvectors where those are less work."""
    size, n_columns = values.shape

    def suits_series(degree: int) -> bool:
        is_quicker = _DENSE_SPEED * degree * block.nnz * n_columns < size**3
        return size > _NEVER_DENSE or (size > _ALWAYS_DENSE and is_quicker)

    if suits_series(_LOWEST_DEGREE):
        low, high = np.multiply(_extremes(block), _WIDER)
        root = np.sqrt(high / low)
        degree = int(np.ceil(_LOG_ACCURACY / np.log((root + 1) / (root - 1))))
        if suits_series(degree):
            return _chebyshev(block, values, power, degree, low, high)
    eigenvalues, vectors = np.linalg.eigh(block.toarray())
    return (vectors * eigenvalues**power) @ (vectors.T @ values)


def _chebyshev(block: Any, values: Array, power: float, degree: int, low: float, high: float) -> Array:
    """Apply the Chebyshev series of x ** power on an interval that holds the spectrum."""
    series = np.polynomial.Chebyshev.interpolate(lambda x: x**power, degree, domain=[low, high]).coef
    middle = (high + low) / 2
    radius = (high - low) / 2
    before = values
    current = (block @ values - middle * values) / radius
    total = series[0] * before + series[1] * current
    for coefficient in series[2:]:
        following = (block @ current - middle * current) * (2 / radius) - before
        before = current
        current = following
        total += coefficient * current
    return total
