"""The design as plugins see it: a matrix D, a contrast c, and least squares."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.least_squares import fit_features

INTERCEPT = "Intercept"


@dataclass(frozen=True, eq=False)
class LinearFit:
    """Least squares of every feature on a design.

    Each attribute has the shape `(n_features,)`, and holds NaN for a feature that cannot be fitted.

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
class RandomTerm:
    """Effects that each level of a grouping draws from one normal distribution, as in `(month|subject)`.

    Attributes:
        name: The grouping's: a column of the sample sheet, or several joined by colons.
        levels: `(n_samples,)`. Each sample's level, as a code that counts from zero.
        matrix: `(n_samples, n_effects)`. What each effect multiplies: ones for an intercept, the values for a slope.
        effects: Their names. The effects of one term may be correlated.

    Examples:
        >>> print(tx.RandomTerm("donor", np.array([0, 0, 1, 1]), np.ones((4, 1))))
        (1|donor)
    """

    name: str
    levels: Array
    matrix: Array
    effects: tuple[str, ...] = (INTERCEPT,)

    def __str__(self) -> str:
        slopes = [effect for effect in self.effects if effect != INTERCEPT]
        written = (slopes or ["1"]) if INTERCEPT in self.effects else ["0", *slopes]
        return f"({' + '.join(written)}|{self.name})"


@dataclass(frozen=True, eq=False)
class _Factors:
    """D = QR, with R upper triangular. The contrasts of one model share it."""

    matrix: Array
    Q: Array
    R: Array

    @cached_property
    def complement(self) -> Array:
        return np.linalg.qr(self.matrix, mode="complete").Q[:, len(self.R) :]


@dataclass(frozen=True, eq=False)
class Design:
    """A linear model over the samples, and the comparison to test in it.

    A feature's values are Dβ plus noise, and its effect is cᵀβ.

    Attributes:
        matrix: D, of shape `(n_samples, n_coefficients)` and of full column rank.
        contrast: c, of shape `(n_coefficients,)`; or `(n_contrasts, n_coefficients)` for a joint (F) test.
        groups: `(n_samples,)`. For two levels of a factor, +1 and -1 on their samples and 0 on any others.
        variance_factor: `(n_features,)`. By how much each effect's variance exceeds the one that D implies,
            as it does where missing cells were filled in.
        lost_df: `(n_features,)`. The residual degrees of freedom that filled-in cells do not carry.
        max_prior_df: The most degrees of freedom that a moderated test may give its prior on the variances.
        random: The random terms. Only a stage that declares `supports="random"` is given any. The methods of this
            class are about D alone.

    Examples:
        >>> design = tx.Design(np.array([[1.0, 0], [1, 0], [1, 1], [1, 1]]), contrast=np.array([0.0, 1]))
        >>> design.fit(np.array([[1.0, 2, 4, 5]])).effect
        array([3.])
    """

    matrix: Array
    contrast: Array
    groups: Array | None = None
    variance_factor: Array | None = None
    lost_df: Array | None = None
    max_prior_df: float | None = None
    random: tuple[RandomTerm, ...] = ()

    @property
    def n_samples(self) -> int:
        """The number of samples, n."""
        return int(self.matrix.shape[0])

    @property
    def df(self) -> int:
        """The residual degrees of freedom, d = n − p, for p coefficients."""
        return self.n_samples - self._n_coefficients

    @property
    def is_joint(self) -> bool:
        """Whether several contrasts are tested at once."""
        return self.contrast.ndim == 2

    @property
    def basis(self) -> Array:
        """An orthonormal basis B of the design's columns, of shape `(n_samples, n_coefficients)`."""
        return self._factors.Q

    @property
    def residual_basis(self) -> Array:
        """An orthonormal basis Q of what the design leaves, of shape `(n_samples, df)`."""
        return self._factors.complement

    @cached_property
    def weights(self) -> Array:
        """The sample weights D(DᵀD)⁻¹c, for which `data @ weights` is the least-squares effect.

        The shape is `(n_samples,)`, or `(n_samples, n_contrasts)` for a joint contrast.
        """
        return self.basis @ self._contrast_of_basis

    @cached_property
    def tested_basis(self) -> Array:
        """An orthonormal basis U of the directions among the samples that are tested, `(n_samples, n_contrasts)`."""
        return np.linalg.qr(self.weights.reshape(self.n_samples, -1)).Q

    @cached_property
    def nuisance_basis(self) -> Array:
        """An orthonormal basis of the model in which the contrast is zero, with a row for each sample."""
        tested = self._contrast_of_basis.reshape(self._n_coefficients, -1)
        # The first columns of this rotation span the tested directions, so the others span the rest of the model.
        rotation = np.linalg.qr(tested, mode="complete").Q
        return self.basis @ rotation[:, tested.shape[1] :]

    def coefficients(self, data: Array) -> Array:
        """The least-squares β of complete data: `(n_features, n_samples)` to `(n_features, n_coefficients)`."""
        pseudo_inverse = np.linalg.solve(self._factors.R, self.basis.T)
        return data @ pseudo_inverse.T

    def residuals(self, data: Array) -> Array:
        """Complete data less its least-squares fit, of the same shape `(n_features, n_samples)`."""
        fitted = (data @ self.basis) @ self.basis.T
        # Writing over the fitted values saves a copy of the data.
        return np.subtract(data, fitted, out=fitted)

    def extend(self, covariates: Array) -> Design:
        """The same comparison, adjusted for more columns, of shape `(n_samples, n_covariates)`."""
        zeros = np.zeros((*self.contrast.shape[:-1], covariates.shape[1]))
        return replace(
            self,
            matrix=np.hstack([self.matrix, covariates]),
            contrast=np.concatenate([self.contrast, zeros], axis=-1),
        )

    def fit(self, data: Array, weights: Array | None = None) -> LinearFit:
        """Fit every feature. One with missing cells is fitted on the samples observed.

        Args:
            data: `(n_features, n_samples)`, with NaN for a missing cell.
            weights: Of the same shape: a positive precision for each observation, for weighted least squares.

        Returns:
            Each feature's effect and residual variance.
        """
        contrasts = self._contrast_of_basis.reshape(self._n_coefficients, -1)
        sums = fit_features(data, weights, self.basis, contrasts)
        factor = 1.0 if self.variance_factor is None else self.variance_factor
        df = sums.df if self.lost_df is None else sums.df - self.lost_df
        return LinearFit(
            effect=sums.effect,
            unscaled_variance=sums.unscaled_variance * factor,
            explained=sums.explained / factor,
            variance=sums.residual / np.where(df > 0, df, np.nan),
            df=df,
        )

    @property
    def _n_coefficients(self) -> int:
        return int(self.matrix.shape[1])

    @cached_property
    def _factors(self) -> _Factors:
        return _Factors(self.matrix, *np.linalg.qr(self.matrix))

    @cached_property
    def _contrast_of_basis(self) -> Array:
        """The contrast as weights for the coefficients of B. Those are Rβ, so cᵀβ = (R⁻ᵀc)ᵀRβ."""
        return np.linalg.solve(self._factors.R.T, self.contrast.T)


def with_contrast(design: Design, contrast: Array, groups: Array | None) -> Design:
    """Another comparison in the same model. The factors of the matrix are worked out once for both."""
    other = replace(design, contrast=contrast, groups=groups)
    vars(other)["_factors"] = design._factors
    return other
