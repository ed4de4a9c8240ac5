"""Hand results back in the form that scanpy's `rank_genes_groups` leaves."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.design.changes import REST
from transposable_core.errors import InputError, listing
from transposable_core.metadata.labels import as_factor, column
from transposable_core.single_cell.kept import EachResult
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.raw import means_raw
from transposable_core.storage.record import LEVELS_KEY, UNS_KEY
from transposable_core.storage.statuses import OK
from transposable_core.views.scale import log_base
from transposable_core.views.tables import results_table

if TYPE_CHECKING:
    from anndata import AnnData

_UNTESTED = {"statistic": 0.0, "log_fc": 0.0, "p_value": 1.0, "adj_p_value": 1.0}


def to_scanpy(adata: AnnData, analysis: Analysis, key_added: str) -> AnnData:
    """Fill `uns[key_added]` with every feature for both groups, the most raised first.

    scanpy's plots need a row for each feature, and draw a missing number as 1. So a feature that was not
    tested gets what scanpy gives a constant one: a score and a fold change of 0, and p-values of 1.
    """
    _check_name(key_added)
    design = analysis.design
    if design.factor is None or design.levels is None or not analysis.is_signed:
        raise InputError(
            f"scanpy ranks features by a signed statistic between two groups, which this analysis "
            f"({design.comparison}) lacks. Run a t test with contrast=(column, level, reference level), "
            "or take the table from results()."
        )
    analysis.require("fdr")
    labels = as_factor(column(adata.obs, design.factor))
    table = _table(adata, analysis)
    # The rest is no group of its own, so it has no side.
    is_against_rest = design.levels[1] == REST and REST not in labels.cat.categories
    levels = design.levels[:1] if is_against_rest else design.levels
    sides = {level: _ranked(table, sign) for level, sign in zip(levels, (1, -1), strict=False)}
    params = {
        "groupby": _groupby(adata, design.factor, labels, key_added),
        "reference": "rest" if len(labels.cat.categories) == 2 else design.levels[1],
        "use_raw": False,
        "layer": None if design.layer == "X" else design.layer,
    }
    return _stored(adata, key_added, analysis, params, sides)


def levels_to_scanpy(cells: AnnData, each: EachResult, contrast: str | None, key_added: str) -> AnnData:
    """Fill `uns[key_added]` with a group for each level, whose features are ranked by the contrast within it."""
    _check_name(key_added)
    names = list(dict.fromkeys(name for answered in each.contrasts.values() for name in answered))
    if contrast is None and len(names) == 1:
        contrast = names[0]
    if contrast not in names and (names or contrast is not None):
        choices = f"Choose one of {listing(names, 20)} with contrast=." if names else "Leave contrast out."
        raise InputError(f"scanpy takes one contrast at a time, and these levels have {len(names) or 1}. {choices}")
    chosen = {level: analysis for _, level, analysis in each.labelled() if contrast in (None, analysis.key)}
    first = next(iter(chosen.values()))
    if not first.is_signed:
        raise InputError(
            f"scanpy ranks features by a signed statistic, which this analysis ({first.design.comparison}) lacks. "
            "Compare two levels, or take the table from results()."
        )
    use_raw = means_raw(cells, each.layer)
    # scanpy's plots look up each name, so features that the cells have lost since are left out.
    present = cells.raw.var_names if use_raw else cells.var_names
    tables = {level: _table(each.experiments[level].adata, analysis) for level, analysis in chosen.items()}
    tables = {level: table[table.index.isin(present)] for level, table in tables.items()}
    if any(table.empty for table in tables.values()):
        raise InputError("The features have been renamed since analyze_each(). Run it again.")
    # A level that was skipped has no group, and its cells have no label.
    labels = as_factor(column(cells.obs, each.by)).cat.set_categories(list(chosen))
    params = {
        "groupby": _groupby(cells, each.by, labels, key_added),
        "reference": (first.design.levels or [first.design.comparison])[-1],
        "use_raw": use_raw,
        "layer": each.layer if each.layer is not None and each.layer in cells.layers else None,
    }
    groups = {level: _ranked(table, sign=1) for level, table in tables.items()}
    return _stored(cells, key_added, first, params, groups)


def _check_name(key_added: str) -> None:
    if not isinstance(key_added, str) or key_added in ("", UNS_KEY, LEVELS_KEY) or "/" in key_added:
        raise InputError(f"key_added must be a name with no '/', other than {UNS_KEY!r}; got {key_added!r}.")


def _table(adata: AnnData, analysis: Analysis) -> pd.DataFrame:
    """The results with no gaps. scanpy's fold changes are log2, so those of logs to another base are converted."""
    table = results_table(adata, analysis)
    table.loc[(table["status"] != OK).to_numpy(), list(_UNTESTED)] = list(_UNTESTED.values())
    base = log_base(adata, analysis) or 2
    return table.assign(log_fc=table["log_fc"] * math.log2(base))


def _ranked(table: pd.DataFrame, sign: int) -> dict[str, Array]:
    """One group's column of each of scanpy's tables."""
    ranked = table.iloc[np.argsort(-sign * table["statistic"].to_numpy(), kind="stable")]
    return {
        "names": ranked.index.to_numpy(dtype=object),
        "scores": sign * ranked["statistic"].to_numpy(),
        "logfoldchanges": sign * ranked["log_fc"].to_numpy(),
        "pvals": ranked["p_value"].to_numpy(),
        "pvals_adj": ranked["adj_p_value"].to_numpy(),
    }


def _groupby(adata: AnnData, name: str, labels: pd.Series, key_added: str) -> str:
    """scanpy looks the groups up as text, so numbers and untrimmed labels need a column of their own."""
    if set(column(adata.obs, name).dropna().unique()) == set(labels.cat.categories):
        return name
    adata.obs[f"{key_added}_group"] = labels.array
    return f"{key_added}_group"


def _stored(
    adata: AnnData, key_added: str, analysis: Analysis, params: dict[str, Any], groups: Mapping[str, dict[str, Array]]
) -> AnnData:
    """Store the groups as scanpy does: each of its tables is a record array with a field for each group."""
    methods = {"method": analysis.method("test").method, "corr_method": analysis.method("fdr").title.lower()}
    fields = {}
    for name in next(iter(groups.values())):
        columns = [group[name] for group in groups.values()]
        fields[name] = np.rec.fromarrays(columns, dtype=[(level, columns[0].dtype) for level in groups])
    adata.uns = {**adata.uns, key_added: {"params": params | methods, **fields}}
    return adata
