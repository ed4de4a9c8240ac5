"""The columns that say how large an effect is: its interval, the feature's mean, and any shrunken effect."""

from __future__ import annotations

import numpy as np
from scipy import special

from transposable_core.contracts.arrays import Array
from transposable_core.storage.analysis import Analysis

CONFIDENCE = 0.95
SHRUNKEN = "shrunken_log_fc"
_MEAN = "mean_expression"
_LIMITS = {"pertpy": ("ci_lower", "ci_upper"), "limma": ("CI.L", "CI.R")}
NAMES = (*_LIMITS["pertpy"], *_LIMITS["limma"], _MEAN)
"""The columns that every table has, under either set of names."""


def effect_size_columns(analysis: Analysis, names: str) -> dict[str, Array]:
    """The columns under pertpy's or limma's names. limma's table already has the mean, as `AveExpr`."""
    results = analysis.results
    # A quantile of t is slow, and most features share their degrees of freedom.
    distinct_df, which = np.unique(results["df"].to_numpy(), return_inverse=True)
    margin = special.stdtrit(distinct_df, (1 + CONFIDENCE) / 2)[which] * results["se"].to_numpy()
    effects = results["log_fc"].to_numpy()
    lower, upper = _LIMITS[names]
    columns = {lower: effects - margin, upper: effects + margin}
    if names != "limma":
        columns[_MEAN] = analysis.means
    if (shrunken := analysis.shrunken) is not None:
        columns[SHRUNKEN] = shrunken
    return columns
