"""The variance along the contrast if only some pairs of samples have a partial correlation.

Residuals give the precision Ω only up to the design's part: P = Ω - ΩD(DᵀΩD)⁻¹DᵀΩ. Where Ω is
sparse, as under serial correlation or small batches, its zeros determine the rest.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import tee

import numpy as np
from scipy import special

from transposable_core import Array

_MOST_STEPS = 30
_TOLERANCE = 1e-4
# Partial correlations are sought only in the first steps. Sought for longer, each one found uncovers the next,
# until every group has become one batch.
_SEARCH_STEPS = 4
# An entry of Ω is kept if the correlation, or the partial correlation, is this many robust deviations above zero.
_CORRELATION_CUT = 2.5
_PARTIAL_CUT = 2.0
# The spread of uncorrelated pairs comes from a low quantile, since half the pairs may be disturbed.
_QUANTILE = 0.35
_SMALLEST_CORRELATION = 1e-6
# A sample that the design fits exactly has no residual. This much of the typical value stands in for it.
_STAND_IN = 1e-8


class PrecisionCompletion:
    """The steps toward a sparse Ω. They do not depend on the contrast, so each is taken once, when it is first needed.

    Args:
        directions: Orthonormal residual eigenvectors, samples by directions.
        variances: The variance λ along each.
        basis: An orthonormal basis D of the design, samples by coefficients.
    """

    def __init__(self, directions: Array, variances: Array, basis: Array) -> None:
        self._basis = basis
        self._steps = _inverse_roots(directions, variances, basis)

    def precision_along(self, unit: Array) -> float:
        """1/τ²_sparse, one over the GLS variance along a unit vector u in the design's span; zero if unbounded."""
        self._steps, steps = tee(self._steps)
        lowest = np.inf
        for step, inverse_root in enumerate(steps):
            if inverse_root is None:
                return 0.0
            # τ²_sparse = uᵀD (DᵀΩD)⁻¹ Dᵀu
            current = 1 / np.square(inverse_root @ (unit @ self._basis)).sum()
            # The precision falls from its value for independent samples. A rise is only a rebound from a singular Ω.
            settled = step > _SEARCH_STEPS and current > lowest * (1 - _TOLERANCE)
            lowest = min(lowest, current)
            if settled:
                break
        return float(lowest)


def _inverse_roots(directions: Array, variances: Array, basis: Array) -> Iterator[Array | None]:
    """The inverse Cholesky factor of DᵀΩD at each step, or None once Ω is singular."""
    residual_precision = _outer(directions / np.sqrt(variances))
    residual_covariance = _outer(directions * np.sqrt(variances))
    # Independent samples would give this matrix for both: fitting the design alone correlates their residuals.
    projection = _outer(directions)
    residual_share = np.diag(projection) + _STAND_IN
    sample_precisions = (np.diag(residual_precision) + _STAND_IN * np.mean(1 / variances)) / residual_share
    sample_variances = (np.diag(residual_covariance) + _STAND_IN) / residual_share
    correlations = _scaled(residual_covariance, sample_variances) - projection
    correlated = _stand_out(correlations, _CORRELATION_CUT)
    np.fill_diagonal(correlated, True)

    # The iteration is on ΩD, and starts from a diagonal Ω.
    weighted_basis = sample_precisions[:, None] * basis
    for step in range(_MOST_STEPS):
        try:
            # These are NumPy's own routines: SciPy's run on a second BLAS, whose threads would fight with NumPy's.
            inverse_root = np.linalg.inv(np.linalg.cholesky(basis.T @ weighted_basis))
        except np.linalg.LinAlgError:
            yield None
            return
        yield inverse_root
        # Ω = P + ΩD (DᵀΩD)⁻¹ DᵀΩ, and then zero between samples with no partial correlation.
        precision = residual_precision + _outer(weighted_basis @ inverse_root.T)
        if step < _SEARCH_STEPS:
            partial_correlations = -_scaled(precision, sample_precisions)
            nonzero = correlated | _stand_out(partial_correlations, _PARTIAL_CUT)
        weighted_basis = (precision * nonzero) @ basis


def _outer(factor: Array) -> Array:
    return factor @ factor.T


def _scaled(matrix: Array, diagonal: Array) -> Array:
    root = np.sqrt(diagonal)
    return matrix / root / root[:, None]


def _stand_out(matrix: Array, cut: float) -> Array:
    """Entries more than `cut` robust deviations above zero."""
    pairs = np.abs(matrix[np.triu_indices(len(matrix), 1)])
    spread = np.quantile(pairs, _QUANTILE) / special.ndtri((1 + _QUANTILE) / 2)
    return matrix > max(cut * spread, _SMALLEST_CORRELATION)
