"""The report's overview, for an experiment whose analyses compare different things or levels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from transposable_core.plot.view import View
from transposable_core.storage import slots
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.staleness import stale_warnings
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
    return lines_of({each.key: each for each in analyses}, view, alpha, already_said=view.analysis.warnings)


def lines_of(
    analyses: Mapping[str, Analysis], view: View, alpha: float, already_said: Sequence[str] = ()
) -> list[Line]:
    """A line for each of some analyses of the view's features, under its label."""
    names = view.names(None)
    lines = []
    for label, analysis in analyses.items():
        top = top_positions(analysis, _TOP, alpha)
        warnings = [text for text in analysis.warnings if text not in already_said]
        lines.append(Line(label, analysis.design.comparison, diagnostics(analysis, alpha), list(names[top]), warnings))
    return lines
