"""AnnData's own formats, h5ad and zarr."""

from pathlib import Path
from typing import Any

import anndata
from anndata import AnnData

from transposable_core.io.notes import parsing
from transposable_core.io.storable import restore

_ANNOTATION = ("obs", "var", "obsm", "varm", "obsp", "varp", "uns")


def read_h5ad(path: Path, *, backed: bool) -> AnnData:
    """An h5ad file. A backed one is held open, for reading only."""
    import h5py

    with parsing("an h5ad file"):
        # Files from before anndata 0.8 have no encoding, and only anndata knows their layout.
        if backed and "encoding-type" in (file := h5py.File(path, "r")).attrs:
            adata = AnnData(filename=path, filemode="r", **_all_but_x(file))
        else:
            adata = anndata.read_h5ad(path, backed="r" if backed else None)
        restore(adata)
    return adata


def read_zarr(path: Path, *, backed: bool) -> AnnData:
    """A zarr store."""
    import zarr

    with parsing("an AnnData store"):
        group = zarr.open_group(path, mode="r")
        if backed:
            slots = _all_but_x(group)
            if "raw" in slots:
                slots["raw"]["X"] = _on_disk(group["raw/X"])
            adata = AnnData(_on_disk(group["X"]) if "X" in group else None, **slots)
        else:
            adata = anndata.read_zarr(group)
        restore(adata)
    return adata


def _all_but_x(group: Any) -> dict[str, Any]:
    """The annotation in memory and the layers on disk, where anndata's backed mode would load them."""
    slots = {name: anndata.io.read_elem(group[name]) for name in _ANNOTATION if name in group}
    slots["layers"] = {name: _on_disk(group["layers"][name]) for name in group.get("layers", ())}
    if "raw/var" in group:
        raw = group["raw"]
        slots["raw"] = {name: anndata.io.read_elem(raw[name]) for name in ("var", "varm") if name in raw}
    return slots


def _on_disk(element: Any) -> Any:
    return element if hasattr(element, "shape") else anndata.io.sparse_dataset(element)
