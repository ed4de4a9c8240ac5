"""The results as one file to hand over: a table, or a workbook that also says how they came about."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Literal

import pandas as pd

from transposable_core.io.workbook import SUFFIX, write_workbook
from transposable_core.io.write import write_table
from transposable_core.report.paragraph import describe
from transposable_core.storage.results import Results
from transposable_core.views.sets import all_sets
from transposable_core.views.summary import summarize
from transposable_core.views.tables import observed_first, overview, results_table

_EFFECTS = (
    "observed_log_fc is the effect under the design, with nothing hidden removed. log_fc (logFC) is the adjusted "
    "effect that was tested. They are the same only where the methods adjust for nothing."
)


def write_results(results: Results, path: str | PathLike[str], names: str, alpha: float) -> None:
    """Write the results with the features' metadata."""
    is_text = Path(path).suffix.lower() != SUFFIX
    # Programs may read these files by position, so no column of an earlier release may move.
    place: Literal["inside", "last"] = "last" if is_text and results.by is not None else "inside"
    table = results.stacked(lambda analysis: results_table(analysis, names, alpha, metadata=place))
    if is_text:
        write_table(table, path)
        return
    sheets = {"results": observed_first(table), "overview": overview(results, alpha)}
    if (sets := all_sets(results)) is not None:
        sheets["sets"] = sets
    write_workbook({**sheets, "methods": _methods(results, alpha)}, path)


def _methods(results: Results, alpha: float) -> pd.DataFrame:
    paragraphs = describe(results, alpha)
    rows = [(label, "methods", paragraph.text) for label, paragraph in paragraphs.items()]
    references = dict.fromkeys(reference for paragraph in paragraphs.values() for reference in paragraph.references)
    rows += [("", "reference", reference) for reference in references]
    rows.append(("", "columns", _EFFECTS))
    for label, analysis in results.labelled.items():
        rows += [(label, "warning", text) for text in summarize(Results(analysis.adata, [analysis]), alpha).warnings]
    rows += [("", "warning", text) for text in results.warnings]
    return pd.DataFrame(rows, columns=["analysis", "kind", "text"]).set_index("analysis")
