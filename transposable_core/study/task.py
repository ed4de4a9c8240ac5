"""The unit of work: one draw of a scenario, analysed by the workflows that share a fit."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from anndata import AnnData

from transposable_core.contracts.results import Simulation
from transposable_core.errors import TransposableError
from transposable_core.progress import quiet
from transposable_core.runner.call import Call
from transposable_core.runner.fit import Request, start
from transposable_core.runner.model import run_stages
from transposable_core.runner.plan import Plan, TransformChoice
from transposable_core.runner.stages import run_fdr
from transposable_core.runner.workspace import Workspace
from transposable_core.study.draws import as_anndata, simulate
from transposable_core.study.scoring import score, score_directions
from transposable_core.study.threads import one_thread

Outcomes: TypeAlias = dict[str, dict[str, Any]]
"""Per workflow label: the measures, `held_out` and any `warning`, or else an `error`."""


@dataclass(frozen=True, eq=False)
class Job:
    """A scenario, and by label the plans of some workflows that differ only in their FDR method."""

    scenario: Call
    plans: Mapping[str, Plan]
    seed: int
    levels: Sequence[float]

    def run(self, replicate: int) -> Outcomes:
        """Draw and analyse one replicate. A failure is returned, never raised."""
        with quiet(), one_thread():
            try:
                simulation, seed = simulate(self.scenario, self.seed, replicate)
                adata = as_anndata(simulation)
                started = time.perf_counter()
                work = self._fitted(adata, simulation, seed)
            except (Exception, SystemExit) as error:
                return self.failure(_message(error))
            seconds = time.perf_counter() - started
            return {
                label: self._outcome(work, plan.with_seed(seed), simulation, seconds)
                for label, plan in self.plans.items()
            }

    def failure(self, message: str) -> Outcomes:
        """The same error for each of the workflows."""
        return {label: {"error": message} for label in self.plans}

    def _fitted(self, adata: AnnData, simulation: Simulation, seed: int) -> Workspace:
        """Run the steps that the plans share, which are all but the FDR method. The checks change no result."""
        plan = next(iter(self.plans.values())).with_seed(seed)
        # A scenario knows what its values are, so nothing is guessed from them.
        method = plan.transform.method or TransformChoice.of(simulation.transform).method
        calls = {stage: call for stage, call in plan.calls.items() if stage != "fdr"}
        plan = replace(plan, transform=replace(plan.transform, method=method), checks=(), calls={})
        work = start(adata, Request(simulation.design, {"study": simulation.contrast}, plan))
        return run_stages(work, calls, for_plots=False, all_answers=False)

    def _outcome(self, work: Workspace, plan: Plan, simulation: Simulation, seconds: float) -> dict[str, Any]:
        """Finish one plan and score it. `seconds` is the time that the shared steps took."""
        started = time.perf_counter()
        try:
            analysis = run_fdr(work, plan.calls["fdr"], plan.calls["test"]).analysis
        except (Exception, SystemExit) as error:
            return {"error": _message(error)}
        seconds += time.perf_counter() - started
        effects, p_values, adjusted = analysis.results[["log_fc", "p_value", "adj_p_value"]].to_numpy().T
        truth = np.asarray(simulation.truth)
        measures = score_directions(effects, adjusted, truth, self.levels)
        if not simulation.held_out:
            measures |= score(p_values, adjusted, truth, self.levels)
        warning = " ".join(analysis.warnings)
        return {**measures, "held_out": bool(simulation.held_out), "seconds": seconds, "warning": warning}


def _message(error: BaseException) -> str:
    return str(error) if isinstance(error, TransposableError) and str(error) else f"{type(error).__name__}: {error}"
