"""The directions among the samples that are fitted one by one: u for one contrast, and u₁ … uᵣ for a joint one.

A joint contrast names a space, and the coding of its levels picks an arbitrary basis of it. The fit along a
direction is not linear, so it is given the axes that the data pick. A hidden batch or a broad response then
also has an axis of its own, and is not spread thinly over all of them.
"""

from __future__ import annotations

import numpy as np

from transposable_core import Array, Design


def tested_axes(data: Array, design: Design, varies: Array) -> Array:
    """U, orthonormal and samples by contrasts: the principal axes of the effects of the features `varies`."""
    if not design.is_joint:
        return (design.weights / np.linalg.norm(design.weights))[:, None]
    basis = design.tested_basis
    effects = (data @ basis)[varies]
    # Medians are taken for each sample, since those of the coordinates would depend on the basis.
    effects -= np.median(basis @ effects.T, axis=1) @ basis
    # Each feature counts by its direction alone, so that neither its scale nor a few large effects decide.
    effects /= np.maximum(np.linalg.norm(effects, axis=1, keepdims=True), np.finfo(float).tiny)
    return basis @ np.linalg.eigh(effects.T @ effects).eigenvectors[:, ::-1]


def remainder_covariance(slopes: Array, taus: Array) -> Array:
    """T, the covariance of the noise that is left along the axes, with the diagonal τ².

    Two axes that are predicted from the same residuals take in the same noise with them. So, just as
    τ_low² = (1 + ‖a‖²)t₀ for one axis, their correlation is that of I + AAᵀ.

    Args:
        slopes: A, axes by residual eigenvectors.
        taus: τ for each axis.
    """
    shape = np.eye(len(slopes)) + slopes @ slopes.T
    stretch = taus / np.sqrt(np.diag(shape))
    return shape * np.outer(stretch, stretch)
