"""The model: covariance, sphering, test, null and FDR, run on one contrast under each of its answers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from transposable_core.contracts.results import UNCONFOUNDED, Note
from transposable_core.errors import InputError
from transposable_core.runner import imbalance, stages
from transposable_core.runner.call import Call
from transposable_core.runner.checks import run_checks, run_unadjusted
from transposable_core.runner.workspace import Workspace
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.roles import of_answer, role_of
from transposable_core.storage.store import Store
from transposable_core.storage.subsetting import positions_picked

if TYPE_CHECKING:
    import pandas as pd
    from anndata import AnnData

_KEPT_COLUMNS = [*imbalance.COLUMNS, "adj_p_value"]
# With more contrasts than this, taking a subset would be as slow as their analysis, and would fill the memory.
_MOST_KEPT_IN_A_SUBSET = 200


def run_stages(
    work: Workspace,
    calls: Mapping[str, Call],
    checks: Sequence[Call] | None = None,
    *,
    for_plots: bool = True,
    all_answers: bool = True,
) -> Workspace:
    """Run the stages that have a call, on a workspace that has been through those before them.

    Args:
        checks: Those to run after the test. With None, not even the unadjusted test is made.
        for_plots: Whether the sphering's corrected values will be kept.
        all_answers: False leaves out the answers that the leading one does not need.
    """
    if "covariance" in calls:
        work = stages.run_covariance(work, calls["covariance"])
    needs_answers = bool({"test", "fdr"} & set(calls)) and (all_answers or work.analysis.max_imbalance is not None)
    # The other answers go first, so that their copies of the data are gone before those that are stored are made.
    others, notes = _other_answers(work, calls) if needs_answers else ({}, [])
    work = _without_other_answers(work)
    if "sphering" in calls:
        work = stages.run_sphering(work, calls["sphering"], for_plots=for_plots)
    if "test" in calls:
        tested = stages.compute_statistics(work, calls["test"])
        work = stages.run_null(work, tested, calls["null"])
        if checks is not None:
            work = run_checks(run_unadjusted(work, calls["test"], tested), checks)
    work = _adjusted(work, calls)
    return _with_answers(work, others, notes, calls) if needs_answers else work


def sphered_under(work: Workspace, answer: str, calls: Mapping[str, Call]) -> Workspace:
    """The data and the design to test on under an answer that does not lead. They are never stored."""
    other = replace(work, analysis=work.analysis.under(answer), layers={})
    return stages.run_sphering(other, _call_of("sphering", work.analysis, calls), for_plots=False)


def resume(analysis: Analysis) -> Workspace:
    """Take up a stored analysis, unless the object has changed since. What was not stored is worked out again."""
    work = Workspace.of_stored(analysis)
    if not analysis.not_stored:
        return work
    steps = {role_of(role).step for role in analysis.not_stored}
    again = run_stages(work, {step: _call_of(step, analysis, {}) for step in steps}).finished().arrays
    restored = {role: again[role] for role in analysis.not_stored if role in again}
    kept = {role: array for role, array in analysis.arrays.items() if role not in analysis.not_stored}
    return replace(work, analysis=replace(analysis, arrays=kept | restored), restored=restored)


def with_all_arrays(analysis: Analysis) -> Analysis:
    """An analysis for reading its layers. The stored design is used, so labels that have changed do not matter."""
    if not analysis.not_stored:
        return analysis
    unread = {step: {**record, "reads": {}} for step, record in analysis.steps.items()}
    unlabelled = replace(analysis, steps=unread, level=analysis.level and replace(analysis.level, change=None))
    try:
        return replace(analysis, arrays=resume(unlabelled).analysis.arrays)
    except InputError as error:
        raise InputError(f"The layers of one of several contrasts are worked out when asked for. {error}") from error


def keep_layers_in_subset(whole: AnnData, part: AnnData, index: Any) -> None:
    """Give a subset the arrays that were not stored, since it cannot work them out without the rest of the data."""
    incomplete = Store(whole).incomplete()
    if not incomplete or len(incomplete) > _MOST_KEPT_IN_A_SUBSET or part.isbacked:
        return
    samples, features = positions_picked(whole, index)
    store = Store(part)
    completed = []
    for analysis, own in zip(incomplete, store.incomplete(), strict=True):
        # A level has its own samples, and may have its own features.
        rows = samples if analysis.level is None else np.arange(analysis.adata.n_obs)
        follows = analysis.level is None or analysis.adata.var_names.equals(whole.var_names)
        columns = features if follows else np.arange(analysis.adata.n_vars)
        with suppress(InputError):  # It is stale, and the subset says so if it is asked.
            arrays = with_all_arrays(analysis).arrays
            cuts = {"layers": np.ix_(rows, columns), "obsp": np.ix_(rows, rows), "obsm": rows}
            found = {role: arrays[role][cuts[role_of(role).slot]] for role in own.not_stored if role in arrays}
            kept = {role: array for role, array in own.arrays.items() if role not in own.not_stored}
            completed.append(replace(own, arrays=kept | found))
    store.update(completed)


def _other_answers(work: Workspace, calls: Mapping[str, Call]) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """The table of each answer that does not lead, and a warning for each that could not be had."""
    analysis = work.analysis
    tables = {}
    notes = []
    for answer in analysis.other_answers:
        try:
            tables[answer] = _table_under(work, answer, calls)
        except InputError as error:
            if analysis.max_imbalance is not None:
                raise
            # The leading answer is sound without it, so the user is told and keeps that one.
            which = "second answer" if len(analysis.other_answers) == 1 else f"answer {answer!r}"
            notes.append(Note(f"There is no {which}. {error}", warning=True))
    return tables, notes


def _table_under(work: Workspace, answer: str, calls: Mapping[str, Call]) -> pd.DataFrame:
    if (stored := _tested_already(work.analysis, answer, calls)) is not None:
        return _adjusted(replace(work, analysis=stored), calls).analysis.results[_KEPT_COLUMNS].copy()
    other = sphered_under(work, answer, calls)
    tested = stages.compute_statistics(other, _call_of("test", work.analysis, calls))
    other = stages.run_null(other, tested, _call_of("null", work.analysis, calls))
    return _adjusted(other, calls).analysis.results[_KEPT_COLUMNS].copy()


def _tested_already(analysis: Analysis, answer: str, calls: Mapping[str, Call]) -> Analysis | None:
    """The analysis with an answer's stored statistics as its results, if those are all that an FDR method needs."""
    if "test" in calls or answer not in analysis.answers:
        return None
    requests = calls["fdr"].method.requests
    has_more = analysis.steps["test"]["columns"] or analysis.steps["null"]["columns"]
    table = analysis.answers[answer]
    is_enough = not requests & {"design", "permuted"} and not (has_more and "statistics" in requests)
    if not is_enough or not np.array_equal(table["p_value"].notna(), analysis.tested):
        return None
    return analysis.with_arrays(results=analysis.results.assign(**{name: table[name].to_numpy() for name in table}))


def _without_other_answers(work: Workspace) -> Workspace:
    """With the results as the test gave them: no other answer's, and none under a bound."""
    analysis = work.analysis
    if not analysis.answers:
        return work
    names = {of_answer(answer, "results") for answer in analysis.answers}
    arrays = {role: array for role, array in analysis.arrays.items() if role not in names}
    if analysis.max_imbalance is not None:
        unbounded = analysis.answers[UNCONFOUNDED]
        arrays["results"] = analysis.results.assign(**{name: values.to_numpy() for name, values in unbounded.items()})
    return replace(work, analysis=replace(analysis, arrays=arrays))


def _with_answers(
    work: Workspace, others: Mapping[str, pd.DataFrame], notes: list[Note], calls: Mapping[str, Call]
) -> Workspace:
    """Set the other answers beside the leading one, apply any bound between them, and add `robust_to`."""
    analysis = work.analysis.with_arrays(**{of_answer(answer, "results"): table for answer, table in others.items()})
    analysis = analysis.with_notes("fdr" if "fdr" in calls else "null", notes)
    if analysis.max_imbalance is not None:
        scale = imbalance.Scale.of(analysis)
        assert scale is not None
        bounded = analysis.results.assign(**dict(zip(imbalance.COLUMNS, scale.at(analysis.max_imbalance), strict=True)))
        set_aside = {of_answer(UNCONFOUNDED, "results"): analysis.results[_KEPT_COLUMNS].copy()}
        analysis = _adjusted(replace(work, analysis=analysis.with_arrays(results=bounded, **set_aside)), calls).analysis
    if (limits := imbalance.robust_to(analysis, imbalance.USUAL_ALPHA)) is not None:
        analysis = analysis.with_arrays(robust_to=limits[:, None])
    return replace(work, analysis=analysis)


def _adjusted(work: Workspace, calls: Mapping[str, Call]) -> Workspace:
    return stages.run_fdr(work, calls["fdr"], calls.get("test")) if "fdr" in calls else work


def _call_of(stage: str, analysis: Analysis, calls: Mapping[str, Call]) -> Call:
    """The call that is at hand, or else the one that an earlier run recorded."""
    found = calls.get(stage) or Call.again(stage, analysis.method(stage))
    if found is None:
        raise InputError(
            f"The {stage} method cannot be run again from its record. Register it, or use analyze() for all stages."
        )
    return found
