"""Several analyses side by side: a line for each, or all their results in one table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from transposable_core.errors import InputError
from transposable_core.storage.analysis import Analysis
from transposable_core.views.summary import diagnostics

CONTRAST_COLUMN = "contrast"


def stacked(tables: Mapping[str, pd.DataFrame], column: str = CONTRAST_COLUMN) -> pd.DataFrame:
    """The tables one below the other, with each one's name in a first column."""
    if not tables:
        raise InputError("Name at least one analysis.")
    table = pd.concat(tables.values()).rename(columns={column: f"{column}_"})
    table.insert(0, column, [name for name, part in tables.items() for _ in range(len(part))])
    table.attrs = {"contrasts": {name: part.attrs.get("contrast") for name, part in tables.items()}}
    return table


def overview(analyses: Sequence[Analysis], alpha: float) -> pd.DataFrame:
    """A row for each tested analysis, with its comparison and its numbers of calls."""
    rows = [_row(analysis, alpha) for analysis in analyses]
    index = pd.Index([analysis.key for analysis in analyses], name=CONTRAST_COLUMN)
    table = pd.DataFrame(rows, index=index)
    return table.astype({name: "Int64" for name in table if name.startswith("n_")})


def _row(analysis: Analysis, alpha: float) -> dict[str, object]:
    numbers = diagnostics(analysis, alpha)
    effects = analysis.results["log_fc"]
    called = effects[analysis.results["adj_p_value"] <= alpha]
    has_direction = analysis.has("fdr") and effects.notna().any()
    return {
        "comparison": analysis.design.comparison,
        "n_tested": numbers["n_tested"],
        "n_called": numbers["n_called"],
        "n_up": int((called > 0).sum()) if has_direction else None,
        "n_down": int((called < 0).sum()) if has_direction else None,
        **{name: count for name, count in numbers.items() if name.startswith("n_called_")},
        "n_warnings": len(numbers["warnings"]),
    }
