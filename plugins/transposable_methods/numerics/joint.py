"""One variance for the several effects of a joint contrast."""

import numpy as np

from transposable_core import Array


def variance_along(effects: Array, covariance: Array) -> Array:
    """The one variance by which each feature's bᵀb must be divided to give its bᵀV⁻¹b.

    Args:
        effects: b, along orthonormal directions, features by contrasts. With one contrast it cancels.
        covariance: V, features by contrasts by contrasts.
    """
    if effects.shape[1] == 1:
        return covariance[:, 0, 0]
    true_squares = (effects * np.linalg.solve(covariance, effects[:, :, None])[:, :, 0]).sum(axis=1)
    return np.divide(np.square(effects).sum(axis=1), true_squares, out=np.ones(len(effects)), where=true_squares > 0)
