"""A study's results as an xarray Dataset, and its file."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from itertools import product
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from transposable_core.errors import InputError
from transposable_core.io.atomic import atomic_path
from transposable_core.study.scoring import MEASURES, REJECTIONS, THRESHOLDS

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 2
RESULTS_FILE = "results.nc"
_DIMS = ("scenario", "workflow", "replicate")


def assemble(
    outcomes: Mapping[tuple[str, str, int], Mapping[str, Any]], settings: Mapping[str, Any], notes: Sequence[str]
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
    }
    shape = tuple(len(coords[dim]) for dim in _DIMS)
    cells = [outcomes[place] for place in product(*(coords[dim] for dim in _DIMS))]
    attrs = {"format_version": FORMAT_VERSION, "alpha": settings["alpha"], "settings": json.dumps(settings)}
    results = xr.Dataset(coords=coords, attrs={**attrs, "notes": json.dumps(notes)})
    for name, (dim, meaning) in MEASURES.items():
        values = np.full((len(cells), len(coords[dim]) if dim else 1), np.nan)
        for row, cell in zip(values, cells, strict=True):
            found = np.atleast_1d(cell.get(name, []))
            row[: len(found)] = found
        dims = (*_DIMS, dim) if dim else _DIMS
        results[name] = (dims, values.reshape((*shape, -1) if dim else shape), {"description": meaning})
        results[f"{name}_mean"], results[f"{name}_se"] = mean_and_se(results[name])
    for name in ("error", "warning"):
        results[name] = (_DIMS, np.array([cell.get(name, "") for cell in cells], dtype=object).reshape(shape))
    results["failed"] = results["error"] != ""
    held_out = np.array([cell.get("held_out", False) for cell in cells]).reshape(shape)
    results["held_out"] = ("scenario", held_out.any(axis=(1, 2)))
    return results


def mean_and_se(values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The mean over the replicates that have a value, and its standard error."""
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
    return _from_format_1(results) if version == 1 else results


def _from_format_1(results: xr.Dataset) -> xr.Dataset:
    """Format 1 had no held-out scenarios and scored no directions. A saved selection may lack any variable."""
    import xarray as xr

    for ending in ("", "_mean", "_se"):
        if f"calls{ending}" in results:
            calls = results[f"calls{ending}"]
            results[f"wrong_direction{ending}"] = (calls.dims, np.full(calls.shape, np.nan))
    if "scenario" in results.coords:
        results["held_out"] = xr.zeros_like(results["scenario"], dtype=bool)
    return results
