"""Whether a set's members differ more than the other features do. docs/gene-sets.md derives the test."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse, special

from transposable_core import Array, Covariance, Design, SetStatistics, Statistics, method
from transposable_methods.numerics.mixed.reml import fit_components, variances_at
from transposable_methods.numerics.mixed.terms import typical_df

# The median absolute deviation of a standard normal.
_NORMAL_MAD = 0.6745
# Each residual direction counts by its precision to this power. At 1 the level is exact for random labels, and
# exceeded where a batch follows the groups and is removed only in part. At 0 the test is needlessly strict.
_PRECISION_POWER = 0.5
# Weighted fits are made in chunks whose working arrays hold about this many numbers.
_CHUNK_NUMBERS = 2_000_000
# This share of a feature's mean weight keeps its fit solvable where missing cells leave a coefficient undetermined.
_RIDGE = 1e-10
# Residuals below this share of a feature's largest value are what rounding and that ridge leave of none.
_EXACT_FIT = 1e-8
_TINY = 1e-12


@method(
    "set_test",
    title="a competitive test",
    asks={"data", "design", "weights", "covariance"},
    needs="signed",
    supports="random",
    reference="related to Wu and Smyth (2012), Nucleic Acids Res 40:e133",
)
def competitive(
    statistics: Statistics,
    sets: Sequence[Array],
    *,
    data: Array,
    design: Design,
    weights: Array | None = None,
    covariance: Covariance | None = None,
) -> SetStatistics:
    """Compare the members' adjusted statistics with all others, allowing for the correlation that remains."""
    z = _z_scores(statistics)
    residuals = _unit_residuals(data, design, weights)
    if design.random:
        # At this length, the effect that a feature's residuals stand for has a variance of one.
        fit = design.fit(data, weights)
        level = 1.0 if weights is None else np.nanmean(weights, axis=1)
        residuals *= (np.sqrt(fit.variance * fit.df / level) / statistics.se)[:, None]
    n_features = len(z)
    sizes = np.array([len(members) for members in sets])
    starts = np.concatenate([[0], np.cumsum(sizes)])
    membership = sparse.csr_array((np.ones(starts[-1]), np.concatenate(sets), starts), shape=(len(sets), n_features))

    # With values centred over the features, the members' mean less the others' is b times the members' sum.
    b = 1 / sizes + 1 / (n_features - sizes)
    common = residuals.mean(axis=0)
    residuals -= common
    difference = b * (membership @ (z - z.mean()))
    set_residuals = b[:, None] * (membership @ residuals)
    if design.random:
        variances, noise_df = _mixed_variances(np.vstack([set_residuals, common]), design)
        noise, expected_spread = variances[:-1], max(1 - variances[-1], _TINY)
    else:
        noise, noise_df = _noise_variance(set_residuals, design, covariance)
        noise_df = min(noise_df, float(np.median(design.fit(data, weights).df)))
        expected_spread = max(np.square(residuals).sum() / n_features, _TINY)

    # A null that is wider than the residuals predict may be a batch, which moves co-expressed features together.
    null_spread = max((np.median(np.abs(z - np.median(z))) / _NORMAL_MAD) ** 2, expected_spread)
    shared = np.maximum(noise * null_spread / expected_spread, _TINY)
    # Any further spread is that of single features' own effects, which a set averages over.
    pooled_spread = (n_features * z.var() - difference**2 / b) / (n_features - 2)
    variance = shared + b * np.maximum(pooled_spread - null_spread, 0)

    # Satterthwaite's degrees of freedom: only the shared part is estimated from few numbers.
    df = np.minimum(noise_df * (variance / shared) ** 2, n_features - 2)
    t = difference / np.sqrt(variance)
    return SetStatistics(t, 2 * special.stdtr(df, -np.abs(t)))


def _z_scores(statistics: Statistics) -> Array:
    """Normal scores of the effects against zero, even where the features were tested against a threshold."""
    t = np.divide(statistics.effect, statistics.se, out=statistics.statistic.copy(), where=statistics.se > 0)
    return replace(statistics, statistic=t, p_value=None).z_scores()


def _noise_variance(set_residuals: Array, design: Design, covariance: Covariance | None) -> tuple[Array, float]:
    """The variance that noise gives each set's difference, and the degrees of freedom of that estimate."""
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


def _mixed_variances(rows: Array, design: Design) -> tuple[Array, float]:
    """The variance of the effect in each row's own mixed model, and the degrees of freedom of such an estimate."""
    fit = fit_components(rows, None, design.basis, design.random)
    return variances_at(fit.layout, rows, None, fit.roots, design.weights)[1], typical_df(design, fit.consensus)


def _unit_residuals(data: Array, design: Design, weights: Array | None) -> Array:
    """Each feature's weighted residuals at length one, with zero in a missing cell. Their products are correlations."""
    residuals = design.residuals(data)
    uneven = np.arange(len(data)) if weights is not None else np.flatnonzero(np.isnan(residuals[:, 0]))
    size = max(1, _CHUNK_NUMBERS // design.basis.size)
    for start in range(0, len(uneven), size):
        rows = uneven[start : start + size]
        precisions = np.where(np.isnan(data[rows]), 0.0, 1.0 if weights is None else weights[rows])
        residuals[rows] = _weighted_residuals(np.nan_to_num(data[rows]), precisions, design.basis)
    lengths = np.linalg.norm(residuals, axis=1, keepdims=True)
    sizes = np.fmax(np.fmax.reduce(data, axis=1), -np.fmin.reduce(data, axis=1))
    # A feature that the design fits exactly has no direction, and its rounding error must not be given one.
    residuals /= np.where(lengths > _EXACT_FIT * sizes[:, None], lengths, np.inf)
    return residuals


def _weighted_residuals(data: Array, weights: Array, basis: Array) -> Array:
    """W^½(y − Bβ) of each feature, for β = (BᵀWB)⁻¹BᵀWy."""
    weights = weights / weights.mean(axis=1, keepdims=True)
    products = (basis.T * weights[:, None, :]) @ basis + _RIDGE * np.eye(basis.shape[1])
    coefficients = np.linalg.solve(products, ((weights * data) @ basis)[:, :, None])[:, :, 0]
    return np.sqrt(weights) * (data - coefficients @ basis.T)
