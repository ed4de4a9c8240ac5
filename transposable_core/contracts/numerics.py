"""The few numerical helpers that the core and the methods both need. The functions are public."""

import math

import numpy as np
from numpy.typing import ArrayLike

from transposable_core.contracts.arrays import Array, row_chunks
from transposable_core.contracts.design import Design
from transposable_core.contracts.matrices import CovarianceMatrix, Dense
from transposable_core.errors import InputError

LARGEST_LOG2 = 50
"""No measurement comes near 2 to this power, so larger values are not logs."""

# A look at the scale takes a bounded part of the matrix, so that its cost does not grow with the study.
_VALUES_LOOKED_AT = 200_000
_FEATURES_LOOKED_AT = (100, 1000)
_SAMPLES_LOOKED_AT = 50
_BASES = (math.e, 2.0, 10.0)
_FEWEST_SAMPLES = 2
# Logged counts may have been stored in 32 bits, or to a few decimals.
_TOLERANCE = 0.005
# Where a sample's factor is tiny, log(1 + x) is nearly x, and every base fits.
_SMALLEST_TELLING = 0.05


def eta(covariance: CovarianceMatrix | ArrayLike, contrast: ArrayLike, design: ArrayLike | None = None) -> float:
    """The variance of a contrast's least-squares estimate at unit feature variance: η of the paper's Theorem 1.

    A z statistic that ignores the correlation has the variance η / c, where c is η for independent samples.

    Args:
        covariance: The sample covariance Δ, of shape `(n_samples, n_samples)`.
        contrast: A weight w per sample, such as 1/n₁ and -1/n₂; or, with `design`, a weight per column.
        design: A design matrix, of shape `(n_samples, n_coefficients)`.

    Returns:
        η = wᵀΔw.

    Examples:
        >>> tx.eta(np.eye(4), [0.5, 0.5, -0.5, -0.5])
        1.0
    """
    matrix = covariance if isinstance(covariance, CovarianceMatrix) else Dense(np.asarray(covariance, float))
    weights = np.asarray(contrast, dtype=float)
    try:
        if design is not None:
            weights = Design(np.asarray(design, dtype=float), weights).weights
        return float(weights @ matrix.apply(weights[:, None], 1.0)[:, 0])
    except (ValueError, IndexError, TypeError) as error:
        and_design = "" if design is None else f"a design of shape {np.shape(design)} and "
        raise InputError(
            f"A contrast of shape {np.shape(contrast)} does not fit {and_design}a covariance of {matrix.size} samples."
        ) from error


def redundancy(
    rows: Array, probes: Array, limit: float, *, precision: Array | None = None, most_partners: int | None = None
) -> float:
    """The redundancy of the features: κ = the mean over features i of Σⱼ ρᵢⱼ², with j = i included.

    Correlated features inflate the variance of any average over features, such as a covariance between samples, by
    about this factor. So m features are as informative as m/κ independent ones.

    Args:
        rows: `(n_features, n_directions)`. Residuals, with no row of zeros.
        probes: The positions of the features i to average over. The work is in proportion to their number.
        limit: A squared correlation counts only above this, since smaller ones arise by chance.
        precision: `(n_directions,)`. A weight for each direction, in which the correlations are measured.
        most_partners: For each feature, count only this many of its largest correlations.

    Returns:
        κ, which is 1 for independent features.

    Examples:
        >>> pairs = np.repeat(np.eye(3), 2, axis=0)
        >>> tx.redundancy(pairs, probes=np.arange(6), limit=0.5)
        2.0
    """
    weights = np.ones(rows.shape[1]) if precision is None else precision
    squared_lengths = np.einsum("ij,ij,j->i", rows, rows, weights)
    # Any index into the rows becomes a position from zero.
    probes = np.arange(len(rows))[probes]
    unit_probes = rows[probes] * weights / np.sqrt(squared_lengths[probes])[:, None]
    total = 0.0
    largest = np.empty((len(probes), 0))
    for chunk in row_chunks(len(rows), len(probes)):
        # The products become squared correlations in place.
        squares = unit_probes @ rows[chunk].T
        np.square(squares, out=squares)
        squares *= 1 / squared_lengths[chunk]
        inside = np.flatnonzero((chunk.start <= probes) & (probes < chunk.stop))
        squares[inside, probes[inside] - chunk.start] = 0
        if most_partners is None:
            total += squares[squares > limit].sum()
        else:
            largest = _largest(np.hstack([largest, squares]), most_partners)
    total += largest[largest > limit].sum()
    return 1 + float(total) / len(probes)


def _largest(values: Array, count: int) -> Array:
    """The `count` largest values of each row, in no order. Overwrites `values`."""
    if count < values.shape[1]:
        values.partition(-count, axis=1)
    return values[:, -count:]


def spread_of_features(values: Array) -> Array:
    """Take up to 1,000 features that vary, evenly from low to high, whatever order they came in.

    Args:
        values: `(n_features, n_samples)`, with NaN for a missing cell.

    Returns:
        Some of its rows, for a look at the values whose cost does not grow with the study.

    Examples:
        >>> tx.spread_of_features(np.array([[1.0, 1.0], [2.0, 3.0]]))
        array([[2., 3.]])
    """
    low = values.min(axis=1)
    high = values.max(axis=1)
    # Passing over missing values is slower, so it is done only in the rows that have any.
    incomplete = np.flatnonzero(np.isnan(low))
    low[incomplete] = np.fmin.reduce(values[incomplete], axis=1)
    high[incomplete] = np.fmax.reduce(values[incomplete], axis=1)
    rows = np.flatnonzero((low < high) & np.isfinite(low) & np.isfinite(high))
    wanted = int(np.clip(_VALUES_LOOKED_AT // values.shape[1], *_FEATURES_LOOKED_AT))
    if len(rows) <= wanted:
        return values[rows]

    # Features that share a maximum are ordered by their other values, so that their position never decides.
    with np.errstate(invalid="ignore", over="ignore"):
        tie_breaker = 1e-7 * (np.pi * low + values.sum(axis=1))
        level = high + tie_breaker
    ascending = rows[np.argsort(level[rows])]
    evenly = np.linspace(0, len(ascending) - 1, wanted).astype(int)
    return values[ascending[evenly]]


def base_of_logged_counts(values: Array) -> float | None:
    """Recognise log(1 + count × factor), as scanpy and Seurat make it, and read its base from the values.

    Whatever a sample's factor is, its two smallest positive values x₁ and x₂ stand for the counts 1 and 2. So
    (b^x₂ − 1) / (b^x₁ − 1) = 2 in the right base b, and in no other. That holds in any subset of the data.

    Args:
        values: `(n_features, n_samples)`.

    Returns:
        e, 2 or 10; or None if the values are no logged counts.

    Examples:
        >>> tx.base_of_logged_counts(np.log2(1 + np.array([[0, 1], [1, 2], [2, 0]]) * [0.7, 1.3]))
        2.0
    """
    step = math.ceil(values.shape[1] / _SAMPLES_LOOKED_AT)
    samples = values[:, ::step].T.copy()
    if not (np.fmin.reduce(samples, axis=None) >= 0 and np.fmax.reduce(samples, axis=None) < LARGEST_LOG2):
        return None
    # Values are struck out from the bottom up, and `fmin` passes over those that are missing.
    samples[samples == 0] = np.inf
    smallest = np.fmin.reduce(samples, axis=1)
    samples[samples <= smallest[:, None] * (1 + _TOLERANCE)] = np.inf
    second = np.fmin.reduce(samples, axis=1)
    telling = np.isfinite(second) & (smallest > _SMALLEST_TELLING)
    if telling.sum() < _FEWEST_SAMPLES:
        return None
    for base in _BASES:
        ratios = np.expm1(second[telling] * math.log(base)) / np.expm1(smallest[telling] * math.log(base))
        if np.mean(np.abs(ratios - 2) < _TOLERANCE) > 0.5:
            return base
    return None
