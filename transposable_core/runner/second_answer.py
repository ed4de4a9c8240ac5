"""Take a covariance's other answer through the same stages as the leading one, and apply any bound between them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from transposable_core.contracts.results import Note
from transposable_core.errors import InputError
from transposable_core.runner import imbalance
from transposable_core.runner.call import Step
from transposable_core.runner.fdr_step import run_fdr
from transposable_core.runner.stages import run_sphering
from transposable_core.runner.test_step import compute_statistics, run_null
from transposable_core.runner.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd

_KEPT_COLUMNS = [*imbalance.COLUMNS, "adj_p_value"]


@dataclass(frozen=True, eq=False)
class SecondAnswer:
    """The other answer's table, or the reason that it could not be had. Both are empty if there is no such answer."""

    table: pd.DataFrame | None = None
    notes: tuple[Note, ...] = ()
    steps: Mapping[str, Step] = field(default_factory=dict)

    def add_to(self, work: Workspace) -> Workspace:
        """The workspace of the leading answer, which has been through the same steps, with this one beside it."""
        work = replace(work, analysis=work.analysis.with_other_results(self.table, self.notes))
        if (split := work.analysis.max_imbalance) is not None:
            work = _adjusted(_bounded(work, split), self.steps)
        if (limits := imbalance.robust_to(work.analysis, imbalance.USUAL_ALPHA)) is None:
            return work
        return replace(work, analysis=work.analysis.with_robust_to(limits[:, None]))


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
        other = _adjusted(run_null(other, compute_statistics(other, step("test")), step("null")), at_hand)
    except InputError as error:
        if analysis.max_imbalance is not None:
            raise
        # The leading answer is sound without it, so the user is told and keeps that one.
        return SecondAnswer(notes=(Note(f"There is no second answer. {error}", warning=True),))
    return SecondAnswer(other.analysis.results[_KEPT_COLUMNS].copy(), steps=at_hand)


def add_second_answer(work: Workspace, at_hand: Mapping[str, Step]) -> Workspace:
    """The same for a workspace whose leading answer has just been tested."""
    return second_answer(work, at_hand).add_to(work)


def adjust_answers(work: Workspace, fdr: Step) -> Workspace:
    """Run an FDR method on every answer of a workspace that has been tested."""
    own = replace(work, analysis=work.analysis.without_bound())
    return add_second_answer(run_fdr(own, fdr), {"fdr": fdr})


def _bounded(work: Workspace, split: float) -> Workspace:
    """With the results under a bound in place of the unconfounded ones, which lead."""
    analysis = work.analysis
    scale = imbalance.Scale.of(analysis)
    assert scale is not None
    bounded = analysis.results.assign(**dict(zip(imbalance.COLUMNS, scale.at(split), strict=True)))
    return replace(work, analysis=analysis.with_bound(bounded, analysis.results[_KEPT_COLUMNS].copy()))


def _adjusted(work: Workspace, steps: Mapping[str, Step]) -> Workspace:
    return run_fdr(work, steps["fdr"], steps.get("test")) if "fdr" in steps else work
