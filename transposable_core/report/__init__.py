"""One HTML file that says what an analysis did and found, and needs nothing else to open."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any
from urllib.parse import quote

from transposable_core.io.atomic import atomic_path
from transposable_core.plot.view import View
from transposable_core.report import contrasts, figures, methods, sets, table
from transposable_core.report.paragraph import describe
from transposable_core.storage.results import Results
from transposable_core.storage.staleness import has_other_features
from transposable_core.views.answers import assumption
from transposable_core.views.ranking import ranked_limits
from transposable_core.views.summary import check_level, diagnostics, summarize

__all__ = ["write_report"]

# For the images and the table together, which leaves the page under 5 MB.
_MOST_BYTES = 4_800_000


def write_report(
    results: Results, path: str | PathLike[str], alpha: float, links: Mapping[str, str] | None = None
) -> None:
    """Write the report of the first analysis, with the object's other contrasts beside it; or an overview of levels.

    An earlier file stays whole until the new one is.

    Args:
        links: By level, the path of its own report from this one's folder.
    """
    from jinja2 import Environment, PackageLoader, StrictUndefined

    check_level(alpha)
    if results.by is None:
        template, values = "report.html", _of_analysis(Results(results.adata, results.analyses[:1]), alpha)
    else:
        template, values = "levels.html", _of_levels(results, alpha, links or {})
    loader = PackageLoader("transposable_core.report")
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.get_template(template).render(alpha=f"{alpha:g}", **values)
    with atomic_path(path) as draft:
        draft.write_bytes(page.encode(errors="replace"))


def _of_analysis(results: Results, alpha: float) -> dict[str, Any]:
    analysis = results.one()
    view = View(analysis)
    current = contrasts.current_analyses(results.adata)
    sections = figures.draw_sections(view, current, alpha)
    room = _MOST_BYTES - sum(len(image) for pictures in sections.values() for _, image in pictures)
    summary = summarize(results, alpha)
    if (reason := view.why_no_corrected_values) is not None:
        summary = replace(summary, warnings=[*summary.warnings, f"The plots of the samples were left out. {reason}"])
    return {
        "analysis": analysis,
        "numbers": diagnostics(analysis, alpha),
        "assumption": assumption(analysis),
        "by_survival": ranked_limits(analysis, alpha) is not None,
        "adjusted": view.tests_changed,
        "summary": summary,
        "is_subset": has_other_features(analysis),
        "contrasts": contrasts.overview_lines(view, current, alpha),
        "sections": sections,
        "table": table.build_table(view, alpha, room),
        "sets": sets.build_sets_table(analysis, alpha),
        "paragraph": describe(results, alpha)[analysis.key],
        "parameters": methods.parameters(view),
        "versions": methods.versions(view),
    }


def _of_levels(results: Results, alpha: float, links: Mapping[str, str]) -> dict[str, Any]:
    analyses = results.labelled
    lines = contrasts.lines_of(analyses, alpha)
    return {
        "by": results.by,
        "comparisons": list(dict.fromkeys(line.comparison for line in lines)),
        "contrasts": lines,
        "links": {label: quote(links[each.level.name]) for label, each in analyses.items() if links and each.level},
        "skipped": results.skipped,
        "sections": figures.draw_levels({label: View(analysis) for label, analysis in analyses.items()}, alpha),
        "paragraphs": describe(results, alpha),
    }
