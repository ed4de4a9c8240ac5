"""The columns that say how large an effect is: its interval, the feature's mean, and the observed effect."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError
from transposable_core.runner.checks import observed_effects
from transposable_core.runner.workspace import Workspace
from transposable_core.storage.analysis import Analysis

CONFIDENCE = 0.95
OBSERVED = "observed_log_fc"
ADJUSTED = "adjusted_log_fc"
"""The heading under which an adjusted `log_fc` is printed."""
_MEAN = "mean_expression"
_LIMITS = {"pertpy": ("ci_lower", "ci_upper"), "limma": ("CI.L", "CI.R")}


def effect_size_columns(analysis: Analysis, names: str) -> dict[str, Array]:
    """The columns under pertpy's or limma's names. limma's table already has the mean, as `AveExpr`."""
    results = analysis.results
    margin = margins(results)
    effects = results["log_fc"].to_numpy()
    lower, upper = _LIMITS[names]
    columns = {lower: effects - margin, upper: effects + margin}
    if names != "limma":
        columns[_MEAN] = analysis.means
    return columns


def margins(results: pd.DataFrame) -> Array:
    """Half the width of each effect's interval."""
    # A quantile of t is slow, and most features share their degrees of freedom.
    distinct_df, which = np.unique(results["df"].to_numpy(), return_inverse=True)
    return special.stdtrit(distinct_df, (1 + CONFIDENCE) / 2)[which] * results["se"].to_numpy()


def observed(analysis: Analysis) -> Array:
    """The least-squares effect of each feature that was tested, with nothing hidden removed."""
    if "log_fc" in analysis.unadjusted:
        effects = analysis.unadjusted["log_fc"].to_numpy()
    elif not analysis.adjusts:
        effects = analysis.results["log_fc"].to_numpy()
    else:
        # Formats 1 and 2 did not store it. It is unknown once the values that they were run on have changed.
        try:
            effects = observed_effects(Workspace.of_stored(analysis))
        except InputError:
            effects = np.full(analysis.adata.n_vars, np.nan)
    return np.where(analysis.tested, effects, np.nan)
