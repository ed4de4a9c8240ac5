"""The stages after the design. Each takes a workspace and returns the next."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.contracts.design import Design
from transposable_core.contracts.results import Statistics
from transposable_core.errors import InputError
from transposable_core.runner import validation
from transposable_core.runner.call import Step
from transposable_core.runner.compatibility import check_covariance_use, check_fits
from transposable_core.runner.options import resolve_options
from transposable_core.runner.workspace import OK, Workspace
from transposable_core.storage.arrays import pad, store_matrix


def run_covariance(work: Workspace, step: Step) -> Workspace:
    """Fit the noise model."""
    work = work.before("covariance")
    rows, data, design = _inputs(work, step)
    returned = step.call(data, design, options=resolve_options(step.method, step.options, work, rows))
    result = validation.checked_covariance(step, returned, data)
    record, arrays = step.record(result), {}
    for side, mask in (("sample", work.samples), ("feature", rows)):
        if (matrix := getattr(result, side)) is not None:
            record[side], stored = store_matrix(side, matrix, mask)
            arrays.update(stored)
    if result.offset is not None:
        arrays["offset"] = pad(result.offset, work.samples)
    if result.feature_scale is not None:
        arrays["feature_scale"] = pad(result.feature_scale, rows)
    return work.then("covariance", record, **arrays)


def run_sphering(work: Workspace, step: Step) -> Workspace:
    """Turn the data and the design into those to test on."""
    work = work.before("sphering")
    check_covariance_use(step.method, "covariance" in work.analysis.steps)
    rows, data, design = _inputs(work, step)
    options = resolve_options(step.method, step.options, work, rows)
    returned = step.call(data, design, options=options, covariance=lambda: work.covariance(rows))
    result = validation.checked_sphered(step, returned, data, design)
    record, arrays, samples = step.record(result), {}, work.samples
    table = _table(work, status=_status(work, rows, result.skipped))
    if result.data is not data:
        arrays["sphered"] = pad(result.data, rows, samples).T
    if result.corrected is not None:
        arrays["corrected"] = pad(result.corrected, rows, samples).T
    if result.surrogates is not None and result.surrogates.size:
        arrays["surrogates"] = pad(result.surrogates, samples)
    if result.design is not design:
        arrays["sphered_design"] = pad(np.asarray(result.design.matrix, dtype=float), samples)
        record["contrast"] = np.asarray(result.design.contrast, dtype=float).tolist()
        for name in ("variance_factor", "lost_df"):
            if (values := getattr(result.design, name)) is not None:
                table[name] = _column(values, rows)
    return work.then("sphering", record, sphered_features=table, **arrays)


def run_test(work: Workspace, test: Step, null: Step) -> Workspace:
    """Compute the statistics, and their p-values."""
    work = work.before("test")
    if "sphering" not in work.analysis.steps and "covariance" in work.analysis.steps:
        raise InputError("A covariance was estimated and would be ignored. Call sphere() before test().")
    test = _with_trend(work, test)
    statistics, rows, status = compute_statistics(work, test)
    if not rows.any():
        raise InputError(f"The {test.method} could test no feature: {', '.join(statistics.skipped)}.")
    check_fits(null.method, work.design(rows), len(rows), _given(work) | test.method.gives)
    returned = null.call(statistics, options=resolve_options(null.method, null.options, work, rows))
    p_values = validation.checked_p_values(null, returned, int(rows.sum()))
    unit, scale = work.analysis.steps["design"]["unit"], p_values.scale
    results = _table(
        work,
        log_fc=_column(statistics.effect * unit, rows),
        se=_column(statistics.se * unit * scale, rows),
        statistic=_column(statistics.statistic / scale ** (1 if statistics.df_numerator is None else 2), rows),
        df=_column(statistics.df, rows),
        p_value=_column(p_values.values, rows),
        adj_p_value=np.full(len(rows), np.nan),
        status=status,
    )
    rank = None if statistics.df_numerator is None else int(statistics.df_numerator)
    work = work.then("test", {**test.record(statistics), "df_numerator": rank}, results=results)
    return work.then("null", {**null.record(p_values), "scale": float(scale)})


def run_fdr(work: Workspace, step: Step, test: Step | None = None) -> Workspace:
    """Adjust the p-values. `test` is the test that made them, if it is still at hand."""
    work = work.before("fdr")
    tested = work.analysis.require("test", "test()")
    results = work.analysis.arrays["results"][list(validation.RESULT_COLUMNS)].copy()
    rows = (results["status"] == OK).to_numpy()
    check_fits(step.method, work.design(rows), len(rows), _given(work))
    effect, se, statistic, df, p_values = (read_only(results[name].to_numpy()[rows]) for name in results.columns[:5])
    returned = step.call(
        p_values,
        options=resolve_options(step.method, step.options, work, rows),
        statistics=lambda: Statistics(effect, se, statistic, df, tested["df_numerator"]),
        design=lambda: work.design(rows),
        permuted=lambda: _permuter(work, test or _recorded_test(tested), rows),
    )
    adjusted = validation.checked_adjusted(step, returned, int(rows.sum()))
    for name, values in {"adj_p_value": adjusted.values, **adjusted.columns}.items():
        results[name] = _column(values, rows)
    return work.then("fdr", step.record(adjusted), results=results)


def compute_statistics(work: Workspace, test: Step) -> tuple[Statistics, Array, pd.Categorical]:
    """The statistics of the features tested, a mask of those, and every feature's status."""
    test = _with_trend(work, test)
    rows, data, design = _inputs(work, test)
    result, tested = _tester(work, test, rows)(data, design)
    status = _status(work, rows, result.skipped)
    fields: dict[str, Any] = {
        name: read_only(getattr(result, name)[tested]) for name in ("effect", "se", "statistic", "df")
    }
    return replace(result, **fields), np.asarray(status == OK), status


def _tester(work: Workspace, test: Step, rows: Array) -> Callable[[Array, Design], tuple[Statistics, Array]]:
    options = resolve_options(test.method, test.options, work, rows)
    means = read_only(work.features["mean"].to_numpy()[rows])

    def run(data: Array, design: Design) -> tuple[Statistics, Array]:
        returned = test.call(data, design, options=options, feature_means=lambda: means)
        return validation.checked_statistics(test, returned, len(data))

    return run


def _permuter(work: Workspace, test: Step, rows: Array) -> Callable[[Array], Statistics]:
    """Recompute the statistics with the samples in another order (Freedman and Lane 1983).

    What is permuted is the residual of the model without the contrast, so covariates keep their part.
    """
    data, design = work.data(rows), work.design(rows)
    basis, missing = design.nuisance_basis, np.isnan(data)
    fitted = (np.nan_to_num(data) @ basis) @ basis.T
    for row in np.flatnonzero(missing.any(axis=1)):
        seen = ~missing[row]
        fitted[row] = basis @ np.linalg.lstsq(basis[seen], data[row, seen], rcond=None)[0]
    residuals, run = data - fitted, _tester(work, test, rows)

    def permuted(order: Array) -> Statistics:
        result, tested = run(fitted + np.take(residuals, order, axis=1), design)
        return replace(result, statistic=np.where(tested, result.statistic, np.nan))

    return permuted


def _recorded_test(record: Mapping[str, Any]) -> Step:
    if '"described"' in json.dumps(record["options"]):
        raise InputError("The test's options were not stored in full. Run all stages at once with analyze().")
    return Step.of("test", f"{record['package']}:{record['method']}", record["options"], record["seed"] or 0)


def _with_trend(work: Workspace, test: Step) -> Step:
    """Log-CPM is noisier at low counts, so a test that can follow that trend does, unless told."""
    counts = work.analysis.steps["design"]["transform"] == "counts"
    if counts and "trend" in test.method.options and "trend" not in test.options:
        return replace(test, options={**test.options, "trend": True})
    return test


def _given(work: Workspace) -> set[str]:
    return {trait for record in work.analysis.steps.values() for trait in record.get("gives", ())}


def _inputs(work: Workspace, step: Step) -> tuple[Array, Array, Design]:
    rows = work.eligible(step.method.supports)
    if not rows.any():
        raise InputError(
            f"The {step.method} needs complete features, and every feature has missing values. "
            "The workflow 'moderated' tests each feature on the samples observed."
        )
    design = work.design(rows)
    check_fits(step.method, design, int(rows.sum()), _given(work))
    return rows, work.data(rows), design


def _status(work: Workspace, rows: Array, skipped: Mapping[str, Array]) -> pd.Categorical:
    status = work.status.copy()
    places = {reason: np.flatnonzero(rows)[mask] for reason, mask in skipped.items()}
    for reason, where in [("missing values", np.flatnonzero((status == OK) & ~rows)), *places.items()]:
        if where.size:
            status = status.set_categories(status.categories.union([str(reason)]))
            status[where] = str(reason)
    return status


def _column(values: Any, rows: Array) -> Array:
    return pad(np.asarray(values, dtype=float), rows)[:, 0]


def _table(work: Workspace, **columns: Any) -> pd.DataFrame:
    return pd.DataFrame(columns, index=work.adata.var_names)
