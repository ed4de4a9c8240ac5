"""The report across the levels of a column, such as cell types."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from urllib.parse import quote

from transposable_core.plot.side_by_side import views_of_levels
from transposable_core.report import contrasts, figures
from transposable_core.report.page import write_page
from transposable_core.report.paragraph import describe_levels
from transposable_core.single_cell.kept import EachResult
from transposable_core.views.summary import check_level


def lines_of_levels(each: EachResult, alpha: float) -> list[contrasts.Line]:
    """The overview's line for each level, or for each contrast in each level."""
    views = views_of_levels(each)
    analyses = {label: view.analysis for label, view in views.items()}
    return contrasts.lines_of(analyses, next(iter(views.values())), alpha)


def write_levels_report(
    each: EachResult, path: str | PathLike[str], alpha: float, links: Mapping[str, str] | None = None
) -> None:
    """Write the overview of all levels. `links` gives the path of each level's own report, from this one's folder."""
    check_level(alpha)
    lines = lines_of_levels(each, alpha)
    write_page(
        path,
        "levels.html",
        by=each.by,
        comparisons=list(dict.fromkeys(line.comparison for line in lines)),
        alpha=f"{alpha:g}",
        contrasts=lines,
        links={label: quote(links[level]) for label, level, _ in each.labelled()} if links else {},
        skipped=each.skipped,
        sections=figures.draw_levels(views_of_levels(each), alpha),
        paragraphs=describe_levels(each, alpha),
    )
