"""Take a covariance's other answer through the same sphering, test, null and FDR method as the leading one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from transposable_core.contracts.results import Note
from transposable_core.errors import InputError
from transposable_core.runner.call import Step
from transposable_core.runner.fdr_step import run_fdr
from transposable_core.runner.stages import run_sphering
from transposable_core.runner.test_step import compute_statistics, run_null
from transposable_core.runner.workspace import Workspace

_KEPT_COLUMNS = ["log_fc", "se", "statistic", "df", "p_value", "adj_p_value"]


def add_second_answer(work: Workspace, at_hand: Mapping[str, Step]) -> Workspace:
    """Give the other answer's results, as far as the leading answer has got. Only its table is kept.

    Args:
        work: A workspace that has been tested.
        at_hand: The steps that have just run. Earlier ones are looked up from their records.
    """
    analysis = work.analysis
    if not analysis.has_other_covariance:
        return work
    try:
        other = _run_stages(replace(work, analysis=analysis.under_other_covariance()), work, at_hand)
    except InputError as error:
        # The leading answer is sound without it, so the user is told and keeps that one.
        note = Note(f"There is no second answer. {error}", warning=True)
        return replace(work, analysis=analysis.with_other_results(None, [note]))
    return replace(work, analysis=analysis.with_other_results(other.analysis.results[_KEPT_COLUMNS]))


def _run_stages(other: Workspace, leading: Workspace, at_hand: Mapping[str, Step]) -> Workspace:
    def step(stage: str) -> Step:
        found = at_hand.get(stage) or Step.again(stage, leading.analysis.method(stage))
        if found is None:
            raise InputError(f"The {stage} method cannot be run again from its record. Use analyze() for all stages.")
        return found

    other = run_sphering(other, step("sphering"), for_plots=False)
    other = run_null(other, compute_statistics(other, step("test")), step("null"))
    return run_fdr(other, step("fdr"), at_hand.get("test")) if leading.analysis.has("fdr") else other
