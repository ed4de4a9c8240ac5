"""An AnnData's `.raw`, which scanpy users fill before they scale `X` or drop features from it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from transposable_core.contracts.results import Note
from transposable_core.errors import InputError, listing
from transposable_core.storage.record import UNS_KEY

if TYPE_CHECKING:
    from anndata import AnnData

RAW = "raw"
"""The name by which `layer=` asks for `.raw`."""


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
