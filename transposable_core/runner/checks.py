"""Run the checks beside an analysis, and set its test beside the same test with no adjustment."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array, is_sparse, read_only, row_chunks
from transposable_core.contracts.method import OWN_PACKAGE, Workflow
from transposable_core.contracts.results import Note
from transposable_core.errors import InputError, listing
from transposable_core.metadata.labels import as_factor, column, is_factor, looks_like_codes
from transposable_core.runner import validation
from transposable_core.runner.call import Call
from transposable_core.runner.compatibility import check_fits
from transposable_core.runner.options import resolve_options
from transposable_core.runner.stages import Tested, compute_statistics, feature_table
from transposable_core.runner.workspace import Workspace
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.arrays import full_column
from transposable_core.storage.record import findings
from transposable_core.storage.statuses import OK
from transposable_core.storage.steps import MethodRecord

REASON = "reason"


def run_checks(work: Workspace, checks: Sequence[Call], empty: Array | None = None) -> Workspace:
    """Run those that are due, and add what they find to the record of the latest step and to the table of samples.

    A check that asks for the covariance waits for the test. The others run with the design.

    Args:
        empty: A mask of the samples that were left out for having no values.
    """
    analysis = work.analysis
    step = "diagnostics" if analysis.has("test") else "design"
    due = [check for check in checks if ("covariance" in check.method.asks) == (step == "diagnostics")]
    if not due:
        return work
    if is_sparse(work.values):
        text = "The matrix was kept sparse, so the checks of the samples were not run."
        return work if step != "design" else replace(work, analysis=analysis.with_notes(step, [Note(text)]))
    plain = work.before("covariance")
    samples = work.samples
    earlier = analysis.sample_quality
    columns = {} if earlier is None else {name: values.to_numpy()[samples] for name, values in earlier.items()}
    named = np.asarray(columns.pop(REASON, np.full(samples.sum(), "")), dtype=str)
    info: dict[str, Any] = dict(analysis.info(step))
    notes: list[Note] = []
    has_table = False
    inputs: dict[bool, tuple[Array, dict[str, Any]]] = {}
    for check in due:
        if (takes_missing := "missing" in check.method.supports) not in inputs:
            rows = plain.eligible(check.method.supports)
            inputs[takes_missing] = rows, _offers(work, rows)
        rows, offers = inputs[takes_missing]
        check_fits(check.method, work.plain_design, int(rows.sum()), ())
        options = resolve_options(check, work, rows)
        returned = check.run(offers["data"](), work.plain_design, options=options, **offers, named=named.copy)
        found = validation.checked_findings(check, returned, len(named), ["outlier", *columns], [REASON], info)
        has_table |= bool(found.columns)
        columns |= {name: values for name, values in found.columns.items() if name != REASON}
        # The first reason that is found stands.
        named = np.where(named == "", found.columns.get(REASON, ""), named)
        info |= found.info
        notes += found.notes

    record = {**analysis.steps[step], "info": findings(info, ())["info"]}
    analysis = replace(analysis, steps={**analysis.steps, step: record}).with_notes(step, notes)
    if has_table:
        reasons = np.full(len(samples), "", dtype=object) if earlier is None else earlier[REASON].to_numpy(dtype=object)
        reasons[samples] = named
        if empty is not None:
            reasons[empty] = "empty: no values"
        measures = {name: full_column(values, samples) for name, values in columns.items() if name != "outlier"}
        table = {"outlier": reasons != "", REASON: pd.Categorical(reasons), **measures}
        role = "quality" if step == "design" else "later_quality"
        analysis = analysis.with_arrays(**{role: pd.DataFrame(table, index=analysis.adata.obs_names)})
    return replace(work, analysis=analysis)


def _offers(work: Workspace, rows: Array) -> dict[str, Any]:
    """What a check may ask for. Its data are never sphered, and each matrix is cut only once for all checks."""
    analysis = work.analysis
    plain = work.before("covariance")
    data = cache(partial(plain.data, rows))
    return {
        **plain.offers(rows),
        **{name: offer for name, offer in work.offers(rows).items() if name in ("covariance", "weights")},
        "data": data,
        "given": data if plain.given is plain.values else cache(partial(plain.given_data, rows)),
        "sample_sheet": lambda: analysis.adata.obs[work.samples].copy(),
        "typed_sheet": cache(lambda: work.once(_typed_sheet, analysis.adata.obs, work.samples).copy(deep=False)),
        "groups": lambda: work.once(_groups, analysis.adata.obs, work.samples, _column_of_labels(analysis)),
        "records": lambda: deepcopy(analysis.steps),
    }


def checks_of(analysis: Analysis) -> list[Call]:
    """The checks that wait for the test, among those that an analysis was started with."""
    recorded = analysis.steps["design"].get("checks")
    if recorded is None:
        return [Call.of("check", f"{OWN_PACKAGE}:{name}", {}) for name in Workflow.checks]
    waiting = {
        each["method"]: Call.again("check", MethodRecord.of(each)) for each in recorded if "covariance" in each["asks"]
    }
    if lost := [name for name, call in waiting.items() if call is None]:
        raise InputError(
            f"The check {listing(lost)} cannot be run again from its record. Register it, or use analyze()."
        )
    return [call for call in waiting.values() if call is not None]


def _typed_sheet(sheet: pd.DataFrame, samples: Array) -> pd.DataFrame:
    """The design's rows, in which every column of labels or of codes such as 1, 2, 3 is categorical text."""
    sheet = sheet[samples].copy()
    for position, (_, values) in enumerate(sheet.items()):
        if is_factor(values) or looks_like_codes(values):
            sheet.isetitem(position, pd.Categorical(values.astype(str).where(values.notna())))
    return sheet


def _column_of_labels(analysis: Analysis) -> str | None:
    """The column that is compared, unless it is taken as numbers."""
    design = analysis.design
    if design.factor is None or design.levels is not None:
        return design.factor
    return design.factor if is_factor(column(analysis.adata.obs, design.factor)) else None


def _groups(sheet: pd.DataFrame, samples: Array, name: str | None) -> Array | None:
    if name is None:
        return None
    return read_only(as_factor(column(sheet, name)[samples]).astype(object).fillna("").to_numpy(dtype=str))


def run_unadjusted(work: Workspace, test: Call, tested: Tested) -> Workspace:
    """Add what the test finds with the samples taken as independent. `tested` is what it found as it was run."""
    plain = work.before("covariance")
    same_features = np.array_equal(work.analysis.status == OK, plain.analysis.status == OK)
    if work.analysis.adjusts or not same_features:
        independent = replace(plain.plain_design, random=()) if plain.plain_design.random else plain.plain_design
        tested = compute_statistics(replace(plain, plain_design=independent), test)
    numbers = {"statistic": tested.statistics.statistic, "p_value": tested.statistics.p_values()}
    columns = {name: full_column(values, tested.rows) for name, values in numbers.items()}
    table = feature_table(work, {**columns, "log_fc": observed_effects(plain)})
    return work.then("diagnostics", findings({}, ()), unadjusted=table)


def observed_effects(work: Workspace) -> Array:
    """Each feature's least-squares effect under the design alone, with any weights of the transform."""
    plain = work.before("covariance")
    rows = plain.eligible(frozenset({"missing"}))
    design = plain.design(rows)
    if design.is_joint:
        return np.full(len(rows), np.nan)
    data = plain.data(rows)
    if plain.has_weights:
        effects = design.fit(data, plain.offers(rows)["weights"]()).effect
    else:
        # One product serves the complete features, and is much quicker than their whole fit.
        effects = np.concatenate([data[chunk] @ design.weights for chunk in row_chunks(*data.shape)])
        if (incomplete := np.isnan(effects)).any():
            effects[incomplete] = design.fit(data[incomplete]).effect
    return full_column(effects * plain.analysis.design.unit, rows)
