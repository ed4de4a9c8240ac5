"""Test sets of features on a finished analysis, under each of its answers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.contracts.results import CAUTIOUS, UNCONFOUNDED, Note, SetStatistics, Statistics
from transposable_core.errors import InputError, counted, listing
from transposable_core.metadata.members import MatchedSets
from transposable_core.runner import validation
from transposable_core.runner.call import Step
from transposable_core.runner.options import resolve_options
from transposable_core.runner.stages import run_sphering
from transposable_core.runner.workspace import Workspace
from transposable_core.storage.record import findings, to_json
from transposable_core.storage.statuses import OK

TOO_FEW_MEMBERS = "too few members"
TOO_FEW_OTHERS = "too few other features"
# A comparison with the other features needs a spread among them.
_FEWEST_OTHERS = 2
# Any collection has some sets that a study hardly measured. Beyond this share, the user is warned.
_MOST_UNTESTED = 0.25
_ANSWER_COLUMNS = ("direction", "p_value", "adj_p_value")


def run_sets(work: Workspace, step: Step, sets: MatchedSets, min_size: int, notes: Sequence[Note] = ()) -> Workspace:
    """Store a table with a row for each set. `notes` are those from reading the sets."""
    analysis = work.analysis
    if isinstance(min_size, bool) or not isinstance(min_size, int | np.integer) or min_size < 1:
        raise InputError(f"min_size must be a whole number from 1 up, not {min_size!r}.")
    if "signed" in step.method.needs and not analysis.is_signed:
        raise InputError(
            f"The {step.method} needs effects with a direction, and {analysis.design.comparison!r} is tested by F. "
            "Test the sets on a contrast of two levels, or on a slope."
        )
    columns, result = _test(work, analysis.results, analysis.steps["test"], step, sets, min_size)
    notes = [*notes, *sets.notes, *_untested(sets.names, columns["status"], min_size), *result.notes]
    if analysis.leading_answer is not None:
        try:
            columns |= _answer_columns(work, columns, step, sets, min_size)
        except InputError as error:
            notes.append(Note(f"The sets have no second answer. {error}", warning=True))
    table = {"set": sets.names, "n_members": sets.n_members, "n_matched": sets.n_matched, **columns}
    record = {
        **step.identity(),
        **findings(result.info, notes),
        "match": sets.column,
        "min_size": int(min_size),
        "unmatched": sets.unmatched,
        "table": to_json({name: np.asarray(values).tolist() for name, values in table.items()}),
    }
    return work.then("sets", record)


def _answer_columns(
    work: Workspace, leading: dict[str, Any], step: Step, sets: MatchedSets, min_size: int
) -> dict[str, Any]:
    """The other answers' columns, named as in the table of features. The second one's sphered values are made again."""
    analysis = work.analysis
    sphering = Step.again("sphering", analysis.method("sphering"))
    if sphering is None:
        raise InputError("The sphering method cannot be run again from its record. Register it first.")
    other = run_sphering(replace(work, analysis=analysis.under_other_covariance()), sphering, for_plots=False)
    second = UNCONFOUNDED if analysis.leading_answer == CAUTIOUS else CAUTIOUS

    def columns_of(answer: str) -> dict[str, Any]:
        if answer == analysis.leading_answer:
            return leading
        sphered = other if answer == second else work
        return _test(sphered, analysis.answers[answer], analysis.steps["test"], step, sets, min_size)[0]

    tables = {answer: columns_of(answer) for answer in dict.fromkeys([UNCONFOUNDED, second])}
    return {f"{answer}_{column}": table[column] for answer, table in tables.items() for column in _ANSWER_COLUMNS}


def _test(
    work: Workspace, results: pd.DataFrame, test: Mapping[str, Any], step: Step, sets: MatchedSets, min_size: int
) -> tuple[dict[str, Any], SetStatistics]:
    """One answer's columns. `work` holds the sphered values that gave those results, and `test` is its record."""
    from scipy.stats import false_discovery_control

    rows = results["p_value"].notna().to_numpy()
    place_among_tested = np.cumsum(rows) - 1
    members = [read_only(place_among_tested[positions[rows[positions]]]) for positions in sets.positions]
    sizes = np.array([len(each) for each in members])
    status = np.select([sizes < min_size, sizes > rows.sum() - _FEWEST_OTHERS], [TOO_FEW_MEMBERS, TOO_FEW_OTHERS], OK)
    usable = status == OK
    if not usable.any():
        raise InputError(
            f"No set can be tested. Each needs at least {min_size} of the {rows.sum():,} tested features as members, "
            f"and {_FEWEST_OTHERS} outside it; the largest has {sizes.max():,}."
        )

    # Sets are tested for any shift, so their members' statistics are those against zero.
    statistics = _statistics(results[rows], test).against(0)
    offers = {
        **work.offers(rows),
        "data": lambda: work.data(rows),
        "design": lambda: work.design(rows),
        "covariance": lambda: work.covariance(rows) if work.analysis.has("covariance") else None,
    }
    given = [each for each, use in zip(members, usable, strict=True) if use]
    returned = step.call(statistics, given, options=resolve_options(step, work, rows), **offers)
    result = validation.checked_set_statistics(step, returned, len(given))

    def for_every_set(values: Any) -> Array:
        full = np.full(len(members), None, dtype=object)
        full[usable] = values
        return full

    directions = np.where(result.statistic < 0, "down", "up") if "unsigned" not in step.method.gives else "mixed"
    columns = {
        "n_tested": sizes,
        "direction": for_every_set(directions),
        "log_fc": for_every_set([statistics.effect[each].mean() for each in given]),
        "statistic": for_every_set(result.statistic),
        "p_value": for_every_set(result.p_value),
        "adj_p_value": for_every_set(false_discovery_control(result.p_value)),
        "status": status,
    }
    return columns | {name: for_every_set(values) for name, values in result.columns.items()}, result


def _statistics(results: pd.DataFrame, test: Mapping[str, Any]) -> Statistics:
    """The tested features' statistics as they were reported, and so with the p-values of the null that was used."""
    effect, se, statistic, df, p_value = (
        read_only(results[name].to_numpy()) for name in ("log_fc", "se", "statistic", "df", "p_value")
    )
    return Statistics(effect, se, statistic, df, test["df_numerator"], p_value=p_value, min_log_fc=test["min_log_fc"])


def _untested(names: list[str], status: Array, min_size: int) -> list[Note]:
    reasons = {
        TOO_FEW_MEMBERS: f"with fewer than {min_size} tested features",
        TOO_FEW_OTHERS: "with hardly any feature outside",
    }
    notes = []
    for reason, words in reasons.items():
        if left_out := [name for name, own in zip(names, status, strict=True) if own == reason]:
            text = f"Not tested: {counted(len(left_out), 'set')} {words} ({listing(left_out, 3)})."
            notes.append(Note(text, warning=len(left_out) > _MOST_UNTESTED * len(names)))
    return notes
