"""Hand results back in the form that scanpy's `rank_genes_groups` leaves."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from transposable_core.design.changes import REST
from transposable_core.errors import InputError
from transposable_core.metadata.labels import as_factor, column
from transposable_core.prepare.choice import keeps_base
from transposable_core.prepare.logged_counts import base_of_logged_counts
from transposable_core.runner.scale_evidence import scale_of_first_samples
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.record import UNS_KEY
from transposable_core.storage.statuses import OK
from transposable_core.views.tables import results_table

if TYPE_CHECKING:
    from anndata import AnnData

_UNTESTED = {"statistic": 0.0, "log_fc": 0.0, "p_value": 1.0, "adj_p_value": 1.0}


def to_scanpy(adata: AnnData, analysis: Analysis, key_added: str) -> AnnData:
    """Fill `uns[key_added]` with every feature for both groups, the most raised first.

    scanpy's plots need a row for each feature, and draw a missing number as 1. So a feature that was not
    tested gets what scanpy gives a constant one: a score and a fold change of 0, and p-values of 1.
    """
    if not isinstance(key_added, str) or key_added in ("", UNS_KEY) or "/" in key_added:
        raise InputError(f"key_added must be a name with no '/', other than {UNS_KEY!r}; got {key_added!r}.")
    design = analysis.design
    if design.factor is None or design.levels is None or not analysis.is_signed:
        raise InputError(
            f"scanpy ranks features by a signed statistic between two groups, which this analysis "
            f"({design.comparison}) lacks. Run a t test with contrast=(column, level, reference level), "
            "or take the table from results()."
        )
    correction = analysis.method("fdr").title.lower()
    given = column(adata.obs, design.factor)
    labels = as_factor(given)
    table = results_table(adata, analysis)
    table.loc[(table["status"] != OK).to_numpy(), list(_UNTESTED)] = list(_UNTESTED.values())
    to_log2 = _factor_to_log2(adata, analysis)
    # The rest is no group of its own, so it has no side.
    is_against_rest = design.levels[1] == REST and REST not in labels.cat.categories
    levels: Any = design.levels[:1] if is_against_rest else design.levels
    sides = []
    for sign in (1, -1)[: len(levels)]:
        ranked = table.iloc[np.argsort(-sign * table["statistic"].to_numpy(), kind="stable")]
        sides.append(
            {
                "names": ranked.index.to_numpy(dtype=object),
                "scores": sign * ranked["statistic"].to_numpy(),
                "logfoldchanges": sign * to_log2 * ranked["log_fc"].to_numpy(),
                "pvals": ranked["p_value"].to_numpy(),
                "pvals_adj": ranked["adj_p_value"].to_numpy(),
            }
        )
    fields = {name: np.rec.fromarrays([side[name] for side in sides], names=levels) for name in sides[0]}
    groupby, layer = design.factor, design.layer
    # scanpy looks the groups up as text, so numbers and untrimmed labels need a column of their own.
    if set(given.dropna().unique()) != set(labels.cat.categories):
        groupby = f"{key_added}_group"
        adata.obs[groupby] = labels.array
    params = {
        "groupby": groupby,
        "reference": "rest" if len(labels.cat.categories) == 2 else design.levels[1],
        "method": analysis.method("test").method,
        "use_raw": False,
        "layer": None if layer == "X" else layer,
        "corr_method": correction,
    }
    adata.uns = {**adata.uns, key_added: {"params": params, **fields}}
    return adata


def _factor_to_log2(adata: AnnData, analysis: Analysis) -> float:
    """scanpy's fold changes are log2. Ours are too, unless logs to another base were tested as they came."""
    options = {} if analysis.transform is None else analysis.transform.options
    if not keeps_base(analysis.design.transform, options):
        return 1.0
    recorded, first_cells = scale_of_first_samples(adata, analysis.design.layer)
    return math.log2(recorded.base or base_of_logged_counts(first_cells) or 2)
