"""A study in one table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from transposable_core.errors import InputError
from transposable_core.study.dataset import mean_and_se, metrics_in

if TYPE_CHECKING:
    import xarray as xr

_NULL_RATE_THRESHOLD = 0.05


def summarize(results: xr.Dataset, *, alpha: float | None = None) -> pd.DataFrame:
    """A row per scenario and workflow, with means over the replicates and their standard errors.

    The columns are `scenario`, `workflow` and `alpha`; `fdp`, `power`, `calls`, `auc` and `null_rate` (the
    share of null p-values at most 0.05), each with its `_se`; the counts `reps`, `failed` and `warned`; and
    `wrong_direction` and each metric, with its `_se`. Time is left out, so that the table depends on the seed alone.

    Args:
        results: What `compare` returned.
        alpha: The FDR level, one of `results.level`; by default the study's own.

    Returns:
        The table.

    Examples:
        >>> results = tx.compare("independent", "moderated", reps=2, jobs=1, n_features=100, n_samples=8)
        >>> tx.study.summarize(results)["workflow"].tolist()
        ['moderated']
    """
    import xarray as xr

    level = float(results.attrs["alpha"] if alpha is None else alpha)
    if level not in results["level"]:
        raise InputError(f"The study has the levels {results['level'].values.tolist()}, and not {level}.")
    chosen = with_labels(results).sel(level=level, threshold=_NULL_RATE_THRESHOLD, drop=True)
    columns = xr.Dataset({"alpha": level})
    for name in ("fdp", "power", "calls", "auc", "null_rate"):
        columns[name], columns[f"{name}_se"] = mean_and_se(chosen[name])
    columns["reps"] = chosen.sizes["replicate"]
    columns["failed"] = chosen["failed"].sum("replicate")
    columns["warned"] = (chosen["warning"] != "").sum("replicate")
    for name in ("wrong_direction", *metrics_in(chosen)):
        columns[name], columns[f"{name}_se"] = mean_and_se(chosen[name])
    return columns.to_dataframe(["scenario", "workflow"]).reset_index()


def failures(results: xr.Dataset) -> list[str]:
    """A sentence for each scenario and workflow that failed on some draws."""
    errors = results["error"].to_dataframe().reset_index()
    failed = errors[errors["error"] != ""].groupby(["scenario", "workflow"], sort=False)
    return [
        f"{row.workflow!r} failed on {count} of {results.sizes['replicate']} draws of {row.scenario!r}, "
        f"which its means leave out. On replicate {row.replicate}: {row.error}"
        for row, count in zip(failed.head(1).itertuples(), failed.size(), strict=True)
    ]


def mixed_versions(results: xr.Dataset) -> list[str]:
    """A sentence for each workflow whose draws of one scenario were not all made with the same outside programs."""
    table = results["versions"].to_dataframe().reset_index().query("versions != ''")
    used = table.groupby(["workflow", "scenario"], sort=False)["versions"].unique()
    mixed = {workflow: versions for (workflow, _), versions in used.items() if len(versions) > 1}
    return [
        f"{workflow!r} ran with {' and with '.join(versions)}. Give it a new label, to run it again with one."
        for workflow, versions in mixed.items()
    ]


def with_labels(results: xr.Dataset) -> xr.Dataset:
    """Bring back a dimension that `sel` reduced to one label."""
    return results.expand_dims([dim for dim in ("scenario", "workflow") if dim not in results.dims])
