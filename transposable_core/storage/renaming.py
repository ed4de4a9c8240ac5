"""Finish a renaming that was made through the index of `obs` or `var`.

anndata keeps the names in every table of `obsm` and `varm` too, and fails on those tables once the names differ.
Its own setters rename them all, but `var.set_index(..., inplace=True)` and `var.index = ...` go past the setters.
"""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import pandas as pd

from transposable_core.errors import TransposableWarning
from transposable_core.metadata.labels import as_label

if TYPE_CHECKING:
    from anndata import AnnData

_SIDES = {"obs": ("samples", "col_data"), "var": ("features", "row_data")}


def follow_renaming(adata: AnnData) -> None:
    """Give the names that `obs` and `var` have now, as text, to the tables that go with them."""
    if adata.is_view:
        return
    for side, (what, table_name) in _SIDES.items():
        if not isinstance(getattr(adata, side), pd.DataFrame):
            continue  # A lazily read table cannot be edited in place.
        names = getattr(adata, side).index
        # The public `obsm` and `varm` cannot be looked at while their names differ.
        tables = [each for each in getattr(adata, f"_{side}m", {}).values() if isinstance(each, pd.DataFrame)]
        behind = [table.index for table in tables if not table.index.equals(names)]
        if not len(names) or (not behind and names.inferred_type == "string"):
            continue
        labels = [name if isinstance(name, str) else as_label(name) for name in names]
        as_text = pd.Index(labels, dtype=object, name=names.name)
        if behind and sorted(behind[0]) == sorted(as_text) and not behind[0].equals(as_text):
            warnings.warn(
                f"The {what}' names have been put in another order, and their values have not. If {table_name} was "
                "sorted in place, its rows now describe the wrong values: read the data again, and sort the "
                "experiment itself, as te[features, samples].",
                TransposableWarning,
                stacklevel=4,
            )
        setattr(adata, f"{side}_names", as_text)
