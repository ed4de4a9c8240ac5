"""One analysis for each cell type, on the cells or on their sums by donor."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.method import STAGES
from transposable_core.design.formula import formula_columns
from transposable_core.errors import InputError, TransposableWarning, listing
from transposable_core.metadata.labels import as_factor, column, is_factor
from transposable_core.runner.fit import Request, analyze
from transposable_core.single_cell.proportions import proportions
from transposable_core.single_cell.pseudobulk import column_names, pseudobulk
from transposable_core.storage.analysis import Level
from transposable_core.storage.results import Results
from transposable_core.storage.store import Store
from transposable_core.storage.subsetting import subset, without_samples
from transposable_core.storage.values import in_memory

if TYPE_CHECKING:
    from anndata import AnnData

# A number with more values than this in one donor describes cells, and is no dose or time point.
_MOST_DOSES = 12

MIN_CELLS = 10
"""By default, a pseudobulk sample with fewer cells than this is left out."""


def sheet_of(adata: AnnData, *, is_summed: bool) -> pd.DataFrame:
    """The columns that a design may name. `n_cells` is one of the sums, which the cells do not have yet."""
    sheet = in_memory(adata.obs)
    return sheet.assign(n_cells=0) if is_summed else sheet


def summed_for(
    request: Request,
    adata: AnnData,
    donor_columns: str | Sequence[str],
    min_cells: int,
    by: str | None = None,
    types: str | None = None,
) -> tuple[Request, AnnData]:
    """Sum cells by donor, by `by`, and by each column of the design that varies within a donor.

    Args:
        types: If given, the cells of each level of this column are counted, in place of summing their values.

    Returns:
        The request as it applies to the sums, and the sums.
    """
    cells = in_memory(adata.obs)
    donors = column_names(donor_columns)
    keys = donors if by is None else [*donors, by]
    groups = [as_factor(column(cells, name)).array for name in keys]
    sheet = sheet_of(adata, is_summed=True)
    columns, *others = (formula_columns(request.formula, contrast, sheet) for contrast in request.contrasts.values())
    if any(other != columns for other in others):
        raise InputError(
            "Contrasts on different columns need one design, by whose columns the cells are summed.", options=["design"]
        )
    splits = [name for name in columns if name != "n_cells" and _varies_within(column(cells, name), groups)]
    if types is None:
        bulk = pseudobulk(adata, [*keys, *splits], layer=request.layer, min_cells=min_cells, warn_lost=False)
    else:
        bulk = proportions(adata, types, [*keys, *splits], min_cells, warn_lost=False)
    for name in donors:  # a donor's number is a label, never a slope
        bulk.obs[name] = as_factor(column(bulk.obs, name))
    return replace(request, layer=None), bulk


def _varies_within(values: pd.Series, groups: list[Any]) -> bool:
    """Whether a column has several values in some group of cells. A measurement of single cells is refused."""
    most = values.groupby(groups, observed=True).nunique().max()
    if most > _MOST_DOSES and not is_factor(values):
        raise InputError(
            f"{values.name!r} varies from cell to cell, so a sum of cells has no value of it. Take it out of the "
            "design, or test the cells themselves with (1|donor) and the workflow 'mixed'."
        )
    return bool(most > 1)


def analyze_each(
    adata: AnnData,
    by: str,
    request: Request,
    donor_columns: str | Sequence[str] | None = None,
    min_cells: int = MIN_CELLS,
    left_out: Sequence[str] = (),
) -> Results:
    """Analyse each level of `by` apart. What cannot be analysed is skipped, with its reason. Nothing is stored.

    Args:
        donor_columns: If given, the cells are summed first.
        left_out: The names of samples to exclude, after any summing.
    """
    # The levels are taken from the cells, so that one of which no sample is left can be reported.
    levels = list(_labels(adata, by).cat.categories)
    if not levels:
        raise InputError(f"{by!r} has no values, so there is no level to analyse.")
    layer = request.layer
    data = adata
    if donor_columns is not None:
        request, data = summed_for(request, adata, donor_columns, min_cells, by)
    elif min_cells != MIN_CELLS:
        _warn("min_cells has no effect without pseudobulk.")
    if left_out:
        data = without_samples(data, left_out)
    labels = _labels(data, by)
    if labels.isna().any():
        _warn(f"{labels.isna().sum():,} samples were left out: no value of {by!r}.")

    analyses = []
    skipped = {}
    for level in levels:
        members = (labels == level).to_numpy()
        if not members.any():
            too_few = f"No donor has {min_cells} such cells (min_cells)."
            skipped[level] = "No sample of it is left." if left_out else too_few
            continue
        refusals: dict[str, InputError] = {}
        found = analyze(_part_of(data, members), request, refusals)
        analyses += [replace(analysis, level=Level(by, level)) for analysis in found.analyses]
        skipped |= {f"{level}: {key}" if request.names_contrasts else level: str(why) for key, why in refusals.items()}
    if not analyses:
        raise InputError(f"No level of {by!r} could be analysed. {_by_reason(skipped)}")
    return Results(adata, analyses, request.names_contrasts, by, skipped, layer)


def columns_read(results: Results, donor_columns: str | Sequence[str] | None) -> list[str]:
    """The columns of the whole object's sheet on which the levels' results rest."""
    read = (
        name for each in results.analyses for step in ("design", *STAGES) for name in each.columns_read(step, "obs")
    )
    donors = [] if donor_columns is None else column_names(donor_columns)
    present = set(map(str, results.adata.obs.columns))
    return [name for name in dict.fromkeys([str(results.by), *donors, *read]) if name in present]


def _labels(adata: AnnData, by: str) -> pd.Series:
    return as_factor(column(in_memory(adata.obs), by))


def _part_of(adata: AnnData, members: Array) -> AnnData:
    """One level's samples, in memory, and without the analyses of all samples."""
    part = subset(adata, (slice(None), members))
    part = part.to_memory(copy=True) if part.isbacked else part
    Store(part).clear()
    return part


def _warn(text: str) -> None:
    warnings.warn(text, TransposableWarning, stacklevel=4)


def _by_reason(skipped: dict[str, str]) -> str:
    """Each reason once, after the levels that were skipped for it."""
    reasons = dict.fromkeys(skipped.values())
    return " ".join(f"For {listing(level for level in skipped if skipped[level] == why)}: {why}" for why in reasons)
