"""Take a covariance's other answer through the same sphering, test, null and FDR method as the leading one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from transposable_core.contracts.results import Note
from transposable_core.errors import InputError
from transposable_core.runner.call import Step
from transposable_core.runner.fdr_step import run_fdr
from transposable_core.runner.stages import run_sphering
from transposable_core.runner.test_step import compute_statistics, run_null
from transposable_core.runner.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd

_KEPT_COLUMNS = ["log_fc", "se", "statistic", "df", "p_value", "adj_p_value"]


@dataclass(frozen=True, eq=False)
class SecondAnswer:
    """The other answer's table, or the reason that it could not be had. Both are empty if there is no such answer."""

    table: pd.DataFrame | None = None
    notes: tuple[Note, ...] = ()

    def add_to(self, work: Workspace) -> Workspace:
        """The workspace of the leading answer, which has been tested, with this one beside it."""
        return replace(work, analysis=work.analysis.with_other_results(self.table, self.notes))


def second_answer(work: Workspace, at_hand: Mapping[str, Step]) -> SecondAnswer:
    """Run the other answer. Only its table is kept.

    Args:
        work: A workspace that has got as far as its covariance, or further.
        at_hand: The steps of this call. Earlier ones are looked up from their records. The p-values are adjusted
            if there is an FDR method among them.
    """
    analysis = work.analysis
    if not analysis.has_other_covariance:
        return SecondAnswer()

    def step(stage: str) -> Step:
        found = at_hand.get(stage) or Step.again(stage, analysis.method(stage))
        if found is None:
            raise InputError(f"The {stage} method cannot be run again from its record. Use analyze() for all stages.")
        return found

    other = replace(work, analysis=analysis.under_other_covariance())
    try:
        other = run_sphering(other, step("sphering"), for_plots=False)
        other = run_null(other, compute_statistics(other, step("test")), step("null"))
        if "fdr" in at_hand:
            other = run_fdr(other, at_hand["fdr"], at_hand.get("test"))
    except InputError as error:
        # The leading answer is sound without it, so the user is told and keeps that one.
        return SecondAnswer(notes=(Note(f"There is no second answer. {error}", warning=True),))
    return SecondAnswer(other.analysis.results[_KEPT_COLUMNS].copy())


def add_second_answer(work: Workspace, at_hand: Mapping[str, Step]) -> Workspace:
    """The same for a workspace whose leading answer has just been tested or adjusted."""
    return second_answer(work, at_hand).add_to(work)
