"""The checks of scenarios and readers. Each returns what is wrong, or None."""

from pathlib import Path

import numpy as np

from transposable_core.contracts.results import Simulation
from transposable_core.errors import InputError
from transposable_core.experiment import TransposableExperiment
from transposable_core.reading import read
from transposable_core.runner.call import Step
from transposable_core.study.task import as_anndata, simulate
from transposable_core.testing.trial import Trial


def _draw(trial: Trial, replicate: int = 0) -> Simulation:
    return simulate(Step.of("scenario", trial.subject, trial.options), 0, replicate)[0]


def _truth(trial: Trial) -> str | None:
    draw = _draw(trial)
    experiment = TransposableExperiment(as_anndata(draw))
    experiment.analyze(draw.design, contrast=draw.contrast, workflow="moderated", test="f", transform="none")
    found, truth = experiment.results()["log_fc"].fillna(0).to_numpy(), np.asarray(draw.truth)
    # A mask carries no sign to compare.
    if truth.dtype != bool and (truth * found).sum() < -3 * np.linalg.norm(truth * found):
        return "The estimated effects have the opposite sign to the truth. Give it in the contrast's direction."
    return None


def _repeatable(trial: Trial) -> str | None:
    first, again, other = (_draw(trial, replicate).data for replicate in (0, 0, 1))
    if not np.array_equal(first, again, equal_nan=True):
        return "Two draws from the same seed differ. Take all randomness from rng."
    if np.array_equal(first, other, equal_nan=True):
        return "Two draws from different seeds are the same. Take all randomness from rng."
    return None


def _example(trial: Trial) -> Path:
    if "path" not in trial.options:
        raise InputError("A reader is checked on an example file. Give it as path=.")
    return Path(trial.options["path"])


def _reads(trial: Trial) -> str | None:
    others = {name: value for name, value in trial.options.items() if name != "path"}
    shape = read(_example(trial), format=trial.subject, **others).shape
    return None if all(shape) else f"It read {shape[0]} features and {shape[1]} samples."


def _recognizes(trial: Trial) -> str | None:
    if trial.subject.recognizes is None or trial.subject.recognizes(_example(trial)):
        return None
    return "Its recognizes= does not claim the example file."


CHECKS = {
    "scenario": {"truth": _truth, "repeatable": _repeatable},
    "reader": {"reads": _reads, "recognizes": _recognizes},
}
