"""Generalised least squares on the samples observed, by filling in the others.

Leaving a cell out is the same as giving it a coefficient of its own. So a cell filled with its
prediction from the design and the observed samples leaves the effect and the residual sum of
squares as they are on the observed samples, and the work grows only with the number missing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transposable_core import Array, Design
from transposable_methods.numerics.contrasts import contrast_basis

_CHUNK_CELLS = 4_000_000
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Filled:
    """Complete data that gives the incomplete data's fit.

    Attributes:
        data: The data with its missing cells predicted.
        variance_factor: Per feature, the effect's variance over that of a complete feature.
        lost_df: Per feature, the residual degrees of freedom that the missing cells take.
        inestimable: A mask of the features whose observed samples cannot give the contrast.
    """

    data: Array
    variance_factor: Array
    lost_df: Array
    inestimable: Array


def fill_missing(data: Array, missing: Array, whitener: Array, whitened: Design) -> Filled:
    """Fill the `missing` cells, given the symmetric inverse root of Δ and the whitened design."""
    count, n_samples = data.shape
    # Each cell's indicator once whitened, at unit length, so that one tolerance serves them all.
    lengths = np.linalg.norm(whitener, axis=0)
    indicators = whitener / lengths
    left_over = whitened.residuals(indicators.T)
    gram = left_over @ left_over.T
    tested = contrast_basis(whitened)
    reach = indicators.T @ tested

    counts = missing.sum(axis=1)
    filled = np.where(missing, 0.0, data)
    factor, lost, inestimable = np.ones(count), np.zeros(count), np.zeros(count, dtype=bool)
    for size in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == size)
        chunks = -(-len(alike) * max(size**2, n_samples) // _CHUNK_CELLS)
        for rows in np.array_split(alike, min(chunks, len(alike))):
            cells = np.nonzero(missing[rows])[1].reshape(len(rows), size)
            values, vectors = np.linalg.eigh(gram[cells[:, :, None], cells[:, None, :]])
            carried = values > _NEGLIGIBLE
            inverse = carried / np.maximum(values, _NEGLIGIBLE)
            pull = np.take_along_axis((filled[rows] * lengths) @ gram, cells, axis=1)
            step = np.einsum("rij,rj->ri", vectors, np.einsum("ri,rij->rj", pull, vectors) * inverse)
            filled[rows[:, None], cells] = -step / lengths[cells]

            touched = vectors.transpose(0, 2, 1) @ reach[cells]
            inestimable[rows] = (np.abs(touched).max(axis=2) * ~carried).max(axis=1) > 1e-6
            lost[rows] = carried.sum(axis=1)
            extra = np.einsum("rjk,rj,rjl->rkl", touched, inverse, touched)
            factor[rows] = _inflation(extra, filled[rows] @ (whitener @ tested))
    return Filled(filled, factor, lost, inestimable)


def _inflation(extra: Array, effects: Array) -> Array:
    """The tested sum of squares of the filled data over the true one, given the effects' extra covariance."""
    if effects.shape[1] == 1:
        return 1 + extra[:, 0, 0]
    solved = np.linalg.solve(np.eye(effects.shape[1]) + extra, effects[:, :, None])[:, :, 0]
    true = (effects * solved).sum(axis=1)
    return np.divide(np.square(effects).sum(axis=1), true, out=np.ones(len(true)), where=true > 0)
