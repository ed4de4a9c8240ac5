"""Look over the prepared values: their unit, the features that cannot be tested, and samples that are copies."""

from __future__ import annotations

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array, row_chunks
from transposable_core.contracts.design import Design
from transposable_core.contracts.results import Note
from transposable_core.errors import listing
from transposable_core.storage import statuses

_FEATURES_FOR_THE_UNIT = 200
# Values of a size between 2⁻¹⁰⁰ and 2¹⁰⁰ need no other unit.
_LARGEST_EXPONENT = 100
# A spread of at most this share of a feature's largest value is rounding error.
_ROUNDING = 1e-13
# A feature is plainly sound if its residuals hold this share of its sum of squares, which rounding cannot give.
_PLAINLY_VARIES = 1e-9
# Fewer values cannot tell a copy from chance.
_FEWEST_FOR_COPIES = 20
_FEATURES_FOR_COPIES = 500
_MOST_COPIES_NAMED = 4


def unit_of(values: Array) -> float:
    """A power of two to divide by, for data whose fourth powers would overflow or vanish."""
    some = np.abs(values[:: max(1, len(values) // _FEATURES_FOR_THE_UNIT)])
    some = some[np.isfinite(some) & (some > 0)]
    exponent = int(np.round(np.log2(np.median(some)))) if some.size else 0
    return 2.0**exponent if abs(exponent) > _LARGEST_EXPONENT else 1.0


def quick_look(values: Array, basis: Array) -> tuple[Array, Array]:
    """Each feature's sum, and the positions of those that are not plainly complete, finite and noisy."""
    sums = np.empty(len(values))
    is_sound = np.empty(len(values), dtype=bool)
    with np.errstate(invalid="ignore", over="ignore"):
        for rows in row_chunks(*values.shape):
            sums[rows] = np.einsum("ij->i", values[rows])
            squares = np.einsum("ij,ij->i", values[rows], values[rows])
            fitted = values[rows] @ basis
            # Every comparison with NaN is false, which takes care of missing and infinite cells.
            is_sound[rows] = np.einsum("ij,ij->i", fitted, fitted) < (1 - _PLAINLY_VARIES) * squares
    return sums, np.flatnonzero(~is_sound)


def screen(values: Array, design: Design, skipped: dict[str, Array], sums: Array, doubtful: Array) -> pd.DataFrame:
    """Each feature's `status`, `mean` and `n_missing`. The last two arguments come from `quick_look`."""

    def among_all(mask: Array) -> Array:
        full = np.zeros(len(values), dtype=bool)
        full[doubtful] = mask
        return full

    some = values[doubtful]
    low = np.fmin.reduce(some, axis=1)
    high = np.fmax.reduce(some, axis=1)
    infinite = np.isinf(low) | np.isinf(high)
    n_missing = np.zeros(len(values), dtype=int)
    n_missing[doubtful] = np.isnan(some).sum(axis=1)
    some[infinite] = 0.0
    variance = design.fit(some).variance

    # The first reason that applies is the one given.
    reasons = {
        statuses.INFINITE: among_all(infinite),
        **skipped,
        statuses.TOO_FEW_VALUES: among_all(np.isnan(variance)),
        statuses.CONSTANT: among_all(low == high),
        statuses.NO_RESIDUAL_VARIANCE: among_all(np.sqrt(variance) <= _ROUNDING * np.maximum(-low, high)),
    }
    codes = np.select(list(reasons.values()), range(1, len(reasons) + 1), 0)
    status = pd.Categorical.from_codes(codes, [statuses.OK, *reasons]).remove_unused_categories()

    sums = sums.copy()
    sums[doubtful] = np.where(infinite, np.nan, np.nansum(some, axis=1))
    with np.errstate(invalid="ignore"):
        mean = sums / (values.shape[1] - n_missing)
    return pd.DataFrame({"status": status, "mean": mean, "n_missing": n_missing})


def duplicate_notes(values: Array, usable: Array, names: pd.Index) -> list[Note]:
    """Name samples that are copies of each other."""
    rows = np.flatnonzero(usable)
    if len(rows) < _FEWEST_FOR_COPIES:
        return []
    # Only samples that agree in a weighted sum of some features are compared in full.
    some = np.nan_to_num(values[rows[:: max(1, len(rows) // _FEATURES_FOR_COPIES)]])
    digest = pd.Series((some * np.cos(np.arange(len(some)))[:, None]).sum(axis=0))
    groups: dict[bytes, list[str]] = {}
    for index in np.flatnonzero(digest.duplicated(keep=False)):
        groups.setdefault(values[rows, index].tobytes(), []).append(str(names[index]))
    copies = [" = ".join(group[:_MOST_COPIES_NAMED]) for group in groups.values() if len(group) > 1]
    if not copies:
        return []
    text = f"Some samples are duplicates, with identical values: {listing(copies)}. Keep one of each."
    return [Note(text, warning=True)]
