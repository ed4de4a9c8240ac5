"""The matrices of an AnnData that stay on disk: where they are, and how they follow a save over their own store."""

import gc
import io
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import anndata
import cloudpickle
import h5py
import numpy as np
import pandas as pd
import zarr
from anndata import AnnData
from scipy import sparse
from zarr.storage import FsspecStore, LocalStore

from transposable_core.errors import InputError
from transposable_core.io import backing


def open_store(path: Path) -> Any:
    """The root of a zarr store, to read from for as long as it is needed."""
    store = LocalStore(path.resolve(), read_only=True)  # an absolute path survives a change of directory
    backing.watch(store)
    return zarr.open_group(store, mode="r")


def on_disk(element: Any) -> Any:
    """A stored matrix, dense or sparse, without loading it."""
    return element if hasattr(element, "shape") else anndata.io.sparse_dataset(element)


def protect_sources(adata: AnnData, elements: Mapping[str, Any], target: Path) -> None:
    """Watch what the object reads its values from, and refuse a target that would damage any of it."""
    final = target.resolve()
    if adata.isbacked:
        backing.watch(adata.file)
    for source in _sources(elements):
        if isinstance(source, Path):  # a Dask array that opens its file by name, and cannot be redirected
            damaged = source.resolve().is_relative_to(final) or final.is_relative_to(source.resolve())
        else:
            backing.watch(source.store)
            root = Path(source.store.root).resolve()
            nested = final.is_relative_to(root) or (root / source.path).resolve().is_relative_to(final)
            damaged = nested and root != final
        if damaged:
            raise InputError(
                f"Cannot write {target}: the object reads its values from there, or from a store that overlaps it. "
                "Choose another name."
            )


def follow(adata: AnnData, target: Path, former: Mapping[int, Path | None]) -> None:
    """After a save over its own file, have the object read from the new one, so that the old one can go.

    Args:
        adata: The object that was saved.
        target: Where it was saved.
        former: What `reader_paths` gave before the save.
    """
    final = target.resolve()
    if adata.is_view or final not in former.values():  # a view shares its readers with its parent
        return
    if adata.isbacked:
        if former[id(adata.file)] == final:
            backing.point(adata.file, final)
        return

    def moved(matrix: Any) -> bool:
        return former.get(id(_store_of(matrix))) == final

    root = open_store(final)
    if moved(adata.X):
        adata.X = on_disk(root["X"])
    for name in [name for name, layer in adata.layers.items() if moved(layer)]:
        if name is not None and name in root["layers"]:
            adata.layers[name] = on_disk(root["layers"][name])
    if adata.raw is not None and moved(adata.raw.X):
        adata.raw._X = on_disk(root["raw/X"])
    gc.collect()


def reader_paths(adata: AnnData) -> dict[int, Path | None]:
    """The path of each reader of the object's matrices, by the reader's `id`."""
    if adata.isbacked:
        return {id(adata.file): backing.path_of(adata.file)}
    matrices = [adata.X, *adata.layers.values(), None if adata.raw is None else adata.raw.X]
    stores = [store for store in map(_store_of, matrices) if store is not None]
    return {id(store): backing.path_of(store) for store in stores}


def _store_of(matrix: Any) -> LocalStore | None:
    is_sparse = isinstance(matrix, anndata.abc.CSRDataset | anndata.abc.CSCDataset)
    node = matrix.group if is_sparse else matrix
    return node.store if _is_local(node) else None


def _is_local(node: Any) -> bool:
    return isinstance(node, zarr.Array | zarr.Group) and isinstance(node.store, LocalStore)


def _sources(elements: Mapping[str, Any]) -> list[Any]:
    """Every zarr array or group, and every path, that the elements refer to, also within a Dask graph."""
    found: list[Any] = []

    class Finder(cloudpickle.Pickler):
        # Pickling visits all that an object holds. Whatever gets an ID here is not looked into.
        def persistent_id(self, item: Any) -> str | None:
            if _is_local(item) or isinstance(item, Path):
                found.append(item)
            elif isinstance(item, zarr.Array | zarr.Group) and isinstance(item.store, FsspecStore):
                found.append(Path(item.store.path))
            in_memory = isinstance(item, np.ndarray | pd.DataFrame) or sparse.issparse(item)
            return "" if in_memory or isinstance(item, zarr.Array | zarr.Group | h5py.HLObject) else None

    for element in elements.values():
        with suppress(TypeError):  # what cannot be pickled, such as a lock, has no path to find
            Finder(io.BytesIO()).dump(element)
    return found
