"""Hand results back in the form that scanpy's `rank_genes_groups` leaves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from transposable_core.errors import InputError
from transposable_core.metadata.labels import as_factor, column
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.record import UNS_KEY
from transposable_core.storage.statuses import OK
from transposable_core.views.tables import results_table

if TYPE_CHECKING:
    from anndata import AnnData


def to_scanpy(adata: AnnData, analysis: Analysis, key_added: str) -> AnnData:
    """Fill `uns[key_added]` with the tested features of both groups, the most raised first."""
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
    table = table[table["status"] == OK]
    levels: Any = design.levels
    sides = []
    for sign in (1, -1):
        ranked = table.iloc[np.argsort(-sign * table["statistic"].to_numpy(), kind="stable")]
        sides.append(
            {
                "names": ranked.index.to_numpy(dtype=object),
                "scores": sign * ranked["statistic"].to_numpy(),
                "logfoldchanges": sign * ranked["log_fc"].to_numpy(),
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
