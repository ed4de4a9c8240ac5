"""Sphere counts, each feature by its own covariance σᵢ²Δ + diag(vᵢ). docs/counts.md gives the model.

A test takes one design for all features. So each feature is handed over as a row that has its GLS
effect and its GLS residual sum of squares under plain least squares, and the design's
`variance_factor` carries the effect's variance. The test still estimates a scale for each feature,
so counts need only be Poisson up to a factor, as in a quasi-likelihood test.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from transposable_core import Array, Covariance, Design, Sphered, row_chunks
from transposable_methods.numerics.joint import variance_along
from transposable_methods.numerics.log_counts import CountScale
from transposable_methods.numerics.raw_counts import RawCounts
from transposable_methods.numerics.rows import row_dots
from transposable_methods.sphering.gls.count_model import CountModel
from transposable_methods.sphering.gls.missing import fill_missing

# The trend of σ² in abundance is fitted in up to this many bins, of about this many probe features each.
_TREND_BINS = 6
_PROBES_IN_A_BIN = 250
_FEWEST_IN_A_BIN = 50
_SIGMA_SQUARED_GRID = np.geomspace(1e-4, 10, 16)
# A feature's own σ² is drawn toward the trend as by this many degrees of freedom, and the test's prior gets no more.
# Low counts have nearly the variance that counting gives, so the variances look far more alike than the σ² are.
# A prior that believed them would take a feature that differs widely between a few donors for a quiet one.
TREND_DF = 4
# A missing count is given this variance, which leaves it no weight.
_MISSING_VARIANCE = 1e4
_TINY = 1e-30


def sphere_counts(data: Array, raw: RawCounts, design: Design, covariance: Covariance, *, for_plots: bool) -> Sphered:
    """The counts as log2 values on the level of `data`, with residuals of about unit variance.

    The covariance's `offset` must already be in the size factors. `data` is overwritten.
    """
    assert covariance.counting_variance is not None
    counts = raw.counts
    size_factors = raw.size_factors
    sample = np.eye(design.n_samples) if covariance.sample is None else covariance.sample.to_dense()
    model = CountModel.of(design, sample, covariance.counting_variance, size_factors)
    scale = CountScale.of(design, size_factors)
    abundance = raw.abundance
    trend = _sigma_squared_trend(counts, abundance, scale, model)
    level = level_of(data, raw)

    missing = np.isnan(counts)
    sphered = data
    corrected = np.empty(counts.shape) if for_plots else None
    variance_factor = np.empty(len(counts))
    # This takes effects of the design's own contrasts to effects along the model's directions.
    to_model = np.linalg.inv(model.weights @ design.weights.reshape(design.n_samples, -1))
    for rows in row_chunks(*counts.shape):
        logs = scale.logs(counts[rows])
        scores = logs.values @ model.basis
        counting = model.counting_variances(logs.variances)
        sigma_squared = _own_sigma_squared(scores, counting, trend[rows])
        variances = np.where(missing[rows], _MISSING_VARIANCE, logs.variances)
        fit = model.fit(logs.values, scores, sigma_squared, variances, logs.test_variances, missing[rows].any(axis=1))

        # The test moderates the variances itself, so it must see them before their pull toward the feature's own σ².
        score_variances = sigma_squared[:, None] + counting
        absorbed = (score_variances / (trend[rows, None] + counting)).mean(axis=1)
        residuals = _with_squares(scores / np.sqrt(score_variances), fit.squares * absorbed) @ model.to_samples
        effects = fit.effects / np.log(2)
        if covariance.effect_offset is not None:
            effects -= covariance.effect_offset[rows].reshape(effects.shape) @ to_model
        variance_factor[rows] = variance_along(effects, fit.covariance) / absorbed / np.log(2) ** 2
        fitted = _fit_with_effects(logs.values / np.log(2), effects, model.weights, design) + level
        if corrected is not None:
            # In plots, a feature keeps the spread that it has in `data`.
            given = design.residuals(np.where(missing[rows], fitted, data[rows]))
            corrected[rows] = fitted + _with_squares(residuals, row_dots(given, given))
            corrected[rows][missing[rows]] = np.nan
        sphered[rows] = fitted + residuals

    tested = replace(design, variance_factor=variance_factor, max_prior_df=TREND_DF)
    if not missing.any():
        return Sphered(sphered, tested, corrected=corrected)
    # What the missing cells take from the design does not depend on the covariance.
    gaps = fill_missing(sphered, missing, np.eye(design.n_samples), design)
    tested = replace(tested, lost_df=gaps.lost_df)
    return Sphered(sphered, tested, corrected=corrected, skipped={"too few values": gaps.inestimable})


def level_of(data: Array, raw: RawCounts) -> float:
    """What the transform added to the log2 of the normalised counts, as the most abundant feature shows it."""
    top = raw.abundance.argmax()
    return float(np.nanmean(data[top] - np.log2((raw.counts[top] + 0.5) / raw.size_factors)))


def _sigma_squared_trend(counts: Array, abundance: Array, scale: CountScale, model: CountModel) -> Array:
    """For each feature, the σ² at which features of its abundance have the median of a chi-square distribution."""
    stride = max(1, len(counts) // (_TREND_BINS * _PROBES_IN_A_BIN))
    # Ties are broken by the counts themselves, so that the order of the features plays no part.
    normalised = [np.nansum(counts[rows] / model.size_factors, axis=1) for rows in row_chunks(*counts.shape)]
    probes = np.lexsort((np.concatenate(normalised), abundance))[::stride]
    n_bins = int(np.clip(len(probes) // _FEWEST_IN_A_BIN, 1, _TREND_BINS))
    expected = special.chdtri(model.basis.shape[1], 0.5)
    centres = []
    log_sigma_squared = []
    for rows in np.array_split(probes, n_bins):
        logs = scale.logs(counts[rows])
        squares = np.square(logs.values @ model.basis)
        counting = model.counting_variances(logs.variances)
        sums = np.array([row_dots(squares, 1 / (candidate + counting)) for candidate in _SIGMA_SQUARED_GRID])
        log_shortfall = np.log(expected / (np.median(sums, axis=1) + _TINY))
        centres.append(np.median(abundance[rows]))
        log_sigma_squared.append(np.interp(0, log_shortfall, np.log(_SIGMA_SQUARED_GRID)))
    return np.exp(np.interp(np.log1p(abundance), np.log1p(centres), log_sigma_squared))


def _own_sigma_squared(scores: Array, counting: Array, trend: Array) -> Array:
    """One step of Fisher scoring from the trend, shrunk toward it. Each score is weighted by its information on σ²."""
    information = np.square(trend[:, None] / (trend[:, None] + counting))
    excess = row_dots(information, np.square(scores) - counting)
    return (np.maximum(excess, 0) + TREND_DF * trend) / (information.sum(axis=1) + TREND_DF)


def _with_squares(rows: Array, squares: Array) -> Array:
    """The rows, rescaled to these sums of squares."""
    return rows * np.sqrt(squares / (row_dots(rows, rows) + _TINY))[:, None]


def _fit_with_effects(values: Array, effects: Array, weights: Array, design: Design) -> Array:
    """The least-squares fitted values, moved along the orthonormal rows of `weights` until they show `effects`."""
    coefficients = values @ design.basis + np.dot(effects - values @ weights.T, weights @ design.basis)
    return coefficients @ design.basis.T
