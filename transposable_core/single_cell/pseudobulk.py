"""Sum cells into one sample for each donor, or each donor and cell type."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from anndata.utils import make_index_unique

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.results import Note
from transposable_core.contracts.scale import RecordedScale
from transposable_core.errors import InputError, TransposableWarning, listing
from transposable_core.metadata.labels import as_factor, column, is_factor
from transposable_core.progress import progress_bar
from transposable_core.runner.scale import can_be_counts, guessed_kind, scale_of_first_samples
from transposable_core.single_cell.sums import group_sums
from transposable_core.storage.record import add_origin, read_record, record_scale, write_record
from transposable_core.storage.values import MAX_VALUES, in_memory, layer_choices, means_raw, raw_as_x, stored_matrix

# Labels of single cells, which nobody expects a donor to keep.
_ANNOTATION = re.compile("cell.?type|cluster|leiden|louvain|annot|phase|doublet|multiplet|_snn_res", re.IGNORECASE)
# A column with more levels than this is taken for no condition that the user would compare.
_MOST_CONDITIONS = 10


def pseudobulk(
    adata: AnnData,
    by: str | Sequence[str],
    *,
    layer: str | None = None,
    min_cells: int,
    how: str = "sum",
    warn_lost: bool = True,
) -> AnnData:
    """A new object with a sample for each observed combination of the columns `by`.

    `warn_lost` is for callers that do not know the design, and so cannot tell which columns matter.
    """
    if how not in ("sum", "mean"):
        raise InputError(f"how must be 'sum' or 'mean', not {how!r}.")
    if 0 in adata.shape:
        raise InputError(f"The object has {adata.n_vars} features and {adata.n_obs} cells: nothing to sum.")
    source = adata
    asked_layer = layer
    # The sums are a new object, so they can have every feature of .raw, where X often keeps a few.
    if means_raw(adata, layer):
        adata = raw_as_x(adata)
        layer = None
    matrix = stored_matrix(adata, layer)
    by = column_names(by)

    notes: list[Note] = []
    codes, obs, dropped = group_cells(in_memory(adata.obs), by, min_cells, warn_lost, notes)
    sizes = obs["n_cells"]
    if len(sizes) * adata.n_vars > MAX_VALUES:
        raise InputError(
            f"{listing(by)} gives {len(sizes):,} samples of {adata.n_vars:,} features, past the limit of "
            f"{MAX_VALUES:,} values. Group by fewer columns, or raise min_cells."
        )
    recorded, first_cells = scale_of_first_samples(adata, layer)
    if how == "sum" and recorded.kind == "logs":
        raise InputError(
            f"According to {recorded.source}, the values are logs, and sums of logs mean nothing. "
            f"Take the raw counts from {_places_for_counts(adata)}, or average with how='mean'.",
            options=["layer"],
        )

    with progress_bar() as progress:
        # One more group takes the cells that are left out.
        values = group_sums(matrix, codes, len(sizes) + 1, progress)[:-1]
    whole = how == "sum" and _all_whole(values)
    if how == "mean":
        values /= sizes.to_numpy()[:, None]
    elif not whole and recorded.kind not in ("counts", "estimated counts"):
        text = (
            "The values summed are not whole counts. That is fine for estimated counts, but sums of logged or scaled "
            f"values mean little: take the raw counts from {_places_for_counts(adata)}, or average with how='mean'."
        )
        notes.append(Note(text, warning=True))
    done = f"{'Summed' if how == 'sum' else 'Averaged'} {sizes.sum():,} cells into {len(sizes):,} samples"
    notes.insert(0, Note(f"{done} by {listing(by)}, with {sizes.min():,} to {sizes.max():,} cells each."))

    bulk = AnnData(values, obs=obs, var=in_memory(adata.var).copy())
    info = {"by": by, "layer": asked_layer, "min_cells": min_cells, "how": how, "dropped": dropped}
    logged = not whole and _are_logs(recorded, first_cells)
    finish(bulk, source, "pseudobulk", {**info, "summed_logs": how == "sum" and logged}, notes)
    if how == "sum" and not logged:
        record_scale(bulk, "counts" if whole else "estimated counts", "pseudobulk", bulk=True)
    elif how == "mean" and logged:
        record_scale(bulk, "logs", recorded.source or "pseudobulk", base=recorded.base, bulk=True)
    return bulk


def group_cells(
    cells: pd.DataFrame, by: list[str], min_cells: int, warn_lost: bool, notes: list[Note]
) -> tuple[Array, pd.DataFrame, dict[Any, int]]:
    """Each cell's sample (one past the last if it is left out), the samples' sheet, and the sizes of those dropped."""
    if not isinstance(min_cells, int | np.integer) or min_cells < 0:
        raise InputError(f"min_cells must be a whole number of cells, not {min_cells!r}.")
    labels = pd.DataFrame({name: as_factor(column(cells, name)).array for name in by})
    codes, sizes, dropped = _groups(labels, min_cells, notes)
    return codes, _sample_sheet(cells, labels, codes, sizes, warn_lost, notes), dropped


def finish(made: AnnData, cells: AnnData, step: str, info: dict[str, Any], notes: list[Note]) -> None:
    """Record how a new object was made from the cells, and give the warnings."""
    write_record(made, {"origin": read_record(cells)["origin"]})
    add_origin(made, step, info, notes)
    for note in notes:
        if note.warning:
            warnings.warn(note.text, TransposableWarning, stacklevel=4)


def column_names(names: str | Sequence[str]) -> list[str]:
    """One name or several, as a list with no repeats."""
    unique = list(dict.fromkeys(map(str, names if pd.api.types.is_list_like(names) else [names])))
    if not unique:
        raise InputError("Name at least one column to sum the cells by, such as the donor.")
    return unique


def _groups(labels: pd.DataFrame, min_cells: int, notes: list[Note]) -> tuple[Array, pd.Series, dict[Any, int]]:
    """Each cell's sample, and the sizes of the samples that are kept and of those dropped."""
    labelled = labels.notna().all(axis=1).to_numpy()
    if not labelled.any():
        raise InputError(f"No cell has a value in each of {listing(labels.columns)}.")
    if not labelled.all():
        text = f"{(~labelled).sum():,} cells were left out: no value of {listing(labels.columns[labels.isna().any()])}."
        notes.append(Note(text, warning=True))
    grouped = labels[labelled].groupby(list(labels.columns), observed=True)
    sizes = grouped.size()
    names = pd.Index(["_".join(row) for row in sizes.index.to_frame().to_numpy()], dtype=object)
    sizes.index = make_index_unique(names)
    kept = (sizes >= min_cells).to_numpy()
    if not kept.any():
        raise InputError(
            f"No combination of {listing(labels.columns)} has {min_cells} cells; the largest has {sizes.max()}. "
            "Group by fewer columns, or lower min_cells (--min-cells)."
        )
    dropped = sizes[~kept].to_dict()
    if dropped:
        text = f"Left out for having fewer than {min_cells} cells (min_cells): {listing(dropped, 20)}."
        notes.append(Note(text, warning=True))
    left_out = kept.sum()
    code_of_group = np.where(kept, np.cumsum(kept) - 1, left_out)
    codes = np.full(len(labels), left_out)
    codes[labelled] = code_of_group[grouped.ngroup().to_numpy()]
    return codes, sizes[kept], dropped


def _sample_sheet(
    cells: pd.DataFrame, labels: pd.DataFrame, codes: Array, sizes: pd.Series, warn_lost: bool, notes: list[Note]
) -> pd.DataFrame:
    """The columns that have one value, or none, in each sample."""
    used = np.flatnonzero(codes < len(sizes))
    cells = cells.iloc[used]
    labels = labels.iloc[used]
    codes = codes[used]
    kept = {}
    filled = []  # kept columns that are blank in some of a sample's cells
    lost = []
    conditions = []  # lost columns that the user may have meant to compare
    for name, values in cells.items():
        if name in labels and is_factor(values):
            values = labels[name]
        # Objects are compared as text, since some, such as lists, cannot be hashed.
        comparable = values.astype(str).where(values.notna()) if values.dtype == object else values
        numbers, levels = pd.factorize(comparable)
        known = np.flatnonzero(numbers >= 0)
        chosen = _one_cell_each(codes, known, len(sizes))
        differs = numbers != numbers[chosen][codes]
        if differs[known].any():
            lost.append(name)
            if len(levels) <= _MOST_CONDITIONS and not _ANNOTATION.search(str(name)):
                conditions.append(name)
            continue
        if differs.any():
            filled.append(name)
        picked = values.array[chosen]
        kept[name] = picked.remove_unused_categories() if isinstance(picked, pd.Categorical) else picked
    if filled:
        notes.append(Note(f"Some cells lack {listing(filled)}, so their samples took the value of the other cells."))
    if lost:
        notes.append(Note(f"Columns that vary within a sample were not kept: {listing(lost, 20)}."))
    if conditions and warn_lost:
        text = (
            f"Cells that differ in {listing(conditions)} were pooled, so the samples have no such column. "
            f"To compare its levels, add it to `by`, as in {[*labels.columns, str(conditions[0])]}."
        )
        notes.append(Note(text, warning=True))
    return pd.DataFrame({**kept, "n_cells": sizes.to_numpy()}, index=sizes.index)


def _one_cell_each(codes: Array, preferred: Array, n_samples: int) -> Array:
    """The position of a cell that stands for each sample: one of the `preferred`, if the sample has any."""
    chosen = np.empty(n_samples, dtype=int)
    chosen[codes] = np.arange(len(codes))
    chosen[codes[preferred]] = preferred
    return chosen


def _all_whole(sums: Array) -> bool:
    """Whether every finite sum is a whole number from 0 up. Going row by row spares a copy of them all."""
    finite = (row[np.isfinite(row)] for row in sums)
    return all((row == np.abs(np.round(row))).all() for row in finite)


def _are_logs(recorded: RecordedScale, cells: Array) -> bool:
    """Whether some cells (features by cells) are logged or scaled, by their record or else by their shape."""
    if recorded.kind is not None:
        return recorded.kind == "logs"
    return not can_be_counts(cells) and guessed_kind(cells) == "logs"


def _places_for_counts(adata: AnnData) -> str:
    return f"layer= (there are {listing(names)})" if (names := layer_choices(adata)) else "layer="
