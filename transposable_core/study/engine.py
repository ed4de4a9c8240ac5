"""Run a comparison study from end to end."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import product
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from transposable_core.contracts.results import Note
from transposable_core.errors import InputError, PluginError, TransposableWarning
from transposable_core.experiment import TransposableExperiment
from transposable_core.io.overlaps import check_outputs, paths_among
from transposable_core.progress import progress_bar
from transposable_core.runner.call import Call
from transposable_core.runner.plan import TransformChoice
from transposable_core.study import specs
from transposable_core.study.backends import Task, run_tasks
from transposable_core.study.dataset import Place, assemble
from transposable_core.study.draws import as_anndata, simulate
from transposable_core.study.folder import Folder
from transposable_core.study.settings import code_digests, describe_study
from transposable_core.study.specs import Contender, Study
from transposable_core.study.table import failures, mixed_versions
from transposable_core.study.task import Job, Outcome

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
    metrics: specs.Specs | None = None,
    per_feature: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Run every workflow on the same draws of every scenario, and score each against the truth.

    All numbers but the times depend on the seed alone. A failure on a draw is recorded, and the study goes on.
    A list of values, for a stage or for an option that takes one value, makes a grid.

    Args:
        scenarios: One or several, each a name, a scenario method, or a dict such as
            `{"scenario": "serial", "effect": 2}`. A dict may hold a `label` for the results.
        workflows: One or several, each a name, a `Workflow`, or a dict of `analyze`'s transform, stages and options
            such as `{"workflow": "gls", "null": "empirical"}`, which may hold a `label` too, and a `design` and
            a `pseudobulk` column of its own.
        reps: The number of draws of each scenario.
        seed: Fixes the draws, and the methods' own random numbers.
        alpha: The FDR level of the summary. The usual levels are scored as well.
        jobs: The number of local processes; by default one for each core.
        client: A `distributed.Client`, or a scheduler's address, to run on in place of local cores.
        out: A folder that keeps finished work, so that a call runs only the draws, workflows and scenarios that
            are new. At the end it gets `results.nc`, `summary.tsv` and `curves.png`.
        metrics: Metrics beside the built-in ones, each a name, a metric method, or a dict such as
            `{"metric": "wrong_top", "top": 20}`.
        per_feature: Whether to keep each feature's `log_fc`, `se`, `p_value`, `adj_p_value` and `truth`.
        **options: Each goes to every scenario and stage that takes it; `scenario__option` or
            `stage__option` goes to one kind.

    Returns:
        `fdp`, `power`, `calls`, `true_fdp`, `estimated_fdp`, `null_rate`, `roc`, `auc`, `overlap`, `seconds` and the
        metrics by scenario, workflow and replicate, each with its `_mean` and `_se`; and `failed`, `error`, `warning`
        and `versions`.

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
    of_study = {"metrics": metrics, "per_feature": per_feature}
    study = specs.resolve(scenarios, workflows, options | {k: v for k, v in of_study.items() if v is not None})
    folder = None if out is None else Folder(Path(out).expanduser())
    if folder is not None:
        check_outputs(folder.result_paths, paths_among([step.options for step in study.scenarios.values()]))
    settings = describe_study(study, seed=seed, reps=reps, alpha=float(alpha))
    with _keeping_track(folder, study):
        notes = [note for label, step in study.scenarios.items() for note in _try_scenario(label, step, seed)]
        _warn(note.text for note in notes if note.warning)
        if folder is not None:
            folder.claim(settings)
        outcomes = _run_all(study, settings, folder, jobs, client)
    results = assemble(outcomes, settings, [*study.notes, *(note.text for note in notes)])
    if folder is not None:
        folder.write_results(results)
    metric_errors = dict.fromkeys(error for each in outcomes.values() for error in each.get("metric_errors", ()))
    _warn([*failures(results), *mixed_versions(results), *list(metric_errors)[: len(study.metrics)]])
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
    step = specs.call_of("scenario", {**arguments, **options})
    simulation, _ = simulate(step, _whole("seed", seed, 0), _whole("replicate", replicate, 0))
    _warn(note.text for note in simulation.notes if note.warning)
    adata = as_anndata(simulation)
    adata.var["true_effect"] = list(simulation.truth)
    return TransposableExperiment(adata)


def _run_all(
    study: Study, settings: Mapping[str, Any], folder: Folder | None, n_workers: int | None, client: Any
) -> dict[Place, Outcome]:
    """The outcome of each scenario, workflow and replicate. What the folder holds is not run again."""
    done: dict[Place, Outcome] = {}
    # A job is a scenario with those workflows of one fit that some replicates still lack.
    numbers: dict[tuple[str, tuple[str, ...]], int] = {}
    tasks = []
    for replicate, scenario, fit in product(range(settings["reps"]), study.scenarios, _shared_fits(study.workflows)):
        for place in (Place(scenario, label, replicate) for label in fit):
            kept = None if folder is None else folder.outcome(place, per_feature=study.per_feature)
            if kept is not None and set(study.metrics) <= set(kept.get("metrics", ())):
                done[place] = kept
        if lacking := tuple(label for label in fit if (scenario, label, replicate) not in done):
            tasks.append(Task(numbers.setdefault((scenario, lacking), len(numbers)), replicate))

    scoring: dict[str, Any] = {name: settings[name] for name in ("seed", "alpha", "levels")} | {
        "per_feature": study.per_feature
    }
    jobs = [
        Job(study.scenarios[scenario], {label: study.workflows[label] for label in labels}, study.metrics, **scoring)
        for scenario, labels in numbers
    ]
    scenario_of_job = [scenario for scenario, _ in numbers]
    n_analyses = settings["reps"] * len(study.scenarios) * len(study.workflows)
    with progress_bar() as progress, closing(run_tasks(jobs, tasks, n_workers, client)) as finished:
        for task, outcomes in finished:
            for label, outcome in outcomes.items():
                place = Place(scenario_of_job[task.job], label, task.replicate)
                done[place] = outcome
                # A failure is not kept, so it is tried again once R is installed, or has more time.
                if folder is not None and "error" not in outcome:
                    folder.record(place, outcome)
            progress("Analyses", len(done), n_analyses)
    return done


@contextmanager
def _keeping_track(folder: Folder | None, study: Study) -> Iterator[None]:
    """Tell the folder of the changes that the methods make to their own values, which are no change of method."""
    before = {} if folder is None else code_digests(study)
    try:
        yield
    finally:
        if folder is not None:
            after = code_digests(study)
            folder.note_same_code({after[method]: code for method, code in before.items() if after[method] != code})


def _warn(sentences: Iterable[str]) -> None:
    for sentence in sentences:
        warnings.warn(sentence, TransposableWarning, stacklevel=3)


def _whole(name: str, value: Any, least: int) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number from {least} up, not {value!r}.")
    return int(value)


def _try_scenario(label: str, step: Call, seed: int) -> list[Note]:
    """Draw once, so that a bad option or file is refused before any work. Returns the scenario's notes."""
    try:
        return [replace(note, text=f"{label}: {note.text}") for note in simulate(step, seed, 0)[0].notes]
    except InputError as error:
        raise InputError(f"The scenario {label!r} cannot be drawn. {error}", options=error.options) from error
    except PluginError:
        # It may fail on this draw alone, which the study records.
        return []


def _shared_fits(workflows: Mapping[str, Contender]) -> list[list[str]]:
    """Group the workflows that differ only in their FDR method, so that each draw is fitted once for all."""
    groups: dict[Any, list[str]] = {}
    for label, workflow in workflows.items():
        plan = workflow.plan
        fit: list[Call | TransformChoice] = [
            plan.transform,
            *(step for stage, step in plan.calls.items() if stage != "fdr"),
        ]
        groups.setdefault((workflow.design, repr(workflow.pseudobulk), *map(_identity, fit)), []).append(label)
    return list(groups.values())


def _identity(step: Call | TransformChoice) -> tuple[Any, ...]:
    """Equal only for the same method with the same plain values and the very same objects as options."""
    plain = str | int | float | None
    options = {name: repr(value) if isinstance(value, plain) else id(value) for name, value in step.options.items()}
    return step.method, *sorted(options.items())
