"""The design as plugins see it: a matrix, a contrast, and least squares."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from transposable_core.contracts.arrays import Array

_CACHED_CELLS = 50_000


@dataclass(frozen=True, eq=False)
class LinearFit:
    """Least squares of every feature on a design. A feature that cannot be fitted holds NaN.

    Attributes:
        effect: The contrast's estimate; NaN for a joint contrast.
        unscaled_variance: The variance of `effect` divided by the feature's noise variance.
        explained: The sum of squares due to the contrast, joint or not.
        variance: The residual mean square.
        df: Its degrees of freedom.
    """

    effect: Array
    unscaled_variance: Array
    explained: Array
    variance: Array
    df: Array


@dataclass(frozen=True, eq=False)
class Design:
    """A linear model over the samples, and the comparison to test in it.

    Attributes:
        matrix: Samples by coefficients, of full column rank.
        contrast: One weight per coefficient, or several such rows for a joint (F) test.
        groups: For two levels of a factor, +1 and -1 on their samples and 0 on any others.
        variance_factor: Per feature, by how much filled-in missing cells inflate the effect's variance.
        lost_df: Per feature, the residual degrees of freedom that filled-in cells do not carry.
    """

    matrix: Array
    contrast: Array
    groups: Array | None = None
    variance_factor: Array | None = None
    lost_df: Array | None = None

    @property
    def n_samples(self) -> int:
        """The number of samples."""
        return int(self.matrix.shape[0])

    @property
    def df(self) -> int:
        """Residual degrees of freedom."""
        return self.n_samples - int(self.matrix.shape[1])

    @property
    def is_joint(self) -> bool:
        """Whether several contrasts are tested at once."""
        return self.contrast.ndim == 2

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        q, r = np.linalg.qr(self.matrix)
        return q, r

    @property
    def basis(self) -> Array:
        """An orthonormal basis of the design's columns, samples by coefficients."""
        return self._factors[0]

    @cached_property
    def residual_basis(self) -> Array:
        """An orthonormal basis of what the design leaves, samples by `df`."""
        return np.linalg.qr(self.matrix, mode="complete")[0][:, self.matrix.shape[1] :]

    @cached_property
    def weights(self) -> Array:
        """The sample weights for which `data @ weights` is the least-squares effect."""
        q, r = self._factors
        return q @ np.linalg.solve(r.T, self.contrast.T)

    @cached_property
    def nuisance_basis(self) -> Array:
        """An orthonormal basis of the model in which the contrast is zero."""
        tested = (self.basis.T @ self.weights).reshape(self.matrix.shape[1], -1)
        return self.basis @ np.linalg.qr(tested, mode="complete")[0][:, tested.shape[1] :]

    def coefficients(self, data: Array) -> Array:
        """Least-squares coefficients of complete data, features by coefficients."""
        q, r = self._factors
        return data @ np.linalg.solve(r, q.T).T

    def residuals(self, data: Array) -> Array:
        """Complete data less its least-squares fit."""
        fitted = (data @ self.basis) @ self.basis.T
        return np.subtract(data, fitted, out=fitted)

    def extend(self, covariates: Array) -> Design:
        """The same comparison, adjusted for more columns (samples by covariates)."""
        zeros = np.zeros((*self.contrast.shape[:-1], covariates.shape[1]))
        return replace(
            self,
            matrix=np.hstack([self.matrix, covariates]),
            contrast=np.concatenate([self.contrast, zeros], axis=-1),
        )

    def fit(self, data: Array) -> LinearFit:
        """Fit every feature. One with missing cells (NaN) is fitted on the samples observed."""
        columns = self._fit_rows(data)
        incomplete = np.flatnonzero(np.isnan(columns[3]))
        if incomplete.size:
            patterns, which = np.unique(np.isnan(data[incomplete]), axis=0, return_inverse=True)
            order = np.argsort(which.ravel(), kind="stable")
            members = np.split(incomplete[order], np.cumsum(np.bincount(which.ravel()))[:-1])
            for missing, rows in zip(patterns, members, strict=True):
                observed = self._on_samples(~missing)
                columns[:, rows] = np.nan if observed is None else observed._fit_rows(data[rows][:, ~missing])
        effect, unscaled, explained, squares, df = columns
        if self.variance_factor is not None:
            unscaled, explained = unscaled * self.variance_factor, explained / self.variance_factor
        if self.lost_df is not None:
            df = df - self.lost_df
        return LinearFit(effect, unscaled, explained, squares / np.where(df > 0, df, np.nan), df)

    def _fit_rows(self, data: Array) -> Array:
        out = np.full((5, len(data)), np.nan)
        if self.is_joint:
            out[2] = np.square(data @ np.linalg.qr(self.weights)[0]).sum(axis=1)
        else:
            out[0] = data @ self.weights
            out[1] = self.weights @ self.weights
            out[2] = np.square(out[0]) / out[1]
        step = max(64, _CACHED_CELLS // self.n_samples)
        for start in range(0, len(data), step):
            residuals = self.residuals(data[start : start + step])
            out[3, start : start + step] = np.einsum("ij,ij->i", residuals, residuals)
        out[4] = self.df
        return out

    def _on_samples(self, keep: Array) -> Design | None:
        """An equivalent full-rank design on some samples, or None if they cannot give the contrast."""
        if not keep.any():
            return None
        left, values, right = np.linalg.svd(self.basis[keep], full_matrices=False)
        rank = int((values > 1e-8).sum())
        wanted = self.weights.T @ self.basis
        contrast = wanted @ right[:rank].T
        if np.linalg.norm(contrast @ right[:rank] - wanted) > 1e-7 * np.linalg.norm(wanted):
            return None
        return Design(left[:, :rank] * values[:rank], contrast)
