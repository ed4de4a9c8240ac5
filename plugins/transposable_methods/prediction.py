"""A scikit-learn transformer that removes hidden batches from samples whose labels are unknown."""

from __future__ import annotations

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data

from transposable_core import Array, InputError, TransposableWarning
from transposable_methods.numerics.option_checks import check_flag, check_whole

# This share of the typical variance is added to each feature's, so that nearly constant ones do not dominate.
_VARIANCE_FLOOR = 0.1
# The variance of plain noise is taken at this quantile of the residual components' variances.
_NOISE_QUANTILE = 0.25
# A spread this much smaller than the values, or a variance this much smaller than the largest, is rounding error.
_ROUNDING = 1e-10
# It is added to the scaled counts before the log, to damp the noise of the smallest.
_PRIOR_COUNT = 2.0
# No log reaches this value, and nearly every table of counts does.
_BEYOND_LOGS = 1000


class BatchRemover(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Learn the components that vary within the classes of a training set, and remove them from any sample.

    `transform` takes no labels, and treats each sample alone. So within a `Pipeline`, cross-validation stays honest.

    Args:
        n_factors: The number of components to remove; by default all that stand out from the noise.
        counts: Whether the values are raw counts. They are then scaled to the training set's depth, and come out
            as log2. Otherwise they should be logs already.

    Attributes:
        n_factors_: The number of components removed.
        components_: `(n_factors_, n_features)`. The components, orthonormal among the standardised features.
        shares_: `(n_factors_,)`. How much of each is removed, from 0 to 1.
        mean_: `(n_features,)`. The training set's mean, on the log scale.
        scale_: `(n_features,)`. Each feature's spread within the classes.
        reference_: `(n_features,)`. With `counts`, the training set's mean counts; otherwise None.

    Examples:
        >>> from transposable_methods import BatchRemover
        >>> te = tx.datasets.bladder()
        >>> values, labels = te.adata.X, te.col_data["cancer"]
        >>> BatchRemover().fit(values[::2], labels[::2]).transform(values[1::2]).shape
        (28, 5571)
    """

    def __init__(self, n_factors: int | None = None, *, counts: bool = False) -> None:
        self.n_factors = n_factors
        self.counts = counts

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn the components.

        Args:
            X: `(n_samples, n_features)`, with no missing value.
            y: `(n_samples,)`. The classes, or a numeric outcome. What follows it is not taken for a batch.

        Returns:
            The fitted transformer.
        """
        check_flag(counts=self.counts)
        if self.n_factors is not None:
            check_whole(0, n_factors=self.n_factors)
        values, outcome = validate_data(self, X, y, dtype=np.float64, ensure_min_samples=2)
        if not self.counts and values.max() > _BEYOND_LOGS and values.min() >= 0:
            message = "The values do not look like logs. Give counts=True for raw counts, or take log2 first."
            warnings.warn(message, TransposableWarning, stacklevel=2)
        self.reference_ = values.mean(axis=0) if self.counts else None
        values = self._logs(values)
        self.mean_ = values.mean(axis=0)

        residuals = _residuals(values, outcome)
        variances = np.square(residuals).mean(axis=0)
        varies = variances > _ROUNDING**2 * np.square(values).mean(axis=0)
        residuals[:, ~varies] = 0
        floor = _VARIANCE_FLOOR * np.median(variances[varies]) if varies.any() else 1.0
        self.scale_ = np.sqrt(variances + floor)

        strengths, components = _principal_components(residuals / self.scale_)
        self.shares_ = self._shares(strengths, max(len(values), varies.sum()))
        self.n_factors_ = len(self.shares_)
        self.components_ = components[: self.n_factors_].copy()
        return self

    def transform(self, X: ArrayLike) -> Array:
        """Remove the components.

        Args:
            X: `(n_samples, n_features)`, with the training set's features in their order.

        Returns:
            `(n_samples, n_features)`, in the units of `X`, or in log2 for counts.
        """
        check_is_fitted(self)
        values = self._logs(validate_data(self, X, dtype=np.float64, reset=False))
        scores = ((values - self.mean_) / self.scale_) @ self.components_.T
        return values - ((scores * self.shares_) @ self.components_) * self.scale_

    def _shares(self, strengths: Array, longer_side: int) -> Array:
        """The part of each leading component that is not plain noise: 1 − σ²/λ, for its variance λ."""
        if self.n_factors is not None and self.n_factors > len(strengths):
            raise InputError(f"n_factors={self.n_factors} is too many: these samples show {len(strengths)} components.")
        if not len(strengths):
            return strengths
        noise = np.quantile(strengths, _NOISE_QUANTILE)
        # Marchenko and Pastur: noise alone spreads the variances up to this edge.
        edge = noise * (1 + np.sqrt(len(strengths) / longer_side)) ** 2
        count = int((strengths > edge).sum()) if self.n_factors is None else self.n_factors
        return np.maximum(1 - noise / strengths[:count], 0)

    def _logs(self, values: Array) -> Array:
        """Counts are divided by their median ratio to the reference, which needs no other sample."""
        if self.reference_ is None:
            return values
        check_non_negative(values, "BatchRemover with counts=True")
        expressed = self.reference_ > 0
        if not expressed.any():
            raise InputError("Every count in the training set is zero.")
        expressed &= self.reference_ >= np.median(self.reference_[expressed])
        depths = np.median(values[:, expressed] / self.reference_[expressed], axis=1)
        # A sample so sparse that its median is zero is scaled by its total.
        depths = np.where(depths > 0, depths, values.sum(axis=1) / self.reference_.sum())
        return np.log2(values / np.where(depths > 0, depths, 1.0)[:, None] + _PRIOR_COUNT)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.positive_only = bool(self.counts)
        return tags


def _principal_components(rows: Array) -> tuple[Array, Array]:
    """The sums of squares that are not zero, the largest first, and a unit row over the features for each."""
    # The products along the shorter side give them many times as fast as a singular value decomposition.
    is_wide = rows.shape[0] < rows.shape[1]
    strengths, vectors = np.linalg.eigh(rows @ rows.T if is_wide else rows.T @ rows)
    order = np.flatnonzero(strengths > _ROUNDING * strengths[-1])[::-1]
    strengths = strengths[order]
    vectors = vectors[:, order]
    return strengths, (vectors / np.sqrt(strengths)).T @ rows if is_wide else vectors.T


def _residuals(values: Array, outcome: Array) -> Array:
    """The values less their class's mean, or less their regression on a numeric outcome."""
    classes, codes = np.unique(outcome, return_inverse=True)
    # Whole numbers that seldom repeat, such as ages, are no classes.
    is_numeric = outcome.dtype.kind in "iuf" and len(classes) > max(2, len(outcome) / 2)
    if is_numeric or type_of_target(outcome, raise_unknown=True) == "continuous":
        design = np.column_stack([np.ones(len(outcome)), outcome - outcome.mean()])
    else:
        design = np.eye(len(classes))[codes]
    basis = np.linalg.qr(design).Q
    return values - basis @ (basis.T @ values)
