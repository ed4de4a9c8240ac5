"""The report's overview, for an experiment whose analyses compare different things."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.metadata.annotation import symbol_column
from transposable_core.plot.view import View
from transposable_core.storage import slots
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.staleness import stale_warnings
from transposable_core.views.summary import diagnostics

_TOP = 5


@dataclass(frozen=True)
class Line:
    """One analysis in the overview.

    Attributes:
        numbers: As `diagnostics` gives them.
        top: The names of the features with the smallest p-values.
        warnings: Those that the report does not give for its own analysis anyway.
    """

    key: str
    comparison: str
    numbers: dict[str, Any]
    top: list[str]
    warnings: list[str]


def current_analyses(view: View) -> list[Analysis]:
    """The experiment's finished analyses that are not stale."""
    adata = view.te.adata
    analyses = (slots.load(adata, key) for key in slots.stored_keys(adata))
    return [each for each in analyses if each.has("fdr") and not stale_warnings(adata, each)]


def overview_lines(view: View, alpha: float) -> list[Line]:
    """A line for each analysis; none if all make the same comparison."""
    analyses = current_analyses(view)
    if len({each.design.comparison for each in analyses}) < 2:
        return []
    names = _feature_names(view.te.row_data)
    lines = []
    for analysis in analyses:
        p_values = analysis.results["p_value"].reset_index(drop=True)
        top = [names[position] for position in p_values.dropna().nsmallest(_TOP).index]
        warnings = [text for text in analysis.warnings if text not in view.analysis.warnings]
        lines.append(Line(analysis.key, analysis.design.comparison, diagnostics(analysis, alpha), top, warnings))
    return lines


def _feature_names(row_data: pd.DataFrame) -> list[str]:
    """Each feature's symbol, or else its name."""
    column = symbol_column(row_data)
    if column is None:
        return list(row_data.index)
    symbols = row_data[column].astype("string").fillna("").to_numpy(dtype=object)
    return list(np.where(symbols == "", row_data.index, symbols))
