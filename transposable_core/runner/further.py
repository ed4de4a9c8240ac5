"""Further steps on finished analyses: one by one, or on all contrasts or all levels at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.results import Findings, Statistics
from transposable_core.errors import InputError, PluginError, listing
from transposable_core.runner import validation
from transposable_core.runner.call import Call
from transposable_core.runner.options import resolve_pointers
from transposable_core.runner.stages import reported_statistics
from transposable_core.runner.workspace import cut, stored_design
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.arrays import full_column
from transposable_core.storage.results import Results
from transposable_core.storage.roles import STEPS
from transposable_core.storage.values import dense_values, in_memory

SHRUNKEN = "shrunken_log_fc"
LFSR = "lfsr"
_SHRINKAGE, _SHRINKAGE_ACROSS = "adaptive_shrinkage", "multivariate_shrinkage"


def in_each(results: Results, step: Callable[[Analysis], Analysis], not_done: str) -> tuple[Results, list[str]]:
    """The analyses for which a step succeeds, after it; and a warning, led by `not_done`, for each that refuses it.

    If all refuse, so does this.
    """
    done = []
    refusals = {}
    for label, analysis in results.labelled.items():
        try:
            done.append(step(analysis))
        except InputError as error:
            refusals[label] = error
    if not done:
        raise next(iter(refusals.values()))
    return results.having(done), [f"{not_done} for {label}. {error}" for label, error in refusals.items()]


def run_step(results: Results, call: Call, across: str | None = None, not_done: str = "") -> tuple[Results, list[str]]:
    """The analyses to which a step has added its columns, and a warning for each that refused it."""
    for analysis in results.analyses:
        analysis.require("test")
    if "many" in call.method.needs:
        return results.having(each for group in _groups(results, across) for each in _on_many(group, call)), []
    if across is not None:
        raise InputError(f"The {call.method} reads one analysis at a time. Leave across out.")
    return in_each(results, lambda analysis: _on_one(analysis, call), not_done or f"The {call.method} was not run")


def default_shrinkage(across: str | None) -> str:
    """The name of the built-in method, for analyses one by one or together."""
    return _SHRINKAGE if across is None else _SHRINKAGE_ACROSS


def shrink(results: Results, call: Call, across: str | None) -> tuple[Results, list[str]]:
    """`run_step` for a step that must give shrunken effects."""
    changed, refusals = run_step(results, call, across, not_done="No effects were shrunk")
    if any(SHRUNKEN not in analysis.further_steps[-1].columns for analysis in changed.analyses):
        raise InputError(f"The {call.method} gives no column {SHRUNKEN!r}. Run it with run_step().")
    return changed, refusals


def _groups(results: Results, across: str | None) -> list[dict[str, Analysis]]:
    """The analyses that are read together: the levels of each contrast by name, or the contrasts of each level."""
    across = across or ("contrast" if results.by is None else "level")
    if across not in ("level", "contrast"):
        raise InputError(f"across must be 'level' or 'contrast', not {across!r}.")
    if (results.by is None) if across == "level" else not results.names_contrasts:
        wanted = (
            "analyze_each(), or give its key" if across == "level" else "analyze_contrasts(), or give a list of keys"
        )
        raise InputError(f"A step across each {across} needs several to read. Run {wanted}.")
    groups: dict[str, dict[str, Analysis]] = {}
    for analysis in results.analyses:
        level = "" if analysis.level is None else analysis.level.name
        group, name = (analysis.key, level) if across == "level" else (level, analysis.key)
        groups.setdefault(group, {})[name] = analysis
    return list(groups.values())


def _on_one(analysis: Analysis, call: Call) -> Analysis:
    rows = analysis.tested
    options = resolve_pointers(call, analysis.adata, rows, analysis.samples)
    returned = call.run(_statistics(analysis, call, rows), options=options, **_offers(analysis, rows))
    found = validation.checked_findings(call, returned, int(rows.sum()))
    return _with_findings(analysis, call, found, rows)


def _on_many(group: Mapping[str, Analysis], call: Call) -> list[Analysis]:
    """Each is given with every feature, so that they line up. One that it did not test holds NaN."""
    first = next(iter(group.values()))
    statistics = {name: _statistics(analysis, call, slice(None)) for name, analysis in group.items()}
    every_row = np.ones(first.adata.n_vars, dtype=bool)
    own_offers = {name: _offers(analysis, every_row) for name, analysis in group.items()}
    offers = {
        what: partial(_OnDemand, {name: own_offers[name][what] for name in group}) for what in _offers(first, every_row)
    }
    returned = call.run(statistics, options=resolve_pointers(call, first.adata, slice(None), first.samples), **offers)
    if not isinstance(returned, Mapping) or set(returned) != set(group):
        raise PluginError(f"The {call} must return Findings under each of {listing(group)}. Nothing was stored.")
    return [
        _with_findings(analysis, call, validation.checked_findings(call, returned[name], len(every_row)), every_row)
        for name, analysis in group.items()
    ]


def _offers(analysis: Analysis, rows: Array) -> dict[str, Callable[[], Any]]:
    """What a step may ask for. None of it is sphered, so that it serves a subset of the features too."""
    return {
        "data": lambda: cut(dense_values(analysis.derived_matrix("prepared")), rows, analysis.samples),
        "design": lambda: stored_design(analysis),
        "sample_sheet": lambda: in_memory(analysis.adata.obs)[analysis.samples].copy(),
    }


@dataclass(frozen=True, eq=False)
class _OnDemand(Mapping[str, Any]):
    """Makes a value whenever it is looked up, so that the data of all analyses are never held at once."""

    makers: Mapping[str, Callable[[], Any]]

    def __getitem__(self, name: str) -> Any:
        return self.makers[name]()

    def __iter__(self) -> Iterator[str]:
        return iter(self.makers)

    def __len__(self) -> int:
        return len(self.makers)


def _statistics(analysis: Analysis, call: Call, rows: Array | slice) -> Statistics:
    if "signed" in call.method.needs and not analysis.is_signed:
        raise InputError(
            f"The {call.method} needs effects with a direction, and {analysis.design.comparison!r} is tested by F."
        )
    return reported_statistics(analysis, analysis.results, rows)


def _with_findings(analysis: Analysis, call: Call, found: Findings, rows: Array) -> Analysis:
    """A step takes the place of any earlier one that has its name, or one of its columns."""
    if (shrunken := found.columns.get(SHRUNKEN)) is not None and (shrunken.dtype != float or np.isnan(shrunken).all()):
        raise InputError(f"The {call.method} gave no numbers as {SHRUNKEN!r}. The test may have no standard errors.")
    record = {**call.record(found), "columns": list(found.columns)}
    earlier = analysis.steps.get("further", {}).get("methods", [])
    kept = [
        each for each in earlier if each["method"] != record["method"] and not set(each["columns"]) & set(found.columns)
    ]
    columns = {name: analysis.further_columns[name] for each in kept for name in each["columns"]}
    columns |= {name: full_column(values, rows) for name, values in found.columns.items()}
    methods = [*kept, record]
    further = {"methods": methods, "info": {}, "notes": [note for each in methods for note in each["notes"]]}
    steps = {**analysis.steps, "further": further}
    arrays = {role: array for role, array in analysis.arrays.items() if role != "further"}
    if columns:
        arrays["further"] = pd.DataFrame(columns, index=analysis.adata.var_names)
    return replace(analysis, steps={step: steps[step] for step in STEPS if step in steps}, arrays=arrays)
