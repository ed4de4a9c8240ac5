"""The forms that a covariance may take. Each can whiten without becoming dense."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.definite import is_positive_definite_dense
from transposable_core.contracts.sparse_power import apply_sparse_power, is_positive_definite
from transposable_core.errors import InputError

MAX_DENSE_SIZE = 20_000
"""The largest covariance that `to_dense` builds (3.2 GB)."""


class CovarianceMatrix(ABC):
    """A positive definite covariance over the samples, or over the features."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of rows and of columns."""

    @abstractmethod
    def apply(self, values: Array, power: float) -> Array:
        """The symmetric `power` of the covariance, times `values` (`size` rows, two dimensions)."""

    @abstractmethod
    def defect(self) -> str | None:
        """Why this is no covariance matrix, or None if it is one."""

    def whiten(self, values: Array) -> Array:
        """The symmetric inverse root of the covariance, times `values`."""
        return self.apply(values, -0.5)

    def trace(self) -> float:
        """The sum of the variances."""
        return float(np.trace(self.to_dense()))

    def to_dense(self) -> Array:
        """The covariance as an array."""
        if self.size > MAX_DENSE_SIZE:
            raise InputError(
                f"A dense covariance of {self.size:,} rows is past the limit of {MAX_DENSE_SIZE:,}. "
                "Use apply() or whiten(), which keep its structure."
            )
        return self.apply(np.eye(self.size), 1.0)


@dataclass(frozen=True, eq=False)
class Dense(CovarianceMatrix):
    """A covariance given entry by entry, of shape `(size, size)`.

    Examples:
        >>> tx.Dense(np.diag([4.0, 1.0])).whiten(np.ones((2, 1))).ravel()
        array([0.5, 1. ])
    """

    covariance: Array

    @property
    def size(self) -> int:
        return len(self.covariance)

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(self.covariance)
        return values, vectors

    @cached_property
    def _inverse_root(self) -> Array:
        eigenvalues, vectors = self._spectrum
        half = vectors * eigenvalues**-0.25
        return half @ half.T

    def whiten(self, values: Array) -> Array:
        # Transposed, so that data passed as `data.T` comes back in its own memory order.
        return (values.T @ self._inverse_root).T

    def apply(self, values: Array, power: float) -> Array:
        if power == 1:
            return self.covariance @ values
        eigenvalues, vectors = self._spectrum
        return np.linalg.multi_dot([values.T, vectors * eigenvalues**power, vectors.T]).T

    def trace(self) -> float:
        return float(np.trace(self.covariance))

    def to_dense(self) -> Array:
        return np.array(self.covariance, dtype=float)

    def defect(self) -> str | None:
        matrix = self.covariance
        if matrix.shape != (self.size, self.size):
            return "is not square"
        if not np.isfinite(matrix).all():
            return "is not finite"
        if np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
            return "is not symmetric"
        return None if is_positive_definite_dense(matrix) else "is not positive definite"


@dataclass(frozen=True, eq=False)
class SparsePrecision(CovarianceMatrix):
    """A covariance given by its inverse, a SciPy sparse matrix of shape `(size, size)`.

    Examples:
        >>> from scipy import sparse
        >>> round(tx.SparsePrecision(4 * sparse.eye_array(2)).trace(), 6)
        0.5
    """

    precision: Any

    @property
    def size(self) -> int:
        return int(self.precision.shape[0])

    def apply(self, values: Array, power: float) -> Array:
        return apply_sparse_power(sparse.csr_array(self.precision), values, -power)

    def defect(self) -> str | None:
        matrix = sparse.csr_array(self.precision)
        if matrix.shape != (self.size, self.size):
            return "is not square"
        if not np.isfinite(matrix.data).all():
            return "is not finite"
        if abs(matrix - matrix.T).max() > 1e-8 * abs(matrix).max():
            return "is not symmetric"
        return None if is_positive_definite(matrix) else "is not positive definite"


@dataclass(frozen=True, eq=False)
class LowRank(CovarianceMatrix):
    """The covariance `variance * I + factors @ factors.T`, for factors of shape `(size, n_factors)`.

    Examples:
        >>> tx.LowRank(np.ones((3, 1)), variance=2.0).trace()
        9.0
    """

    factors: Array
    variance: float = 1.0

    @property
    def size(self) -> int:
        return len(self.factors)

    def apply(self, values: Array, power: float) -> Array:
        vectors, singular, _ = np.linalg.svd(self.factors, full_matrices=False)
        base = self.variance**power
        extra = (singular**2 + self.variance) ** power - base
        return base * values + (vectors * extra) @ (vectors.T @ values)

    def trace(self) -> float:
        return float(self.size * self.variance + np.square(self.factors).sum())

    def defect(self) -> str | None:
        if self.factors.ndim != 2:
            return "has factors that are not a matrix"
        if not (np.isfinite(self.factors).all() and np.isfinite(self.variance)):
            return "is not finite"
        return None if self.variance > 0 else "is not positive definite"


@dataclass(frozen=True, eq=False)
class Blocks(CovarianceMatrix):
    """Unit variances, and one `correlation` between any two rows with the same integer label.

    Examples:
        >>> tx.Blocks(np.array([0, 0, 1]), correlation=0.5).to_dense()[0]
        array([1. , 0.5, 0. ])
    """

    labels: Array
    correlation: float

    @property
    def size(self) -> int:
        return len(self.labels)

    def apply(self, values: Array, power: float) -> Array:
        _, codes, sizes = np.unique(self.labels, return_inverse=True, return_counts=True)
        member = sparse.csr_array((np.ones(self.size), (codes, np.arange(self.size))))
        within = (1 - self.correlation) ** power
        along = (1 + (sizes - 1) * self.correlation) ** power
        out = ((member @ values) * ((along - within) / sizes)[:, None])[codes]
        out += within * values
        return out

    def trace(self) -> float:
        return float(self.size)

    def defect(self) -> str | None:
        if self.labels.ndim != 1 or self.labels.dtype.kind not in "iu":
            return "has labels that are not integers"
        if not np.isfinite(self.correlation):
            return "is not finite"
        largest = np.unique(self.labels, return_counts=True)[1].max()
        valid = self.correlation < 1 and 1 + (largest - 1) * self.correlation > 0
        return None if valid else "is not positive definite"
