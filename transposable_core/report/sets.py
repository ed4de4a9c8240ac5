"""The short table of sets in the report."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from transposable_core.storage.analysis import Analysis
from transposable_core.views.sets import sets_found, sets_table, top_sets


@dataclass(frozen=True)
class SetsTable:
    """What the page needs to show the leading sets.

    Attributes:
        found: How many sets are called, in a sentence.
        columns: Each column's heading, and whether it holds numbers.
        rows: Whether each set is called, and its cells.
    """

    found: str
    columns: list[tuple[str, bool]]
    rows: list[tuple[bool, list[str]]]


def build_sets_table(analysis: Analysis, alpha: float) -> SetsTable | None:
    """None if no sets were tested."""
    if not analysis.has("sets"):
        return None
    top = top_sets(sets_table(analysis)).reset_index()
    columns = [(str(name), pd.api.types.is_numeric_dtype(values)) for name, values in top.items()]
    cells = [[f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row] for row in top.to_numpy()]
    return SetsTable(
        sets_found(analysis, alpha)[0], columns, list(zip(top["adj_p_value"] <= alpha, cells, strict=True))
    )
