"""The test and its null: from the data to a table of results."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.contracts.design import Design
from transposable_core.contracts.results import Note, Statistics
from transposable_core.errors import InputError
from transposable_core.runner import validation
from transposable_core.runner.call import Step
from transposable_core.runner.columns import feature_table, full_column, new_status
from transposable_core.runner.compatibility import check_fits, check_threshold
from transposable_core.runner.options import resolve_options, with_count_defaults
from transposable_core.runner.stages import stage_inputs
from transposable_core.runner.workspace import Workspace
from transposable_core.storage.statuses import OK


@dataclass(frozen=True, eq=False)
class Tested:
    """A test's outcome before any null.

    Attributes:
        step: The test, with the options that it ran with.
        statistics: Those of the features tested.
        status: That of every feature.
    """

    step: Step
    statistics: Statistics
    status: pd.Categorical

    @property
    def rows(self) -> Array:
        """A mask of the features tested."""
        return np.asarray(self.status == OK)


def compute_statistics(work: Workspace, test: Step) -> Tested:
    """Run a test on the data as the steps before it left them."""
    work = work.before("test")
    if work.analysis.has("covariance") and not work.analysis.has("sphering"):
        raise InputError("A covariance was estimated and would be ignored. Call sphere() before test().")
    test = with_count_defaults(test, work)
    rows, data, design = stage_inputs(work, test)
    result, kept = call_test(test, data, design, resolve_options(test, work, rows), work.offers(rows))
    cut: dict[str, Any] = {
        name: read_only(values[kept])
        for name in ("effect", "se", "statistic", "df", "p_value")
        if (values := getattr(result, name)) is not None
    }
    if (covariance_df := work.analysis.covariance_df) is not None:
        # The effect's variance is a product of two estimates, so their relative variances, 2/df, add.
        cut["df"] = read_only(1 / (1 / cut["df"] + 1 / covariance_df))
    cut["columns"] = {name: read_only(values[kept]) for name, values in result.columns.items()}
    return Tested(test, replace(result, **cut), new_status(work, rows, result.skipped))


def call_test(
    test: Step, data: Array, design: Design, options: Mapping[str, Any], offers: Mapping[str, Callable[[], Any]]
) -> tuple[Statistics, Array]:
    """A test's checked statistics, and a mask of the features that it did not skip."""
    returned = test.call(data, design, options=options, **offers)
    return validation.checked_statistics(test, returned, len(data), is_joint=design.is_joint)


def run_null(work: Workspace, tested: Tested, null: Step) -> Workspace:
    """Turn the statistics into p-values, and store the test and the null together."""
    work = work.before("test")
    test, statistics, rows = tested.step, tested.statistics, tested.rows
    if not rows.any():
        raise InputError(f"The {test.method} could test no feature: {', '.join(statistics.skipped)}.")
    null = with_count_defaults(null, work)
    check_fits(null.method, work.design(rows), len(rows), work.traits | test.method.gives)
    check_threshold(null.method, statistics.min_log_fc)
    returned = null.call(statistics, options=resolve_options(null, work, rows), **work.offers(rows))
    p_values = validation.checked_p_values(null, returned, int(rows.sum()), taken=statistics.columns)

    unit = work.analysis.design.unit
    signed = statistics.df_numerator is None
    numbers = {
        "log_fc": statistics.effect * unit,
        "se": statistics.se * unit * p_values.scale,
        # An F is the square of a t, and so is rescaled by the square.
        "statistic": statistics.statistic / (p_values.scale if signed else p_values.scale**2),
        "df": statistics.df,
        "p_value": p_values.values,
        "adj_p_value": np.full(rows.sum(), np.nan),
    }
    columns = {name: full_column(values, rows) for name, values in numbers.items()}
    columns["status"] = tested.status
    columns |= {name: full_column(values, rows) for name, values in {**statistics.columns, **p_values.columns}.items()}

    test_record = {
        **test.record(replace(statistics, notes=[*statistics.notes, *_unused_weights(work, test)])),
        "df_numerator": None if statistics.df_numerator is None else int(statistics.df_numerator),
        "own_p_values": statistics.p_value is not None,
        "columns": list(statistics.columns),
        "min_log_fc": float(statistics.min_log_fc * unit),
    }
    null_record = {**null.record(p_values), "scale": float(p_values.scale), "columns": list(p_values.columns)}
    return work.then("test", test_record, results=feature_table(work, columns)).then("null", null_record)


def _unused_weights(work: Workspace, test: Step) -> list[Note]:
    """Say when weights were worked out and then play no part in the statistics."""
    analysis = work.analysis
    if work.has_weights:
        culprit = None if test.method.asks & {"weights", "counts"} else f"test {test.method.name!r}"
    elif work.before("sphering").has_weights and "weights" not in analysis.method("sphering").asks:
        culprit = f"sphering {analysis.method('sphering').method!r}"
    else:
        culprit = None
    if culprit is None:
        return []
    text = f"The observations have weights, which the {culprit} does not use. Choose one that does, to count them."
    return [Note(text, warning=True)]
