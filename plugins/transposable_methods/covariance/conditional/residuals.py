"""What the design leaves of the data, and its covariance. None of it depends on the contrast."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transposable_core import Array, row_chunks
from transposable_methods.covariance.conditional.feature_pairs import FeaturePairs, find_pairs
from transposable_methods.covariance.conditional.precision_completion import PrecisionCompletion
from transposable_methods.covariance.conditional.residual_covariance import ResidualCovariance, fit_residual_covariance
from transposable_methods.numerics.rows import row_dots

FEWEST_FEATURES = 20
# Residuals this much smaller than the values are rounding error.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class ResidualFit:
    """The fit to the residuals.

    Attributes:
        covariance: C.
        offset: The part of the samples' offsets that the design leaves.
        varies: A mask of the features that C is fitted to.
        completion: What a sparse precision between the samples makes of any contrast.
        pairs: Strongly correlated features, if they can show the noise along a contrast.
    """

    covariance: ResidualCovariance
    offset: Array
    varies: Array
    completion: PrecisionCompletion
    pairs: FeaturePairs | None


def fit_residuals(data: Array, basis: Array) -> ResidualFit | None:
    """Fit complete data, given the design's orthonormal basis B. None if too few features have any noise."""
    # Each sample's values lie together in memory, which makes every later pass over the features quicker.
    residuals = np.empty(data.shape, order="F")
    sizes = np.empty(len(data))
    for rows in row_chunks(*data.shape):
        # Y = X - XBBᵀ
        residuals[rows] = data[rows] - (data[rows] @ basis) @ basis.T
        sizes[rows] = row_dots(data[rows], data[rows])
    varies = has_noise(row_dots(residuals, residuals), sizes)
    if varies.sum() < FEWEST_FEATURES:
        return None

    # A sample's offset is the median of its residuals over the features.
    medians = np.array([_median(sample[varies]) for sample in residuals.T])
    offset = medians - basis @ (medians @ basis)
    residuals -= offset
    varies &= has_noise(row_dots(residuals, residuals), sizes)
    if varies.sum() < FEWEST_FEATURES:
        return None
    if not varies.all():
        residuals = residuals.T.compress(varies, axis=1).T
    fit = fit_residual_covariance(residuals, basis)
    return ResidualFit(fit, offset, varies, PrecisionCompletion(fit.directions, fit.variances, basis), find_pairs(fit))


def has_noise(residual_squares: Array, total_squares: Array) -> Array:
    """A mask of the features whose residuals are more than rounding error, given the two sums of squares."""
    return residual_squares > _ROUNDING**2 * total_squares


def _median(values: Array) -> float:
    """NumPy's selection of one rank is vectorised, and beats that of the two ranks in `median`. Reorders `values`."""
    middle = len(values) // 2
    values.partition(middle)
    return (values[: (len(values) + 1) // 2].max() + values[middle]) / 2
