"""Look over the values: their unit, the samples that have none, and the features that cannot be tested."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.contracts.arrays import Array, as_dense, is_sparse, row_chunks
from transposable_core.design.formula import NamedDesign
from transposable_core.errors import InputError
from transposable_core.metadata.labels import as_factor, column, is_factor
from transposable_core.runner.compatibility import stays_sparse
from transposable_core.runner.plan import Plan
from transposable_core.runner.scale import guessed_kind
from transposable_core.storage import statuses
from transposable_core.storage.analysis import N_OBSERVED
from transposable_core.storage.values import dense_values

_FEATURES_FOR_THE_UNIT = 200
# Values of a size between 2⁻¹⁰⁰ and 2¹⁰⁰ need no other unit.
_LARGEST_EXPONENT = 100
# A spread of at most this share of a feature's largest value is rounding error.
_ROUNDING = 1e-13
# A feature is plainly sound if its residuals hold this share of its sum of squares, which rounding cannot give.
_PLAINLY_VARIES = 1e-9
# Among fewer features, a sample may well measure zero in all.
_FEWEST_FOR_ALL_ZEROS = 50
_FEATURES_AT_A_GLANCE = 100


def unit_of(values: Array) -> float:
    """A power of two to divide by, for data whose fourth powers would overflow or vanish."""
    some = np.abs(as_dense(values[:: max(1, values.shape[0] // _FEATURES_FOR_THE_UNIT)]))
    some = some[np.isfinite(some) & (some > 0)]
    exponent = int(np.round(np.log2(np.median(some)))) if some.size else 0
    return 2.0**exponent if abs(exponent) > _LARGEST_EXPONENT else 1.0


def empty_samples(matrix: Any, named: NamedDesign, plan: Plan) -> Array:
    """A mask of the samples in the design that have no values, and so cannot take part in any test."""
    # The first features nearly always show that no sample is empty, which saves a pass over the data.
    # In a matrix that stays sparse, zeros are values.
    is_sparse_cells = stays_sparse(plan.methods, matrix)
    if is_sparse_cells or (np.abs(dense_values(matrix[:, :_FEATURES_AT_A_GLANCE])) > 0).any(axis=0).all():
        return np.zeros(matrix.shape[0], dtype=bool)
    raw = dense_values(matrix)
    high = np.fmax.reduce(raw, axis=0)
    empty = np.isnan(high)
    if plan.transform.method is None and len(raw) >= _FEWEST_FOR_ALL_ZEROS and (high == 0).any():
        empty |= (high == 0) & (np.fmin.reduce(raw, axis=0) == 0)
    empty &= named.samples
    # If all are empty, the features' statuses say so.
    if not empty.any() or empty.sum() == named.samples.sum():
        return np.zeros_like(empty)
    # A library with no reads has failed, and the transform for counts refuses it by name.
    of_counts = guessed_kind(raw[:, named.samples], named.design, plan.scale) == "counts"
    return np.zeros_like(empty) if of_counts else empty


def _quick_look(values: Array, basis: Array) -> tuple[Array, Array]:
    """Each feature's sum, and the positions of those that are not plainly complete, finite and noisy."""
    sums = np.empty(values.shape[0])
    is_sound = np.empty(len(sums), dtype=bool)
    with np.errstate(invalid="ignore", over="ignore"):
        for rows in row_chunks(*values.shape):
            some = as_dense(values[rows])
            sums[rows] = np.einsum("ij->i", some)
            squares = np.einsum("ij,ij->i", some, some)
            fitted = some @ basis
            # Every comparison with NaN is false, which takes care of missing and infinite cells.
            is_sound[rows] = np.einsum("ij,ij->i", fitted, fitted) < (1 - _PLAINLY_VARIES) * squares
    return sums, np.flatnonzero(~is_sound)


def screen(values: Any, named: NamedDesign, skipped: Mapping[str, Array], adata: AnnData) -> pd.DataFrame:
    """Each feature's `status`, `mean` and `n_missing`. At least one can be tested.

    The contrast plays a part only if cells are missing. Then each of the `compared_groups` has a further column, with
    its number of observed values.
    """
    design = named.design
    sums, doubtful = _quick_look(values, design.basis)

    def among_all(mask: Array) -> Array:
        full = np.zeros(len(sums), dtype=bool)
        full[doubtful] = mask
        return full

    some = values[doubtful]
    n_missing = np.zeros(len(sums), dtype=int)
    if is_sparse(some):
        low, high = (end(axis=1).toarray().ravel() for end in (some.min, some.max))
        infinite = np.zeros(len(doubtful), dtype=bool)
    else:
        low, high = np.fmin.reduce(some, axis=1), np.fmax.reduce(some, axis=1)
        infinite = np.isinf(low) | np.isinf(high)
        n_missing[doubtful] = np.isnan(some).sum(axis=1)
        some[infinite] = 0.0
        sums[doubtful] = np.where(infinite, np.nan, np.nansum(some, axis=1))
    variance = design.fit(some).variance

    groups = compared_groups(named, adata.obs) if n_missing.any() else {}
    seen = ~np.isnan(values) if groups else np.empty((0, 0), dtype=bool)
    n_observed = {level: seen[:, members].sum(axis=1) for level, members in groups.items()}
    is_in_one = np.count_nonzero(list(n_observed.values()), axis=0) == 1

    # The first reason that applies is the one given.
    reasons = {
        statuses.INFINITE: among_all(infinite),
        **skipped,
        **{statuses.only_in(level): is_in_one & (counts > 0) for level, counts in n_observed.items()},
        statuses.TOO_FEW_VALUES: among_all(np.isnan(variance)),
        statuses.CONSTANT: among_all(low == high),
        statuses.NO_RESIDUAL_VARIANCE: among_all(np.sqrt(variance) <= _ROUNDING * np.maximum(-low, high)),
    }
    codes = np.select(list(reasons.values()), range(1, len(reasons) + 1), 0)
    status = pd.Categorical.from_codes(codes, [statuses.OK, *reasons]).remove_unused_categories()
    if statuses.OK not in status.categories:
        counts = pd.Series(status).value_counts()
        raise InputError("No feature can be tested: " + ", ".join(f"{n:,} {s}" for s, n in counts.items()) + ".")

    with np.errstate(invalid="ignore"):
        mean = sums / (values.shape[1] - n_missing)
    by_group = {f"{N_OBSERVED}{number}": counts for number, counts in enumerate(n_observed.values())}
    return pd.DataFrame({"status": status, "mean": mean, "n_missing": n_missing, **by_group}, index=adata.var_names)


def compared_groups(named: NamedDesign, sheet: pd.DataFrame) -> dict[str, Array]:
    """A mask of the design's samples for each group that is compared; none for a slope or an interaction."""
    if named.comparison.levels is not None and named.design.groups is not None:
        return {
            level: named.design.groups == side for level, side in zip(named.comparison.levels, (1, -1), strict=True)
        }
    if named.factor is not None and is_factor(column(sheet, named.factor)):
        labels = as_factor(column(sheet, named.factor))[named.samples].cat.remove_unused_categories()
        return {level: (labels == level).to_numpy() for level in labels.cat.categories}
    return {}
