"""The checks of scenarios and readers. Each returns what is wrong, or None."""

from pathlib import Path
from typing import Any

import numpy as np

from transposable_core.contracts.method import Method
from transposable_core.contracts.results import Simulation
from transposable_core.errors import InputError
from transposable_core.experiment import TransposableExperiment
from transposable_core.io.read import read
from transposable_core.runner.call import Step
from transposable_core.study.task import as_anndata, simulate


def _draw(scenario: Method, options: dict[str, Any], replicate: int = 0) -> Simulation:
    return simulate(Step.of("scenario", scenario, options), 0, replicate)[0]


def _truth(scenario: Method, options: dict[str, Any]) -> str | None:
    draw = _draw(scenario, options)
    experiment = TransposableExperiment(as_anndata(draw))
    experiment.analyze(draw.design, contrast=draw.contrast, workflow="moderated", test="f", transform="none")
    found, truth = experiment.results()["log_fc"].fillna(0).to_numpy(), np.asarray(draw.truth)
    # A mask carries no sign to compare.
    if truth.dtype != bool and (truth * found).sum() < -3 * np.linalg.norm(truth * found):
        return "The estimated effects have the opposite sign to the truth. Give it in the contrast's direction."
    return None


def _repeatable(scenario: Method, options: dict[str, Any]) -> str | None:
    first, again, other = (_draw(scenario, options, replicate).data for replicate in (0, 0, 1))
    if not np.array_equal(first, again, equal_nan=True):
        return "Two draws from the same seed differ. Take all randomness from rng."
    if np.array_equal(first, other, equal_nan=True):
        return "Two draws from different seeds are the same. Take all randomness from rng."
    return None


def _example(options: dict[str, Any]) -> Path:
    if "path" not in options:
        raise InputError("A reader is checked on an example file. Give it as path=.")
    return Path(options["path"])


def _reads(reader: Method, options: dict[str, Any]) -> str | None:
    others = {name: value for name, value in options.items() if name != "path"}
    shape = read(_example(options), format=reader, **others).shape  # type: ignore[arg-type]
    return None if all(shape) else f"It read {shape[0]} features and {shape[1]} samples."


def _recognizes(reader: Method, options: dict[str, Any]) -> str | None:
    if reader.recognizes is None or reader.recognizes(_example(options)):
        return None
    return "Its recognizes= does not claim the example file."


CHECKS = {
    "scenario": {"truth": _truth, "repeatable": _repeatable},
    "reader": {"reads": _reads, "recognizes": _recognizes},
}
