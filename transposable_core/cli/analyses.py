"""Run what the flags of `run` ask for, on a whole study or on each level of a column."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd
from anndata import AnnData

from transposable_core.cli.common import warn
from transposable_core.cli.contrasts import name_contrasts
from transposable_core.cli.sets import SetsRequest
from transposable_core.cli.steps import Steps
from transposable_core.design.formula import Designs
from transposable_core.errors import InputError
from transposable_core.metadata.labels import column
from transposable_core.runner.fit import Request, analyze
from transposable_core.runner.further import run_step, shrink
from transposable_core.single_cell.each import MIN_CELLS, analyze_each, sheet_of, summed_for
from transposable_core.single_cell.scanpy import to_scanpy
from transposable_core.storage.results import Results
from transposable_core.storage.store import Store
from transposable_core.storage.subsetting import without_samples
from transposable_core.storage.values import means_raw


@dataclass(frozen=True, eq=False)
class Analyses:
    """The analyses that were asked for.

    Attributes:
        contrasts: Each `--contrast`, as `analyze` takes it.
        keys: Their names, if any were given.
        by: The column whose levels are analysed apart, if any.
        excluded: The names of the samples to leave out; with `pseudobulk`, of the sums.
        arguments: The other arguments of `analyze`.
        steps: The further steps.
        sets: The sets to test in each, if any.
        proportions: The column whose levels' cells are counted by `pseudobulk`, in place of summing them.
        for_scanpy: Whether each object gets the results as scanpy stores them.
    """

    design: str | None
    contrasts: list[Any]
    keys: list[str]
    by: str | None
    pseudobulk: Sequence[str] | None
    min_cells: int
    excluded: Sequence[str]
    arguments: Mapping[str, Any]
    steps: Steps
    sets: SetsRequest | None
    proportions: str | None
    for_scanpy: bool

    def run(self, adata: AnnData) -> Results:
        """Each analysis is stored in its own data, which is a new object for a level, for sums or for fewer samples."""
        # A contrast that stands for several needs the data's levels.
        sheet = sheet_of(adata, is_summed=bool(self.pseudobulk))
        contrasts, are_named = name_contrasts(self.contrasts, self.keys, sheet)
        request = Request.of(self.design, contrasts, self.arguments, named=are_named)
        donors, min_cells = self.pseudobulk or None, self.min_cells
        if donors and (self.by is None or self.proportions is not None):
            request, adata = summed_for(request, adata, donors, min_cells, self.by, self.proportions)
            donors, min_cells = None, MIN_CELLS
        if self.by is not None:
            is_of_raw = donors and means_raw(adata, request.layer)
            self._check_further_steps(adata.raw.var if is_of_raw else adata.var, request, sheet)
            results = analyze_each(adata, self.by, request, donors, min_cells, self.excluded)
            for text in results.warnings:
                warn(text)
        else:
            if self.excluded:
                adata = without_samples(adata, self.excluded)
            self._check_further_steps(adata.var, request, adata.obs)
            results = analyze(adata, request)
        for number, (call, across) in enumerate(self.steps):
            run = shrink if self.steps.shrink and number == 0 else run_step
            results = _after(results, *run(results, call, across))
        if self.sets is not None:
            results = _after(results, *self.sets.run(results))
        for part in results.levels.values() or [results]:
            Store(part.adata).add(part.analyses)
            if self.for_scanpy:
                _add_for_scanpy(part)
        return results

    def _check_further_steps(self, features: pd.DataFrame, request: Request, sheet: pd.DataFrame) -> None:
        """Refuse before the fit the sets and the steps that no contrast could have after it."""
        if self.sets is None and not self.steps.calls:
            return
        are_joint = False
        with suppress(InputError):  # The analysis refuses it at once, and says where.
            levels = (
                [sheet]
                if self.by is None
                else (rows for _, rows in sheet.groupby(column(sheet, self.by).array, observed=True))
            )
            models = (Designs(request.formula, rows, drop_missing=request.drop_missing) for rows in levels)
            are_joint = all(model.of(each).design.is_joint for model in models for each in request.contrasts.values())
        self.steps.check(has_levels=self.by is not None, has_contrasts=len(request.contrasts) > 1, are_joint=are_joint)
        if self.sets is not None:
            self.sets.check(
                features, are_signed=not are_joint and "unsigned" not in request.plan.calls["test"].method.gives
            )


def _add_for_scanpy(results: Results) -> None:
    """The other results are sound without it, so a refusal is a warning."""
    try:
        to_scanpy(results, "rank_genes_groups")
    except InputError as error:
        warn(f"Nothing was stored for scanpy. {error}")


def _after(results: Results, changed: Results, refusals: list[str]) -> Results:
    """The results after a further step, which some of them may have refused."""
    for text in refusals:
        warn(text)
    return results.having((results.labelled | changed.labelled).values())
