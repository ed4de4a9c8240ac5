"""Bioconductor and Seurat objects, matrices and data frames that R saved, read without R."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.errors import InputError, listing
from transposable_core.io.formats.quantifiers.gene_sums import check_correction
from transposable_core.io.formats.r_assays import AssayChoice, from_assays, holds_values
from transposable_core.io.formats.r_frames import add_companions, with_names
from transposable_core.io.formats.r_parsing import parse_r
from transposable_core.io.formats.r_values import RValue
from transposable_core.io.formats.seurat import is_seurat, read_seurat
from transposable_core.io.frames import table_to_anndata
from transposable_core.io.notes import note, parsing
from transposable_core.io.text.source import load_bytes
from transposable_core.storage.record import record_scale

_KINDS = "ExpressionSet, SummarizedExperiment, Seurat, DGEList, EList, list with counts, matrix or data frame"


def read_r(path: Path, samples: pd.DataFrame | None, name: str | None, assay: AssayChoice) -> AnnData:
    """The object in an `.rds`, or the one that holds the values in an `.rda`."""
    check_correction(assay.correction)
    with parsing("a file saved by R"):
        top = parse_r(load_bytes(path))
        # A plain list is a workspace in all but name.
        is_plain_list = top.kind == "VEC" and not top.classes and not _container(top)
        is_workspace = top.kind == "LIST" or (is_plain_list and any(map(_has_values, top.members().values())))
        objects = top.members() if is_workspace else {path.name: top}
        name = _choose(objects, name)
        chosen = objects.pop(name)
        if objects:
            note(f"Of the objects {listing([name, *objects])}, {name!r} was read.")
        if convert := _container(chosen):
            return convert(chosen, assay)
        if not chosen.is_matrix:
            return table_to_anndata(with_names(chosen.table()), samples)
        # With a sheet, a plain matrix is read as a table is, since it may have its samples in the rows.
        if samples is not None and chosen.kind != "S4" and all(names := chosen.dimnames()):
            return table_to_anndata(pd.DataFrame(chosen.matrix(), index=names[0], columns=names[1]), samples)
        adata = from_assays({name: chosen}, AssayChoice(), pd.DataFrame(), pd.DataFrame())
        add_companions(adata, objects)
        return adata


def _choose(objects: dict[str, RValue], name: str | None) -> str:
    """The object named, or else the only one of the richest kind present."""
    if name is not None and name not in objects:
        raise InputError(f"it has no object {name!r}, only {listing(objects, 20)}.")
    offered = objects if name is None else {name: objects[name]}
    for fits in (_container, lambda item: item.is_matrix, lambda item: "data.frame" in item.classes):
        found = [key for key, item in offered.items() if fits(item)]
        if len(found) > 1:
            raise InputError(
                f"it holds several objects with values: {listing(found, 20)}. Choose one with name=.",
                reader_options=["name"],
            )
        if found:
            return found[0]
    held = listing((item.classes or ["list" if item.kind == "VEC" else "vector"])[0] for item in offered.values())
    raise InputError(f"it holds {held}, and no {_KINDS}. In R, convert it to one of those and save that.")


def _has_values(item: RValue) -> bool:
    return holds_values(item) or _container(item) is not None


def _container(item: RValue) -> Callable[[RValue, AssayChoice], AnnData] | None:
    """The converter for an object, chosen by its slots so that subclasses are read too."""
    if is_seurat(item):
        return lambda item, assay: read_seurat(item, assay.name)
    if item.slot("assayData") and item.slot("phenoData"):
        return _expression_set
    if item.slot("assays") and item.slot("colData"):
        return _summarized_experiment
    if {"DGEList", "EList", "EListRaw"} & set(item.classes):
        return _limma_list
    is_list = item.kind == "VEC" and "data.frame" not in item.classes
    return _list_of_assays if is_list and holds_values(item.members().get("counts", RValue())) else None


def _list_of_assays(item: RValue, assay: AssayChoice) -> AnnData:
    """A list with `counts`, as tximport returns it. Its other matrices are assays, and its tables metadata."""
    parts = item.members()
    assays = {name: part for name, part in parts.items() if part.is_matrix or name == "counts"}
    adata = from_assays(assays, assay.after(parts), pd.DataFrame(), pd.DataFrame())
    add_companions(adata, {name: part for name, part in parts.items() if name not in assays})
    return adata


def _expression_set(item: RValue, assay: AssayChoice) -> AnnData:
    assays = item.slot("assayData").members()
    obs = item.slot("phenoData", "data").table()
    var = item.slot("featureData", "data").table()
    for table, names in zip((var, obs), assays.get("exprs", RValue()).dimnames(), strict=True):
        if names and not isinstance(table.index, pd.RangeIndex) and names != list(table.index):
            raise InputError(
                "the ExpressionSet's values and metadata differ in names or order. See validObject() in R."
            )
    return from_assays(assays, assay, obs, var)


def _summarized_experiment(item: RValue, assay: AssayChoice) -> AnnData:
    # Before Bioconductor 3.10 the assays were kept in an environment.
    fields = item.slot("assays", ".xData").members()
    assays = item.slot("assays", "data") or fields.get(".->data") or fields.get("data", RValue())
    ranges = item.slot("rowRanges")
    var = (ranges or item).slot("elementMetadata").table()
    names = item.slot("NAMES") or ranges.slot("partitioning", "NAMES") or ranges.slot("ranges", "NAMES")
    if names:
        var = var.reindex(range(len(names.names()))).set_axis(names.names())
    assay = assay.after(item.slot("metadata").members())
    return from_assays(assays.slot("listData").members(), assay, item.slot("colData").table(), var)


def _limma_list(item: RValue, assay: AssayChoice) -> AnnData:
    """edgeR's DGEList, or limma's EList or EListRaw, with the scale that its class stands for."""
    parts = item.members()
    obs = parts.get("samples") or parts.get("targets", RValue())
    var = parts.get("genes", RValue())
    assays = {name: part for name, part in parts.items() if name in ("counts", "E")}
    # These classes go by position, whatever their tables' row names are.
    adata = from_assays(assays, assay, obs.table().reset_index(drop=True), var.table().reset_index(drop=True))

    unused = [name for name in ("offset", "weights") if name in parts]
    if "DGEList" in item.classes:
        source = "the DGEList"
        record_scale(adata, "counts", source, bulk=True, library_sizes="lib.size", norm_factors="norm.factors")
    elif "EListRaw" in item.classes:
        source = "the EListRaw"
        record_scale(adata, "intensities", source, bulk=True)
    else:
        source = "the EList"
        weighted = "weights" in parts and _add_weights(adata, parts["weights"])
        record_scale(adata, "logs", source, base=2, bulk=True, weights="weights" if weighted else None)
        unused = [name for name in unused if not (weighted and name == "weights")]
    if unused:
        note(f"Set aside {listing(unused)} of {source}, so results may differ from those in R.", warning=True)
    return adata


def _add_weights(adata: AnnData, item: RValue) -> bool:
    """Keep an EList's weights as a layer. As in limma, they are for each value, or each feature, or each sample."""
    weights = item.matrix().T if item.is_matrix else item.column().to_numpy(dtype=float)
    if weights.shape == (adata.n_obs,) and adata.n_obs != adata.n_vars:
        weights = weights[:, None]
    try:
        adata.layers["weights"] = np.array(np.broadcast_to(weights, adata.shape), dtype=float)
    except ValueError:
        return False
    return True
