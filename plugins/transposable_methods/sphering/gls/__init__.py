"""Generalised least squares (GLS), by whitening.

A feature x has the mean Dβ and the covariance σ²Δ across the samples. With W = Δ^(-1/2), the
whitened feature Wx has the mean WDβ and the covariance σ²I. So any test that is built on ordinary
least squares does GLS when it is given Wx and the design WD.
"""

from dataclasses import replace

import numpy as np

from transposable_core import (
    Array,
    Blocks,
    Covariance,
    CovarianceMatrix,
    Dense,
    Design,
    InputError,
    Sphered,
    method,
    row_chunks,
)
from transposable_methods.numerics.blocks import with_block_error
from transposable_methods.numerics.raw_counts import RawCounts
from transposable_methods.numerics.repeats import covariance_of_means, units_of
from transposable_methods.sphering.gls.counting import sphere_counts
from transposable_methods.sphering.gls.missing import fill_missing
from transposable_methods.sphering.gls.random_terms import for_mixed_model
from transposable_methods.sphering.gls.repeats import for_samples


@method(
    "sphering",
    title="a generalised least squares transformation of the data and the design",
    supports={"missing", "joint", "random", "sparse"},
    asks=("counts", "size_factors", "for_plots"),
    gives="new_design",
    honours={"blocks", "effect_offset", "variance_factor", "counting_variance", "random"},
    reference="Aitken (1936), Proc R Soc Edinb 55:42",
)
def gls(
    data: Array,
    design: Design,
    *,
    covariance: Covariance,
    counts: Array | None = None,
    size_factors: Array | None = None,
    for_plots: bool = True,
) -> Sphered:
    """Whiten the data and the design by the sample covariance, so that both parts of t use it.

    A feature with missing cells gets exact GLS on the samples observed. The feature covariance
    plays no part, since each feature is tested alone. If the covariance models counting noise, each
    feature is whitened by its own, and the raw counts are used in place of their logs. With random terms
    nothing is whitened, since the test fits each feature's own covariance.
    """
    raw = _raw_counts(covariance, counts, size_factors)
    data = _less_offsets(data, design, covariance)
    if covariance.random or design.random:
        sphered = for_mixed_model(data, design, covariance, raw)
    else:
        sphered = _whiten(data, design, covariance, raw, for_plots=for_plots)
    if covariance.variance_factor is None:
        return sphered
    earlier = 1.0 if sphered.design.variance_factor is None else sphered.design.variance_factor
    return replace(sphered, design=replace(sphered.design, variance_factor=earlier * covariance.variance_factor))


def _raw_counts(covariance: Covariance, counts: Array | None, size_factors: Array | None) -> RawCounts | None:
    """The counts, with the samples' offsets in their size factors; None unless the covariance models their noise."""
    if covariance.counting_variance is None:
        return None
    if counts is None or size_factors is None:
        raise InputError("This covariance models counting noise, so it needs raw counts. Set transform='counts'.")
    return RawCounts(counts, size_factors if covariance.offset is None else size_factors * np.exp2(covariance.offset))


def _less_offsets(data: Array, design: Design, covariance: Covariance) -> Array:
    """A copy of the data without the covariance's offsets; the data itself if the covariance changes nothing."""
    changes = (covariance.offset, covariance.effect_offset, covariance.sample, covariance.counting_variance)
    if all(change is None for change in changes):
        return data
    data = np.subtract(data, 0.0 if covariance.offset is None else covariance.offset, dtype=float, order="C")
    if covariance.effect_offset is not None:
        # The weights W lie in the design's span, so moving along W⁺ changes each effect by one, and no residual.
        moves = np.linalg.pinv(design.weights.reshape(design.n_samples, -1))
        effect_offset = covariance.effect_offset.reshape(len(data), -1)
        for rows in row_chunks(*data.shape):
            data[rows] -= np.dot(effect_offset[rows], moves)
    return data


def _whiten(data: Array, design: Design, covariance: Covariance, raw: RawCounts | None, *, for_plots: bool) -> Sphered:
    """GLS under Δ, and under the counting noise of `raw` if that is given. Overwrites `data`, which has no offsets."""
    if covariance.blocks is not None:
        units = units_of(design, covariance.blocks)
        if units is None:
            raise InputError("No stratum of the covariance's blocks can give this contrast. Use random terms.")
        sums = None if raw is None else raw.summed(units.codes)
        of_means = covariance_of_means(covariance, units)
        means = _whiten(units.average(data), units.design, of_means, sums, for_plots=for_plots)
        return for_samples(means, units, data, design, for_plots=for_plots)
    if raw is not None:
        return sphere_counts(data, raw, design, covariance, for_plots=for_plots)
    if covariance.sample is None:
        return Sphered(data, design)

    whiten = covariance.sample.whiten
    whitened_design = replace(design, matrix=whiten(design.matrix))

    # Whitening mixes the samples, so one missing cell would spoil its whole row.
    missing = np.isnan(data)
    skipped = {}
    if missing.any():
        whitener = whiten(np.eye(design.n_samples))
        filled = fill_missing(data, missing, whitener, whitened_design)
        data = filled.data
        skipped["too few values"] = filled.inestimable
        whitened_design = replace(whitened_design, variance_factor=filled.variance_factor, lost_df=filled.lost_df)

    whitened_data = _whiten_rows(data, covariance.sample)
    corrected = None
    if for_plots:
        corrected = _values_for_plots(whitened_data, design, whitened_design)
        corrected[missing] = np.nan
    result = Sphered(whitened_data, whitened_design, corrected=corrected, skipped=skipped)
    if isinstance(covariance.sample, Blocks):
        return with_block_error(result, covariance.sample.labels, missing)
    return result


def _whiten_rows(data: Array, sample: CovarianceMatrix) -> Array:
    """Wx for each feature x. May overwrite `data`."""
    if not isinstance(sample, Dense):
        return np.ascontiguousarray(sample.whiten(data.T).T)
    # A dense covariance keeps its W, so whitening a few features at a time costs no more, and needs no copy.
    for rows in row_chunks(*data.shape):
        data[rows] = sample.whiten(data[rows].T).T
    return data


def _values_for_plots(whitened_data: Array, design: Design, whitened_design: Design) -> Array:
    """The GLS fit plus the whitened residuals, so that plain group means differ by the GLS effect.

    With the GLS coefficients β, the whitened residuals are r = Wx - WDβ. They are orthogonal to WD
    but not to D, so their own least-squares fit Dγ is taken out too. The result is D(β - γ) + r.
    """
    beta = whitened_design.coefficients(whitened_data)
    gamma = design.coefficients(whitened_data) - beta @ design.coefficients(whitened_design.matrix.T)
    # One product gives D(β - γ) - WDβ, which saves a copy of the data.
    coefficients = np.hstack([beta - gamma, -beta])
    columns = np.hstack([design.matrix, whitened_design.matrix])
    values = coefficients @ columns.T
    values += whitened_data
    return values
