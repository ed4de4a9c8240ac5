"""The variance along the contrast if only some pairs of samples are directly linked.

Residuals give the precision Ω only up to the design's part: P = Ω - ΩD(DᵀΩD)⁻¹DᵀΩ. Where Ω is
sparse, as under serial correlation or small batches, its zeros determine the rest.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from transposable_core import Array

_STEPS = 30
_TOLERANCE = 1e-4
# Links are sought only in the first steps. Sought for longer, each new link uncovers the next,
# until every group has become one batch.
_SEARCHES = 4
_CORRELATION_CUT = 2.5
_PARTIAL_CUT = 2.0
# The spread of unlinked pairs comes from a low quantile, since half the pairs may be disturbed.
_QUANTILE = 0.35


def completed_precision(directions: Array, variances: Array, basis: Array, unit: Array) -> float:
    """One over the GLS variance along `unit`; zero if the links leave that variance unbounded.

    Args:
        directions: Orthonormal residual eigenvectors, samples by directions.
        variances: The variance along each.
        basis: An orthonormal basis of the design, samples by coefficients.
        unit: The unit vector of the contrast, which lies in the design's span.
    """
    precision = _outer(directions / np.sqrt(variances))
    projection = _outer(directions)
    # A sample that the design fits exactly has no residual, and is given the typical precision.
    kept = np.diag(projection) + 1e-8
    diagonal = (np.diag(precision) + 1e-8 * np.mean(1 / variances)) / kept
    covariance = _outer(directions * np.sqrt(variances))
    correlated = _stand_out(_scaled(covariance, (np.diag(covariance) + 1e-8) / kept) - projection, _CORRELATION_CUT)
    np.fill_diagonal(correlated, True)

    image, result = diagonal[:, None] * basis, np.inf
    for step in range(_STEPS):
        try:
            # NumPy's own routines: SciPy's run on a second BLAS, whose threads would fight with NumPy's.
            inverse_root = np.linalg.inv(np.linalg.cholesky(basis.T @ image))
        except np.linalg.LinAlgError:
            return 0.0
        current = 1 / np.square(inverse_root @ (unit @ basis)).sum()
        # It falls from its value for independent samples; a rise is rebound from a singular Ω.
        settled = step > _SEARCHES and current > result * (1 - _TOLERANCE)
        result = min(result, current)
        if settled:
            break
        full = precision + _outer(image @ inverse_root.T)
        if step < _SEARCHES:
            linked = correlated | _stand_out(-_scaled(full, diagonal), _PARTIAL_CUT)
        image = (full * linked) @ basis
    return float(result)


def _outer(factor: Array) -> Array:
    return factor @ factor.T


def _scaled(matrix: Array, diagonal: Array) -> Array:
    root = np.sqrt(diagonal)
    return matrix / root / root[:, None]


def _stand_out(matrix: Array, cut: float) -> Array:
    """Entries more than `cut` robust deviations above zero."""
    pairs = np.abs(matrix[np.triu_indices(len(matrix), 1)])
    spread = np.quantile(pairs, _QUANTILE) / special.ndtri((1 + _QUANTILE) / 2)
    return matrix > max(cut * spread, 1e-6)
