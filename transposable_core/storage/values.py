"""Take the user's matrix out of an AnnData: `X`, a layer, or the `.raw` that scanpy users fill before scaling."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.contracts.results import Note
from transposable_core.errors import InputError, listing
from transposable_core.storage.record import UNS_KEY

if TYPE_CHECKING:
    from anndata import AnnData

RAW = "raw"
"""The name by which `layer=` asks for `.raw`."""
MAX_VALUES = 500_000_000
"""The most values that an analysis makes dense (4 GB a copy)."""
SPARSE_FROM = 50_000_000
"""A sparse matrix of this many values stays sparse, if all the methods can take that."""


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
            "for one analysis. Sum the cells by donor with pseudobulk() (--pseudobulk), or subset first. "
            "Only analyze() with the workflow 'mixed', and variance_shares(), take a larger sparse matrix."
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


def is_large_and_sparse(matrix: Any) -> bool:
    """Whether a stored matrix, in memory or on disk, is worth keeping sparse."""
    is_stored_sparse = sparse.issparse(matrix) or getattr(matrix, "format", None) in ("csr", "csc")
    return is_stored_sparse and matrix.shape[0] * matrix.shape[1] >= SPARSE_FROM


def sparse_values(matrix: Any) -> Any:
    """Such a matrix as read-only CSR in its own type, features by samples; dense if any value is not finite."""
    values = sparse.csr_array((matrix.to_memory() if hasattr(matrix, "to_memory") else matrix).T)
    if values.dtype.kind not in "iuf" or not np.isfinite(values.data.sum(dtype=float)):
        return dense_values(matrix)
    if not values.has_canonical_format or not values.data.all():
        values = values.copy()
        values.sum_duplicates()
        values.eliminate_zeros()
    return read_only(values)


def in_memory(table: Any) -> pd.DataFrame:
    """`obs` or `var` as a DataFrame, which it is not after anndata's `read_lazy`."""
    return table if isinstance(table, pd.DataFrame) else table.to_memory()


def means_raw(adata: AnnData, layer: str | None) -> bool:
    """Whether a layer's name stands for `.raw`. A real layer of that name comes first."""
    return layer == RAW and RAW not in adata.layers and adata.raw is not None


def raw_as_x(adata: AnnData) -> AnnData:
    """An object with the values and all the features of `.raw`, and without what was recorded about `X`."""
    from anndata import AnnData

    uns = {name: value for name, value in adata.uns.items() if name != UNS_KEY}
    obsm = {name: value for name, value in adata.obsm.items() if not name.startswith(f"{UNS_KEY}_")}
    return AnnData(adata.raw.X, obs=adata.obs.copy(), var=adata.raw.var.copy(), uns=uns, obsm=obsm)


def raw_matrix(adata: AnnData) -> Any:
    """The values of `.raw` for the object's own features, to which an analysis's results are aligned."""
    theirs = adata.raw.var_names
    if theirs.equals(adata.var_names):
        return adata.raw.X
    way_out = "Read the file with raw=True, or analyse adata.raw.to_adata()."
    if theirs.has_duplicates:
        raise InputError(f"The features of .raw cannot be matched, since their names repeat. {way_out}")
    positions = theirs.get_indexer(adata.var_names)
    if (positions < 0).any():
        raise InputError(f".raw lacks the features {listing(adata.var_names[positions < 0], 4)}. {way_out}")
    # A matrix on disk takes its columns in rising order only.
    rising, order = np.unique(positions, return_inverse=True)
    return adata.raw.X[:, rising][:, order]


def features_left_in_raw(adata: AnnData, layer: str | None) -> list[Note]:
    """Say so if an analysis of `.raw` covers only some of its features."""
    if not means_raw(adata, layer) or adata.raw.n_vars <= adata.n_vars:
        return []
    text = (
        f"Only the object's own {adata.n_vars:,} features were taken from the {adata.raw.n_vars:,} in .raw. "
        "For all of them, read the file with raw=True, or analyse adata.raw.to_adata()."
    )
    return [Note(text, warning=True)]
