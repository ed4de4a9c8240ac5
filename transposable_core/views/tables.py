"""Results as the tables that users take away."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from transposable_core.errors import InputError
from transposable_core.runner.imbalance import robust_to
from transposable_core.storage.analysis import Analysis
from transposable_core.views import effect_sizes
from transposable_core.views.answers import NAMES as ANSWER_NAMES
from transposable_core.views.answers import ROBUST_COLUMN, Answers
from transposable_core.views.summary import check_level

if TYPE_CHECKING:
    from anndata import AnnData


def results_table(adata: AnnData, analysis: Analysis, names: str = "pertpy", alpha: float = 0.1) -> pd.DataFrame:
    """A copy of the results, under pertpy's column names or limma's."""
    if names not in ("pertpy", "limma"):
        raise InputError(f"names must be 'pertpy' or 'limma', not {names!r}.")
    check_level(alpha)
    table = pd.DataFrame(analysis.results).copy()
    table.index = adata.var_names.rename("feature")
    table["status"] = table["status"].astype(str)
    answers = Answers.of(analysis, alpha)
    added = {} if answers is None else answers.columns()
    added |= effect_sizes.effect_size_columns(analysis, names)
    added[effect_sizes.OBSERVED] = effect_sizes.observed(adata, analysis)
    if (limits := robust_to(analysis, alpha)) is not None:
        added[ROBUST_COLUMN] = limits.copy()
    # A plugin's column keeps its name and meaning, so one of ours that would replace it gives way.
    for name, values in added.items():
        table[f"{name}_" if name in table else name] = values
    if names == "limma":
        statistic = "t" if analysis.is_signed else "F"
        renamed = {
            "log_fc": "logFC",
            "statistic": statistic,
            "p_value": "P.Value",
            "adj_p_value": "adj.P.Val",
        }
        table = table.rename(columns=renamed)
        table["AveExpr"] = analysis.means
        first = ["logFC", "AveExpr", statistic, "P.Value", "adj.P.Val"]
        table = table[[*first, *table.columns.drop(first)]]
    table.attrs = {"contrast": analysis.design.comparison}
    return table


def annotated(table: pd.DataFrame, row_data: pd.DataFrame) -> pd.DataFrame:
    """The results with the features' metadata.

    The second answer and the effect sizes come after the metadata, so that the released columns keep their places.
    """
    second = table[_added_columns(table)]
    table = table.drop(columns=second.columns)
    extra = row_data.drop(columns=[*table.columns, table.index.name], errors="ignore")
    table = table.assign(**{str(name): values.array for name, values in extra.items()})
    return table.assign(**{f"{name}_" if name in table else name: values.array for name, values in second.items()})


def for_readers(table: pd.DataFrame, analysis: Analysis) -> pd.DataFrame:
    """The results as they are printed: the observed effect and `robust_to` first, and an adjusted effect so named."""
    if not analysis.adjusts:
        return table.drop(columns=effect_sizes.OBSERVED, errors="ignore")
    first = [name for name in (effect_sizes.OBSERVED, ROBUST_COLUMN) if name in table]
    return table[[*first, *table.columns.drop(first)]].rename(columns={"log_fc": effect_sizes.ADJUSTED})


def observed_first(table: pd.DataFrame) -> pd.DataFrame:
    """The results for a workbook. Its columns keep their names, and the observed effect moves in front of `log_fc`."""
    ours = [name for name in table.columns if str(name).rstrip("_") == effect_sizes.OBSERVED][-1]
    names = list(table.columns.drop(ours))
    names.insert(next(place for place, name in enumerate(names) if name in ("log_fc", "logFC")), ours)
    return table[names]


def _added_columns(table: pd.DataFrame) -> list[str]:
    """The columns that `results_table` adds to the stored ones, under the names that they got."""
    names = [*ANSWER_NAMES, *effect_sizes.NAMES, effect_sizes.OBSERVED]
    # Shrunken effects of ours come among the last three. Any others are a plugin's, and lie before the interval.
    if table.columns[-3:].str.startswith(effect_sizes.SHRUNKEN).any():
        names.append(effect_sizes.SHRUNKEN)
    ours = {f"{name}_" if f"{name}_" in table else name for name in names}
    return [name for name in table.columns if name in ours]
