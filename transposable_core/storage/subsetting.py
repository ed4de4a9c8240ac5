"""Subset and transpose an AnnData into a new one that shares no state with it."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.results import Note
from transposable_core.errors import InputError, counted, listing
from transposable_core.storage.record import add_origin

if TYPE_CHECKING:
    from anndata import AnnData

_MOST_COMPARED = 10_000
_MOST_LISTED = 20


def subset(adata: AnnData, index: Any) -> AnnData:
    """Pick `[features]` or `[features, samples]` by names, positions, slices or masks."""
    view = adata[_indexers(adata, index)]
    return view if adata.isbacked else view.copy()


def positions_picked(adata: AnnData, index: Any) -> tuple[Array, Array]:
    """Where the samples and the features of a subset stand in the whole."""
    # anndata also takes slices by name, so it is left to resolve the index, on an object that holds only positions.
    obs, var = (
        pd.DataFrame({"at": np.arange(len(names))}, index=names) for names in (adata.obs_names, adata.var_names)
    )
    with warnings.catch_warnings(action="ignore"):  # Names may repeat.
        picked = type(adata)(obs=obs, var=var)[_indexers(adata, index)]
    return picked.obs["at"].to_numpy(), picked.var["at"].to_numpy()


def _indexers(adata: AnnData, index: Any) -> tuple[Any, Any]:
    parts = index if isinstance(index, tuple) else (index, slice(None))
    if len(parts) != 2:
        raise IndexError("Index an experiment as [features] or [features, samples].")
    return _positions(parts[1], adata.obs_names, "samples"), _positions(parts[0], adata.var_names, "features")


def _positions(index: Any, names: pd.Index, what: str) -> Any:
    if isinstance(index, slice) and (index.step or 1) < 0 and str not in (type(index.start), type(index.stop)):
        return np.arange(len(names))[index]  # a matrix on disk cannot be sliced backwards
    if isinstance(index, slice | int | np.integer):
        return index
    labelled = isinstance(index, pd.Series) and not isinstance(index.index, pd.RangeIndex)
    if labelled and pd.api.types.is_bool_dtype(index) and not index.index.equals(names):
        index = names.isin(index.index[index])  # a sorted or filtered table's mask goes by name
    picked = np.atleast_1d(np.asarray(index))
    if picked.dtype.kind in "biu" or not picked.size:
        return picked if picked.size else picked.astype(int)
    positions, absent = names.get_indexer_non_unique(pd.Index(picked.astype(str), dtype=object))
    if len(absent):
        raise KeyError(f"No such {what}: {listing(picked[absent])}.")
    return positions


def _is_on_disk(matrix: Any) -> bool:
    """Whether a matrix is an array or sparse dataset in a file. Those, unlike Dask's, have no transpose."""
    return matrix is not None and not hasattr(matrix, "T")


def transpose(adata: AnnData) -> AnnData:
    """Swap the axes. The copy matters: `adata.T` alone shares its tables and `uns`."""
    if adata.isbacked or any(map(_is_on_disk, [adata.X, *adata.layers.values()])):
        raise InputError("A backed file cannot be transposed. Load it with copy() first.")
    return adata.copy().T


def without_samples(adata: AnnData, wanted: Sequence[str]) -> AnnData:
    """A copy that lacks the samples named. Text that is no sample's name is split at its commas."""
    names = adata.obs_names
    asked = [part for text in wanted for part in ([text] if text in names else map(str.strip, text.split(",")))]
    if unknown := [name for name in asked if name not in names]:
        close = difflib.get_close_matches(unknown[0], list(names[:_MOST_COMPARED]))
        hint = f"Did you mean {listing(close)}?" if close else f"The samples are {listing(names)}."
        raise InputError(f"There is no sample {listing(unknown)} to exclude. {hint}")
    excluded = names.isin(asked)
    if excluded.all():
        raise InputError("That would exclude every sample.")

    kept = adata[~excluded].to_memory(copy=True)
    text = f"Excluded {counted(int(excluded.sum()), 'sample')}, as asked: {listing(names[excluded], _MOST_LISTED)}."
    add_origin(kept, "exclude", {"samples": list(names[excluded])}, [Note(text)])
    return kept
