"""One HTML file that says what an analysis did and found, and needs nothing else to open."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING

from transposable_core.plot.view import View
from transposable_core.report import contrasts, figures, methods, sets, table
from transposable_core.report.page import write_page
from transposable_core.report.paragraph import describe
from transposable_core.storage.staleness import has_other_features
from transposable_core.views.answers import assumption
from transposable_core.views.ranking import ranked_limits

if TYPE_CHECKING:
    from transposable_core.experiment import TransposableExperiment

__all__ = ["write_report"]

# For the images and the table together, which leaves the page under 5 MB.
_MOST_BYTES = 4_800_000


def write_report(
    te: TransposableExperiment, path: str | PathLike[str], *, key: str | None = None, alpha: float = 0.1
) -> None:
    """Write the report of an analysis. An earlier file stays whole until the new one is.

    Args:
        te: An experiment that has been tested.
        path: The file to write.
        key: The analysis; by default the latest.
        alpha: The FDR level at which features are called.
    """
    view = View(te, key)
    numbers = te.diagnostics(key, alpha=alpha)
    sections = figures.draw_sections(view, alpha)
    room = _MOST_BYTES - sum(len(image) for pictures in sections.values() for _, image in pictures)
    write_page(
        path,
        "report.html",
        analysis=view.analysis,
        alpha=f"{alpha:g}",
        numbers=numbers,
        assumption=assumption(view.analysis),
        by_survival=ranked_limits(view.analysis, alpha) is not None,
        adjusted=view.tests_changed,
        summary=te.summary(key, alpha=alpha),
        is_subset=has_other_features(te.adata, view.analysis),
        contrasts=contrasts.overview_lines(view, alpha),
        sections=sections,
        table=table.build_table(view, alpha, room),
        sets=sets.build_sets_table(view.analysis, alpha),
        paragraph=describe(view, alpha),
        parameters=methods.parameters(view),
        versions=methods.versions(view),
    )
