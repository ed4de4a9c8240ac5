"""From probes to genes: make one feature of those that share an identifier."""

from __future__ import annotations

import warnings
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.results import Note
from transposable_core.contracts.scale import ScaleKind
from transposable_core.errors import InputError, TransposableWarning, counted, listing
from transposable_core.io.metadata.ids import labels_of
from transposable_core.io.text.fields import MISSING
from transposable_core.metadata.annotation import plain_columns
from transposable_core.metadata.labels import column, members_of
from transposable_core.runner.scale import kind_and_false_zeros
from transposable_core.storage.migration import LEVELS_KEY
from transposable_core.storage.record import UNS_KEY, add_origin, read_record, write_record
from transposable_core.storage.values import dense_values, in_memory, stored_matrix, user_layers

# What stands for the features of one identifier, in the words of the summary and the methods paragraph.
REPRESENTATIVES = {"mean": "their mean", "highest": "the one with the highest mean", "sum": "their sum"}
# Affymetrix writes three hyphens for a probe without a gene, and TCGA a question mark.
_NO_GENE = {*MISSING, "---", "-", "?"}
# The mean of a feature that lacks more than this share of the samples says little, and it may not be testable.
_MOST_MISSING = 0.5


def collapse(adata: AnnData, by: str, how: str) -> AnnData:
    """A new object with a feature for each identifier in the column `by`, in alphabetical order."""
    if how not in REPRESENTATIVES:
        raise InputError(f"how must be one of {listing(REPRESENTATIVES)}, not {how!r}.")
    features = in_memory(adata.var)
    pairs = _pairs(column(features, by, "feature table"))
    notes = _notes(pairs, adata.n_vars, by, how)
    n_collapsed = pairs.groupby("gene").size()
    given = dense_values(stored_matrix(adata, None))
    kind, is_gap = kind_and_false_zeros(adata, given)
    values = given
    if is_gap.any():
        values = np.where(is_gap, np.nan, given)
        notes.append(
            Note(
                f"{counted(int(is_gap.sum()), 'zero')} lay far below the other values, and became missing.",
                warning=True,
            )
        )
    if adata.raw is not None:
        notes.append(Note("The object's .raw was not carried over."))
    if how == "highest":
        # The samples' groups play no part in the choice, so it biases no test. Names settle ties, and never the order.
        rows = pairs["row"].to_numpy()
        is_sparse = np.isnan(values).mean(axis=1) > _MOST_MISSING
        means = pd.DataFrame(values).mean(axis=1).to_numpy()
        ranked = pairs.assign(is_sparse=is_sparse[rows], mean=-means[rows], name=features.index[rows])
        pairs = ranked.sort_values(["gene", "is_sparse", "mean", "name"]).drop_duplicates("gene")
    elif n_collapsed.max() > 1:
        notes += _doubts(values, pairs, kind, how)

    codes = n_collapsed.index.get_indexer(pairs["gene"])
    member = sparse.csr_array((np.ones(len(pairs)), (codes, pairs["row"])), shape=(len(n_collapsed), adata.n_vars))
    genes = _annotation(features.drop(columns=by, errors="ignore"), pairs).assign(n_collapsed=n_collapsed)
    if how == "highest":
        genes["chosen_feature"] = pairs["name"].to_numpy()
    collapsed = AnnData(
        _combined(values, member, how),
        obs=in_memory(adata.obs).copy(),
        var=genes,
        obsm={name: value.copy() for name, value in adata.obsm.items() if not name.startswith(f"{UNS_KEY}_")},
        layers={name: _combined(dense_values(adata.layers[name]), member, how) for name in user_layers(adata)},
        uns={name: deepcopy(value) for name, value in adata.uns.items() if name not in (UNS_KEY, LEVELS_KEY)},
    )
    write_record(collapsed, read_record(adata))
    add_origin(collapsed, "collapse", {"by": by, "how": how}, notes)
    for note in notes:
        if note.warning:
            warnings.warn(note.text, TransposableWarning, stacklevel=3)
    return collapsed


def _pairs(cells: pd.Series) -> pd.DataFrame:
    """A line for each `gene` and each `row` of the data that names it."""
    found = [
        (gene, row)
        for row, label in enumerate(labels_of(cells.tolist()))
        for gene in dict.fromkeys(members_of(label))
        if gene not in _NO_GENE
    ]
    if packed := next((gene for gene, _ in found if " // " in gene), None):
        raise InputError(
            f"{cells.name!r} has several fields in a cell, as in {packed[:60]!r}. Make a column of the genes alone."
        )
    if not found:
        raise InputError(f"No feature has a value of {cells.name!r}. Choose a column that names their genes.")
    return pd.DataFrame(sorted(found), columns=["gene", "row"])


def _notes(pairs: pd.DataFrame, n_features: int, by: str, how: str) -> list[Note]:
    n_genes_of = pairs.groupby("row").size()
    n_genes = pairs["gene"].nunique()
    text = f"Collapsed {counted(len(n_genes_of), 'feature')} to {n_genes:,} by {by!r}, as {REPRESENTATIVES[how]}."
    if n_shared := int((n_genes_of > 1).sum()):
        text += f" {n_shared:,} had several, and counted for each."
    if n_without := n_features - len(n_genes_of):
        text += f" {n_without:,} had none, and were left out."
    return [Note(text)]


def _doubts(values: Array, pairs: pd.DataFrame, kind: ScaleKind | None, how: str) -> list[Note]:
    """Where a mean or a sum of these values would mislead."""
    texts = []
    if how == "mean" and kind in ("counts", "estimated counts"):
        texts.append("The values look like counts, and their means are no counts. Set how='sum' (--collapse-how sum).")
    if how == "sum" and kind == "logs":
        texts.append("The values look like logs, whose sums mean nothing. Set how='mean' (--collapse-how mean).")
    gaps = pd.util.hash_pandas_object(pd.DataFrame(np.packbits(np.isnan(values), axis=1)), index=False).to_numpy()
    if n_uneven := int((pairs.assign(gaps=gaps[pairs["row"]]).groupby("gene")["gaps"].nunique() > 1).sum()):
        texts.append(
            f"In {counted(n_uneven, 'gene')} the features are missing in different samples, so their own levels can "
            "pass for effects. To avoid that, set how='highest' (--collapse-how highest)."
        )
    return [Note(text, warning=True) for text in texts]


def _combined(values: Array, member: Any, how: str) -> Array:
    """Features by samples to samples by genes. A cell is missing only if those of all the gene's features are."""
    is_seen = ~np.isnan(values)
    n_seen = member @ is_seen.astype(float)
    sums = np.where(n_seen > 0, member @ np.where(is_seen, values, 0.0), np.nan)
    return np.ascontiguousarray((sums / np.maximum(n_seen, 1) if how == "mean" else sums).T)


def _annotation(features: pd.DataFrame, pairs: pd.DataFrame) -> pd.DataFrame:
    """The columns in which each gene's features agree. A feature that stands for several genes describes none."""
    own = pairs[~pairs["row"].duplicated(keep=False)]
    by_gene = features[plain_columns(features)].iloc[own["row"]].groupby(own["gene"].to_numpy())
    agreed = by_gene.first().loc[:, by_gene.nunique().max() <= 1]
    return agreed.reindex(pd.Index(pairs["gene"].unique(), dtype=object))
