"""The stages that model the noise: covariance and sphering. Each takes a workspace and returns the next."""

from __future__ import annotations

from typing import Any

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design
from transposable_core.errors import InputError
from transposable_core.runner import validation
from transposable_core.runner.call import Step
from transposable_core.runner.columns import feature_table, full_column, new_status
from transposable_core.runner.compatibility import check_counts, check_covariance_use, check_fits
from transposable_core.runner.options import resolve_options, with_count_defaults
from transposable_core.runner.workspace import Workspace
from transposable_core.storage.arrays import pad, store_covariance


def run_covariance(work: Workspace, step: Step) -> Workspace:
    """Fit the noise model."""
    work = work.before("covariance")
    step = with_count_defaults(step, work)
    rows, data, design = stage_inputs(work, step)
    offers = {**work.offers(rows), "once": lambda: work.shared.once}
    returned = step.call(data, design, options=resolve_options(step, work, rows), **offers)
    result = validation.checked_covariance(step, returned, data, design)
    forms, arrays = store_covariance(result, rows, work.samples)
    return work.then("covariance", {**step.record(result), **forms}, **arrays)


def run_sphering(work: Workspace, step: Step, *, for_plots: bool = True) -> Workspace:
    """Turn the data and the design into those to test on, and keep any corrected values if `for_plots`."""
    work = work.before("sphering")
    check_covariance_use(step.method, work.analysis.has("covariance"))
    step = with_count_defaults(step, work)
    rows, record, arrays, layers = _sphere(work, step, for_plots=for_plots)
    # Each layer is as large as the data, so the method's own array is let go as soon as it has been padded.
    for role in list(layers):
        arrays[role] = pad(layers.pop(role), rows, work.samples).T
    return work.then("sphering", record, **arrays)


def _sphere(
    work: Workspace, step: Step, *, for_plots: bool
) -> tuple[Array, dict[str, Any], dict[str, Any], dict[str, Array]]:
    """A mask of the features sphered, the record, the small arrays to store, and the layers of those features."""
    rows, data, design = stage_inputs(work, step)
    offers = {**work.offers(rows), "covariance": lambda: work.covariance(rows), "for_plots": lambda: for_plots}
    returned = step.call(data, design, options=resolve_options(step, work, rows), **offers)
    result = validation.checked_sphered(step, returned, data, design)

    record = step.record(result)
    columns = {"status": new_status(work, rows, result.skipped)}
    arrays: dict[str, Any] = {}
    if result.surrogates is not None and result.surrogates.size:
        arrays["surrogates"] = pad(result.surrogates, work.samples)
    if result.design is not design:
        arrays["sphered_design"] = pad(np.asarray(result.design.matrix, dtype=float), work.samples)
        record["contrast"] = np.asarray(result.design.contrast, dtype=float).tolist()
        if result.design.max_prior_df is not None:
            record["max_prior_df"] = float(result.design.max_prior_df)
        for name in ("variance_factor", "lost_df"):
            if (values := getattr(result.design, name)) is not None:
                columns[name] = full_column(values, rows)
    arrays["sphered_features"] = feature_table(work, columns)
    layers = {
        "sphered": None if result.data is data else result.data,
        "corrected": result.corrected if for_plots else None,
        "sphered_weights": result.weights,
    }
    return rows, record, arrays, {role: values for role, values in layers.items() if values is not None}


def stage_inputs(work: Workspace, step: Step) -> tuple[Array, Array, Design]:
    """A mask of the features that a method is given, their data and the design; or the reason that it cannot run."""
    rows = work.eligible(step.method.supports)
    if not rows.any():
        raise InputError(
            f"The {step.method} needs complete features, and every feature has missing values. "
            "The workflow 'moderated' tests each feature on the samples observed."
        )
    design = work.design(rows)
    check_fits(step.method, design, int(rows.sum()), work.traits)
    check_counts(step.method, work)
    return rows, work.data(rows), design
