"""How close the estimated effects, their intervals and their ranking come to the truth, and on how many features."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from transposable_core import Array, method
from transposable_methods.numerics.option_checks import check_whole

if TYPE_CHECKING:
    import pandas as pd


@method("metric")
def effect_error(results: pd.DataFrame, truth: Array, *, held_out: bool = False) -> float:
    """The root mean square error of the effects, among the features tested.

    A held-out truth has noise of its own, which adds alike to every workflow's error.
    """
    if truth.dtype == bool:
        return np.nan
    errors = results["log_fc"] - truth
    return float(np.sqrt((errors[truth != 0] if held_out else errors).pow(2).mean()))


@method("metric")
def coverage(results: pd.DataFrame, truth: Array, *, held_out: bool = False) -> float:
    """The share of the 95% intervals that hold the true effect."""
    if held_out or truth.dtype == bool:
        return np.nan
    covers = (results["ci_lower"] <= truth) & (truth <= results["ci_upper"])
    return float(covers[results["ci_lower"].notna()].mean())


@method("metric")
def wrong_top(results: pd.DataFrame, truth: Array, *, held_out: bool = False, top: int = 100) -> float:
    """The share of the top features that are null or point the wrong way; by chance 0.5 against held-out samples.

    Args:
        top: How many features to take, by their p-values.
    """
    check_whole(1, top=top)
    table = results.assign(truth=truth).dropna(subset="p_value")
    if held_out:
        table = table[table["truth"] != 0]
    if not truth.any() or table.empty:
        return np.nan
    best = table.nsmallest(top, "p_value", keep="all")
    # A mask has no direction, and nor has a joint test, whose effects are NaN.
    opposed = truth.dtype != bool and best["log_fc"] * best["truth"] < 0
    return float(((best["truth"] == 0) | opposed).mean())


@method("metric")
def tested(results: pd.DataFrame, truth: Array) -> float:
    """The share of the features that have a p-value."""
    return float(results["p_value"].notna().mean())
