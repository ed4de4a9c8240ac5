"""Results as the tables that users take away."""

from __future__ import annotations

from typing import Any, Literal

import pandas as pd

from transposable_core.errors import InputError
from transposable_core.runner.further import SHRUNKEN
from transposable_core.runner.imbalance import robust_to
from transposable_core.storage.analysis import N_OBSERVED, Analysis
from transposable_core.storage.results import CONTRAST_COLUMN, Results
from transposable_core.views import effect_sizes
from transposable_core.views.answers import ROBUST_COLUMN, answer_columns
from transposable_core.views.summary import check_level, diagnostics

_INDEX = "feature"


def results_table(
    analysis: Analysis, names: str = "pertpy", alpha: float = 0.1, *, metadata: Literal["inside", "last"] | None = None
) -> pd.DataFrame:
    """A copy of the results, under pertpy's column names or limma's.

    Args:
        metadata: Where to add that of the features, if at all: straight after the stages' own columns, or after all.
    """
    if names not in ("pertpy", "limma"):
        raise InputError(f"names must be 'pertpy' or 'limma', not {names!r}.")
    check_level(alpha)
    columns: dict[str, Any] = {name: values.array for name, values in analysis.results.items()}
    columns["status"] = columns["status"].astype(object)
    if names == "limma":
        statistic = "t" if analysis.is_signed else "F"
        first = {
            "logFC": columns.pop("log_fc"),
            "AveExpr": analysis.means,
            statistic: columns.pop("statistic"),
            "P.Value": columns.pop("p_value"),
            "adj.P.Val": columns.pop("adj_p_value"),
        }
        # A plugin that wraps an R method may well have columns of these names.
        columns = first | {f"{name}_" if name in first else name: values for name, values in columns.items()}
    added = _added_columns(analysis, names, alpha)
    # A plugin's or a user's column keeps its name and meaning, so one of ours that would replace it gives way.
    added = {f"{name}_" if name in columns else name: values for name, values in added.items()}
    if metadata == "last":
        columns, added = columns | added, {}
    if metadata is not None:
        annotation = analysis.adata.var.drop(columns=[*columns, _INDEX], errors="ignore")
        columns |= {str(name): values.array for name, values in annotation.items()}
    columns |= {f"{name}_" if name in columns else name: values for name, values in added.items()}
    table = pd.DataFrame(columns, index=analysis.adata.var_names.rename(_INDEX))
    table.attrs = {"contrast": analysis.design.comparison}
    return table


def _added_columns(analysis: Analysis, names: str, alpha: float) -> dict[str, Any]:
    """All that follows the stages' own columns."""
    further = analysis.further_columns
    added = answer_columns(analysis, alpha) | effect_sizes.effect_size_columns(analysis, names)
    if SHRUNKEN in further:
        added[SHRUNKEN] = further.pop(SHRUNKEN)
    added[effect_sizes.OBSERVED] = effect_sizes.observed(analysis)
    if (limits := robust_to(analysis, alpha)) is not None:
        added[ROBUST_COLUMN] = limits
    added |= {f"{N_OBSERVED}{group}": counts for group, counts in analysis.n_observed.items()}
    return added | {f"{name}_" if name in added else name: values for name, values in further.items()}


def overview(results: Results, alpha: float) -> pd.DataFrame:
    """A row for each tested analysis, with its comparison and its numbers of calls."""
    rows = [_row(analysis, alpha) for analysis in results.analyses]
    table = pd.DataFrame(rows, index=pd.Index(list(results.labelled), name=results.by or CONTRAST_COLUMN))
    table = table.astype({name: "Int64" for name in table if name.startswith("n_")})
    if results.by is not None:
        table.insert(1, "n_samples", [analysis.n_samples for analysis in results.analyses])
    return table


def _row(analysis: Analysis, alpha: float) -> dict[str, object]:
    numbers = diagnostics(analysis, alpha)
    effects = analysis.results["log_fc"]
    called = effects[analysis.results["adj_p_value"] <= alpha]
    has_direction = analysis.has("fdr") and effects.notna().any()
    return {
        "comparison": analysis.design.comparison,
        "n_tested": numbers["n_tested"],
        "n_called": numbers["n_called"],
        "n_up": int((called > 0).sum()) if has_direction else None,
        "n_down": int((called < 0).sum()) if has_direction else None,
        **{name: count for name, count in numbers.items() if name.startswith("n_called_")},
        "n_warnings": len(numbers["warnings"]),
    }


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
