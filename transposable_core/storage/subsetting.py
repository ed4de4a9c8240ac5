"""Subset and transpose an AnnData into a new one that shares no state with it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from transposable_core.errors import InputError, listing

if TYPE_CHECKING:
    from anndata import AnnData


def subset(adata: AnnData, index: Any) -> AnnData:
    """Pick `[features]` or `[features, samples]` by names, positions, slices or masks."""
    parts = index if isinstance(index, tuple) else (index, slice(None))
    if len(parts) != 2:
        raise IndexError("Index an experiment as [features] or [features, samples].")
    view = adata[_positions(parts[1], adata.obs_names, "samples"), _positions(parts[0], adata.var_names, "features")]
    return view if adata.isbacked else view.copy()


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
