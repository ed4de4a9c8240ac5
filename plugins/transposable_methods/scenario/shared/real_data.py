"""Load the real data that a scenario draws its noise from."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import transposable_core as tx
from transposable_methods.scenario.shared.simulation import FEWEST_FEATURES, FEWEST_SAMPLES


@dataclass(frozen=True, eq=False)
class RealData:
    """Complete, varying features by samples on a log scale, their labels, and what was done to them."""

    values: tx.Array
    names: pd.Index
    sheet: pd.DataFrame
    notes: list[tx.Note]


def load_real(data: Any, samples: Any, subset: Any, layer: str | None, transform: str) -> RealData:
    """Read, subset and transform data as an analysis would. The caller's object is never changed."""
    source = load_experiment(data, samples)
    source = source[:, chosen_samples(source.col_data, subset)]
    if source.shape[1] < FEWEST_SAMPLES:
        raise tx.InputError(f"A scenario needs at least {FEWEST_SAMPLES} samples, and the data has {source.shape[1]}.")
    logs = prepared(source, layer, transform)
    values = logs.layer("prepared").to_numpy().astype(float, copy=False)
    usable = np.isfinite(values).all(axis=1) & (values.min(axis=1) < values.max(axis=1))
    notes = [tx.Note(**note) for note in logs.steps()["design"]["notes"]]
    if usable.sum() < FEWEST_FEATURES:
        raise tx.InputError("A scenario needs features that vary and have no missing values, and the data has too few.")
    if not usable.all():
        notes.append(tx.Note(f"{(~usable).sum():,} features that are constant or incomplete are never drawn."))
    return RealData(values[usable], source.row_data.index[usable], source.col_data, notes)


def prepared(source: tx.TransposableExperiment, layer: str | None, transform: str) -> tx.TransposableExperiment:
    """A copy whose latest analysis has just the transform."""
    copy = source.copy()
    # Any design will do to have the values transformed; these halves are never tested.
    copy.col_data["half"] = np.resize(["a", "b"], copy.shape[1])
    with warnings.catch_warnings(action="ignore", category=tx.TransposableWarning):  # They stay among its notes.
        return copy.set_design(contrast=("half", "a", "b"), layer=layer, transform=transform, checks=False)


def bladder_cancers(subset: Any, batch: str | None) -> tuple[str, Any, str]:
    """The `data`, `subset` and `batch` where no data is given."""
    return "bladder", subset or "cancer:Cancer", batch or "batch"


def labels_of(sheet: pd.DataFrame, column: str) -> tx.Array:
    """A column of the sample sheet as text."""
    if column not in sheet:
        raise tx.InputError(f"The sample sheet has no column {column!r}. Its columns are {list(sheet.columns)}.")
    return np.array([str(label).strip() for label in sheet[column]])


def check_labelled(sheet: pd.DataFrame, column: str) -> None:
    """Refuse samples that have no value in a column, which would otherwise pass for one more batch or block."""
    missing = sheet[column].isna()
    if missing.any():
        raise tx.InputError(f"No value of {column!r} for the samples {sheet.index[missing].tolist()}.")


def at_level(sheet: pd.DataFrame, column: str, level: Any) -> tx.Array:
    """A mask of the samples with that label."""
    labels = labels_of(sheet, column)
    if str(level) not in labels:
        raise tx.InputError(f"{column!r} has no level {str(level)!r}. Its levels are {np.unique(labels).tolist()}.")
    return labels == str(level)


def chosen_samples(sheet: pd.DataFrame, subset: Any) -> tx.Array:
    """A mask of the samples that the option `subset` picks."""
    if isinstance(subset, str) and ":" in subset:
        subset = dict([subset.split(":", 1)])
    if not isinstance(subset, Mapping | None):
        raise tx.InputError(f"subset must be COLUMN:LEVEL, such as 'cancer:Cancer', or a dict, not {subset!r}.")
    keep = np.ones(len(sheet), dtype=bool)
    for column, level in (subset or {}).items():
        keep &= at_level(sheet, column, level)
    return keep


def load_experiment(data: Any, samples: Any) -> tx.TransposableExperiment:
    """What the options `data` and `samples` name. It may be the caller's own object, so it must not be changed."""
    from anndata import AnnData

    if isinstance(data, str) and data in tx.datasets.__all__:
        data = _bundled(data)
    elif isinstance(data, str | PathLike):
        if not isinstance(samples, str | PathLike | None):
            return tx.read(data, samples=samples)
        paths = [Path(path).expanduser().resolve() for path in (data, samples) if path is not None]
        return _read(*paths, stamp=tuple(map(_stamp, paths)))
    if isinstance(data, AnnData | tx.TransposableExperiment):
        if samples is not None:
            raise tx.InputError("samples= goes with a path, a table or an array; this data has its own sample sheet.")
        return tx.TransposableExperiment(data) if isinstance(data, AnnData) else data
    if np.ndim(data) != 2 or not isinstance(samples, pd.DataFrame | None):
        raise tx.InputError(
            f"data must be a path, one of {tx.datasets.__all__}, an experiment, or a matrix of features by "
            "samples with a DataFrame as samples=."
        )
    if not isinstance(data, pd.DataFrame):
        if samples is not None and len(samples) != np.shape(data)[1]:
            raise tx.InputError(f"data has {np.shape(data)[1]} columns, and samples has {len(samples)} rows.")
        data = pd.DataFrame(data, columns=None if samples is None else samples.index)
    return tx.TransposableExperiment.from_frame(data, col_data=samples)


def _stamp(path: Path) -> int:
    """A number that changes with a file, or with anything in a folder."""
    files = [path, *path.rglob("*")]
    # A 10x matrix is read with the names beside it.
    if ".mtx" in path.suffixes:
        files += path.parent.iterdir()
    states = [each.stat() for each in files if each.exists()]
    return hash(tuple((state.st_mtime_ns, state.st_ctime_ns, state.st_size) for state in states))


@lru_cache
def _bundled(name: str) -> tx.TransposableExperiment:
    return getattr(tx.datasets, name)()


@lru_cache(maxsize=2)
def _read(path: Path, samples: Path | None = None, *, stamp: tuple[int, ...]) -> tx.TransposableExperiment:
    """Read once for all draws; `stamp` makes a changed file a new entry."""
    return tx.read(path, samples=samples)
