"""Whether a symmetric matrix is positive definite, beyond rounding error."""

import numpy as np

from transposable_core.contracts.arrays import Array

# A matrix is singular unless its smallest eigenvalue is above this share of its largest.
_SINGULAR = 1e-13
# An eigenvalue above this share of the trace is far clear of that bound, whatever the rounding.
_CLEARLY_POSITIVE = 1e-9


def is_far_from_singular(smallest: float, largest: float) -> bool:
    """The answer, given the two extreme eigenvalues."""
    return bool(smallest > _SINGULAR * abs(largest))


def is_positive_definite_dense(matrix: Array) -> bool:
    """The answer for an array."""
    # A Cholesky factor settles most cases, at a tenth of the cost of the eigenvalues.
    lowered = np.array(matrix, dtype=float)
    lowered[np.diag_indices(len(matrix))] -= _CLEARLY_POSITIVE * abs(np.trace(matrix))
    try:
        np.linalg.cholesky(lowered)
    except np.linalg.LinAlgError:
        eigenvalues = np.linalg.eigvalsh(matrix)
        return is_far_from_singular(eigenvalues[0], eigenvalues[-1])
    return True
