"""The experiment's repr, for a terminal and for a notebook."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

from transposable_core.errors import InputError, listing
from transposable_core.storage import analysis as stored
from transposable_core.storage.values import user_layers

if TYPE_CHECKING:
    from anndata import AnnData


def as_text(adata: AnnData) -> str:
    """A few lines: the size, the metadata, and each analysis."""
    return "\n".join([_title(adata), *(f"    {name}: {text}" for name, text in _rows(adata))])


def as_html(adata: AnnData) -> str:
    """The same as a table, with the user's text escaped."""
    rows = "".join(
        f'<tr><th style="text-align:left">{escape(name)}</th><td style="text-align:left">{escape(text)}</td></tr>'
        for name, text in _rows(adata)
    )
    return f"<div><strong>{escape(_title(adata))}</strong><table>{rows}</table></div>"


def _title(adata: AnnData) -> str:
    return f"TransposableExperiment: {adata.n_vars:,} features x {adata.n_obs:,} samples"


def _rows(adata: AnnData) -> list[tuple[str, str]]:
    named = {"row_data": adata.var.columns, "col_data": adata.obs.columns, "layers": user_layers(adata)}
    rows = [(name, listing(values, 12)) for name, values in named.items() if len(values)]
    return rows + [(f"analysis {key!r}", _describe(adata, key)) for key in stored.stored_keys(adata)]


def _describe(adata: AnnData, key: str) -> str:
    try:
        analysis = stored.load(adata, key)
    except InputError:
        return "incomplete: some of its arrays were removed"
    methods = " > ".join(step["method"] for step in analysis.steps.values() if "method" in step)
    parts = [analysis.steps["design"]["comparison"], analysis.workflow or methods or "design only"]
    if "fdr" in analysis.steps:
        parts.append(f"{(analysis.arrays['results']['adj_p_value'] <= 0.1).sum():,} at FDR 0.1")
    if count := sum(note["warning"] for step in analysis.steps.values() for note in step["notes"]):
        parts.append(f"{count} warning{'s' * (count > 1)}, see summary()")
    return "; ".join(parts)
