"""AnnData's own formats, h5ad and zarr."""

from pathlib import Path
from typing import Any

import anndata
import h5py
from anndata import AnnData

from transposable_core.errors import InputError
from transposable_core.io.backing import watch
from transposable_core.io.notes import note, parsing
from transposable_core.io.on_disk import on_disk, open_store
from transposable_core.storage.storable import restore
from transposable_core.storage.values import raw_as_x

_ANNOTATION = ("obs", "var", "obsm", "varm", "obsp", "varp", "uns")


def read_h5ad(path: Path, *, backed: bool, raw: bool) -> AnnData:
    """An h5ad file. A backed one is held open, for reading only."""
    path = path.resolve()  # anndata opens the file again by name, perhaps from another directory
    with parsing("an h5ad file"):
        # Files from before anndata 0.8 have no encoding, and only anndata knows their layout.
        if backed and "encoding-type" in (file := h5py.File(path, "r")).attrs:
            adata = AnnData(filename=path, filemode="r", **_all_but_x(file))
        else:
            adata = anndata.read_h5ad(path, backed="r" if backed else None)
        restore(adata)
    if backed:
        watch(adata.file)
    return _raw_of(adata) if raw else adata


def read_zarr(path: Path, *, backed: bool, raw: bool) -> AnnData:
    """A zarr store."""
    with parsing("an AnnData store"):
        group = open_store(path)
        if backed:
            slots = _all_but_x(group)
            if "raw" in slots:
                slots["raw"]["X"] = on_disk(group["raw/X"])
            adata = AnnData(on_disk(group["X"]) if "X" in group else None, **slots)
        else:
            adata = anndata.read_zarr(group)
        restore(adata)
    return _raw_of(adata) if raw else adata


def _raw_of(adata: AnnData) -> AnnData:
    if adata.raw is None:
        raise InputError("it has no .raw. Leave out raw=True.")
    note(f"Its .raw, with {adata.raw.n_vars:,} features, was read in place of X, with {adata.n_vars:,}.")
    return raw_as_x(adata)


def _all_but_x(group: Any) -> dict[str, Any]:
    """The annotation in memory and the layers on disk, where anndata's backed mode would load them."""
    slots = {name: anndata.io.read_elem(group[name]) for name in _ANNOTATION if name in group}
    slots["layers"] = {name: on_disk(group["layers"][name]) for name in group.get("layers", ())}
    if "raw/var" in group:
        raw = group["raw"]
        slots["raw"] = {name: anndata.io.read_elem(raw[name]) for name in ("var", "varm") if name in raw}
    return slots
