"""Run a comparison study from end to end."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from contextlib import closing
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from transposable_core.errors import InputError, PluginError, TransposableWarning
from transposable_core.experiment import TransposableExperiment
from transposable_core.io.overlaps import check_outputs, paths_among
from transposable_core.progress import progress_bar
from transposable_core.runner.call import Call
from transposable_core.runner.plan import Plan, TransformChoice
from transposable_core.study import folder, specs
from transposable_core.study.backends import Task, run_tasks
from transposable_core.study.dataset import assemble
from transposable_core.study.draws import as_anndata, simulate
from transposable_core.study.settings import describe_study
from transposable_core.study.table import failures
from transposable_core.study.task import Job, Outcomes

if TYPE_CHECKING:
    import xarray as xr


def compare(
    scenarios: specs.Specs,
    workflows: specs.Specs = ("standard", "gls"),
    *,
    reps: int = 10,
    seed: int = 0,
    alpha: float = 0.1,
    jobs: int | None = None,
    client: Any = None,
    out: str | PathLike[str] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Run every workflow on the same draws of every scenario, and score each against the truth.

    All numbers but the times depend on the seed alone. A failure on a draw is recorded, and the study goes on.

    Args:
        scenarios: One or several, each a name, a scenario method, or a dict such as
            `{"scenario": "serial", "effect": 2}`. A dict may hold a `label` for the results.
        workflows: One or several, each a name, a `Workflow`, or a dict of `analyze`'s transform, stages and options
            such as `{"workflow": "gls", "null": "empirical"}`, which may hold a `label` too.
        reps: The number of draws of each scenario.
        seed: Fixes the draws, and the methods' own random numbers.
        alpha: The FDR level of the summary. The usual levels are scored as well.
        jobs: The number of local processes; by default one for each core.
        client: A `distributed.Client`, or a scheduler's address, to run on in place of local cores.
        out: A folder that keeps finished work, so that the same call resumes. At the end it gets
            `results.nc`, `summary.tsv` and `curves.png`.
        **options: Each goes to every scenario and stage that takes it; `scenario__option` or
            `stage__option` goes to one kind.

    Returns:
        `fdp`, `power`, `calls`, `true_fdp`, `estimated_fdp`, `null_rate`, `auc` and `seconds` by scenario,
        workflow and replicate, each with its `_mean` and `_se`; and `failed`, `error` and `warning`.

    Examples:
        >>> results = tx.compare("independent", "moderated", reps=2, jobs=1, n_features=100, n_samples=8)
        >>> results["power"].sel(level=0.1).shape
        (1, 1, 2)
    """
    reps = _whole("reps", reps, 1)
    seed = _whole("seed", seed, 0)
    jobs = None if jobs in (None, -1) else _whole("jobs", jobs, 1)
    if not (isinstance(alpha, Real) and 0 < float(alpha) < 1):
        raise InputError(f"alpha must be between 0 and 1, not {alpha!r}.")
    steps, plans = specs.resolve(scenarios, workflows, options)
    home = None if out is None else Path(out).expanduser()
    if home is not None:
        inputs = paths_among([step.options for step in steps.values()])
        check_outputs(folder.result_paths(home), inputs)
    notes = [note for label, step in steps.items() for note in _try_scenario(label, step, seed)]
    settings = describe_study(steps, plans, seed=seed, reps=reps, alpha=float(alpha))
    results = assemble(_run_all(steps, plans, settings, home, jobs, client), settings, notes)
    if home is not None:
        folder.write_results(home, results)
    for sentence in failures(results):
        warnings.warn(sentence, TransposableWarning, stacklevel=2)
    return results


def draw(scenario: specs.Spec, *, seed: int = 0, replicate: int = 0, **options: Any) -> TransposableExperiment:
    """The very data that `compare` analyses in one replicate, with `row_data["true_effect"]`.

    Args:
        scenario: One scenario, as in `compare`.
        seed: The study's seed.
        replicate: The replicate's number, from 0.
        **options: The scenario's options.

    Returns:
        An experiment that has not been analysed.

    Examples:
        >>> tx.study.draw("independent", n_features=100, n_samples=8).shape
        (100, 8)
    """
    arguments = scenario if isinstance(scenario, Mapping) else {"scenario": scenario}
    step = specs.scenario_step({**arguments, **options}, shared={})
    simulation, _ = simulate(step, _whole("seed", seed, 0), _whole("replicate", replicate, 0))
    adata = as_anndata(simulation)
    adata.var["true_effect"] = list(simulation.truth)
    return TransposableExperiment(adata)


def _run_all(
    scenarios: Mapping[str, Call],
    plans: Mapping[str, Plan],
    settings: Mapping[str, Any],
    home: Path | None,
    n_workers: int | None,
    client: Any,
) -> dict[tuple[str, str, int], dict[str, Any]]:
    """The outcome of each scenario, workflow and replicate. What the folder `home` holds is not run again."""
    fits = _shared_fits(plans)
    jobs = [Job(step, fit, settings["seed"], settings["levels"]) for step in scenarios.values() for fit in fits]
    scenario_of_job = [label for label in scenarios for _ in fits]
    tasks = [Task(number, replicate) for replicate in range(settings["reps"]) for number in range(len(jobs))]

    done: dict[Task, Outcomes] = {} if home is None else folder.resume(home, settings, tasks)
    pending = [task for task in tasks if task not in done]
    with progress_bar() as progress, closing(run_tasks(jobs, pending, n_workers, client)) as finished:
        for task, outcomes in finished:
            done[task] = outcomes
            if home is not None:
                folder.record(home, task, outcomes)
            progress("Analyses", len(done), len(tasks))
    return {
        (scenario_of_job[task.job], workflow, task.replicate): outcome
        for task, outcomes in done.items()
        for workflow, outcome in outcomes.items()
    }


def _whole(name: str, value: Any, least: int) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number from {least} up, not {value!r}.")
    return int(value)


def _try_scenario(label: str, step: Call, seed: int) -> list[str]:
    """Draw once, so that a bad option or file is refused before any work. Returns the scenario's notes."""
    try:
        return [f"{label}: {note.text}" for note in simulate(step, seed, 0)[0].notes]
    except InputError as error:
        raise InputError(f"The scenario {label!r} cannot be drawn. {error}", options=error.options) from error
    except PluginError:
        # It may fail on this draw alone, which the study records.
        return []


def _shared_fits(plans: Mapping[str, Plan]) -> list[dict[str, Plan]]:
    """Group the workflows that differ only in their FDR method, so that each draw is fitted once for all."""
    groups: dict[Any, dict[str, Plan]] = {}
    for label, plan in plans.items():
        fit: list[Call | TransformChoice] = [
            plan.transform,
            *(step for stage, step in plan.calls.items() if stage != "fdr"),
        ]
        groups.setdefault(tuple(map(_identity, fit)), {})[label] = plan
    return list(groups.values())


def _identity(step: Call | TransformChoice) -> tuple[Any, ...]:
    """Equal only for the same method with the same plain values and the very same objects as options."""
    plain = str | int | float | None
    options = {name: repr(value) if isinstance(value, plain) else id(value) for name, value in step.options.items()}
    return step.method, *sorted(options.items())
