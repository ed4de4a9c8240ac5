"""Count the cells of each type in each sample."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.contracts.results import Note
from transposable_core.errors import InputError, listing
from transposable_core.metadata.labels import as_factor, column
from transposable_core.runner.scale import are_sums
from transposable_core.single_cell.pseudobulk import column_names, finish, group_cells
from transposable_core.storage.record import record_scale
from transposable_core.storage.values import in_memory


def proportions(
    adata: AnnData, name: str, by: str | Sequence[str], min_cells: int, *, warn_lost: bool = True
) -> AnnData:
    """A new object with the levels of the column `name` as features, and the samples that `pseudobulk` would have."""
    by = column_names(by)
    if name in by:
        raise InputError(f"{name!r} is what is counted, so it cannot also define the samples. Take it out of by.")
    cells = in_memory(adata.obs)
    types = as_factor(column(cells, name))
    if are_sums(adata):
        raise InputError(
            "These samples are not single cells, so counting them says nothing. Count the cells that were summed, "
            "or analyse a table of their numbers with transform='proportions'."
        )
    if types.nunique() < 2:
        raise InputError(
            f"Proportions need at least two types, and {name!r} has {listing(types.cat.categories) or 'none'}."
        )
    notes = []
    if not (labelled := types.notna().to_numpy()).all():
        notes.append(Note(f"{(~labelled).sum():,} cells were left out: no value of {name!r}.", warning=True))
    others = cells.loc[labelled, cells.columns.astype(str) != name]
    codes, obs, dropped = group_cells(others, by, min_cells, warn_lost, notes)

    # One more row takes the cells that are left out.
    counts = np.zeros((len(obs) + 1, types.nunique()))
    np.add.at(counts, (codes, types.cat.codes.to_numpy()[labelled]), 1)
    table = AnnData(counts[:-1], obs=obs, var=pd.DataFrame(index=types.cat.categories))
    text = f"Counted {obs['n_cells'].sum():,} cells by {name!r}, in {len(obs):,} samples by {listing(by)}."
    info = {"column": name, "by": by, "min_cells": min_cells, "dropped": dropped}
    finish(table, adata, "proportions", info, [Note(text), *notes])
    record_scale(table, "cell counts", "proportions()", bulk=True)
    return table
