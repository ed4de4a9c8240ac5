"""The unit of work: one draw of a scenario, analysed by the workflows that share a fit."""

from __future__ import annotations

import hashlib
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.contracts.results import Simulation
from transposable_core.errors import PluginError, TransposableError
from transposable_core.progress import quiet
from transposable_core.runner.call import Step
from transposable_core.runner.design_step import run_design
from transposable_core.runner.plan import Plan
from transposable_core.runner.transform_step import TransformChoice
from transposable_core.runner.workspace import Workspace
from transposable_core.study.scoring import score, score_directions

Outcomes: TypeAlias = dict[str, dict[str, Any]]
"""Per workflow label: the measures, `held_out` and any `warning`, or else an `error`."""


@dataclass(frozen=True, eq=False)
class Job:
    """A scenario, and by label the plans of some workflows that differ only in their FDR method."""

    scenario: Step
    plans: Mapping[str, Plan]
    seed: int
    levels: Sequence[float]

    def run(self, replicate: int) -> Outcomes:
        """Draw and analyse one replicate. A failure is returned, never raised."""
        with quiet(), _one_thread():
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
        plan = next(iter(self.plans.values())).with_seed(seed)
        # A scenario knows what its values are, so nothing is guessed from them.
        method = plan.transform.method or TransformChoice.of(simulation.transform).method
        transform = replace(plan.transform, method=method)
        work = run_design(
            adata,
            simulation.design,
            simulation.contrast,
            key="study",
            layer=None,
            transform=transform,
            drop_missing=False,
            diagnose=False,
        )
        return plan.fit(work)

    def _outcome(self, work: Workspace, plan: Plan, simulation: Simulation, seconds: float) -> dict[str, Any]:
        started = time.perf_counter()
        try:
            analysis = plan.adjust(work).analysis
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


def simulate(scenario: Step, seed: int, replicate: int) -> tuple[Simulation, int]:
    """One checked draw, and the seed of its analyses. Neither depends on anything else in the study."""
    name = int.from_bytes(hashlib.sha256(scenario.method.name.encode()).digest()[:4])
    for_draw, for_methods = np.random.SeedSequence(seed, spawn_key=(name, replicate)).spawn(2)
    with _one_thread():
        simulation = scenario.call(np.random.default_rng(for_draw), options=scenario.options)
    if problem := _defect(simulation):
        raise PluginError(f"The {scenario} returned {problem}.")
    return simulation, int(for_methods.generate_state(1)[0])


def as_anndata(simulation: Simulation) -> AnnData:
    """A draw as the workflows see it."""
    data = np.asarray(simulation.data)
    features = pd.DataFrame(index=range(len(data))) if simulation.features is None else simulation.features
    obs, var = (table.set_axis(table.index.astype(str)) for table in (simulation.samples, features))
    adata = AnnData(data.T, obs=obs, var=var)
    if simulation.sample_covariance is not None:
        adata.obsp["true_covariance"] = np.asarray(simulation.sample_covariance)
    return adata


def _defect(simulation: Any) -> str | None:
    if not isinstance(simulation, Simulation):
        return f"a {type(simulation).__name__}, not a Simulation"
    shape, truth = np.shape(simulation.data), np.asarray(simulation.truth)
    if not isinstance(simulation.samples, pd.DataFrame) or shape[1:] != (len(simulation.samples),):
        return f"data of shape {shape} without a DataFrame of samples that has a row for each column"
    if truth.shape != shape[:1] or truth.dtype.kind not in "biuf" or np.isnan(truth).any():
        return "a truth that is not one number for each feature"
    return None


def _message(error: BaseException) -> str:
    return str(error) if isinstance(error, TransposableError) and str(error) else f"{type(error).__name__}: {error}"


_lock, _limit = threading.Lock(), ExitStack()
_holders: list[int] = []


@contextmanager
def _one_thread() -> Iterator[None]:
    """Hold BLAS to one thread, since more change the rounding. Dask's threads share the limit, so the last lifts it."""
    with _lock:
        if not _holders:
            import_module("scipy.linalg")  # SciPy has a BLAS of its own, and only a loaded one can be limited
            _limit.enter_context(import_module("threadpoolctl").threadpool_limits(1))
        _holders.append(threading.get_ident())
    try:
        yield
    finally:
        with _lock:
            _holders.remove(threading.get_ident())
            if not _holders:
                _limit.close()
