"""The last stage: adjust the p-values for multiple testing."""

from __future__ import annotations

from collections.abc import Callable

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.contracts.results import Statistics
from transposable_core.errors import InputError
from transposable_core.runner import validation
from transposable_core.runner.call import Step
from transposable_core.runner.columns import full_column
from transposable_core.runner.compatibility import check_fits, check_threshold
from transposable_core.runner.options import resolve_options, with_count_defaults
from transposable_core.runner.permutation import permuter
from transposable_core.runner.workspace import Workspace


def run_fdr(work: Workspace, step: Step, test: Step | None = None) -> Workspace:
    """Adjust the p-values. `test` is the test that made them, if it is still at hand."""
    work = work.before("fdr")
    analysis = work.analysis
    results = analysis.results
    rows = analysis.tested
    earlier_columns = [*analysis.steps["test"]["columns"], *analysis.steps["null"]["columns"]]
    step = with_count_defaults(step, work)
    check_fits(step.method, work.design(rows), len(rows), work.traits)
    check_threshold(step.method, analysis.min_log_fc)

    def of_tested(name: str) -> Array:
        return read_only(results[name].to_numpy()[rows])

    def statistics() -> Statistics:
        record = analysis.steps["test"]
        return Statistics(
            effect=of_tested("log_fc"),
            se=of_tested("se"),
            statistic=of_tested("statistic"),
            df=of_tested("df"),
            df_numerator=record["df_numerator"],
            columns={name: of_tested(name) for name in earlier_columns},
            p_value=of_tested("p_value") if record["own_p_values"] else None,
            min_log_fc=analysis.min_log_fc,
        )

    def permuted() -> Callable[[Array], Statistics]:
        again = test or Step.again("test", analysis.method("test"))
        if again is None:
            raise InputError("The test or its options were not stored in full. Run all stages at once with analyze().")
        return permuter(work, with_count_defaults(again, work), rows)

    offers = {**work.offers(rows), "statistics": statistics, "design": lambda: work.design(rows), "permuted": permuted}
    returned = step.call(of_tested("p_value"), options=resolve_options(step, work, rows), **offers)
    adjusted = validation.checked_adjusted(step, returned, int(rows.sum()), taken=earlier_columns)

    # The FDR method's columns come straight after the standard ones, whatever the test and the null add.
    table = results[list(validation.RESULT_COLUMNS)].copy()
    for name, values in {"adj_p_value": adjusted.values, **adjusted.columns}.items():
        table[name] = full_column(values, rows)
    for name in earlier_columns:
        table[name] = results[name].array
    return work.then("fdr", step.record(adjusted), results=table)
