"""A study's results as an xarray Dataset, and its file."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from itertools import product
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError
from transposable_core.io.atomic import atomic_path
from transposable_core.study.scoring import (
    DEFAULT_METRICS,
    FALSE_POSITIVE_RATES,
    MEASURES,
    PER_FEATURE,
    REJECTIONS,
    THRESHOLDS,
    overlaps,
)

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 3
RESULTS_FILE = "results.nc"
_DIMS = ("scenario", "workflow", "replicate")
_TEXTS = ("error", "warning", "versions")
_OVERLAP = "of the features that either of two workflows calls at alpha, the share that both call"
_IS_METRIC = {"kind": "metric"}
_OTHER_NAMES = ("failed", "held_out", "overlap", "other_workflow", "level", "feature", "feature_name", "truth")
_SUMMARY_COLUMNS = ("alpha", "reps", "warned")


class Place(NamedTuple):
    """One analysis of a study."""

    scenario: str
    workflow: str
    replicate: int


def assemble(
    outcomes: Mapping[Place, Mapping[str, Any]], settings: Mapping[str, Any], notes: Sequence[str]
) -> xr.Dataset:
    """Lay the outcome of each scenario, workflow and replicate out along those dimensions."""
    import xarray as xr

    longest = max(len(outcome.get("true_fdp", ())) for outcome in outcomes.values())
    coords: dict[str, Any] = {
        "scenario": np.array(settings["scenario_order"], dtype=object),
        "workflow": np.array(settings["workflow_order"], dtype=object),
        "replicate": np.arange(settings["reps"]),
        "level": settings["levels"],
        "rejections": REJECTIONS[: max(longest, 1)],
        "threshold": list(THRESHOLDS),
        "false_positive_rate": FALSE_POSITIVE_RATES,
        "other_workflow": np.array(settings["workflow_order"], dtype=object),
    }
    shape = tuple(len(coords[dim]) for dim in _DIMS)
    cells = [outcomes[Place(*place)] for place in product(*(coords[dim] for dim in _DIMS))]
    attrs = {"format_version": FORMAT_VERSION, "alpha": settings["alpha"], "settings": json.dumps(settings)}
    results = xr.Dataset(coords=coords, attrs={**attrs, "notes": json.dumps(notes)})

    def texts(name: str, absent: str | None = "") -> Array:
        return np.array([cell.get(name, absent) for cell in cells], dtype=object).reshape(shape)

    for name, (dim, meaning) in MEASURES.items():
        values = _padded([np.atleast_1d(cell.get(name, [])) for cell in cells], len(coords[dim]) if dim else 1)
        dims = (*_DIMS, dim) if dim else _DIMS
        _add(results, name, (dims, values.reshape((*shape, -1) if dim else shape), {"description": meaning}))
    for label in settings["metrics"]:
        values = np.array([cell.get("metrics", {}).get(label, np.nan) for cell in cells])
        _add(results, label, (_DIMS, values.reshape(shape), _IS_METRIC))
    shares = np.array([[overlaps(draw) for draw in scenario.T] for scenario in texts("called", None)])
    _add(results, "overlap", ((*_DIMS, "other_workflow"), shares.swapaxes(1, 2), {"description": _OVERLAP}))
    for name in _TEXTS:
        results[name] = (_DIMS, texts(name))
    results["failed"] = results["error"] != ""
    results["held_out"] = ("scenario", texts("held_out").astype(bool).any(axis=(1, 2)))
    return results.assign(_per_feature([cell.get("features", {}) for cell in cells], shape))


def _add(results: xr.Dataset, name: str, variable: Any) -> None:
    results[name] = variable
    results[f"{name}_mean"], results[f"{name}_se"] = mean_and_se(results[name])


def _padded(rows: Sequence[Any], width: int, fill: Any = np.nan) -> Array:
    values = np.full((len(rows), width), fill, dtype=object if isinstance(fill, str) else float)
    for row, found in zip(values, rows, strict=True):
        row[: len(found)] = found
    return values


def _per_feature(tables: Sequence[Mapping[str, Array]], shape: tuple[int, ...]) -> dict[str, Any]:
    """The variables along `feature`, which is a position in the draw."""
    sizes = np.reshape([len(table.get("truth", ())) for table in tables], shape)
    if not sizes.any():
        return {}
    variables: dict[str, Any] = {}
    for name in PER_FEATURE:
        values = _padded([table.get(name, ()) for table in tables], sizes.max())
        variables[name] = ((*_DIMS, "feature"), values.reshape(*shape, -1))
    # A draw's own variables come from any workflow that did not fail on it.
    by_draw = np.take_along_axis(np.arange(len(tables)).reshape(shape), sizes.argmax(axis=1)[:, None], axis=1)
    for name, fill in {"truth": np.nan, "feature_name": ""}.items():
        values = _padded([tables[number].get(name, ()) for number in by_draw.ravel().tolist()], sizes.max(), fill)
        variables[name] = (("scenario", "replicate", "feature"), values.reshape(shape[0], shape[2], -1))
    return variables


def metrics_in(results: xr.Dataset) -> list[str]:
    """The labels of a study's metrics. A file's variables are not in their first order, so they are sorted."""
    found = {str(name) for name, values in results.items() if values.attrs.get("kind") == _IS_METRIC["kind"]}
    return [name for name in DEFAULT_METRICS if name in found] + sorted(found - set(DEFAULT_METRICS))


def check_metric_label(label: str) -> None:
    """Refuse a label that the results use already, or that their file cannot hold."""
    along = [dim for dim, _ in MEASURES.values()]
    taken = {*MEASURES, *along, *_DIMS, *_TEXTS, *_OTHER_NAMES, *_SUMMARY_COLUMNS, *PER_FEATURE}
    if label in taken or label.endswith(("_mean", "_se")) or not re.fullmatch(r"\w[\w+=.-]*", label, re.ASCII):
        raise InputError(f"The results cannot have a metric named {label!r}. Give it another label, in plain letters.")


def mean_and_se(values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The mean over the replicates that have a value, and its standard error."""
    values = values.copy(deep=False)
    values.attrs = {}
    count = values.count("replicate")
    mean = values.sum("replicate") / count.where(count > 0)
    squares = ((values - mean) ** 2).sum("replicate")
    return mean, (squares / (count * (count - 1)).where(count > 1)) ** 0.5


def save(results: xr.Dataset, path: str | PathLike[str]) -> None:
    """Write a study as one netCDF file, which `xarray.open_dataset` reads too.

    Args:
        results: What `compare` returned, or a part of it.
        path: The file; `.nc` is the usual ending.

    Examples:
        >>> results = tx.compare("independent", "moderated", reps=2, jobs=1, n_features=100, n_samples=8)
        >>> tx.study.save(results, "study.nc")
        >>> tx.study.load("study.nc").sizes["replicate"]
        2
    """
    with atomic_path(path) as draft:
        results.drop_encoding().to_netcdf(draft, engine="scipy")


def load(path: str | PathLike[str]) -> xr.Dataset:
    """Reopen a study.

    Args:
        path: A file from `save`, or the folder of a finished study.

    Returns:
        The Dataset that `compare` returned. See `save` for an example.
    """
    import xarray as xr

    file = Path(path).expanduser()
    file = file / RESULTS_FILE if file.is_dir() else file
    if not file.is_file():
        raise InputError(f"There is no file {file}. If the study was interrupted, run it again to finish it.")
    try:
        results = xr.load_dataset(file, engine="scipy", decode_timedelta=False, mmap=False)
        version = results.attrs["format_version"]
    except (OSError, TypeError, ValueError, KeyError, IndexError) as error:
        raise InputError(f"{file} is damaged, or is not a saved study.") from error
    if version > FORMAT_VERSION:
        raise InputError(f"{file} is in format {version}, from a later release. Upgrade transposable.")
    return _from_earlier_format(results) if version < FORMAT_VERSION else results


def _from_earlier_format(results: xr.Dataset) -> xr.Dataset:
    """What an earlier format did not score becomes NaN. A saved selection may lack any variable or dimension."""
    import xarray as xr

    def add_unknown(name: str, like: str, **along: Any) -> None:
        for ending in ("", "_mean", "_se"):
            if f"{like}{ending}" in results and f"{name}{ending}" not in results:
                unknown = xr.full_like(results[f"{like}{ending}"], np.nan).expand_dims(along).transpose(..., *along)
                unknown.attrs = _IS_METRIC if name in DEFAULT_METRICS and not ending else {}
                results[f"{name}{ending}"] = unknown.copy()

    add_unknown("wrong_direction", "calls")
    add_unknown("roc", "auc", false_positive_rate=FALSE_POSITIVE_RATES)
    for name in DEFAULT_METRICS:
        add_unknown(name, "auc")
    if "workflow" in results.coords:
        add_unknown("overlap", "auc", other_workflow=np.atleast_1d(results["workflow"].values))
    if "error" in results:
        results["versions"] = xr.full_like(results["error"], "")
    if "scenario" in results.coords and "held_out" not in results:
        results["held_out"] = xr.zeros_like(results["scenario"], dtype=bool)
    return results
