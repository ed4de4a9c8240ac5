"""Hand the samples to the checks of their quality, within an analysis or without one."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.contracts.design import Design
from transposable_core.contracts.results import Note
from transposable_core.errors import InputError
from transposable_core.metadata.labels import as_factor, column, is_factor
from transposable_core.quality.assess import EMPTY, Findings, Grouping, assess, with_labels_checked
from transposable_core.runner.sharing import NOTHING_SHARED, Shared
from transposable_core.runner.transform_step import Prepared, TransformChoice, run_transform
from transposable_core.runner.workspace import Workspace
from transposable_core.storage import slots
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.values import dense_values, stored_matrix

if TYPE_CHECKING:
    from anndata import AnnData

_GROUP_COLUMNS = ("group", "condition", "treatment")
_FEWEST_PER_BATCH = 3
_MOST_PER_SOURCE = 2.5
_ORDINARY_SIZE = 1e20


def sample_quality(adata: AnnData, key: str | None, group: str | None, layer: str | None) -> pd.DataFrame:
    """An analysis's table if that still describes the object, and otherwise a new one."""
    table = None
    if key is not None or slots.stored_keys(adata):
        analysis = slots.load(adata, key)
        if group is None and layer is None and _is_current(adata, analysis):
            table = analysis.sample_quality
        factor = analysis.design.factor
        if group is None and factor in adata.obs and is_factor(adata.obs[factor]):
            group = factor
        layer = layer or analysis.design.layer
    if table is None:
        table = _check_now(adata, group, layer)
    return table.astype({"reason": str})


def check_samples(
    given: Array,
    prepared: Prepared,
    usable: Array,
    design: Design,
    sheet: pd.DataFrame,
    grouping: Grouping,
    shared: Shared = NOTHING_SHARED,
) -> tuple[pd.DataFrame, list[Note]]:
    """A row for each sample of the design, and the warnings. `usable` masks the features that can be tested."""
    names = sheet.index.to_numpy(dtype=str)
    counts = prepared.result.size_factors is not None
    findings = shared.once(
        _assess_usable,
        given,
        prepared.result.data,
        usable,
        names,
        grouping.codes,
        _sources(sheet),
        prepared.odd,
        counts,
    )
    covariates = np.hstack([design.nuisance_basis, _batches(sheet)])
    findings = with_labels_checked(findings, replace(grouping, covariates=covariates))
    return findings.table(), findings.notes


def _assess_usable(
    given: Array, logs: Array, usable: Array, names: Array, groups: Array, sources: Array, odd: Array, counts: bool
) -> Findings:
    rows = slice(None) if usable.all() else usable
    logs = logs[rows]
    if not counts:
        # The checks hold in any units. Extreme ones are changed, since their squares would overflow or vanish.
        largest = max(np.fmax.reduce(logs, axis=None), -np.fmin.reduce(logs, axis=None))
        if not 1 / _ORDINARY_SIZE < largest < _ORDINARY_SIZE:
            logs = logs / largest
    return assess(given[rows], logs, names, groups, sources, odd, counts=counts)


def grouping_of(sheet: pd.DataFrame, factor: str | None, sides: Array | None = None) -> Grouping:
    """The groups that a column makes, or else one group. `sides` is +1 and -1 on the groups that are compared."""
    nothing = np.empty((len(sheet), 0))
    if factor is None or (sides is None and not is_factor(column(sheet, factor))):
        return Grouping(np.zeros(len(sheet), dtype=int), [""], nothing)
    labels = as_factor(column(sheet, factor))
    codes, levels = pd.factorize(labels.astype(object).fillna("no label"))
    compared = [] if sides is None else [np.unique(codes[sides == side]) for side in (1, -1)]
    two = len(compared) == 2 and all(len(side) == 1 for side in compared)
    if not two:
        return Grouping(codes, list(levels), nothing)
    pair = (int(compared[0][0]), int(compared[1][0]))
    # A simple effect compares only some samples of the two levels, so the others form groups of their own.
    elsewhere = np.isin(codes, pair) & (sides == 0)
    if not elsewhere.any():
        return Grouping(codes, list(levels), nothing, pair)
    codes = np.where(elsewhere, len(levels) + (codes == pair[1]), codes)
    return Grouping(codes, [*levels, *levels[list(pair)]], nothing, pair)


def for_all_samples(table: pd.DataFrame, samples: Array, empty: Array, names: pd.Index) -> pd.DataFrame:
    """Spread the rows of the masked samples over all. Of the others, only the empty ones are named."""
    table = table.set_axis(np.flatnonzero(samples)).reindex(range(len(names)))
    reasons = np.where(empty, f"{EMPTY}: no values", table["reason"].fillna("").to_numpy(dtype=object))
    return table.assign(outlier=reasons != "", reason=pd.Categorical(reasons)).set_axis(names)


def _is_current(adata: AnnData, analysis: Analysis) -> bool:
    try:
        Workspace.resume(adata, analysis)
    except InputError:
        return False
    return True


def _check_now(adata: AnnData, group: str | None, layer: str | None) -> pd.DataFrame:
    """The table for an object as it is. The values are transformed as an analysis would, and nothing is stored."""
    if 0 in adata.shape:
        raise InputError(f"The object has {adata.n_vars} features and {adata.n_obs} samples: nothing to check.")
    raw = dense_values(stored_matrix(adata, layer))
    empty = ~(np.isfinite(raw) & (raw != 0)).any(axis=0)
    if empty.all():
        raise InputError("No sample has any value other than zero, so there is nothing to compare.")
    given = read_only(raw[:, ~empty]) if empty.any() else raw
    sheet = adata.obs[~empty]
    group = group or _likely_group(sheet)
    # A column that is named is taken as labels, even if they are numbers.
    grouping = grouping_of(sheet, group, sides=np.zeros(len(sheet)))
    design = _design_of(grouping)
    prepared = run_transform(TransformChoice(), given, design, adata, layer, ~empty)

    logs = prepared.result.data
    usable = (np.fmin.reduce(logs, axis=1) < np.fmax.reduce(logs, axis=1)) & ~np.isinf(logs).any(axis=1)
    for skipped in prepared.result.skipped.values():
        usable &= ~skipped
    if not usable.any():
        raise InputError("No feature varies between the samples, so there is nothing to compare.")
    table, _ = check_samples(given, prepared, usable, design, sheet, grouping)
    return for_all_samples(table, ~empty, empty, adata.obs_names)


def _likely_group(sheet: pd.DataFrame) -> str | None:
    """A column with a usual name for the groups, or else the only one that puts the samples into groups."""
    grouped = [name for name, values in sheet.items() if 1 < values.astype(str).nunique() <= len(sheet) / 2]
    named = [name for usual in _GROUP_COLUMNS for name in grouped if str(name).lower() == usual]
    if named:
        return str(named[0])
    return str(grouped[0]) if len(grouped) == 1 else None


def _design_of(grouping: Grouping) -> Design:
    """A mean for each group, and the comparison of them all. One group stands in if they leave no residuals."""
    codes = grouping.codes if len(grouping.levels) < len(grouping.codes) else np.zeros_like(grouping.codes)
    means = np.eye(codes.max() + 1)
    return Design(means[codes], np.diff(means, axis=0) if len(means) > 1 else means[0])


def _sources(sheet: pd.DataFrame) -> Array:
    """Codes of the columns of text that have only a few samples for each level, samples by columns."""
    codes = [
        pd.factorize(values.astype(str))[0] for _, values in sheet.items() if is_factor(values) and values.notna().all()
    ]
    fine = [each for each in codes if len(each) <= _MOST_PER_SOURCE * (each.max() + 1)]
    return np.array(fine, dtype=int).reshape(len(fine), len(sheet)).T


def _batches(sheet: pd.DataFrame) -> Array:
    """Indicators of a column called batch. A sample that shares its batch with the other group is not mislabelled."""
    for name, values in sheet.items():
        if "batch" in str(name).lower():
            codes, levels = pd.factorize(values.astype(str), use_na_sentinel=False)
            if len(levels) * _FEWEST_PER_BATCH <= len(sheet):
                return np.eye(len(levels))[codes]
    return np.empty((len(sheet), 0))
