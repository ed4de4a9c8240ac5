"""The experiment's repr, for a terminal and for a notebook."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

from transposable_core.errors import InputError, counted, listing, printable
from transposable_core.storage import slots
from transposable_core.storage.staleness import stale_warnings
from transposable_core.storage.values import user_layers
from transposable_core.views.summary import diagnostics

if TYPE_CHECKING:
    from anndata import AnnData

_ALPHA = 0.1
_HEADINGS = ("analysis", "contrast", "methods", f"at FDR {_ALPHA}", "warnings")


def as_text(adata: AnnData) -> str:
    """A few lines: the size, the metadata, and each analysis."""
    lines = [f"{name}: {text}" for name, text in _metadata(adata)]
    for key, *cells in _analyses(adata):
        lines.append(f"analysis {key!r}: {'; '.join(filter(None, cells))}")
    return printable("\n    ".join([_title(adata), *lines]))


def as_html(adata: AnnData) -> str:
    """The same as two tables. The user's text is escaped, and kept from MathJax."""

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
    return [(key, *_describe(adata, key)) for key in slots.stored_keys(adata)]


def _describe(adata: AnnData, key: str) -> tuple[str, str, str, str]:
    """The cells under all the headings but the first."""
    try:
        analysis = slots.load(adata, key)
    except InputError:
        return "", "some of its arrays were removed", "", ""
    methods = " > ".join(record.method for record in analysis.methods.values())
    found = ""
    if analysis.has("fdr"):
        numbers = diagnostics(analysis, _ALPHA)
        found = f"{counted(numbers['n_called'], 'call')} ({numbers['n_called_unadjusted']:,} unadjusted)"
        if "n_called_cautious" in numbers:
            found = (
                f"{counted(numbers['n_called_cautious'], 'call')} beyond any hidden batch, "
                f"{numbers['n_called_unconfounded']:,} if there is none"
            )
    warned = len(analysis.warnings)
    warning = f"{counted(warned, 'warning')}, see summary()" if warned else ""
    if stale_warnings(adata, analysis):
        warning = "stale, as the data has changed since; see summary()"
    return analysis.design.comparison, analysis.workflow or methods or "design only", found, warning
