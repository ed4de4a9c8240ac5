"""Seurat objects of versions 3 to 5, from the tree that `rdata` parses."""

import math
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from transposable_core.errors import InputError, listing
from transposable_core.io.assembly import assemble
from transposable_core.io.formats.r_values import RValue
from transposable_core.io.notes import note
from transposable_core.storage.record import record_scale

_SOURCE = "the Seurat object"

_LAYERS = ("counts", "data")
"""The layers that are read, by preference. `scale.data` holds z-scores of a few features, and suits no test."""

# The values of these assays come from a model that was fitted to another, whether or not they say so.
_DERIVED_ASSAYS = ("integrated", "SCT", "sketch")


def is_seurat(item: RValue) -> bool:
    """Whether an object is a Seurat object, by its slots."""
    return bool(item.slot("assays") and item.slot("meta.data"))


def read_seurat(item: RValue, wanted: str | None) -> AnnData:
    """One assay's counts as `X` and its normalised values as the layer `data`, with the cells' metadata."""
    assays = item.slot("assays").members()
    name = _choose_assay(assays, wanted, item.slot("active.assay").names())
    assay = assays[name]
    if assay.slot("layers"):
        features, cells, layers = _version_5(assay)
        var = assay.slot("meta.data").table()
    else:
        features, cells, layers = _version_4(assay)
        var = assay.slot("meta.features").table()
    if not layers:
        raise InputError(f"its assay {name!r} has neither counts nor data. It has the assays {listing(assays)}.")

    main = next(iter(layers))
    var = var.set_axis(features) if len(var) == len(features) else pd.DataFrame(index=features)
    adata = assemble(layers.pop(main), _cell_metadata(item, cells), var)
    adata.layers.update({key: values.T for key, values in layers.items()})
    if main == "counts":
        record_scale(adata, "counts", _SOURCE)
    if main == "data" or "data" in layers:
        record_scale(adata, "logs", _SOURCE, layer=None if main == "data" else "data", base=math.e)
    others = [other for other in assays if other != name]
    note(
        f"Of the Seurat assay {name!r}, the layer {main!r} is X."
        + (f" Kept as a layer: {listing(layers)}." if layers else "")
        + (f" For the assay {listing(others)}, set assay=." if others else "")
    )
    return adata


def _choose_assay(assays: dict[str, RValue], wanted: str | None, active: list[str]) -> str:
    """The assay asked for, or else the active one, unless that was derived from measured counts that are there."""
    if wanted is not None:
        if str(wanted) not in assays:
            raise InputError(f"it has no assay {wanted!r}. It has {listing(assays)}.", reader_options=["assay"])
        return str(wanted)
    name = next((each for each in active if each in assays), next(iter(assays)))
    measured = [each for each in assays if not _is_derived(each, assays)]
    if name in measured or not measured:
        if name not in measured:
            note(f"The assay {name!r} holds a model's corrected values, and the measured ones are gone.", warning=True)
        return name
    sources = [each for each in (*_sources(assays[name]), "RNA") if each in measured]
    source = (sources or measured)[0]
    text = f"The active assay, {name!r}, is derived from {source!r}, whose measured values were read in its place."
    note(text, warning=not sources and len(measured) > 1)
    return source


def _sources(assay: RValue) -> list[str]:
    """The assays from which one says that it was made. SCTransform notes that in each of its models."""
    models = assay.slot("SCTModel.list").members().values()
    return [*assay.slot("assay.orig").texts(), *(name for model in models for name in model.slot("umi.assay").texts())]


def _is_derived(name: str, assays: dict[str, RValue]) -> bool:
    has_source = any(source != name and source in assays for source in _sources(assays[name]))
    return has_source or name in _DERIVED_ASSAYS or "SCTAssay" in assays[name].classes


def _version_4(assay: RValue) -> tuple[list[str], list[str], dict[str, Any]]:
    """The features, the cells and the layers of an `Assay`, which has a slot for each layer."""
    slots = {name: assay.slot(name) for name in _LAYERS if assay.slot(name).is_matrix}
    slots = {name: slot for name, slot in slots.items() if all(slot.dimnames())}
    if not slots:
        return [], [], {}
    names = next(iter(slots.values())).dimnames()
    layers = {name: slot.matrix() for name, slot in slots.items() if slot.dimnames() == names}
    # Until the counts are normalised, Seurat keeps a copy of them under `data`.
    if len(layers) > 1 and _are_equal(layers["counts"], layers["data"]):
        del layers["data"]
    features, cells = names
    return features, cells, layers


def _are_equal(first: Any, second: Any) -> bool:
    """Whether two matrices, each dense or sparse, hold the same values."""
    differences = sparse.csc_matrix(first) != sparse.csc_matrix(second)
    return bool(differences.nnz == 0)


def _version_5(assay: RValue) -> tuple[list[str], list[str], dict[str, Any]]:
    """An `Assay5`'s features, cells and layers. Two tables say which features and cells each layer has."""
    stored = assay.slot("layers").members()
    has_feature = _membership(assay.slot("features"))
    has_cell = _membership(assay.slot("cells"))
    layers = {}
    for kind in _LAYERS:
        parts = [kind] if kind in stored else [name for name in stored if name.startswith(f"{kind}.")]
        if not parts:
            continue
        times_held = has_cell[parts].sum(axis=1)
        if (times_held == 1).all():
            layers[kind] = _joined({name: stored[name] for name in parts}, has_feature, has_cell)
        elif not layers:
            cell = times_held.index[times_held != 1][0]
            raise InputError(
                f"its layers {listing(parts)} do not hold each cell once: {cell!r} is in {times_held[cell]}. "
                "In R, remove the layers or cells that do not belong, or call JoinLayers()."
            )
    return list(has_feature.index), list(has_cell.index), layers


def _membership(log_map: RValue) -> pd.DataFrame:
    """A `LogMap`: a row for each feature or cell, and for each layer a column that says whether it is there."""
    names, layers = log_map.dimnames()
    present = np.ma.filled(log_map.node.value, False).astype(bool)
    return pd.DataFrame(present.reshape((len(names), len(layers)), order="F"), index=names, columns=layers)


def _joined(parts: dict[str, RValue], has_feature: pd.DataFrame, has_cell: pd.DataFrame) -> Any:
    """Split layers as one matrix. A feature that a layer lacks has zeros in its cells, as after `JoinLayers()`."""
    shape = (len(has_feature), len(has_cell))
    if len(parts) > 1:
        note(f"The split layers {listing(parts, 4)} were joined.")
    blocks = []
    for name, part in parts.items():
        values = part.matrix()
        if values.shape == shape:
            return values
        rows = np.flatnonzero(has_feature[name])
        if values.shape != (len(rows), has_cell[name].sum()):
            raise InputError(f"its layer {name!r} does not fit its features and cells. See validObject() in R.")
        block = sparse.csc_matrix(values)
        blocks.append(sparse.csc_matrix((block.data, rows[block.indices], block.indptr), (shape[0], block.shape[1])))
    is_in_all = has_feature[list(parts)].all(axis=1)
    if lacking := int((~is_in_all).sum()):
        note(f"{lacking:,} features are absent from some of {listing(parts, 4)}, and have zeros in those cells.")
    cells = np.concatenate([np.flatnonzero(has_cell[name]) for name in parts])
    return sparse.hstack(blocks, format="csc")[:, np.argsort(cells)]


def _cell_metadata(item: RValue, cells: list[str]) -> pd.DataFrame:
    """The object's `meta.data` for an assay's cells, with their active identities as `ident`."""
    obs = item.slot("meta.data").table()
    identities = item.slot("active.ident")
    named = identities.slot("names").names()
    if named and "ident" not in obs:
        obs["ident"] = identities.column().set_axis(named)
    if absent := set(cells).difference(obs.index):
        raise InputError(f"its meta.data lacks the cells {listing(sorted(absent), 3)}. See validObject() in R.")
    return obs.loc[cells]
