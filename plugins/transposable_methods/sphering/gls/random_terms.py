"""Prepare the data for a mixed model. Each feature's own covariance is left to the test, which fits it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from transposable_core import Array, Covariance, Design, InputError, LowRank, Sphered
from transposable_methods.numerics.factors import adjusted_for
from transposable_methods.numerics.mixed.counts import weighted_logs
from transposable_methods.numerics.raw_counts import RawCounts
from transposable_methods.sphering.gls.counting import TREND_DF, level_of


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
    logs, weights = weighted_logs(raw, sphered.design)
    logs += level_of(data, raw)
    corrected = data if sphered.corrected is None else sphered.corrected
    tested = replace(sphered.design, max_prior_df=TREND_DF)
    return replace(sphered, data=logs, design=tested, corrected=corrected, weights=weights)
