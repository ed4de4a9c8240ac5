"""What the tests of sets share: the members' residuals, and the noise that those show in a sum over a set."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from transposable_core import Array, Covariance, Design, Statistics
from transposable_methods.numerics.mixed.reml import fit_components, variances_at
from transposable_methods.numerics.mixed.terms import typical_df
from transposable_methods.numerics.weighted_fit import weighted_fit

# Each residual direction counts by its precision to this power. At 1 the level is exact for random labels, and
# exceeded where a batch follows the groups and is removed only in part. At 0 the test is needlessly strict.
_PRECISION_POWER = 0.5
# Residuals below this share of a feature's largest value are what rounding and a weighted fit's ridge leave of none.
_EXACT_FIT = 1e-8


def membership_of(sets: Sequence[Array], n_features: int) -> sparse.csr_array:
    """Sets by features, with a one for each member."""
    starts = np.cumsum([0, *map(len, sets)])
    return sparse.csr_array((np.ones(starts[-1]), np.concatenate(sets), starts), shape=(len(sets), n_features))


def standard_residuals(
    statistics: Statistics, data: Array, design: Design, weights: Array | None
) -> tuple[Array, float]:
    """The residuals in the units in which each effect is its t, and their typical degrees of freedom d.

    Their squares sum to d times the ratio of the feature's own variance to the one that its test used. With random
    terms, it is the effect that they stand for in a mixed model that has a variance of one.
    """
    fit = design.fit(data, weights)
    df = float(np.median(fit.df))
    if design.random:
        squares = fit.variance * fit.df / (1.0 if weights is None else np.nanmean(weights, axis=1))
    else:
        squares = fit.variance * df * fit.unscaled_variance
    lengths = np.sqrt(squares) / statistics.se
    # A test without standard errors has moderated nothing, nor has a feature without residuals a variance to compare.
    return unit_residuals(data, design, weights) * np.where(np.isnan(lengths), np.sqrt(df), lengths)[:, None], df


def noise_variance(set_residuals: Array, design: Design, covariance: Covariance | None) -> tuple[Array, float]:
    """Each set's residual sum of squares, as far as it shows the effect's noise, and its degrees of freedom."""
    if covariance is None or covariance.answer is None or covariance.sample is None or covariance.blocks is not None:
        return np.square(set_residuals).sum(axis=1), design.df
    # A fit that gives the two answers has regressed the strong factors out of the effects, across features.
    # What is left in them resembles the quiet residual directions, so those count for more.
    basis = design.residual_basis
    precisions, directions = np.linalg.eigh(basis.T @ covariance.sample.apply(basis, -1.0))
    shares = precisions**_PRECISION_POWER
    shares /= shares.sum()
    squares = np.square(set_residuals @ basis @ directions)
    return design.df * squares @ shares, float(1 / (shares @ shares))


def mixed_variances(rows: Array, design: Design) -> tuple[Array, float]:
    """The variance of the effect in each row's own mixed model, and the degrees of freedom of such an estimate."""
    fit = fit_components(rows, None, design.basis, design.random)
    return variances_at(fit.layout, rows, None, fit.roots, design.weights)[1], typical_df(design, fit.consensus)


def unit_residuals(data: Array, design: Design, weights: Array | None) -> Array:
    """Each feature's weighted residuals at length one, with zero in a missing cell. Their products are correlations."""
    residuals = design.residuals(data)
    uneven = np.arange(len(data)) if weights is not None else np.flatnonzero(np.isnan(residuals[:, 0]))
    if uneven.size:
        precisions = np.ones(design.n_samples) if weights is None else np.nan_to_num(weights)
        fitted = weighted_fit(data[uneven], precisions, design.basis).fitted
        residuals[uneven] = np.nan_to_num(np.sqrt(precisions) * (data[uneven] - fitted))
    lengths = np.linalg.norm(residuals, axis=1, keepdims=True)
    sizes = np.fmax(np.fmax.reduce(data, axis=1), -np.fmin.reduce(data, axis=1))
    # A feature that the design fits exactly has no direction, and its rounding error must not be given one.
    residuals /= np.where(lengths > _EXACT_FIT * sizes[:, None], lengths, np.inf)
    return residuals
