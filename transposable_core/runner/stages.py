"""The five stages. Each takes a workspace, calls one plugin, checks what came back, and returns the next workspace."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.contracts.design import Design
from transposable_core.contracts.results import Note, Statistics
from transposable_core.errors import InputError
from transposable_core.runner import validation
from transposable_core.runner.call import Call
from transposable_core.runner.compatibility import (
    check_bound,
    check_counts,
    check_covariance_use,
    check_fits,
    check_honoured,
    check_threshold,
)
from transposable_core.runner.options import resolve_options, with_count_defaults
from transposable_core.runner.workspace import Workspace
from transposable_core.storage.analysis import NOT_STORED, Analysis
from transposable_core.storage.arrays import full_column, pad, store_covariance, store_terms
from transposable_core.storage.statuses import MISSING_VALUES, OK, TOO_FEW_VALUES


def run_covariance(work: Workspace, call: Call) -> Workspace:
    """Fit the noise model, or one for each answer."""
    work = work.before("covariance")
    call = with_count_defaults(call, work)
    rows, data, design = _inputs(work, call)
    returned = call.run(data, design, options=resolve_options(call, work, rows), **work.offers(rows))
    result = validation.checked_covariance(call, returned, data, design)
    forms, arrays = store_covariance(result, rows, work.samples)
    of_others = [
        replace(note, text=f"Under the answer {answer!r}: {note.text}")
        for answer, other in result.answers.items()
        for note in other.notes
        if note.warning and note not in result.notes
    ]
    record = call.record(replace(result, notes=[*result.notes, *of_others]))
    return work.then("covariance", {**record, **forms}, **arrays)


def run_sphering(work: Workspace, call: Call, *, for_plots: bool = True) -> Workspace:
    """Turn the data and the design into those to test on, and keep any corrected values if `for_plots`."""
    work = work.before("sphering")
    check_covariance_use(call.method, work.analysis.has("covariance"))
    call = with_count_defaults(call, work)
    rows, data, design = _inputs(work, call)
    covariance = work.covariance(rows)
    notes = [] if covariance is None else check_honoured(call.method, covariance)
    offers = {**work.offers(rows), "covariance": lambda: covariance, "for_plots": lambda: for_plots}
    returned = call.run(data, design, options=resolve_options(call, work, rows), **offers)
    result = validation.checked_sphered(call, returned, data, design)

    record = call.record(replace(result, notes=[*notes, *result.notes]))
    skipped = dict(result.skipped)
    if result.design is not design and work.analysis.n_missing[rows].any():
        # Blocks or hidden factors may use up a feature's last residuals. Nothing then shows how noisy it is.
        has_none = ~(result.design.fit(result.data, result.weights).df > 0)
        skipped[TOO_FEW_VALUES] = has_none | skipped.get(TOO_FEW_VALUES, False)
    columns = {"status": _new_status(work, rows, skipped)}
    arrays: dict[str, Any] = {}
    if result.surrogates is not None and result.surrogates.size:
        arrays["surrogates"] = pad(result.surrogates, work.samples)
    if result.design is not design:
        arrays["sphered_design"] = pad(np.asarray(result.design.matrix, dtype=float), work.samples)
        record["contrast"] = np.asarray(result.design.contrast, dtype=float).tolist()
        if result.design.random:
            record["random"], arrays["sphered_random"] = store_terms(result.design.random, work.samples)
        if result.design.max_prior_df is not None:
            record["max_prior_df"] = float(result.design.max_prior_df)
        for name in ("variance_factor", "lost_df"):
            if (values := getattr(result.design, name)) is not None:
                columns[name] = full_column(values, rows)
    made = {"sphered": result.data, "corrected": result.corrected, "sphered_weights": result.weights}
    layers = {
        role: values
        for role, values in made.items()
        if values is not None and (role != "sphered" or values is not data)
    }
    arrays |= dict.fromkeys(layers, NOT_STORED)
    if not for_plots:
        layers.pop("corrected", None)
        # The method may have spared itself the corrected values, and would make them if it were run again.
        arrays |= {"corrected": NOT_STORED} if "sphered" in layers and "for_plots" in call.method.asks else {}
    work = work.then("sphering", record, sphered_features=feature_table(work, columns), **arrays)
    return replace(work, layers=layers, sphered_rows=rows)


@dataclass(frozen=True, eq=False)
class Tested:
    """A test's outcome before any null.

    Attributes:
        call: The test, with the options that it ran with.
        statistics: Those of the features tested.
        status: That of every feature.
    """

    call: Call
    statistics: Statistics
    status: pd.Categorical

    @property
    def rows(self) -> Array:
        """A mask of the features tested."""
        return np.asarray(self.status == OK)


def compute_statistics(work: Workspace, test: Call) -> Tested:
    """Run a test on the data as the steps before it left them."""
    work = work.before("test")
    if work.analysis.has("covariance") and not work.analysis.has("sphering"):
        raise InputError("A covariance was estimated and would be ignored. Call sphere() before test().")
    test = with_count_defaults(test, work)
    rows, data, design = _inputs(work, test)
    result, kept = _call_test(test, data, design, resolve_options(test, work, rows), work.offers(rows))
    cut: dict[str, Any] = {
        name: read_only(values[kept])
        for name in ("effect", "se", "statistic", "df", "p_value")
        if (values := getattr(result, name)) is not None
    }
    if (covariance_df := work.analysis.covariance_df) is not None:
        # The effect's variance is a product of two estimates, so their relative variances, 2/df, add.
        cut["df"] = read_only(1 / (1 / cut["df"] + 1 / covariance_df))
    cut["columns"] = {name: read_only(values[kept]) for name, values in result.columns.items()}
    return Tested(test, replace(result, **cut), _new_status(work, rows, result.skipped))


def _call_test(
    test: Call, data: Array, design: Design, options: Mapping[str, Any], offers: Mapping[str, Callable[[], Any]]
) -> tuple[Statistics, Array]:
    """A test's checked statistics, and a mask of the features that it did not skip."""
    returned = test.run(data, design, options=options, **offers)
    return validation.checked_statistics(test, returned, data.shape[0], is_joint=design.is_joint)


def run_null(work: Workspace, tested: Tested, null: Call) -> Workspace:
    """Turn the statistics into p-values, and store the test and the null together."""
    work = work.before("test")
    test, statistics, rows = tested.call, tested.statistics, tested.rows
    if not rows.any():
        raise InputError(f"The {test.method} could test no feature: {', '.join(statistics.skipped)}.")
    null = with_count_defaults(null, work)
    check_fits(null.method, work.design(rows), len(rows), work.traits | test.method.gives)
    check_threshold(null.method, statistics.min_log_fc)
    returned = null.run(statistics, options=resolve_options(null, work, rows), **work.offers(rows))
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


def _unused_weights(work: Workspace, test: Call) -> list[Note]:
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


def run_fdr(work: Workspace, call: Call, test: Call | None = None) -> Workspace:
    """Adjust the p-values. `test` is the test that made them, if it is still at hand."""
    work = work.before("fdr")
    analysis = work.analysis
    results = analysis.results
    rows = analysis.tested
    earlier_columns = [*analysis.steps["test"]["columns"], *analysis.steps["null"]["columns"]]
    call = with_count_defaults(call, work)
    check_fits(call.method, work.design(rows), len(rows), work.traits)
    check_threshold(call.method, analysis.min_log_fc)
    check_bound(call.method, analysis.max_imbalance)

    def statistics() -> Statistics:
        found = reported_statistics(analysis, results, rows)
        columns = {name: read_only(results[name].to_numpy()[rows]) for name in earlier_columns}
        return replace(
            found, columns=columns, p_value=found.p_value if analysis.steps["test"]["own_p_values"] else None
        )

    def permuted() -> Callable[[Array], Statistics]:
        again = test or Call.again("test", analysis.method("test"))
        if again is None:
            raise InputError("The test or its options were not stored in full. Run all stages at once with analyze().")
        return _permuter(work, with_count_defaults(again, work), rows)

    offers = {**work.offers(rows), "statistics": statistics, "permuted": permuted}
    p_values = read_only(results["p_value"].to_numpy()[rows])
    returned = call.run(p_values, options=resolve_options(call, work, rows), **offers)
    adjusted = validation.checked_adjusted(call, returned, int(rows.sum()), taken=earlier_columns)

    # The FDR method's columns come straight after the standard ones, whatever the test and the null add.
    columns = {name: results[name].array for name in validation.RESULT_COLUMNS}
    columns |= {
        name: full_column(values, rows) for name, values in {"adj_p_value": adjusted.values, **adjusted.columns}.items()
    }
    columns |= {name: results[name].array for name in earlier_columns}
    return work.then("fdr", call.record(adjusted), results=feature_table(work, columns))


def reported_statistics(analysis: Analysis, results: pd.DataFrame, rows: Array | slice) -> Statistics:
    """Some features' statistics as an answer's table reports them, with the p-values of the null that was used."""
    effect, se, statistic, df, p_value = (
        read_only(results[name].to_numpy()[rows]) for name in ("log_fc", "se", "statistic", "df", "p_value")
    )
    rank = analysis.steps["test"]["df_numerator"]
    return Statistics(effect, se, statistic, df, rank, p_value=p_value, min_log_fc=analysis.min_log_fc)


def _permuter(work: Workspace, test: Call, rows: Array) -> Callable[[Array], Statistics]:
    """A function from an order of the samples to the test's statistics (Freedman and Lane 1983).

    What is permuted is the residual of the model without the contrast, so covariates keep their part.
    """
    data, design = work.data(rows), work.design(rows)
    options = resolve_options(test, work, rows)
    offers: dict[str, Any] = {name: cache(offer) for name, offer in work.offers(rows).items()}
    moves_counts = work.has_counts and bool(test.method.asks & {"counts", "size_factors"})
    if moves_counts and design.nuisance_basis.shape[1] > 1:
        raise InputError(
            f"The {test.method} takes raw counts, which cannot be permuted beside covariates or further groups. "
            "Choose an FDR method that does not permute."
        )
    fitted = _fitted_without_contrast(data, design)
    # Residuals of unequal precision can be exchanged only once they have one variance. The weights stay in place.
    weighted = work.has_weights and "weights" in test.method.asks
    precision = np.sqrt(offers["weights"]()) if weighted else 1.0
    residuals = (data - fitted) * precision

    def permuted(order: Array) -> Statistics:
        moved = dict(offers)
        if moves_counts:
            moved["counts"] = lambda: offers["counts"]()[:, order]
            moved["size_factors"] = lambda: offers["size_factors"]()[order]
        shuffled = fitted + np.take(residuals, order, axis=1) / precision
        result, tested = _call_test(test, shuffled, design, options, moved)
        return replace(result, statistic=np.where(tested, result.statistic, np.nan))

    return permuted


def _fitted_without_contrast(data: Array, design: Design) -> Array:
    basis = design.nuisance_basis
    missing = np.isnan(data)
    fitted = (np.nan_to_num(data) @ basis) @ basis.T
    for row in np.flatnonzero(missing.any(axis=1)):
        seen = ~missing[row]
        fitted[row] = basis @ np.linalg.lstsq(basis[seen], data[row, seen], rcond=None)[0]
    return fitted


def _inputs(work: Workspace, call: Call) -> tuple[Array, Array, Design]:
    """A mask of the features that a method is given, their data and the design; or the reason that it cannot run."""
    rows = work.eligible(call.method.supports)
    if not rows.any():
        raise InputError(
            f"The {call.method} needs complete features, and every feature has missing values. "
            "The workflow 'moderated' tests each feature on the samples observed."
        )
    design = work.design(rows)
    check_fits(call.method, design, int(rows.sum()), work.traits)
    check_counts(call.method, work)
    return rows, work.data(rows), design


def feature_table(work: Workspace, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Full columns as a table that `varm` takes."""
    return pd.DataFrame(dict(columns), index=work.analysis.adata.var_names, copy=False)


def _new_status(work: Workspace, rows: Array, skipped: Mapping[str, Array]) -> pd.Categorical:
    """Every feature's status after a method that was given `rows`, and skipped some of them."""
    status = work.analysis.status.copy()
    # A usable feature is withheld from a method only because that cannot take missing cells.
    withheld = np.flatnonzero((status == OK) & ~rows)
    places = [(reason, np.flatnonzero(rows)[mask]) for reason, mask in skipped.items()]
    for reason, where in [(MISSING_VALUES, withheld), *places]:
        if where.size:
            # Where no category is new, pandas 3 gives a read-only view.
            status = status.set_categories(status.categories.union([str(reason)])).copy()
            status[where] = str(reason)
    return status
