"""Hand results back in the form that scanpy's `rank_genes_groups` leaves."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError, listing
from transposable_core.metadata.labels import as_factor, column
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.migration import LEVELS_KEY
from transposable_core.storage.record import UNS_KEY
from transposable_core.storage.results import Results
from transposable_core.storage.store import Store
from transposable_core.storage.values import means_raw
from transposable_core.views.scale import log_base

if TYPE_CHECKING:
    from anndata import AnnData

_UNTESTED = {"statistic": 0.0, "log_fc": 0.0, "p_value": 1.0, "adj_p_value": 1.0}


def to_scanpy(results: Results, key_added: str, contrast: str | None = None, answer: str | None = None) -> AnnData:
    """Fill `uns[key_added]` with every feature for each group, the most raised first.

    scanpy's plots need a row for each feature, and draw a missing number as 1. So a feature that was not
    tested gets what scanpy gives a constant one: a score and a fold change of 0, and p-values of 1.
    """
    if not isinstance(key_added, str) or key_added in ("", UNS_KEY, LEVELS_KEY) or "/" in key_added:
        raise InputError(f"key_added must be a name with no '/', other than {UNS_KEY!r}; got {key_added!r}.")
    if results.by is None and contrast is not None:
        raise InputError("contrast= chooses among those of analyze_each(). Name an analysis with key=.")
    adata = results.adata
    analyses = results.analyses if results.by is None else _of_one_contrast(results, contrast)
    for analysis in analyses:
        design = analysis.design
        if not analysis.is_signed or (results.by is None and (design.factor is None or design.levels is None)):
            raise InputError(
                f"scanpy ranks features by a signed statistic between two groups, which the analysis "
                f"{results.label(analysis)!r} ({design.comparison}) lacks. Run a t test with "
                "contrast=(column, level, reference level), or take the table from results()."
            )
        analysis.require("fdr")

    first = analyses[0].design
    name = results.by or str(first.factor)
    labels = as_factor(column(adata.obs, name))
    reference = (first.levels or [first.comparison])[-1]
    layer = first.layer if results.by is None else results.layer
    use_raw = results.by is not None and means_raw(adata, layer)
    if results.by is None:
        groups = _sides(analyses, answer, list(labels.cat.categories))
        reference = "rest" if len(labels.cat.categories) == 2 else reference
        layer = None if layer == "X" else layer
    else:
        groups = _levels(analyses, answer, adata.raw.var_names if use_raw else adata.var_names)
        # A level that was skipped has no group, and its cells have no label.
        labels = labels.cat.set_categories(list(groups))
        layer = layer if layer is not None and layer in adata.layers else None
    params = {
        "groupby": _groupby(adata, name, labels, key_added),
        "reference": reference,
        "use_raw": use_raw,
        "layer": layer,
    }
    return _stored(adata, key_added, analyses[0], params, groups)


def latest_call(results: Results) -> Results:
    """With the contrasts that were run in one call with a single analysis, as far as scanpy can hold them beside it."""
    if not results.is_single:
        return results
    store = Store(results.adata)
    latest = results.one()
    together = store.select(store.run_with(latest.key)).analyses
    # A level can have one group only, which goes to the later contrast.
    alike = {str(each.design.levels): each for each in together if _baseline(each) == _baseline(latest)}
    if left_out := [each.key for each in together if each not in alike.values()]:
        text = f"scanpy takes one reference for all groups, so it does not get {listing(left_out)}. Choose with key=."
        # Nothing is amiss, so a program that stops at any TransposableWarning must go on.
        warnings.warn(text, UserWarning, stacklevel=3)
    return Results(results.adata, list(alike.values()), names_contrasts=True)


def _baseline(analysis: Analysis) -> tuple[str | None, str, str]:
    """What a level is compared with."""
    design = analysis.design
    return design.factor, (design.levels or [""])[-1], design.within


def _of_one_contrast(results: Results, contrast: str | None) -> list[Analysis]:
    names = list(dict.fromkeys(analysis.key for analysis in results.analyses if results.names_contrasts))
    if contrast is None and len(names) == 1:
        contrast = names[0]
    if contrast not in names and (names or contrast is not None):
        choices = f"Choose one of {listing(names, 20)} with contrast=." if names else "Leave contrast out."
        raise InputError(f"scanpy takes one contrast at a time, and these levels have {len(names) or 1}. {choices}")
    return [analysis for analysis in results.analyses if contrast in (None, analysis.key)]


def _sides(analyses: list[Analysis], answer: str | None, present: list[str]) -> dict[str, dict[str, Array]]:
    """A group for the level that each contrast sets against their reference. Of only two levels, each is one."""
    sides = [analysis.design.levels or [] for analysis in analyses]
    references = {(analysis.design.factor, pair[1]) for analysis, pair in zip(analyses, sides, strict=True)}
    if len(references) > 1 or len({level for level, _ in sides}) < len(sides):
        raise InputError("scanpy takes different levels of one column against one reference. Name only such contrasts.")
    groups = {level: _ranked(_table(analysis, answer), 1) for analysis, (level, _) in zip(analyses, sides, strict=True)}
    # scanpy has one reference for all groups. Only with two levels can that be "the rest", and so serve both sides.
    reference = sides[0][1]
    if len(present) == 2 and reference in present:
        groups[reference] = _ranked(_table(analyses[0], answer), -1)
    return groups


def _levels(analyses: list[Analysis], answer: str | None, features: pd.Index) -> dict[str, dict[str, Array]]:
    """A group for each level, whose features are ranked by the contrast within it."""
    tables = {analysis.level.name: _table(analysis, answer) for analysis in analyses if analysis.level is not None}
    # scanpy's plots look up each name, so a level with features of its own loses those that the cells lack.
    tables = {level: table[table.index.isin(features)] for level, table in tables.items()}
    if any(table.empty for table in tables.values()):
        raise InputError("The features have been renamed since analyze_each(). Run it again.")
    return {level: _ranked(table, sign=1) for level, table in tables.items()}


def _table(analysis: Analysis, answer: str | None) -> pd.DataFrame:
    """The results with no gaps. scanpy's fold changes are log2, so those of logs to another base are converted."""
    table = analysis.results_under(answer)[list(_UNTESTED)].set_axis(analysis.adata.var_names).copy()
    table.loc[table["p_value"].isna().to_numpy()] = list(_UNTESTED.values())
    base = log_base(analysis) or 2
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
