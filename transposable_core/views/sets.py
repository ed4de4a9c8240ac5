"""The tests of sets as a table, and in a sentence."""

from __future__ import annotations

import pandas as pd

from transposable_core.contracts.results import CAUTIOUS, UNCONFOUNDED
from transposable_core.errors import counted
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.results import Results
from transposable_core.views.answers import ASSUMPTIONS

_TOP = 10


def sets_table(analysis: Analysis) -> pd.DataFrame:
    """A row for each set, in the order given."""
    table = analysis.sets_table.copy()
    for name, values in table.select_dtypes("category").items():
        table[name] = [None if pd.isna(label) else label for label in values]
    table.attrs = {"contrast": analysis.design.comparison, "unmatched": list(analysis.sets.unmatched)}
    return table


def all_sets(results: Results) -> pd.DataFrame | None:
    """The sets of those analyses that have any, in one table; None if none has."""
    tested = results.having(analysis for analysis in results.analyses if analysis.has("sets"))
    return tested.stacked(sets_table) if tested.analyses else None


def top_sets(table: pd.DataFrame) -> pd.DataFrame:
    """The few sets with the smallest p-values under either answer, and the columns that a reader looks at first."""
    second = _second_answer(table)
    smallest = table.filter(["p_value", f"{second}_p_value"]).min(axis=1).dropna().nsmallest(_TOP)
    shown = ["n_tested", "direction", "log_fc", "p_value", "adj_p_value", f"{second}_direction"]
    return table.loc[smallest.index].filter([*shown, f"{second}_adj_p_value"]).sort_values("p_value", kind="stable")


def sets_found(analysis: Analysis, alpha: float) -> list[str]:
    """How many sets are called, if any were tested."""
    if not analysis.has("sets"):
        return []
    table = sets_table(analysis)
    text = f"{(table['adj_p_value'] <= alpha).sum():,} of {counted(table['p_value'].count(), 'set')} at FDR {alpha:g}"
    second = _second_answer(table)
    if (adjusted := table.get(f"{second}_adj_p_value")) is not None:
        text += f", and {(adjusted <= alpha).sum():,} {ASSUMPTIONS[second]}"
    return [f"{text}."]


def _second_answer(table: pd.DataFrame) -> str:
    """The answer that does not lead. The cautious one has columns of its own only then."""
    return CAUTIOUS if f"{CAUTIOUS}_p_value" in table else UNCONFOUNDED
