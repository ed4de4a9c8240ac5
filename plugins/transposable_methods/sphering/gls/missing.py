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
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from transposable_core import Array, Design, row_chunks
from transposable_methods.numerics.joint import variance_along
from transposable_methods.numerics.threads import thread_map

# With fewer missing cells than this, a call for each feature costs more than the eigenvalues of many at once.
_MANY_GAPS = 10
# A squared pivot below this may stand for a zero eigenvalue.
_SMALL_PIVOT = 1e-6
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
    # Px, scaled, of the incomplete features. The chunks below can be too small for a fast product.
    incomplete = np.flatnonzero(missing.any(axis=1))
    gradients = np.empty((len(incomplete), data.shape[1]))
    for part in row_chunks(*gradients.shape):
        gradients[part] = (filled[incomplete[part]] * lengths) @ residual_precision
    variance_factor = np.ones(len(data))
    lost_df = np.zeros(len(data))
    inestimable = np.zeros(len(data), dtype=bool)

    def fill(chunk: tuple[Array, Array]) -> None:
        rows, cells = chunk
        # The right-hand sides are (Px)_M and T_M.
        gradient = gradients[np.searchsorted(incomplete, rows)[:, None], cells]
        sides = np.concatenate([gradient[:, :, None], scaled_weights[cells]], axis=2)
        solutions, lost_df[rows], inestimable[rows] = _solve(residual_precision, cells, sides)
        # x_M = -(P_MM)⁺ (Px)_M
        filled[rows[:, None], cells] = -solutions[:, :, 0] / lengths[cells]
        # E = T_Mᵀ (P_MM)⁺ T_M
        covariance = np.eye(effect_weights.shape[1]) + sides[:, :, 1:].transpose(0, 2, 1) @ solutions[:, :, 1:]
        variance_factor[rows] = variance_along(filled[rows] @ effect_weights, covariance)

    thread_map(fill, list(_chunks_with_equal_gaps(missing)))
    return Filled(filled, variance_factor, lost_df, inestimable)


def _solve(precision: Array, cells: Array, sides: Array) -> tuple[Array, Array, Array]:
    """(P_MM)⁺ times each feature's `sides`, the rank of P_MM, and whether the contrast is lost.

    A Cholesky factor is ten times as quick as the eigenvalues, and serves unless P_MM is singular.
    """
    from scipy.linalg.lapack import dpotrs

    n_features, n_gaps = cells.shape
    solutions = np.empty(sides.shape)
    ranks = np.full(n_features, float(n_gaps))
    is_lost = np.zeros(n_features, dtype=bool)
    is_left = np.ones(n_features, dtype=bool)
    for row in range(n_features if n_gaps >= _MANY_GAPS else 0):
        # NumPy's factor lets other threads run meanwhile, which SciPy's does not.
        with suppress(np.linalg.LinAlgError):
            factor = np.linalg.cholesky(precision.take(cells[row], axis=0).take(cells[row], axis=1))
            solutions[row] = dpotrs(factor.T, sides[row])[0]
            is_left[row] = factor.diagonal().min() ** 2 < _SMALL_PIVOT
    if is_left.any():
        left = cells[is_left]
        eigenvalues, eigenvectors = np.linalg.eigh(precision[left[:, :, None], left[:, None, :]])
        nonzero = eigenvalues > _ZERO_EIGENVALUE
        rotated = eigenvectors.transpose(0, 2, 1) @ sides[is_left]
        solutions[is_left] = eigenvectors @ (
            rotated * (nonzero / np.maximum(eigenvalues, _ZERO_EIGENVALUE))[:, :, None]
        )
        # A zero eigenvalue is a coefficient that only the missing cells informed, such as a whole level
        # of a factor. It takes no residual degree of freedom, but the contrast must not depend on it.
        ranks[is_left] = nonzero.sum(axis=1)
        is_lost[is_left] = (~nonzero & (np.abs(rotated[:, :, 1:]).max(axis=2) > _ZERO_DEPENDENCE)).any(axis=1)
    return solutions, ranks, is_lost


def _chunks_with_equal_gaps(missing: Array) -> Iterator[tuple[Array, Array]]:
    """Features that miss equally many cells, so that their small matrices can be stacked.

    Yields:
        The features' rows, and the samples that each one misses (features by gaps).
    """
    gaps = missing.sum(axis=1)
    for n_gaps in np.unique(gaps[gaps > 0]):
        alike = np.flatnonzero(gaps == n_gaps)
        for chunk in row_chunks(len(alike), max(n_gaps**2, missing.shape[1])):
            rows = alike[chunk]
            yield rows, np.nonzero(missing[rows])[1].reshape(len(rows), n_gaps)
