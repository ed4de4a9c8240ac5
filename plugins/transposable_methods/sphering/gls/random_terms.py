"""Prepare the data for a mixed model. Each feature's own covariance is left to the test, which fits it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from transposable_core import Array, Covariance, Design, InputError, LowRank, Sphered, row_chunks
from transposable_methods.numerics.factors import adjusted_for
from transposable_methods.numerics.log_counts import CountScale
from transposable_methods.numerics.raw_counts import RawCounts
from transposable_methods.sphering.gls.counting import TREND_DF, level_of

# No count is weighted as if its log had less variance than this beside that of counting.
_LEAST_VARIANCE = 0.005


def for_mixed_model(data: Array, design: Design, covariance: Covariance, raw: RawCounts | None) -> Sphered:
    """The design with the covariance's random terms, and its hidden factors as covariates. Counts gain weights."""
    if covariance.sample is not None and not isinstance(covariance.sample, LowRank):
        raise InputError("Beside random terms, gls takes the samples' covariance only as a LowRank of hidden factors.")
    design = replace(design, random=tuple(covariance.random or design.random))
    if covariance.sample is not None:
        factors = covariance.sample.factors
        sphered = adjusted_for(data, design, factors / np.linalg.norm(factors, axis=0), ())
    else:
        sphered = Sphered(data, design)
    if raw is None:
        return sphered
    logs, weights = _weighted_logs(raw, sphered.design)
    logs += level_of(data, raw)
    corrected = data if sphered.corrected is None else sphered.corrected
    tested = replace(sphered.design, max_prior_df=TREND_DF)
    return replace(sphered, data=logs, design=tested, corrected=corrected, weights=weights)


def _weighted_logs(raw: RawCounts, design: Design) -> tuple[Array, Array]:
    """Log2 counts without the bias of low counts, and for each the weight 1/(s² + v), where v is counting noise.

    s² is the median feature's. Each one's own would put its variance into its weights, and hide it from the prior.
    """
    scale = CountScale.of(design, raw.size_factors)
    values, variances = np.empty(raw.counts.shape), np.empty(raw.counts.shape)
    spreads = np.empty(len(values))
    for rows in row_chunks(*raw.counts.shape):
        logs = scale.logs(raw.counts[rows])
        values[rows], variances[rows], spreads[rows] = logs.values / np.log(2), logs.test_variances, logs.spreads
    values[np.isnan(raw.counts)] = np.nan
    variances += max(np.median(spreads) ** 2, _LEAST_VARIANCE)
    return values, np.reciprocal(variances, out=variances)
