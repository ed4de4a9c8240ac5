"""The checks of scenarios, metrics and readers. Each returns what is wrong, or None."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from anndata import AnnData

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.results import Simulation
from transposable_core.errors import InputError, TransposableError, listing
from transposable_core.experiment import TransposableExperiment
from transposable_core.reading import read
from transposable_core.runner.call import Call
from transposable_core.storage.values import dense_values
from transposable_core.study.draws import as_anndata, simulate
from transposable_core.study.engine import compare
from transposable_core.testing.trial import Trial

# The estimates oppose the truth if the sum of their products is this many standard errors below zero.
_CLEARLY_OPPOSED = 3


def _draw(trial: Trial, replicate: int = 0) -> Simulation:
    return simulate(Call.of("scenario", trial.subject, trial.options), 0, replicate)[0]


def _truth(trial: Trial) -> str | None:
    draw = _draw(trial)
    experiment = TransposableExperiment(as_anndata(draw))
    experiment.analyze(draw.design, contrast=draw.contrast, workflow="moderated", test="f", transform=draw.transform)
    truth = np.asarray(draw.truth)
    products = truth * experiment.results()["log_fc"].fillna(0).to_numpy()
    # A mask carries no sign to compare.
    if truth.dtype != bool and products.sum() < -_CLEARLY_OPPOSED * np.linalg.norm(products):
        return "The estimated effects have the opposite sign to the truth. Give it in the contrast's direction."
    return None


def _repeatable(trial: Trial) -> str | None:
    first, again, other = (_draw(trial, replicate).data for replicate in (0, 0, 1))
    if not np.array_equal(first, again, equal_nan=True):
        return "Two draws from the same seed differ. Take all randomness from rng."
    if np.array_equal(first, other, equal_nan=True):
        return "Two draws from different seeds are the same. Take all randomness from rng."
    return None


def _scores(trial: Trial) -> str | None:
    results = compare("transposable:independent", "transposable:moderated", **_for_a_metric(trial))
    if results["warning"].any():
        return str(results["warning"].values.flat[0])
    again = compare("transposable:independent", "transposable:moderated", **_for_a_metric(trial))
    return None if results["checked"].equals(again["checked"]) else "It gave two scores to the same analysis."


def _for_a_metric(trial: Trial) -> dict[str, Any]:
    metric = {"metric": trial.subject, **trial.options, "label": "checked"}
    return {"metrics": metric, "reps": 1, "jobs": 1, "n_features": 200, "n_samples": 10}


def _example(trial: Trial) -> Path:
    if "path" not in trial.options:
        raise InputError("A reader is checked on an example file. Give it as path=.")
    return Path(trial.options["path"])


def _read(trial: Trial, path: Path | None = None) -> AnnData:
    """What the reader makes of the example, or of another file under the same options."""
    others = {name: value for name, value in trial.options.items() if name != "path"}
    return read(path or _example(trial), format=trial.subject, **others).adata


def _values(adata: AnnData) -> Array:
    return np.empty((0, 0)) if adata.X is None else dense_values(adata.X)


def _reads(trial: Trial) -> str | None:
    shape = _read(trial).shape[::-1]
    return None if all(shape) else f"It read {shape[0]} features and {shape[1]} samples."


def _recognizes(trial: Trial) -> str | None:
    if trial.subject.recognizes is None or trial.subject.recognizes(_example(trial)):
        return None
    return "Its recognizes= does not claim the example file."


def _reads_alike(trial: Trial) -> str | None:
    first = _read(trial)
    again = _read(trial)
    if not (first.obs_names.equals(again.obs_names) and first.var_names.equals(again.var_names)):
        return "Two readings of the example differ in the names or the order of samples or features."
    if not np.array_equal(_values(first), _values(again), equal_nan=True):
        return "Two readings of the example differ in their values."
    return None


def _leaves_input(trial: Trial) -> str | None:
    """A reader may add a file, such as an index, but not write to or remove those that were there."""
    example = _example(trial)
    files = [file for file in (example, *example.rglob("*")) if file.is_file()]
    before = {file: _state(file) for file in files}
    _read(trial)
    changed = [file.name for file in files if not file.is_file() or _state(file) != before[file]]
    return f"Reading changed {listing(changed)}. Open the input for reading only." if changed else None


def _state(file: Path) -> tuple[int, int]:
    status = file.stat()
    return status.st_size, status.st_mtime_ns


def _cut_short(trial: Trial) -> str | None:
    """Half a file may be refused in any way, or give what it holds. It must not give values that it lacks."""
    example = _example(trial)
    if not example.is_file():
        return None
    whole = _values(_read(trial))
    content = example.read_bytes()
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        half = Path(folder, example.name)
        half.write_bytes(content[: len(content) // 2])
        try:
            found = _values(_read(trial, half))
        except TransposableError:
            return None
    # The one number in which the cut falls may differ, and no reader of text can tell.
    if found.shape == whole.shape and (~np.isnan(found) & (found != whole)).sum() > 1:
        return "Half of the example reads to the full shape, with made-up values. Raise an InputError for such a file."
    return None


CHECKS = {
    "scenario": {"truth": _truth, "repeatable": _repeatable},
    "metric": {"scores": _scores},
    "reader": {
        "reads": _reads,
        "recognizes": _recognizes,
        "repeatable": _reads_alike,
        "leaves_input": _leaves_input,
        "cut_short": _cut_short,
    },
}
