"""Generalised least squares when feature i has the covariance Vᵢ = σᵢ²Δ + diag(vᵢ).

Let w give the least-squares effect, and let B span the residual directions. A feature z has the
scores t = Bᵀz, whose covariance is M = BᵀVB, and whose covariance with the effect is c = BᵀVw. Then

    effect = (w − BM⁻¹c)ᵀz,        residual sum of squares = tᵀM⁻¹t.

Factoring M would cost n³ for each feature. But v is close to κᵢ / size, and one B makes both
BᵀΔB = I and Bᵀ diag(1 / size) B = diag(ψ). So M is close to diag(σᵢ² + κᵢψ), and a few steps of
conjugate gradients, at n² each, finish the solution. A joint contrast has a w for each of its directions.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from transposable_core import Array, Design
from transposable_methods.numerics.rows import row_dots

# The counting noise in a fitted covariance is known only roughly, and taking out too much makes false calls among
# the best-measured features. So only this share of it is taken out, and any direction keeps that share of its variance.
_TAKEN_OUT = 0.75
_LEAST_LEFT = 0.25
# A solution is close enough when its error has this share of the variance of what it is used for.
_TOLERANCE = 1e-4
# Missing counts make M so ill-conditioned that rounding decides when that is reached, so those go on to this.
_TOLERANCE_WITH_GAPS = 1e-13
_MOST_STEPS = 100


@dataclass(frozen=True, eq=False)
class CountFit:
    """Each feature's fit.

    Attributes:
        effects: Along each w, features by contrasts.
        covariance: Theirs under V, features by contrasts by contrasts.
        squares: The residual sum of squares.
    """

    effects: Array
    covariance: Array
    squares: Array


@dataclass(frozen=True, eq=False)
class CountModel:
    """What all features share.

    Attributes:
        size_factors: Each sample's relative depth.
        weights: Each w, contrasts by samples. They are orthonormal.
        basis: B, samples by residual directions.
        depth_variances: ψ.
        cross_covariance: BᵀΔw for each w, contrasts by residual directions.
        contrast_covariance: wᵀΔw for each pair of them.
        to_samples: An orthonormal basis of the residuals that is as near to B as can be, directions by samples.
    """

    size_factors: Array
    weights: Array
    basis: Array
    depth_variances: Array
    cross_covariance: Array
    contrast_covariance: Array
    to_samples: Array

    @classmethod
    def of(cls, design: Design, sample: Array, counting_variance: Array, size_factors: Array) -> CountModel:
        """Δ is the fitted covariance `sample` less its `counting_variance`, with a mean residual variance of one."""
        residual_basis = design.residual_basis
        # The solutions are close and not exact, so they are made along axes that do not depend on a factor's coding.
        tested = design.tested_basis
        tested = tested @ np.linalg.eigh(tested.T @ sample @ tested).eigenvectors
        directions = np.column_stack([residual_basis, tested])
        fitted = directions.T @ sample @ directions
        shares, axes = _joint_axes(directions.T @ (directions * counting_variance[:, None]), fitted)
        loadings = axes.T @ fitted  # the inverse of the axes
        delta = loadings.T @ (np.maximum(1 - _TAKEN_OUT * shares, _LEAST_LEFT)[:, None] * loadings)
        delta /= np.diag(delta)[: design.df].mean()

        by_depth = residual_basis.T @ (residual_basis / size_factors[:, None])
        psi, axes = _joint_axes(by_depth, delta[: design.df, : design.df])
        left, _, right = np.linalg.svd(axes)
        return cls(
            size_factors=size_factors,
            weights=tested.T,
            basis=residual_basis @ axes,
            depth_variances=psi,
            cross_covariance=delta[design.df :, : design.df] @ axes,
            contrast_covariance=delta[design.df :, design.df :],
            to_samples=(residual_basis @ left @ right).T,
        )

    def counting_variances(self, variances: Array) -> Array:
        """What counting adds to the variance of each score: the diagonal of Bᵀ diag(v) B."""
        return variances @ self._squared_basis

    @cached_property
    def _squared_basis(self) -> Array:
        return np.square(self.basis)

    def fit(
        self,
        values: Array,
        scores: Array,
        sigma_squared: Array,
        variances: Array,
        test_variances: Array,
        has_gaps: Any = False,
    ) -> CountFit:
        """Fit features by samples, with the weights that `variances` give, and the error that `test_variances` give.

        `scores` are the values times the basis, and `has_gaps` marks the features that lack a count.
        """
        system = _System.of(self, sigma_squared, variances)
        tolerance = np.where(has_gaps, _TOLERANCE_WITH_GAPS, np.full(len(values), _TOLERANCE))
        squares = row_dots(scores, system.solve(scores, tolerance))

        # The dimensions are contrasts, features, and residual directions or samples.
        slopes = np.array([self._slopes(row, system, tolerance) for row in range(len(self.weights))])
        weights = self.weights[:, None] - slopes @ self.basis.T

        # This is the covariance of the weights found, so it holds even if they are not quite the best.
        crossed = (slopes @ self.cross_covariance.T).transpose(1, 0, 2)
        along_delta = self.contrast_covariance - crossed - crossed.transpose(0, 2, 1) + _pair_dots(slopes, slopes)
        covariance = sigma_squared[:, None, None] * along_delta + _pair_dots(weights, weights * test_variances)
        return CountFit(np.einsum("kij,ij->ik", weights, values), covariance, squares)

    def _slopes(self, row: int, system: _System, tolerance: Array) -> Array:
        """M⁻¹c for the w in that row, features by residual directions."""
        cross = self.cross_covariance[row]
        covariances = np.outer(system.sigma_squared, cross)
        covariances += (system.variances * self.weights[row]) @ self.basis
        # NumPy is slow to find the least of each short row, and quick to compare whole columns.
        least_variance = np.asfortranarray(system.variances).min(axis=1)
        least_variance += system.sigma_squared * (self.contrast_covariance[row, row] - cross @ cross)
        return system.solve(covariances, tolerance * least_variance)


@dataclass(frozen=True, eq=False)
class _System:
    """M = σ²I + Bᵀ diag(v) B for some features, and the inverse of the diagonal matrix that is close to it."""

    basis: Array
    sigma_squared: Array
    variances: Array
    preconditioner: Array

    @classmethod
    def of(cls, model: CountModel, sigma_squared: Array, variances: Array) -> _System:
        # A harmonic mean keeps the preconditioner below M, so that a small gradient means a small error.
        kappa = model.size_factors.sum() / (1 / variances).sum(axis=1)
        preconditioner = 1 / (sigma_squared[:, None] + np.outer(kappa, model.depth_variances))
        return cls(model.basis, sigma_squared, variances, preconditioner)

    def take(self, rows: Array) -> _System:
        """The system of those features."""
        parts = (self.sigma_squared, self.variances, self.preconditioner)
        return _System(self.basis, *(part.take(rows, axis=0) for part in parts))

    def times(self, vectors: Array) -> Array:
        """M times each row."""
        in_samples = vectors @ self.basis.T
        in_samples *= self.variances
        image = in_samples @ self.basis
        image += self.sigma_squared[:, None] * vectors
        return image

    def solve(self, targets: Array, allowed_error: Array) -> Array:
        """M⁻¹ times each row of `targets`, by preconditioned conjugate gradients. Rows drop out as they settle."""
        system = self
        solution = np.zeros_like(targets)
        rows = np.arange(len(targets))
        gradient = targets
        direction = gradient * system.preconditioner
        error = row_dots(gradient, direction)
        for _ in range(_MOST_STEPS):
            unsettled = np.flatnonzero(error > allowed_error[rows])
            if not len(unsettled):
                break
            if len(unsettled) < len(rows):
                system = system.take(unsettled)
                rows = rows[unsettled]
                error = error[unsettled]
                gradient = gradient.take(unsettled, axis=0)
                direction = direction.take(unsettled, axis=0)
            image = system.times(direction)
            step = (error / row_dots(direction, image))[:, None]
            solution[rows] = solution.take(rows, axis=0) + step * direction
            gradient = gradient - step * image
            preconditioned = gradient * system.preconditioner
            previous_error = error
            error = row_dots(gradient, preconditioned)
            direction *= (error / previous_error)[:, None]
            direction += preconditioned
        return solution


def _joint_axes(matrix: Array, metric: Array) -> tuple[Array, Array]:
    """The values and the axes A for which Aᵀ·metric·A = I, and Aᵀ·matrix·A = diag(values)."""
    # SciPy can do this, but on a second BLAS, whose threads would fight with NumPy's.
    inverse_root = np.linalg.inv(np.linalg.cholesky(metric))
    values, vectors = np.linalg.eigh(inverse_root @ matrix @ inverse_root.T)
    return values, inverse_root.T @ vectors


def _pair_dots(left: Array, right: Array) -> Array:
    """For each feature, the dot products between contrasts: two of (r, m, n) to (m, r, r)."""
    return np.einsum("kij,lij->ikl", left, right)
