"""Recognise values that are relative: shares of a total, bounded proportions, and ratios.

Their features may all have one mean, or lie between two bounds. So their spread need not grow with the mean as
that of other unlogged values does, and each has a mark of its own.
"""

from dataclasses import dataclass

import numpy as np

from transposable_core import Array, Design
from transposable_methods.scale.shape.moments import Moments

CLEAR_EVIDENCE = 3
"""The z score at which `Moments.evidence_for_logs` settles the matter."""

_TOTALS = {1: "proportions of each sample's total", 100: "percentages of each sample's total"}
# Files round their values, so the totals are a little off.
_TOLERANCE = 0.005

# Values under 1 that never come near it may as well be intensities in large units. Their log is nearly their logit.
_REACHES_UP = 0.25
# Percentages run over most of their range, which logs and intensities that happen to stay under 100 do not.
_PERCENT_RANGE = (15, 80)
_FEWEST_FEATURES = 10

# Most ratios are near no change, which is 1, or 100 as a percentage of a control.
_NEAR_NO_CHANGE = 1.3
_EQUAL_MEANS = 0.01
_MOST_ZEROS = 0.01


@dataclass(frozen=True)
class Guess:
    """What the values seem to be.

    Attributes:
        transform: The name of the transform that they need.
        seem: Words that go on from "the values".
        doubt: What else they may be, if their shape leaves that open.
        log_base: Their base, if they are logged counts.
    """

    transform: str
    seem: str
    doubt: str | None = None
    log_base: float | None = None


def guess_shares(values: Array) -> Guess | None:
    """Recognise features by samples, none negative, in which every sample adds up to 1 or to 100."""
    if len(values) < 2:
        return None
    totals = values.sum(axis=0, where=np.isfinite(values))
    totals = totals[totals > 0]
    for total, name in _TOTALS.items():
        if totals.size and np.allclose(totals, total, rtol=_TOLERANCE):
            return Guess("log2", f"are {name}")
    return None


def guess_bounded(seen: Array, moments: Moments) -> Guess | None:
    """Recognise proportions that are each a share of their own whole, such as methylation betas."""
    if seen.min() < 0 or len(moments.mean) < _FEWEST_FEATURES:
        return None
    top = seen.max()
    if top > 100 or not moments.levels_differ:
        return None
    doubt = "lie in that range by chance"
    if _REACHES_UP < top <= 1:
        return Guess("m_values", "are proportions between 0 and 1, such as methylation betas", doubt)
    low, high = np.quantile(seen, [0.02, 0.98])
    if low < _PERCENT_RANGE[0] and high > _PERCENT_RANGE[1]:
        return Guess("m_values", "are percentages between 0 and 100", doubt)
    return None


def guess_ratios(seen: Array, moments: Moments, design: Design) -> Guess | None:
    """Recognise unlogged ratios to a reference, and abundances that were scaled to one mean for every feature."""
    if seen.min() < 0 or np.mean(seen == 0) > _MOST_ZEROS or len(moments.mean) < _FEWEST_FEATURES:
        return None
    # A feature with missing values may have been scaled by its sum, so only most features need to agree.
    lower, upper = np.quantile(moments.mean, [0.4, 0.8])
    one_mean = upper - lower < _EQUAL_MEANS * np.median(moments.sd)
    middle = np.median(seen)
    near_one = 1 / _NEAR_NO_CHANGE < middle < _NEAR_NO_CHANGE
    near_hundred = 1 / _NEAR_NO_CHANGE < middle / 100 < _NEAR_NO_CHANGE and not moments.levels_differ
    if not (one_mean or near_one or near_hundred):
        return None

    evidence = moments.evidence_for_logs(design)
    seem = "are abundances scaled to one mean for each feature" if one_mean else "are ratios, and not logged"
    if evidence > CLEAR_EVIDENCE and not moments.levels_differ:
        return Guess("log2", seem)
    # Logs are seldom all positive and yet centred on 1. Near 100, the level alone says too little.
    if evidence > (CLEAR_EVIDENCE if moments.levels_differ else -CLEAR_EVIDENCE) and (one_mean or near_one):
        return Guess("log2", seem, "be on a log scale already")
    return None
