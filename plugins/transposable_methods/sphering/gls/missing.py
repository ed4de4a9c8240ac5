"""Generalised least squares on the samples observed, by filling in the others.

Leaving a cell out is the same as giving it a coefficient of its own. So a cell
filled with its prediction from the design and the observed samples leaves the effect and the
residual sum of squares as they are on the observed samples, and the work grows only with the
number missing.

Let W = Δ^(-1/2), and let R project onto what the whitened design WD leaves. The residual sum of
squares of a feature x is xᵀPx, with P = WRW. Start with zeros in its missing cells M. The values
that minimise that sum are

    x_M = -(P_MM)⁺ (Px)_M,

where ⁺ is the pseudo-inverse. With U an orthonormal basis of the tested directions, and T = WU,
estimating those cells raises the covariance of the effects Tᵀx from σ²I to σ²(I + E), where

    E = T_Mᵀ (P_MM)⁺ T_M.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from transposable_core import Array, Design
from transposable_methods.numerics.joint import variance_along

# Features are handled in chunks whose working arrays hold about this many numbers.
_CHUNK_CELLS = 4_000_000
# P is scaled so that its eigenvalues are at most of order one. Those below this count as zero.
_ZERO_EIGENVALUE = 1e-9
# The contrast is lost if it depends by more than this on something that was not observed.
_ZERO_DEPENDENCE = 1e-6


@dataclass(frozen=True, eq=False)
class Filled:
    """Complete data that gives the incomplete data's fit.

    Attributes:
        data: The data with its missing cells predicted, features by samples.
        variance_factor: Per feature, the effect's variance over that of a complete feature.
        lost_df: Per feature, the residual degrees of freedom that the missing cells take.
        inestimable: A mask of the features whose observed samples cannot give the contrast.
    """

    data: Array
    variance_factor: Array
    lost_df: Array
    inestimable: Array


def fill_missing(data: Array, missing: Array, whitener: Array, whitened_design: Design) -> Filled:
    """Predict the missing cells, and say what that costs each feature.

    Args:
        data: Features by samples.
        missing: A mask of the cells to fill, of the same shape.
        whitener: W, the symmetric inverse root of Δ, samples by samples.
        whitened_design: The design WD, with the contrast.
    """
    # Each sample's column of W is scaled to unit length, so that one tolerance serves them all.
    lengths = np.linalg.norm(whitener, axis=0)
    unit_residuals = whitened_design.residuals((whitener / lengths).T)
    residual_precision = unit_residuals @ unit_residuals.T  # P, scaled
    effect_weights = whitener @ whitened_design.tested_basis  # T
    scaled_weights = effect_weights / lengths[:, None]

    filled = np.where(missing, 0.0, data)
    variance_factor = np.ones(len(data))
    lost_df = np.zeros(len(data))
    inestimable = np.zeros(len(data), dtype=bool)
    for rows, cells in _chunks_with_equal_gaps(missing):
        # The pseudo-inverse of each feature's P_MM, in its eigenbasis.
        eigenvalues, eigenvectors = np.linalg.eigh(residual_precision[cells[:, :, None], cells[:, None, :]])
        nonzero = eigenvalues > _ZERO_EIGENVALUE
        inverse_eigenvalues = nonzero / np.maximum(eigenvalues, _ZERO_EIGENVALUE)

        # x_M = -(P_MM)⁺ (Px)_M
        gradient = np.take_along_axis((filled[rows] * lengths) @ residual_precision, cells, axis=1)
        rotated_step = np.einsum("ri,rij->rj", gradient, eigenvectors) * inverse_eigenvalues
        step = np.einsum("rij,rj->ri", eigenvectors, rotated_step)
        filled[rows[:, None], cells] = -step / lengths[cells]

        # A zero eigenvalue is a coefficient that only the missing cells informed, such as a whole level
        # of a factor. It takes no residual degree of freedom, but the contrast must not depend on it.
        rotated_weights = eigenvectors.transpose(0, 2, 1) @ scaled_weights[cells]
        dependence = np.abs(rotated_weights).max(axis=2)
        inestimable[rows] = (~nonzero & (dependence > _ZERO_DEPENDENCE)).any(axis=1)
        lost_df[rows] = nonzero.sum(axis=1)

        # E = T_Mᵀ (P_MM)⁺ T_M
        extra_covariance = np.einsum("rjk,rj,rjl->rkl", rotated_weights, inverse_eigenvalues, rotated_weights)
        covariance = np.eye(effect_weights.shape[1]) + extra_covariance
        variance_factor[rows] = variance_along(filled[rows] @ effect_weights, covariance)
    return Filled(filled, variance_factor, lost_df, inestimable)


def _chunks_with_equal_gaps(missing: Array) -> Iterator[tuple[Array, Array]]:
    """Features that miss equally many cells, so that their small matrices can be stacked.

    Yields:
        The features' rows, and the samples that each one misses (features by gaps).
    """
    gaps = missing.sum(axis=1)
    for n_gaps in np.unique(gaps[gaps > 0]):
        alike = np.flatnonzero(gaps == n_gaps)
        cells_per_feature = max(n_gaps**2, missing.shape[1])
        n_chunks = int(np.ceil(len(alike) * cells_per_feature / _CHUNK_CELLS))
        for rows in np.array_split(alike, min(n_chunks, len(alike))):
            samples = np.nonzero(missing[rows])[1]
            yield rows, samples.reshape(len(rows), n_gaps)
