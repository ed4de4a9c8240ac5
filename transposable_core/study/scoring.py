"""Score one analysis against the truth."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np

from transposable_core.contracts.arrays import Array

LEVELS = (0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3)
THRESHOLDS = (0.0001, 0.001, 0.005, 0.01, 0.05, 0.1, 0.25, 0.5)
# Every count up to 250, then steps of 5%: one grid for studies of any size.
REJECTIONS = np.concatenate([np.arange(1, 250), np.round(250 * 1.05 ** np.arange(220))]).astype(int)
# Finer near zero, where an FDR is decided.
FALSE_POSITIVE_RATES = np.round(np.linspace(0, 1, 41) ** 2, 6)
_BEYOND_ANY_P_VALUE = 2.0

DEFAULT_METRICS = ("effect_error", "coverage", "wrong_top", "tested")
PER_FEATURE = ("log_fc", "se", "p_value", "adj_p_value")
"""The columns of each analysis that a study keeps on request."""

MEASURES: dict[str, tuple[str | None, str]] = {
    "fdp": ("level", "false calls over all calls; 0 where there are none"),
    "power": ("level", "share of the true effects that are called"),
    "calls": ("level", "features called"),
    "wrong_direction": ("level", "of the calls whose true direction is known, the share that point the other way"),
    "true_fdp": ("rejections", "share of the top features that are null"),
    "estimated_fdp": ("rejections", "the FDR that the workflow claims for its top features"),
    "null_rate": ("threshold", "share of the null features tested whose p-value is at most the threshold"),
    "roc": ("false_positive_rate", "share of the true effects that rank above that share of the null features"),
    "auc": (None, "area under the ROC curve of the ranking"),
    "seconds": (None, "time of the analysis, on one thread"),
}
"""Per measure: the dimension that it runs along, and its meaning."""


def score(p_values: Array, adjusted: Array, truth: Array, levels: Sequence[float]) -> dict[str, Any]:
    """The measures that rest on knowing which features are null, as plain numbers.

    An untested feature (NaN) ranks last and is never called.
    """
    null = truth == 0
    tested = ~np.isnan(adjusted)
    n_null = null.sum()
    n_true = (~null).sum()
    called = adjusted <= np.array(levels)[:, None]
    calls = called.sum(axis=1)
    false = called[:, null].sum(axis=1)

    # Features are ranked by the adjusted value, and then by the p-value.
    keys = np.where(tested, [p_values, adjusted], _BEYOND_ANY_P_VALUE)
    order = np.lexsort(keys)
    # False calls are counted at the ends of each run of ties and interpolated between them,
    # so that the order of the features plays no part.
    ends = np.flatnonzero(np.r_[True, np.diff(keys[:, order]).any(axis=0), True])
    false_by = np.r_[0, np.cumsum(null[order])][ends]
    counts = REJECTIONS[: np.searchsorted(REJECTIONS, tested.sum(), side="right")]
    null_p = p_values[null & tested]
    measures = {
        "fdp": false / np.maximum(calls, 1),
        "power": _share(calls - false, n_true),
        "calls": calls,
        "true_fdp": np.interp(counts, ends, false_by) / counts,
        "estimated_fdp": adjusted[order][counts - 1],
        "null_rate": _share((null_p <= np.array(THRESHOLDS)[:, None]).sum(axis=1), len(null_p)),
        "roc": _share(np.interp(FALSE_POSITIVE_RATES * n_null, false_by, ends - false_by), n_true if n_null else 0),
        "auc": _share(np.trapezoid(ends - false_by, false_by), n_null * n_true),
    }
    return {name: values.tolist() for name, values in measures.items()}


def score_directions(effects: Array, adjusted: Array, truth: Array, levels: Sequence[float]) -> dict[str, Any]:
    """The measures that need only the sign of the truth. As with the FDP, no calls give a share of zero."""
    called = adjusted <= np.array(levels)[:, None]
    wrong = np.full(len(levels), np.nan)
    # A mask carries no direction, and nor does a joint test.
    if truth.dtype != bool and not np.isnan(effects).all():
        agreement = np.sign(effects) * np.sign(truth)
        wrong = called[:, agreement < 0].sum(axis=1) / np.maximum(called[:, truth != 0].sum(axis=1), 1)
    return {"calls": called.sum(axis=1).tolist(), "wrong_direction": wrong.tolist()}


def packed(called: Array) -> str:
    """A mask of the features called, as short text."""
    return base64.b64encode(np.packbits(called).tobytes()).decode()


def overlaps(calls: Sequence[str | None]) -> Array:
    """For each two `packed` masks, the calls of both over those of either. NaN where one is None, or there are none."""
    shares = np.full((len(calls), len(calls)), np.nan)
    known = [number for number, text in enumerate(calls) if text is not None]
    if known:
        masks = np.array(
            [np.unpackbits(np.frombuffer(base64.b64decode(calls[n] or ""), np.uint8)) for n in known], float
        )
        both = masks @ masks.T
        either = np.add.outer(np.diag(both), np.diag(both)) - both
        shares[np.ix_(known, known)] = both / np.where(either > 0, either, np.nan)
    return shares


def _share(part: Any, whole: Any) -> Any:
    """The ratio, or NaN where there is nothing to take a share of."""
    return part / (whole or np.nan)
