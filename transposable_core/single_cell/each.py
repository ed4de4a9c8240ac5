"""One analysis for each cell type, on the cells or on their sums by donor."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.design.families import Contrasts, spell_out
from transposable_core.design.formula import Contrast, formula_columns
from transposable_core.errors import InputError, TransposableWarning, listing
from transposable_core.metadata.labels import as_factor, column, is_factor
from transposable_core.single_cell.kept import EachResult
from transposable_core.single_cell.pseudobulk import column_names, in_memory, pseudobulk
from transposable_core.storage.exclusion import without_samples
from transposable_core.storage.record import LEVELS_KEY

if TYPE_CHECKING:
    from transposable_core.experiment import TransposableExperiment

# A number with more values than this in one donor describes cells, and is no dose or time point.
_MOST_DOSES = 12

MIN_CELLS = 10
"""By default, a pseudobulk sample with fewer cells than this is left out."""


def sheet_of(te: TransposableExperiment, *, is_summed: bool) -> pd.DataFrame:
    """The columns that a design may name. `n_cells` is one of the sums, which the cells do not have yet."""
    sheet = in_memory(te.col_data)
    return sheet.assign(n_cells=0) if is_summed else sheet


def pseudobulk_for(
    te: TransposableExperiment,
    donor_columns: str | Sequence[str],
    design: str | None,
    contrast: Contrast,
    *,
    by: str | None = None,
    layer: str | None = None,
    min_cells: int = MIN_CELLS,
    others: Iterable[Contrast] = (),
) -> TransposableExperiment:
    """Sum cells by donor, by `by`, and by each column of the design that varies within a donor.

    The sums serve the `others` contrasts too.
    """
    cells = in_memory(te.col_data)
    donors = column_names(donor_columns)
    keys = donors if by is None else [*donors, by]
    groups = [as_factor(column(cells, name)).array for name in keys]
    sheet = sheet_of(te, is_summed=True)
    columns = formula_columns(design, contrast, sheet)
    if any(formula_columns(design, other, sheet) != columns for other in others):
        raise InputError(
            "Contrasts on different columns need one design, by whose columns the cells are summed.", options=["design"]
        )
    splits = [name for name in columns if name != "n_cells" and _varies_within(column(cells, name), groups)]
    bulk = pseudobulk(te.adata, [*keys, *splits], layer=layer, min_cells=min_cells, warn_lost=False)
    for name in donors:  # a donor's number is a label, never a slope
        bulk.obs[name] = as_factor(column(bulk.obs, name))
    return type(te)(bulk)


def _varies_within(values: pd.Series, groups: list[Any]) -> bool:
    """Whether a column has several values in some group of cells. A measurement of single cells is refused."""
    most = values.groupby(groups, observed=True).nunique().max()
    if most > _MOST_DOSES and not is_factor(values):
        raise InputError(
            f"{values.name!r} varies from cell to cell, so a sum of cells has no value of it. Take it out of the "
            "design, or test the cells themselves with the workflow 'block'."
        )
    return bool(most > 1)


def analyze_each(
    te: TransposableExperiment,
    by: str,
    design: str | None = None,
    left_out: Sequence[str] = (),
    *,
    contrast: Contrast | None = None,
    contrasts: Contrasts | None = None,
    pseudobulk: str | Sequence[str] | None = None,
    min_cells: int = MIN_CELLS,
    **arguments: Any,
) -> EachResult:
    """Analyse each level of `by` apart. A level that cannot be analysed is skipped with a warning.

    `left_out` names samples to exclude, after any pseudobulk.
    """
    calls = _calls(contrast, contrasts, sheet_of(te, is_summed=pseudobulk is not None), arguments)
    # The levels are taken from the cells, so that one of which no sample is left can be reported.
    levels = list(_labels(te, by).cat.categories)
    if not levels:
        raise InputError(f"{by!r} has no values, so there is no level to analyse.")
    cell_columns = set(map(str, te.col_data.columns))
    layer = arguments.get("layer")
    if pseudobulk is not None:
        arguments.pop("layer", None)
        first, *others = (call["contrast"] for call in calls.values())
        te = pseudobulk_for(te, pseudobulk, design, first, by=by, layer=layer, min_cells=min_cells, others=others)
    if left_out:
        te = type(te)(without_samples(te.adata, left_out))
    labels = _labels(te, by)
    if labels.isna().any():
        _warn(f"{labels.isna().sum():,} samples were left out: no value of {by!r}.")
    if pseudobulk is None and min_cells != MIN_CELLS:
        _warn("min_cells has no effect without pseudobulk.")

    experiments = {}
    answered: dict[str, list[str]] = {}
    skipped = {}
    for level in levels:
        members = (labels == level).to_numpy()
        if not members.any():
            too_few = f"No donor has {min_cells} such cells (min_cells)."
            skipped[level] = "No sample of it is left." if left_out else too_few
            continue
        part = _part_of(te, members)
        for name, call in calls.items():
            place = level if contrasts is None else f"{level}: {name}"
            try:
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always", TransposableWarning)
                    experiments[level] = part.analyze(design, **call, **arguments)
            except InputError as error:
                skipped[place] = str(error)
                continue
            answered.setdefault(level, []).append(name)
            for warning in caught:
                _warn(f"{by} {place!r}: {warning.message}", warning.category)
    if not experiments:
        raise InputError(f"No level of {by!r} could be analysed. {_by_reason(skipped)}")
    for place, reason in skipped.items():
        _warn(f"{by} {place!r} was skipped. {reason}")

    each = EachResult(by, experiments, {} if contrasts is None else answered, skipped, layer=layer)
    read = (name for _, _, analysis in each.labelled() for name in analysis.columns_read("design", "obs"))
    donors = [] if pseudobulk is None else column_names(pseudobulk)
    columns = dict.fromkeys([by, *donors, *read])
    return replace(each, columns=[name for name in columns if name in cell_columns])


def _labels(te: TransposableExperiment, by: str) -> pd.Series:
    return as_factor(column(in_memory(te.col_data), by))


def _part_of(te: TransposableExperiment, members: Array) -> TransposableExperiment:
    """One level's samples, able to hold results, and without the levels that an earlier run kept."""
    part = te[:, members]
    if part.adata.isbacked:
        part = part.copy()
    part.adata.uns.pop(LEVELS_KEY, None)
    return part


def _calls(
    contrast: Contrast | None, contrasts: Contrasts | None, sheet: pd.DataFrame, arguments: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """For each contrast by name, the arguments of `analyze` that ask for it."""
    if (contrast is None) == (contrasts is None):
        raise InputError("Give either contrast= or contrasts=.")
    if contrasts is None:
        return {"": {"contrast": contrast}}
    if "key" in arguments:
        raise InputError("'key' does not apply here. Give contrasts= a dictionary of them by name.")
    return {name: {"contrast": each, "key": name} for name, each in spell_out(contrasts, sheet).items()}


def _warn(text: str, category: type[Warning] = TransposableWarning) -> None:
    warnings.warn(text, category, stacklevel=4)


def _by_reason(skipped: Mapping[str, str]) -> str:
    """Each reason once, after the levels that were skipped for it."""
    reasons = dict.fromkeys(skipped.values())
    return " ".join(f"For {listing(level for level in skipped if skipped[level] == why)}: {why}" for why in reasons)
