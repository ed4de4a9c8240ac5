"""The arithmetic of `Design.fit`: least squares of many features on one design.

The design is given in orthonormal form. Its `basis` B is samples by coefficients, and each column of `contrasts` L
holds one contrast's weights for the coefficients of B. A feature's values are y, and its weights the diagonal of W.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from transposable_core.contracts.arrays import Array, as_dense, is_sparse, row_chunks

# The basis has singular values of one. On some of the samples, a value below this marks a direction that is lost.
_LOST_DIRECTION = 1e-8
# A contrast can still be estimated if no more than this share of it lies along lost directions.
_LOST_SHARE = 1e-7
# A design of their own is worth its decomposition for this many features that lack the same samples.
_SHARED_PATTERN = 8
# The normal equations are accurate if the observed samples keep this share of the information in every direction.
_CLEARLY_REGULAR = 1e-4


@dataclass(frozen=True, eq=False)
class Sums:
    """What least squares gives for each feature. The first two stay NaN for a joint contrast.

    Attributes:
        effect: Lᵀβ, for the coefficients β = (BᵀWB)⁻¹BᵀWy.
        unscaled_variance: V = Lᵀ(BᵀWB)⁻¹L.
        explained: The contrast's sum of squares, (Lᵀβ)ᵀV⁻¹(Lᵀβ).
        residual: The residual sum of squares, (y − Bβ)ᵀW(y − Bβ).
        df: The number of samples less the number of coefficients.
    """

    effect: Array
    unscaled_variance: Array
    explained: Array
    residual: Array
    df: Array

    @classmethod
    def unknown(cls, n_features: int) -> Sums:
        """NaN for every feature, to be filled in."""
        return cls(*(np.full(n_features, np.nan) for _ in fields(cls)))

    def put(self, rows: Array | slice, part: Sums) -> None:
        """Fill in some features."""
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(part, field.name)


def fit_features(data: Array, weights: Array | None, basis: Array, contrasts: Array) -> Sums:
    """Fit each feature on the samples at which it was observed. One that cannot give the contrast holds NaN."""
    if is_sparse(data):
        sums = Sums.unknown(data.shape[0])
        for chunk in row_chunks(*data.shape):
            own_weights = None if weights is None else weights[chunk]
            sums.put(chunk, _fit_complete(as_dense(data[chunk]), own_weights, basis, contrasts))
        return sums
    sums = _fit_complete(data, weights, basis, contrasts)
    patterns = list(patterns_of_missing_cells(data, np.flatnonzero(np.isnan(sums.residual))))
    if rare := [rows for rows, _ in patterns if len(rows) < _SHARED_PATTERN]:
        left = _fit_with_zero_weights(data, weights, np.concatenate(rare), basis, contrasts, sums)
        patterns = [each for each in patterns if len(each[0]) >= _SHARED_PATTERN]
        patterns += patterns_of_missing_cells(data, left)
    for rows, observed in patterns:
        smaller = _on_samples(basis[observed], contrasts)
        if smaller is None:
            sums.put(rows, Sums.unknown(len(rows)))
            continue
        cells = np.ix_(rows, observed)
        sums.put(rows, _fit_complete(data[cells], None if weights is None else weights[cells], *smaller))
    return sums


def patterns_of_missing_cells(data: Array, rows: Array) -> Iterator[tuple[Array, Array]]:
    """Each set of the rows that lacks the same samples and so shares a design, with a mask of the samples it has."""
    alike: dict[bytes, list[int]] = {}
    for chunk in row_chunks(len(rows), data.shape[1]):
        for row, gaps in zip(rows[chunk], np.packbits(np.isnan(data[rows[chunk]]), axis=1), strict=True):
            alike.setdefault(gaps.tobytes(), []).append(row)
    for members in alike.values():
        yield np.array(members), ~np.isnan(data[members[0]])


def _fit_with_zero_weights(
    data: Array, weights: Array | None, rows: Array, basis: Array, contrasts: Array, sums: Sums
) -> Array:
    """Fit features side by side, with no weight on a missing cell. Return those that are too near singular for that."""
    left = []
    for chunk in row_chunks(len(rows), basis.size):
        observed = ~np.isnan(data[rows[chunk]])
        is_regular = np.linalg.eigvalsh((basis.T * observed[:, None, :]) @ basis)[:, 0] > _CLEARLY_REGULAR
        left.append(rows[chunk][~is_regular])
        regular, observed = rows[chunk][is_regular], observed[is_regular]
        precisions = np.where(observed, 1.0 if weights is None else weights[regular], 0.0)
        part = _fit_complete(np.where(observed, data[regular], 0.0), precisions, basis, contrasts)
        part.df[:] -= (~observed).sum(axis=1)
        sums.put(regular, part)
    return np.concatenate(left)


def _on_samples(basis_rows: Array, contrasts: Array) -> tuple[Array, Array] | None:
    """The basis and contrasts of the same model on fewer samples, or None if those cannot give the contrast.

    With the remaining rows of B written as USVᵀ, the new basis is U and the new contrasts are S⁻¹VᵀL.
    """
    if not len(basis_rows):
        return None
    left, singular, right = np.linalg.svd(basis_rows, full_matrices=False)
    kept = singular > _LOST_DIRECTION
    along_kept = right[kept] @ contrasts
    along_lost = contrasts - right[kept].T @ along_kept
    if np.linalg.norm(along_lost) > _LOST_SHARE * np.linalg.norm(contrasts):
        return None
    return left[:, kept], along_kept / singular[kept, None]


def _fit_complete(data: Array, weights: Array | None, basis: Array, contrasts: Array) -> Sums:
    """Fit as if no cell were missing, which leaves NaN in the features that do lack one."""
    n_samples, n_coefficients = basis.shape
    sums = Sums.unknown(len(data))
    sums.df[:] = n_samples - n_coefficients
    # With weights, every feature holds a weighted copy of the basis.
    numbers_per_feature = n_samples if weights is None else n_samples * n_coefficients
    effects = np.empty((len(data), contrasts.shape[1]))
    # Without weights BᵀWB is the identity, so all features share V = LᵀL.
    variances = contrasts.T @ contrasts
    if weights is not None:
        variances = np.empty((len(data), *variances.shape))

    for rows in row_chunks(len(data), numbers_per_feature):
        if weights is None:
            coefficients = data[rows] @ basis
            fitted = coefficients @ basis.T
            residuals = np.subtract(data[rows], fitted, out=fitted)
            weighted_residuals = residuals
        else:
            # A missing cell has no weight. Any will do, since its feature is fitted again without it.
            usable_weights = np.where(np.isnan(data[rows]), 1.0, weights[rows])
            inverse = np.linalg.inv((basis.T * usable_weights[:, None, :]) @ basis)
            coefficients = np.einsum("ijk,ik->ij", inverse, (usable_weights * data[rows]) @ basis)
            residuals = data[rows] - coefficients @ basis.T
            weighted_residuals = usable_weights * residuals
            variances[rows] = contrasts.T @ inverse @ contrasts
        effects[rows] = coefficients @ contrasts
        sums.residual[rows] = np.einsum("ij,ij->i", residuals, weighted_residuals)

    if contrasts.shape[1] == 1:
        sums.effect[:] = effects[:, 0]
        sums.unscaled_variance[:] = variances[..., 0, 0]
        sums.explained[:] = np.square(sums.effect) / sums.unscaled_variance
    else:
        # With V = CCᵀ, the sum of squares is that of C⁻¹Lᵀβ, which cannot round below zero.
        whitener = np.linalg.inv(np.linalg.cholesky(variances))
        sums.explained[:] = np.square(whitener @ effects[:, :, None]).sum(axis=(1, 2))
    return sums
