"""The unit of work: one draw of a scenario, analysed by the workflows that share a fit."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.contracts.results import Simulation
from transposable_core.errors import PluginError, TransposableError
from transposable_core.progress import quiet
from transposable_core.runner.call import Call
from transposable_core.runner.fit import Request, start
from transposable_core.runner.model import run_stages
from transposable_core.runner.plan import Plan, TransformChoice
from transposable_core.runner.stages import run_fdr
from transposable_core.runner.workspace import Workspace
from transposable_core.storage.analysis import Analysis
from transposable_core.study.draws import as_anndata, check_scale, simulate, summed
from transposable_core.study.scoring import PER_FEATURE, packed, score, score_directions
from transposable_core.study.specs import Contender
from transposable_core.study.threads import one_thread
from transposable_core.views.effect_sizes import effect_size_columns

Outcome: TypeAlias = dict[str, Any]
"""An `error`; or else the measures, `metrics`, `called`, `held_out`, `warning`, `versions` and any `features`."""
Outcomes: TypeAlias = dict[str, Outcome]
"""By the workflow's label."""


@dataclass(frozen=True, eq=False)
class Job:
    """A scenario, and by label some workflows that differ only in their FDR method."""

    scenario: Call
    workflows: Mapping[str, Contender]
    metrics: Mapping[str, Call]
    seed: int
    alpha: float
    levels: Sequence[float]
    per_feature: bool

    def run(self, replicate: int) -> Outcomes:
        """Draw and analyse one replicate. A failure is returned, never raised."""
        with quiet(), one_thread():
            try:
                simulation, seed = simulate(self.scenario, self.seed, replicate)
                started = time.perf_counter()
                work = self._fitted(simulation, seed)
            except (Exception, SystemExit) as error:
                return self.failure(_message(error))
            seconds = time.perf_counter() - started
            return {
                label: self._outcome(work, workflow.plan.with_seed(seed), simulation, seconds)
                for label, workflow in self.workflows.items()
            }

    def failure(self, message: str) -> Outcomes:
        """The same error for each of the workflows."""
        return {label: {"error": message} for label in self.workflows}

    def _fitted(self, simulation: Simulation, seed: int) -> Workspace:
        """Run the steps that the workflows share, which are all but the FDR method. The checks change no result."""
        workflow = next(iter(self.workflows.values()))
        plan = workflow.plan.with_seed(seed)
        # A scenario knows what its values are, so nothing is guessed from them.
        transform = plan.transform.method or TransformChoice.of(simulation.transform).method
        check_scale(simulation, transform, plan.methods)
        adata = as_anndata(simulation) if workflow.pseudobulk is None else summed(simulation, workflow.pseudobulk)
        calls = {stage: call for stage, call in plan.calls.items() if stage != "fdr"}
        first = replace(plan, transform=replace(plan.transform, method=transform), checks=(), calls={})
        work = start(adata, Request(workflow.design or simulation.design, {"study": simulation.contrast}, first))
        # A transform may show only by its result that it took the values for counts.
        if work.analysis.design.from_counts:
            check_scale(simulation, transform, (), took_counts=True)
        return run_stages(work, calls, for_plots=False, all_answers=False)

    def _outcome(self, work: Workspace, plan: Plan, simulation: Simulation, seconds: float) -> Outcome:
        """Finish one plan and score it. `seconds` is the time that the shared steps took."""
        started = time.perf_counter()
        try:
            analysis = run_fdr(work, plan.calls["fdr"], plan.calls["test"]).analysis
        except (Exception, SystemExit) as error:
            return {"error": _message(error)}
        infos = [record.get("info", {}) for record in analysis.steps.values()]
        seconds += time.perf_counter() - started - sum(info.get("startup_seconds", 0) for info in infos)

        effects, p_values, adjusted = analysis.results[["log_fc", "p_value", "adj_p_value"]].to_numpy().T
        truth = np.asarray(simulation.truth)
        outcome = score_directions(effects, adjusted, truth, self.levels)
        if not simulation.held_out:
            outcome |= score(p_values, adjusted, truth, self.levels)
        outcome |= self._metrics(analysis, truth, bool(simulation.held_out))
        if self.per_feature:
            outcome["features"] = {name: analysis.results[name].to_numpy() for name in PER_FEATURE}
            outcome["features"] |= {"truth": truth, "feature_name": analysis.adata.var_names.to_numpy(dtype=str)}
        return outcome | {
            "called": packed(adjusted <= self.alpha),
            "held_out": bool(simulation.held_out),
            "seconds": seconds,
            "warning": " ".join([*analysis.warnings, *outcome["metric_errors"]]),
            "versions": _versions(infos),
        }

    def _metrics(self, analysis: Analysis, truth: Array, held_out: bool) -> Outcome:
        """A metric that fails is left out, and costs the draw none of its other numbers."""
        table = pd.DataFrame({**effect_size_columns(analysis, "pertpy"), **analysis.results})
        offers = {"alpha": lambda: self.alpha, "held_out": lambda: held_out}
        values, errors = {}, []
        for label, metric in self.metrics.items():
            try:
                value = metric.run(table.copy(), read_only(truth), options=metric.options, **offers)
                if not isinstance(value, Real | np.bool_):
                    raise PluginError(f"The {metric} returned a {type(value).__name__}, not one number.")
                values[label] = float(value)
            except TransposableError as error:
                errors.append(f"No value of {label!r}: {error}")
        return {"metrics": values, "metric_errors": errors}


def _versions(infos: Sequence[Mapping[str, Any]]) -> str:
    """The outside programs that the steps say they used."""
    said = [info["versions"] for info in infos if isinstance(info.get("versions"), Mapping)]
    return ", ".join(dict.fromkeys(f"{name} {version}" for each in said for name, version in each.items()))


def _message(error: BaseException) -> str:
    return str(error) if isinstance(error, TransposableError) and str(error) else f"{type(error).__name__}: {error}"
