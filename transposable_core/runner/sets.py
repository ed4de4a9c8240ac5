"""Test sets of features on finished analyses, under each of their answers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.contracts.method import OWN_PACKAGE
from transposable_core.contracts.results import Note, SetStatistics
from transposable_core.errors import InputError, counted, listing
from transposable_core.metadata.members import MatchedSets, match_sets
from transposable_core.registry import get_method
from transposable_core.runner import validation
from transposable_core.runner.call import Call
from transposable_core.runner.compatibility import check_random
from transposable_core.runner.further import in_each
from transposable_core.runner.model import resume, sphered_under
from transposable_core.runner.options import resolve_options
from transposable_core.runner.stages import reported_statistics
from transposable_core.runner.workspace import Workspace
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.arrays import full_column
from transposable_core.storage.record import findings
from transposable_core.storage.results import Results
from transposable_core.storage.statuses import OK

DEFAULT_SET_TEST = "competitive"
TOO_FEW_MEMBERS = "too few members"
TOO_FEW_OTHERS = "too few other features"
# A comparison with the other features needs a spread among them.
_FEWEST_OTHERS = 2
# Any collection has some sets that a study hardly measured. Beyond this share, the user is warned.
_MOST_UNTESTED = 0.25
_ANSWER_COLUMNS = ("direction", "p_value", "adj_p_value")


def run_sets(
    results: Results, call: Call, loaded: tuple[Any, Sequence[Note]], match: str | None = None, min_size: int = 2
) -> tuple[Results, list[str]]:
    """The analyses that have gained a table with a row for each set, and a warning for each that refused.

    Args:
        loaded: Each set's members by its name, and the notes from reading them.
    """
    members, notes = loaded
    # All levels have the same features.
    sets = matched_sets(members, results.analyses[0].adata.var, match, min_size)
    return in_each(results, lambda analysis: _with_sets(analysis, call, sets, min_size, notes), "No sets were tested")


def matched_sets(members: Any, features: pd.DataFrame, match: str | None = None, min_size: int = 2) -> MatchedSets:
    """The sets among the features, unless it is plain without an analysis that none can be tested."""
    if isinstance(min_size, bool) or not isinstance(min_size, int | np.integer) or min_size < 1:
        raise InputError(f"min_size must be a whole number from 1 up, not {min_size!r}.")
    sets = match_sets(members, features, match)
    if (largest := max(map(len, sets.positions))) < min_size:
        raise InputError(
            f"No set can be tested. Each needs at least {min_size} features as members, and the largest has "
            f"{largest:,}. Lower min_size, or give larger sets."
        )
    return sets


def check_direction(call: Call, comparison: str, *, is_signed: bool) -> None:
    """Refuse a test of sets that needs signed statistics, where the comparison has none."""
    if "signed" in call.method.needs and not is_signed:
        raise InputError(
            f"The {call.method} needs effects with a direction, and {comparison} is tested by F. "
            "Test the sets on a contrast of two levels, or on a slope."
        )


def _with_sets(analysis: Analysis, call: Call, sets: MatchedSets, min_size: int, notes: Sequence[Note]) -> Analysis:
    analysis.require("test")
    work = resume(analysis.before("sets"))
    check_direction(call, repr(analysis.design.comparison), is_signed=analysis.is_signed)
    columns, result = _test(work, analysis, analysis.results, call, sets, min_size)
    notes = [*notes, *sets.notes, *_untested(sets.names, columns["status"], min_size), *result.notes]
    if analysis.leading_answer is not None:
        try:
            columns |= _answer_columns(work, columns, call, sets, min_size)
        except InputError as error:
            notes.append(Note(f"The sets have no second answer. {error}", warning=True))
    table = {"n_members": sets.n_members, "n_matched": sets.n_matched, **columns}
    record = {
        **call.identity(),
        **findings(result.info, notes),
        "match": sets.column,
        "min_size": int(min_size),
        "unmatched": sets.unmatched,
    }
    frame = pd.DataFrame(table, index=pd.Index(sets.names, name="set"))
    return work.then("sets", record, sets=frame, set_members=sets.mask).finished()


def _answer_columns(
    work: Workspace, leading: dict[str, Any], call: Call, sets: MatchedSets, min_size: int
) -> dict[str, Any]:
    """The other answers' columns, named as in the table of features. Their sphered values are made again."""
    analysis = work.analysis
    columns: dict[str, Any] = {}
    of_method: dict[str, Any] = {}
    further = [name for name in leading if name.endswith("p_value") and name not in _ANSWER_COLUMNS]
    for answer in analysis.answers_with_columns:
        table = leading
        if answer != analysis.leading_answer:
            sphered = sphered_under(work, answer, {}) if answer in analysis.other_answers else work
            table = _test(sphered, analysis, analysis.answers[answer], call, sets, min_size)[0]
        columns |= {f"{answer}_{name}": table[name] for name in _ANSWER_COLUMNS}
        of_method |= {f"{answer}_{name}": table[name] for name in further}
    return columns | of_method


def _test(
    work: Workspace, analysis: Analysis, results: pd.DataFrame, call: Call, sets: MatchedSets, min_size: int
) -> tuple[dict[str, Any], SetStatistics]:
    """One answer's columns. `work` holds the sphered values that gave those results of the analysis."""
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

    if call.method.requests & {"data", "design"}:
        check_random(call.method, work.design(rows))
    # Sets are tested for any shift, so their members' statistics are those against zero.
    statistics = reported_statistics(analysis, results, rows).against(0)
    given = [each for each, use in zip(members, usable, strict=True) if use]
    returned = call.run(statistics, given, options=resolve_options(call, work, rows), **work.offers(rows))
    result = validation.checked_set_statistics(call, returned, len(given))

    def for_every_set(values: Any) -> Any:
        return full_column(np.broadcast_to(values, len(given)), usable)

    directions = np.where(result.statistic < 0, "down", "up") if "unsigned" not in call.method.gives else "mixed"
    columns = {
        "n_tested": sizes,
        "direction": for_every_set(directions),
        "log_fc": for_every_set([statistics.effect[each].mean() for each in given]),
        "statistic": for_every_set(result.statistic),
        "p_value": for_every_set(result.p_value),
        "adj_p_value": for_every_set(benjamini_hochberg(result.p_value)),
        "status": pd.Categorical(status.astype(object)),
    }
    return columns | {name: for_every_set(values) for name, values in result.columns.items()}, result


def benjamini_hochberg(p_values: Array) -> Array:
    """Adjusted p-values for what is not the analysis's own test, whichever FDR method that has."""
    return get_method("fdr", f"{OWN_PACKAGE}:bh")(p_values)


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
