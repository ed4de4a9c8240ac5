"""The experiment's repr, for a terminal and for a notebook."""

from __future__ import annotations

from html import escape
from itertools import repeat
from typing import TYPE_CHECKING

from transposable_core.errors import InputError, counted, listing, printable
from transposable_core.runner.imbalance import USUAL_ALPHA
from transposable_core.storage.results import Results
from transposable_core.storage.staleness import stale_warnings
from transposable_core.storage.store import Store
from transposable_core.storage.values import user_layers
from transposable_core.views.summary import diagnostics

if TYPE_CHECKING:
    from anndata import AnnData

_CALLS = ("n_called", "n_called_unadjusted", "n_called_cautious", "n_called_unconfounded")
_HEADINGS = ("analysis", "contrast", "methods", f"at FDR {USUAL_ALPHA}", "warnings")


def as_text(adata: AnnData) -> str:
    """A few lines: the size, the metadata, and each analysis."""
    lines = [f"{name}: {text}" for name, text in _metadata(adata)]
    for key, *cells in _analyses(adata):
        lines.append(f"analysis {key!r}: {'; '.join(filter(None, cells))}")
    return printable("\n    ".join([_title(adata), *lines]))


def as_html(adata: AnnData) -> str:
    """The object and its analyses as two tables. The user's text is escaped, and kept from MathJax."""

    def row(cells: tuple[str, ...], tag: str = "td") -> str:
        opening = f'<{tag} style="text-align:left;padding:0.2em 0.8em">'
        return "<tr>" + "".join(f"{opening}{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    tables = f"<table>{''.join(map(row, _metadata(adata)))}</table>"
    if analyses := _analyses(adata):
        tables += f"<table>{row(_HEADINGS, 'th')}{''.join(map(row, analyses))}</table>"
    return f'<div class="tex2jax_ignore mathjax_ignore"><strong>{escape(_title(adata))}</strong>{tables}</div>'


def _title(adata: AnnData) -> str:
    return f"TransposableExperiment: {counted(adata.n_vars, 'feature')} x {counted(adata.n_obs, 'sample')}"


def _metadata(adata: AnnData) -> list[tuple[str, ...]]:
    named = {"row_data": adata.var.columns, "col_data": adata.obs.columns, "layers": user_layers(adata)}
    return [(name, listing(values, most=12)) for name, values in named.items() if len(values)]


def _analyses(adata: AnnData) -> list[tuple[str, ...]]:
    """A line for each analysis, and for each run of `analyze_each`."""
    store = Store(adata)
    lines: list[tuple[str, ...]] = []
    for key, load in [*zip(store.keys, repeat(store.select)), *zip(store.keys_of_levels, repeat(store.levels))]:
        try:
            lines.append((key, *_describe(load(key))))
        except InputError:
            lines.append((key, "", "some of its arrays were removed", "", ""))
    return lines


def _describe(results: Results) -> tuple[str, str, str, str]:
    """The cells under all the headings but the first. The calls of several levels are added up."""
    analyses = results.analyses
    first = analyses[0]
    comparisons = list(dict.fromkeys(analysis.design.comparison for analysis in analyses))
    compared = comparisons[0] if len(comparisons) == 1 else counted(len(comparisons), "contrast")
    if results.by is not None:
        compared += f", in {counted(len(results.levels), 'level')} of {results.by}"
    methods = " > ".join(record.method for record in first.methods.values())
    found = ""
    if first.has("fdr"):
        numbers = [diagnostics(analysis, USUAL_ALPHA) for analysis in analyses]
        calls = {name: sum(each[name] for each in numbers) for name in _CALLS if all(name in each for each in numbers)}
        found = f"{counted(calls['n_called'], 'call')} ({calls['n_called_unadjusted']:,} by the ordinary test)"
        if {"n_called_cautious", "n_called_unconfounded"} <= set(calls):
            found = (
                f"{counted(calls['n_called_cautious'], 'call')} beyond any hidden batch, "
                f"{calls['n_called_unconfounded']:,} if there is none"
            )
    warned = len(results.warnings) + sum(len(analysis.warnings) for analysis in analyses)
    warning = f"{counted(warned, 'warning')}, see summary()" if warned else ""
    if stale_warnings(*analyses):
        warning = "stale, as the data has changed since; see summary()"
    return compared, first.workflow or methods or "design only", found, warning
