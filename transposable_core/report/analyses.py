"""The page's data on one analysis: every feature at every setting, the sets, and what was removed."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.plot.view import View
from transposable_core.report.findings import Findings, Setting, in_short
from transposable_core.report.packing import Packer
from transposable_core.report.removed import removed
from transposable_core.report.samples import Samples
from transposable_core.runner.further import LFSR, SHRUNKEN
from transposable_core.runner.imbalance import COLUMNS
from transposable_core.storage.analysis import N_OBSERVED, Analysis
from transposable_core.views import effect_sizes
from transposable_core.views.ranking import seen_only_in, top_positions

_P_VALUE_BINS = 20
_TOP_NAMED = 8
_LABELS = {SHRUNKEN: "Shrunken effect", LFSR: "Risk of wrong sign"}
_STANDARD = (*COLUMNS, "adj_p_value", "status")


class Entry:
    """One contrast, in one level: what the page's selector chooses among."""

    def __init__(self, label: str, title: str, findings: Findings, alpha: float) -> None:
        self.label = label
        self.title = title
        self.findings = findings
        self.analysis = findings.analysis
        self.view = View(self.analysis)
        self._alpha = alpha

    @cached_property
    def seen_in_one_group(self) -> dict[str, Array]:
        """By group, the features that no other has. They have no p-value, and may be a study's best findings."""
        found = {group: seen_only_in(self.analysis, group) for group in self.analysis.group_sizes}
        return {group: rows for group, rows in found.items() if len(rows)}

    @cached_property
    def top(self) -> Array:
        """The tested features, the top ones first."""
        return top_positions(self.analysis, self.analysis.adata.n_vars, self._alpha)

    @cached_property
    def observed(self) -> Array:
        """The effects with nothing hidden removed."""
        return effect_sizes.observed(self.analysis)

    def top_calls(self, setting: Setting, place: int) -> list[int]:
        """The first few calls at the FDR level in that place; or if there is none, the top of the ranking."""
        calls = self.top[setting.called[place, self.top]]
        return (calls if len(calls) else self.top)[:_TOP_NAMED].tolist()

    @property
    def n_compared(self) -> int:
        """The samples of the two groups, or else all that were analysed."""
        groups = self.analysis.groups
        return self.analysis.n_samples if groups is None else int(np.count_nonzero(groups))

    def data(self, samples: Samples | None, pack: Packer) -> dict[str, Any]:
        """What is needed of every entry at once, and in `details` what is needed only of the chosen one."""
        findings, level = self.findings, self.analysis.level
        return {
            "label": self.label,
            "title": self.title,
            "heading": in_short(self.analysis) + (f", in {level.name}" if level else ""),
            "levelName": level and level.name,
            "leading": findings.leading.key,
            "sides": findings.sides,
            "effectLabel": self.view.effect_unit,
            "isSlope": self.analysis.design.is_slope,
            "observed": pack.numbers(self.observed),
            "settings": [self._setting(setting, pack) for setting in findings.settings.values()],
            "details": pack.json(self._details(samples, pack)),
        }

    def _setting(self, setting: Setting, pack: Packer) -> dict[str, Any]:
        table = setting.table
        places = range(len(self.findings.levels))
        return {
            "key": setting.key,
            "label": setting.label,
            "clause": setting.clause,
            "counts": setting.counts,
            "sentences": [self.findings.sentences(setting, place) for place in places],
            "top": [self.top_calls(setting, place) for place in places],
            "effect": pack.numbers(table["log_fc"]),
            "margin": pack.numbers(effect_sizes.margins(table), 2),
            "p": pack.numbers(table["p_value"]),
            "adjusted": pack.numbers(table["adj_p_value"]),
            # Rounded p-values would put some features on the wrong side of an FDR level.
            "called": pack.masks(setting.called),
        }

    def _details(self, samples: Samples | None, pack: Packer) -> dict[str, Any]:
        analysis = self.analysis
        codes, statuses = pd.factorize(analysis.results["status"])
        limits = self.findings.limits
        ordinary = analysis.unadjusted["p_value"].dropna()
        return {
            "adjusts": analysis.adjusts,
            # A subset of a file of format 1 or 2 cannot work them out.
            "hasObserved": bool(np.isfinite(self.observed).any()),
            "hasFdr": analysis.has("fdr"),
            "threshold": analysis.min_log_fc,
            "valueLabel": self.view.value_label,
            "order": pack.integers(np.concatenate([self.top, *self.seen_in_one_group.values()])),
            "mean": pack.numbers(analysis.means, 4),
            "status": pack.integers(codes),
            "statuses": list(statuses),
            "limits": limits and [pack.integers(np.rint(100 * np.nan_to_num(each))) for each in limits],
            "hasLimits": limits is not None and not np.isnan(limits).all(),
            "extras": [_column(name, values, pack) for name, values in _extra_columns(analysis).items()],
            "ordinaryBins": np.histogram(ordinary, _P_VALUE_BINS, (0, 1))[0].tolist(),
            "sets": _sets(self.findings, pack) if analysis.has("sets") else None,
            **(
                {"samples": None}
                if samples is None
                else samples.for_analysis(self.view, pack) | removed(analysis, samples)
            ),
        }


def _extra_columns(analysis: Analysis) -> dict[str, Any]:
    """Those of further steps, of the methods, and the number of values in each group."""
    own = {name: values for name, values in analysis.results.items() if name not in _STANDARD}
    counts = {f"{N_OBSERVED}{group}": values for group, values in analysis.n_observed.items()}
    return analysis.further_columns | own | counts


def _column(name: str, values: Any, pack: Packer) -> dict[str, Any]:
    series = pd.Series(values)
    label = _LABELS.get(name) or name.replace(N_OBSERVED, "Values in ")
    if pd.api.types.is_numeric_dtype(series):
        numbers = series.to_numpy(dtype=float, na_value=np.nan)
        is_whole = bool(np.array_equal(numbers, np.rint(numbers), equal_nan=True))
        return {
            "name": name,
            "label": label,
            "isWhole": is_whole,
            "values": pack.numbers(numbers, 4 if is_whole else 3),
        }
    return {"name": name, "label": label, "isText": True, "values": pack.strings(series)}


def _sets(findings: Findings, pack: Packer) -> dict[str, Any]:
    """The test of the sets under each answer, the leading one first, and their members if those were stored."""
    analysis = findings.analysis
    table = analysis.sets_table
    prefixes = {findings.leading.key: ""}
    for answer in analysis.answers_with_columns:
        if f"{answer}_p_value" in table:
            prefixes.setdefault(findings.of_answer(answer).key, f"{answer}_")
    tests = [
        {
            "key": key,
            "direction": pack.strings(table[f"{prefix}direction"]),
            "adjusted": pack.numbers(table[f"{prefix}adj_p_value"]),
            "called": pack.masks(findings.calls(table[f"{prefix}adj_p_value"])),
            "order": pack.integers(np.argsort(table[f"{prefix}p_value"].to_numpy(), kind="stable")),
        }
        for key, prefix in prefixes.items()
    ]
    members = None
    if analysis.set_members is not None:
        mask = analysis.set_members.tocsc()
        members = {"starts": pack.integers(mask.indptr), "rows": pack.integers(mask.indices)}
    sizes = pack.integers(table["n_tested"].to_numpy())
    return {"names": pack.json(list(table.index)), "sizes": sizes, "tests": tests, "members": members}
