"""The results as one file to hand over: a table, or a workbook that also says how they came about."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from transposable_core.io.workbook import SUFFIX, write_workbook
from transposable_core.io.write import write_table
from transposable_core.plot.view import View
from transposable_core.report.paragraph import Paragraph, describe, describe_levels
from transposable_core.single_cell.kept import EachResult
from transposable_core.views.overview import stacked
from transposable_core.views.tables import annotated, observed_first

if TYPE_CHECKING:
    from transposable_core.experiment import TransposableExperiment

_EFFECTS = (
    "observed_log_fc is the effect under the design, with nothing hidden removed. log_fc (logFC) is the adjusted "
    "effect that was tested. They are the same only where the methods adjust for nothing."
)

Keys = str | Sequence[str] | None


def write_results(te: TransposableExperiment, keys: Keys, path: str | PathLike[str], names: str, alpha: float) -> None:
    """Write the results of one analysis, or of several contrasts, with the features' metadata."""
    results = annotated_results(te, keys, names, alpha)
    if not _is_workbook(path):
        write_table(results, path)
        return
    views = [View(te, key) for key in ([keys] if isinstance(keys, str | None) else keys)]
    overview = te.overview([view.analysis.key for view in views], alpha=alpha)
    texts = {view.analysis.key: describe(view, alpha) for view in views}
    warnings = {key: te.summary(key).warnings for key in texts}
    _write_sheets(path, results, overview, sets_of(te, keys), texts, warnings)


def write_level_results(each: EachResult, path: str | PathLike[str], names: str, alpha: float) -> None:
    """Write the results of every level of a column."""
    results = each.table(names, alpha)
    if not _is_workbook(path):
        write_table(results, path)
        return
    features = pd.concat([each.experiments[level].row_data for _, level, _ in each.labelled()])
    warnings = {
        label: each.experiments[level].summary(analysis.key).warnings for label, level, analysis in each.labelled()
    }
    warnings |= {label: [f"Skipped. {reason}"] for label, reason in each.skipped.items()}
    texts = describe_levels(each, alpha)
    _write_sheets(path, annotated(results, features), each.overview(alpha), sets_of_levels(each), texts, warnings)


def annotated_results(te: TransposableExperiment, keys: Keys, names: str, alpha: float) -> pd.DataFrame:
    """The table of one analysis, or of several one below the other, with the features' metadata."""
    if isinstance(keys, str | None):
        return annotated(te.results(keys, names=names, alpha=alpha), te.row_data)
    return stacked({key: annotated_results(te, key, names, alpha) for key in keys})


def sets_of(te: TransposableExperiment, keys: Keys) -> pd.DataFrame | None:
    """The sets of one analysis, or of several contrasts in one table; None if none were tested."""
    if isinstance(keys, str | None):
        return te.sets(keys) if "sets" in te.steps(keys) else None
    tables = {key: te.sets(key) for key in keys if "sets" in te.steps(key)}
    return stacked(tables) if tables else None


def sets_of_levels(each: EachResult) -> pd.DataFrame | None:
    """The sets of every level in one table, which the level's column leads; None if none were tested."""
    found = {level: sets_of(experiment, each.contrasts.get(level)) for level, experiment in each.experiments.items()}
    tables = {level: table for level, table in found.items() if table is not None}
    return stacked(tables, each.by) if tables else None


def _is_workbook(path: str | PathLike[str]) -> bool:
    return Path(path).suffix.lower() == SUFFIX


def _write_sheets(
    path: str | PathLike[str],
    results: pd.DataFrame,
    overview: pd.DataFrame,
    sets: pd.DataFrame | None,
    texts: Mapping[str, Paragraph],
    warnings: Mapping[str, list[str]],
) -> None:
    notes = [(label, "methods", paragraph.text) for label, paragraph in texts.items()]
    references = dict.fromkeys(reference for paragraph in texts.values() for reference in paragraph.references)
    notes += [("", "reference", reference) for reference in references]
    notes.append(("", "columns", _EFFECTS))
    notes += [(label, "warning", text) for label, own in warnings.items() for text in own]
    sheets = {"results": observed_first(results), "overview": overview, **({} if sets is None else {"sets": sets})}
    sheets["methods"] = pd.DataFrame(notes, columns=["analysis", "kind", "text"]).set_index("analysis")
    write_workbook(sheets, path)
