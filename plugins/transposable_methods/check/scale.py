"""Notice samples on another scale than the rest, zeros that stand for missing values, and a lack of normalisation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from transposable_core import Array, Design, Findings, Note, method, spread_of_features
from transposable_methods.numerics.coverage import bases_per_read
from transposable_methods.numerics.odd_samples import find_odd_samples, odd_notes
from transposable_methods.numerics.reuse import Once
from transposable_methods.numerics.rows import column_quantiles
from transposable_methods.numerics.zeros import zeros_are_missing

_FEWEST_FEATURES = 50
_MOST_TIED = 0.3
# The samples' levels must differ with the comparison at this significance.
_BY_CHANCE = 0.02
# True effects that all go one way move the median too, but they leave the other features evenly about zero.
# So this share of the features must lean the same way.
_LEANING = 0.8


@method("check", supports={"missing", "joint"}, asks=("given", "typed_sheet", "records", "once", "is_composition"))
def scale(
    data: Array,
    design: Design,
    *,
    given: Array,
    typed_sheet: pd.DataFrame,
    records: Mapping[str, Any],
    once: Once,
    is_composition: bool,
) -> Findings:
    """Find samples on another scale than the rest, and medians that differ with the comparison."""
    if is_composition:  # Its zeros are counts, and its samples may well differ.
        return Findings()
    record = records["design"]
    odd, has_false_zeros, read_length, some = once(_look, given, data, record["from_counts"])
    notes = []
    # Where the transform was guessed, the guess has dealt with these two and said so.
    if record["options"]["transform"] != "auto":
        notes += odd_notes(odd, typed_sheet.index.to_numpy(dtype=str))
        if has_false_zeros and not record.get("true_zeros"):
            text = (
                "The zeros lie far below the other values, and were used as measured. If they stand for missing "
                "values, make them NaN, or leave transform at 'auto'."
            )
            notes.append(Note(text, warning=True))
        if read_length and record["transform_step"]["options"].get("read_length", 1) is None:
            text = f"The values look like sums of base coverage. Set read_length={read_length}; for plain counts, 1."
            notes.append(Note(text, warning=True))
    if not record["from_counts"]:
        notes += _shift_notes(some * record["unit"], design, "normalize" in record["transform_step"]["options"])
    return Findings({"reason": np.where(odd, "on another scale", "")}, notes=notes)


def _look(given: Array, data: Array, from_counts: bool) -> tuple[Array, bool, int | None, Array]:
    """The odd samples, whether zeros seem missing, the read length of any coverage, and some prepared features."""
    some = spread_of_features(given)
    samples = find_odd_samples(some)
    read_length = bases_per_read(some)
    if from_counts:
        return samples.odd_among_counts, False, read_length, some
    has_false_zeros = not read_length and zeros_are_missing(some)
    return samples.odd, has_false_zeros, read_length, some if data is given else spread_of_features(data)


def _shift_notes(some: Array, design: Design, takes_normalize: bool) -> list[Note]:
    """Warn if the samples' medians differ with the comparison, in a `spread_of_features` on a log-like scale."""
    if len(some) < _FEWEST_FEATURES or design.df < 1:
        return []
    # In single cells the median is one of the many zeros, and says nothing of a cell's level.
    if np.mean(some == np.nanmin(some)) > _MOST_TIED:
        return []
    centred = some - np.nanmean(some, axis=1, keepdims=True)
    levels = np.nan_to_num(column_quantiles(centred, [0.5]))
    # In units of the largest level, no square overflows or vanishes.
    unit = np.abs(levels).max() or 1.0
    levels /= unit
    fit = design.fit(levels)
    n_tested = len(np.atleast_2d(design.contrast))
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = special.fdtrc(n_tested, design.df, fit.explained[0] / n_tested / fit.variance[0])
    if not p_value < _BY_CHANCE:
        return []

    # This is the part of the samples' levels that follows the comparison, and nothing else in the design.
    tested = design.tested_basis
    pattern = tested @ (tested.T @ levels[0])
    leaning = np.mean(np.nan_to_num(centred) @ pattern > 0)
    if leaning < _LEANING:
        return []
    size = "" if design.is_joint else f" (an effect of {fit.effect[0] * unit:.2g})"
    remedy = "set normalize='median' or 'quantile', or for counts transform='counts'"
    text = (
        f"The samples' medians differ with the comparison{size}, and {leaning:.0%} of the features follow them. "
        f"Unless that is biology, {remedy if takes_normalize else 'normalise the samples first'}."
    )
    return [Note(text, warning=True)]
