"""Weighted least squares that keeps each observation's fitted value and leverage."""

from dataclasses import dataclass

import numpy as np

from transposable_core import Array

# Features are fitted in chunks whose working arrays hold about this many numbers.
_CHUNK_NUMBERS = 500_000
# Added to BᵀWB, in proportion to its size, so that a feature that has lost a whole group can still be fitted.
_RIDGE = 1e-12


@dataclass(frozen=True, eq=False)
class WeightedFit:
    """The fit of each feature. A missing cell has a fitted value, and adds nothing to the rest.

    Attributes:
        fitted: Features by samples.
        squares: The weighted squared residuals, features by samples.
        residual_share: One less the leverage, features by samples. Each row sums to the residual degrees of freedom.
    """

    fitted: Array
    squares: Array
    residual_share: Array

    @property
    def variances(self) -> Array:
        """The residual mean square of each feature, or NaN where it has no degrees of freedom."""
        df = np.rint(self.residual_share.sum(axis=1))
        return self.squares.sum(axis=1) / np.where(df > 0, df, np.nan)


def weighted_fit(data: Array, weights: Array, basis: Array) -> WeightedFit:
    """Fit β = (BᵀWB)⁻¹BᵀWy to every feature y.

    Args:
        data: Features by samples, with NaN for a missing cell. Each feature needs one value.
        weights: The diagonal of W, for each sample or for each observation.
        basis: B, an orthonormal basis of the design.
    """
    observed = ~np.isnan(data)
    data = np.where(observed, data, 0.0)
    # Complete features with the same weights share one matrix.
    shared = weights.ndim == 1 and observed.all()
    weights = weights * observed
    fitted = np.empty_like(data)
    leverage = np.empty_like(data)
    size = len(data) if shared else max(1, _CHUNK_NUMBERS // basis.size)
    for start in range(0, len(data), size):
        rows = slice(start, start + size)
        weighted_basis = basis.T * (weights[:1] if shared else weights[rows])[:, None, :]
        gram = weighted_basis @ basis
        gram += _RIDGE * gram.max(axis=(1, 2), keepdims=True) * np.eye(basis.shape[1])
        # Where only the ridge makes the matrix invertible, an explicit inverse would lose most of the fit's digits.
        estimator = np.linalg.solve(gram, weighted_basis)
        fitted[rows] = (estimator @ data[rows, :, None])[:, :, 0] @ basis.T
        leverage[rows] = np.einsum("ikj,jk->ij", estimator, basis)
    return WeightedFit(fitted, weights * np.square(data - fitted), observed - leverage)
