"""One analysis for each cell type, on the cells or on their sums by donor."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from transposable_core.design.formula import Contrast, formula_columns
from transposable_core.errors import InputError, TransposableWarning, listing
from transposable_core.metadata.labels import as_factor, column, is_factor
from transposable_core.single_cell.pseudobulk import column_names, in_memory, pseudobulk
from transposable_core.storage.exclusion import without_samples

if TYPE_CHECKING:
    from transposable_core.experiment import TransposableExperiment

# A number with more values than this in one donor describes cells, and is no dose or time point.
_MOST_DOSES = 12


@dataclass(frozen=True, eq=False)
class EachResult:
    """The analyses of a column's levels.

    Attributes:
        by: The column.
        experiments: The analysed experiment of each level.
    """

    by: str
    experiments: Mapping[str, TransposableExperiment]

    def table(self, names: str = "pertpy", alpha: float = 0.1) -> pd.DataFrame:
        """All results, indexed by feature, with the level in the first column."""
        tables = {level: experiment.results(names=names, alpha=alpha) for level, experiment in self.experiments.items()}
        table = pd.concat(tables.values())
        name = f"{self.by}_level" if self.by in table.columns else self.by
        table.insert(0, name, [level for level, part in tables.items() for _ in range(len(part))])
        return table


def pseudobulk_for(
    te: TransposableExperiment,
    donor_columns: str | Sequence[str],
    design: str | None,
    contrast: Contrast,
    *,
    by: str | None = None,
    layer: str | None = None,
    min_cells: int = 10,
) -> TransposableExperiment:
    """Sum cells by donor, by `by`, and by each column of the design that varies within a donor."""
    cells, donors = in_memory(te.col_data), column_names(donor_columns)
    keys = donors if by is None else [*donors, by]
    groups = [as_factor(column(cells, name)).array for name in keys]
    splits = []
    # n_cells is a column of the sums, which the cells do not have yet.
    for name in formula_columns(design, contrast, cells.assign(n_cells=0)):
        if name == "n_cells":
            continue
        values = column(cells, name)
        most = values.groupby(groups, observed=True).nunique().max()
        if most > _MOST_DOSES and not is_factor(values):
            raise InputError(
                f"{name!r} varies from cell to cell, so a sum of cells has no value of it. Take it out of the "
                "design, or test the cells themselves with the workflow 'block'."
            )
        if most > 1:
            splits.append(name)
    bulk = pseudobulk(te.adata, [*keys, *splits], layer=layer, min_cells=min_cells, warn_lost=False)
    for name in donors:  # a donor's number is a label, never a slope
        bulk.obs[name] = as_factor(column(bulk.obs, name))
    return type(te)(bulk)


def analyze_each(
    te: TransposableExperiment,
    by: str,
    design: str | None = None,
    left_out: Sequence[str] = (),
    /,
    *,
    contrast: Contrast,
    pseudobulk: str | Sequence[str] | None = None,
    min_cells: int = 10,
    **arguments: Any,
) -> EachResult:
    """Analyse each level of `by` apart. A level that cannot be analysed is skipped with a warning.

    `left_out` names samples to exclude, after any pseudobulk. It is positional, so that it takes no method's option.
    """
    labels = as_factor(column(in_memory(te.col_data), by))
    levels = list(labels.cat.categories)
    if not levels:
        raise InputError(f"{by!r} has no values, so there is no level to analyse.")
    if pseudobulk is not None:
        layer = arguments.pop("layer", None)
        te = pseudobulk_for(te, pseudobulk, design, contrast, by=by, layer=layer, min_cells=min_cells)
    if left_out:
        te = type(te)(without_samples(te.adata, left_out))
    labels = as_factor(column(in_memory(te.col_data), by))
    if labels.isna().any():
        _warn(f"{labels.isna().sum():,} samples were left out: no value of {by!r}.")
    experiments, skipped = {}, {}
    for level in levels:
        members = (labels == level).to_numpy()
        if not members.any():
            too_few = f"No donor has {min_cells} such cells (min_cells)."
            skipped[level] = "No sample of it is left." if left_out else too_few
            continue
        part = te[:, members]
        part = part.copy() if part.adata.isbacked else part
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", TransposableWarning)
                experiments[level] = part.analyze(design, contrast=contrast, **arguments)
        except InputError as error:
            skipped[level] = str(error)
            continue
        for warning in caught:
            _warn(f"{by} {level!r}: {warning.message}", warning.category)
    if not experiments:
        raise InputError(f"No level of {by!r} could be analysed. {_by_reason(skipped)}")
    for level, reason in skipped.items():
        _warn(f"{by} {level!r} was skipped. {reason}")
    return EachResult(by, experiments)


def _warn(text: str, category: type[Warning] = TransposableWarning) -> None:
    warnings.warn(text, category, stacklevel=4)


def _by_reason(skipped: Mapping[str, str]) -> str:
    reasons = dict.fromkeys(skipped.values())
    return " ".join(f"For {listing(level for level in skipped if skipped[level] == why)}: {why}" for why in reasons)
