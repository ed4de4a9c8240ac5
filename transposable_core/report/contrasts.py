"""The report's overview, for an object whose analyses compare different things or levels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from anndata import AnnData

from transposable_core.plot.view import View
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.staleness import stale_warnings
from transposable_core.storage.store import Store
from transposable_core.views.ranking import top_positions
from transposable_core.views.summary import diagnostics

_TOP = 5


@dataclass(frozen=True)
class Line:
    """One analysis in the overview.

    Attributes:
        numbers: As `diagnostics` gives them.
        top: The names of the top features.
        warnings: Those that the report does not give for its own analysis anyway.
    """

    key: str
    comparison: str
    numbers: dict[str, Any]
    top: list[str]
    warnings: list[str]


def current_analyses(adata: AnnData) -> list[Analysis]:
    """The object's finished analyses that are not stale."""
    store = Store(adata)
    finished = [analysis for analysis in map(store.analysis, store.keys) if analysis.has("fdr")]
    return [each for each in finished if not stale_warnings(each)] if stale_warnings(*finished) else finished


def overview_lines(view: View, analyses: Sequence[Analysis], alpha: float) -> list[Line]:
    """A line for each analysis; none if all make the same comparison."""
    if len({each.design.comparison for each in analyses}) < 2:
        return []
    return lines_of({each.key: each for each in analyses}, alpha, already_said=view.analysis.warnings)


def lines_of(analyses: Mapping[str, Analysis], alpha: float, already_said: Sequence[str] = ()) -> list[Line]:
    """A line for each of some analyses of the same features, under its label."""
    names = View(next(iter(analyses.values()))).names(None)
    lines = []
    for label, analysis in analyses.items():
        top = top_positions(analysis, _TOP, alpha)
        warnings = [text for text in analysis.warnings if text not in already_said]
        lines.append(Line(label, analysis.design.comparison, diagnostics(analysis, alpha), list(names[top]), warnings))
    return lines
