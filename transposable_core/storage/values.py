"""Take the user's matrix out of an AnnData."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.errors import InputError, listing
from transposable_core.storage.raw import RAW, means_raw, raw_matrix

if TYPE_CHECKING:
    from anndata import AnnData

MAX_VALUES = 500_000_000
"""The most values that an analysis makes dense (4 GB a copy)."""


def user_layers(adata: AnnData) -> list[str]:
    """The names of the layers that no analysis wrote."""
    return [name for name in adata.layers if name is not None and not name.startswith("transposable_")]


def layer_choices(adata: AnnData) -> list[str]:
    """What `layer=` may name: the user's layers, and `.raw`."""
    return [*user_layers(adata), *([RAW] if means_raw(adata, RAW) else [])]


def stored_matrix(adata: AnnData, layer: str | None) -> Any:
    """`X`, a layer or `.raw`, as it is stored: samples by features; dense, sparse, backed or Dask."""
    if layer is not None and layer in adata.layers:
        return adata.layers[layer]
    if layer in (None, "X") and adata.X is not None:
        return adata.X
    if means_raw(adata, layer):
        return raw_matrix(adata)
    names = layer_choices(adata)
    present = f"Choose one of {listing(names)} with layer=." if names else "It has no layers."
    raise InputError(f"The object has no {'X' if layer is None else f'layer {layer!r}'}. {present}")


def check_size(matrix: Any) -> None:
    """Refuse a stored matrix that is too large to be made dense."""
    n_samples, n_features = matrix.shape
    if n_samples * n_features > MAX_VALUES:
        raise InputError(
            f"{n_features:,} features by {n_samples:,} samples is past the limit of {MAX_VALUES:,} values "
            "for one analysis. Sum the cells by donor with pseudobulk() (--pseudobulk), or subset first."
        )


def dense_values(matrix: Any) -> Array:
    """A stored matrix as read-only float64, features by samples."""
    check_size(matrix)
    if hasattr(matrix, "to_memory"):
        matrix = matrix.to_memory()
    if hasattr(matrix, "compute"):
        matrix = matrix.compute()
    if sparse.issparse(matrix):
        return read_only(matrix.T.astype(np.float64).toarray(order="C"))
    values = np.ma.filled(matrix.astype(float), np.nan) if np.ma.isMaskedArray(matrix) else np.asarray(matrix)
    if values.dtype.kind not in "biuf":
        raise InputError(f"The matrix holds values of type {values.dtype}, and real numbers are needed.")
    return read_only(np.ascontiguousarray(values.T, dtype=np.float64))
