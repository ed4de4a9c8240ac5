"""Spread what a method gave for its features over a table of all of them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.runner.workspace import Workspace
from transposable_core.storage.arrays import pad
from transposable_core.storage.statuses import MISSING_VALUES, OK


def full_column(values: Any, rows: Array) -> Any:
    """A value for every feature, missing outside the mask. Text becomes categorical, which every format stores."""
    values = np.asarray(values)
    if values.dtype.kind != "U":
        return pad(values.astype(float, copy=False), rows)[:, 0]
    labels = np.full(len(rows), None, dtype=object)
    labels[rows] = values
    return pd.Categorical(labels)


def feature_table(work: Workspace, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Full columns as a table that `varm` takes."""
    return pd.DataFrame(dict(columns), index=work.adata.var_names)


def new_status(work: Workspace, rows: Array, skipped: Mapping[str, Array]) -> pd.Categorical:
    """Every feature's status after a method that was given `rows`, and skipped some of them."""
    status = work.analysis.status.copy()
    # A usable feature is withheld from a method only because that cannot take missing cells.
    withheld = np.flatnonzero((status == OK) & ~rows)
    places = [(reason, np.flatnonzero(rows)[mask]) for reason, mask in skipped.items()]
    for reason, where in [(MISSING_VALUES, withheld), *places]:
        if where.size:
            status = status.set_categories(status.categories.union([str(reason)]))
            status[where] = str(reason)
    return status
