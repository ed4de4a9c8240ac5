"""What was read, what was done and what was found, in plain words."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError, counted, listing, printable
from transposable_core.metadata.annotation import symbol_column
from transposable_core.runner.sets import benjamini_hochberg
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.record import read_record
from transposable_core.storage.results import Results
from transposable_core.storage.staleness import stale_warnings
from transposable_core.views.answers import Answers, assumption, further_answers
from transposable_core.views.ranking import seen_only_in
from transposable_core.views.sets import sets_found

_MOST_NAMED = 20
_WIDTH = 100
# The samples are called correlated below the first p-value, and none below the second is printed.
_CORRELATED_BELOW = 0.01
_SMALLEST_SHOWN = 1e-10
# A variance inflation within this factor of one is called about right.
_ABOUT_RIGHT = 1.1


@dataclass(frozen=True, repr=False)
class Summary:
    """Sentences about one analysis or several. Printing it gives them all, by section."""

    data: list[str]
    done: list[str]
    found: list[str]
    samples: list[str]
    warnings: list[str]
    answers: list[str] = field(default_factory=list)

    def sections(self) -> dict[str, list[str]]:
        """The sections that have something to say, by title."""
        titled = {
            "Answers": self.answers,
            "Data": self.data,
            "Done": self.done,
            "Found": self.found,
            "Samples": self.samples,
            "Warnings": self.warnings,
        }
        return {title: lines for title, lines in titled.items() if lines}

    def __repr__(self) -> str:
        wrapper = textwrap.TextWrapper(
            _WIDTH, initial_indent="  - ", subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
        )

        def item(text: str) -> str:
            # Further lines are the rows of a small table, and keep their layout.
            first, *rows = text.split("\n")
            return "\n      ".join([wrapper.fill(first), *rows])

        sections = ("\n".join([title, *map(item, lines)]) for title, lines in self.sections().items())
        return printable("\n".join(sections))


def check_level(alpha: float) -> None:
    """Refuse an FDR level that is no probability."""
    try:
        is_probability = 0 < alpha < 1
    except TypeError:
        is_probability = False
    if not is_probability:
        raise InputError(f"The FDR level must lie between 0 and 1, not {alpha!r}.")


def diagnostics(analysis: Analysis, alpha: float) -> dict[str, Any]:
    """The numbers behind the summary."""
    check_level(alpha)
    adjusted = analysis.results["adj_p_value"]
    answers = Answers.of(analysis, alpha)
    numbers = {
        "n_samples": analysis.n_samples,
        "n_tested": int(analysis.tested.sum()),
        "n_called": int((adjusted <= alpha).sum()) if analysis.has("fdr") else None,
        "n_called_unadjusted": int((ordinary_adjusted(analysis) <= alpha).sum()),
        **({} if answers is None else answers.numbers()),
        **{f"n_called_{answer}": count for answer, count in further_answers(analysis, alpha).items()},
    }
    found = {name: value for name, value in analysis.info("diagnostics").items() if name not in numbers}
    return {**numbers, **found, "null_scale": analysis.null_scale, "warnings": analysis.warnings}


def ordinary_adjusted(analysis: Analysis) -> Array:
    """The adjusted p-values of the same test with the samples taken as independent."""
    return benjamini_hochberg(analysis.unadjusted["p_value"].to_numpy())


def summarize(results: Results, alpha: float) -> Summary:
    """Describe analyses, however far they have got. What holds for all of them is said once."""
    parts = {analysis: _summary_of(analysis, alpha) for analysis in results.analyses}

    def section(name: str) -> list[str]:
        return results.attributed(lambda analysis: getattr(parts[analysis], name))

    summary = Summary(**{each.name: section(each.name) for each in fields(Summary)})
    return replace(summary, warnings=[*stale_warnings(*results.analyses), *results.warnings, *summary.warnings])


def _summary_of(analysis: Analysis, alpha: float) -> Summary:
    origin = read_record(analysis.adata)["origin"]
    found = []
    samples = _quality(analysis)
    if analysis.has("test"):
        numbers = diagnostics(analysis, alpha)
        found = _found(analysis, numbers, alpha) + sets_found(analysis, alpha)
        samples += _dependence(analysis, numbers)
    both = Answers.of(analysis, alpha)
    further = [
        f"{counted(count, 'feature')} at FDR {alpha:g} {assumption(analysis, answer)} ({answer}_adj_p_value)."
        for answer, count in further_answers(analysis, alpha).items()
    ]
    return Summary(
        data=_notes(origin, warning=False) + _size(analysis),
        done=_done(analysis),
        found=found,
        samples=samples,
        warnings=_notes(origin, warning=True) + analysis.warnings,
        answers=([] if both is None else both.sentences()) + further,
    )


def _size(analysis: Analysis) -> list[str]:
    """The shape of the data, and how much of it is missing."""
    lines = [f"{analysis.adata.n_vars:,} features by {analysis.adata.n_obs:,} samples."]
    if incomplete := int((analysis.n_missing > 0).sum()):
        cells = int(analysis.n_missing.sum())
        lines.append(f"{counted(cells, 'value')} missing, in {counted(incomplete, 'feature')}.")
    return lines


def _done(analysis: Analysis) -> list[str]:
    """The design, the methods, and their notes."""
    lines = [f"Design {analysis.design.formula}. Contrast {analysis.design.comparison}{_group_sizes(analysis)}."]
    if chosen := [f"{stage} {record.method}" for stage, record in analysis.methods.items()]:
        workflow = f"Workflow {analysis.workflow}: " if analysis.workflow else "Steps: "
        lines.append(workflow + ", ".join(chosen) + ".")
    if analysis.min_log_fc:
        lines.append(f"Tested against a threshold: a call says that |log_fc| is truly above {analysis.min_log_fc:g}.")
    return lines + [note.text for note in analysis.notes() if not note.warning]


def _notes(records: list[Any], *, warning: bool) -> list[str]:
    return [note["text"] for record in records for note in record["notes"] if note["warning"] == warning]


def _group_sizes(analysis: Analysis) -> str:
    if (groups := analysis.groups) is None:
        return ""
    return f" ({(groups == 1).sum():,} against {(groups == -1).sum():,} samples)"


def _found(analysis: Analysis, numbers: Mapping[str, Any], alpha: float) -> list[str]:
    """The calls with and without the adjustment, and the features that were not tested."""
    results = analysis.results
    lines = []
    if numbers["n_called"] is not None:
        effects = results["log_fc"][results["adj_p_value"] <= alpha]
        levels = analysis.design.levels
        up, down = (f"higher in {level}" for level in levels) if levels else ("positive", "negative")
        sides = f": {(effects > 0).sum():,} {up}, {(effects < 0).sum():,} {down}" if effects.count() else ""
        given = f" {words}" if (words := assumption(analysis)) else ""
        lines.append(f"{numbers['n_called']:,} of {numbers['n_tested']:,} features at FDR {alpha:g}{given}{sides}.")
    lines.append(
        f"The ordinary test, which takes the samples as independent, finds "
        f"{numbers['n_called_unadjusted']:,} (Benjamini-Hochberg at {alpha:g})."
    )
    untested = results["status"][~analysis.tested].value_counts()
    if reasons := [f"{count:,} {reason}" for reason, count in untested.items() if count]:
        lines.append(f"Not tested: {', '.join(reasons)}.")
    return lines + _only_in_one_group(analysis)


def _only_in_one_group(analysis: Analysis) -> list[str]:
    """For each group, the features that no other has."""
    features = analysis.adata.var
    symbols = symbol_column(features)
    lines = []
    for group, counts in analysis.n_observed.items():
        rows = seen_only_in(analysis, group)
        if not len(rows):
            continue
        size = analysis.group_sizes[group]
        named = []
        for row in rows[:_MOST_NAMED]:
            symbol = features[symbols].iloc[row] if symbols else None
            name = first_id(features.index[row]) + ("" if pd.isna(symbol) else f" {first_id(symbol)}")
            named.append(f"{name.strip()} ({counts[row]})")
        lines.append(
            f"Seen in {group} alone, so without a p-value: {counted(len(rows), 'feature')}, of which "
            f"{(counts[rows] == size).sum():,} in all {size:,} samples. With their numbers of values, the most "
            f"complete are {', '.join(named)}."
        )
    return lines


def first_id(name: object) -> str:
    """A protein group may list dozens of IDs."""
    return str(name).partition(";")[0]


def _quality(analysis: Analysis) -> list[str]:
    """The samples that the checks named, with the same reason said once."""
    by_kind: dict[str, list[str]] = {}
    for position, reason in analysis.named_samples.items():
        by_kind.setdefault(reason.partition(":")[0], []).append(analysis.adata.obs_names[position])
    if not by_kind:
        return []
    kinds = [f"{listing(names, _MOST_NAMED)} ({kind})" for kind, names in list(by_kind.items())[:_MOST_NAMED]]
    return [
        f"{counted(len(analysis.named_samples), 'sample')} stood out: {'; '.join(kinds)}. "
        "See sample_quality(); --exclude leaves samples out."
    ]


def _dependence(analysis: Analysis, numbers: Mapping[str, Any]) -> list[str]:
    """How correlated the samples are, and what that does to statistics that ignore it."""
    lines = []
    if "effective_sample_size" in numbers:
        lines.append(
            f"The {numbers['n_samples']:,} samples vary like {numbers['effective_sample_size']:,.1f} "
            "independent ones (effective sample size)."
        )
    if (p_value := numbers.get("independence_p_value")) is not None:
        is_correlated = p_value < _CORRELATED_BELOW
        verdict = "The samples are correlated" if is_correlated else "No two samples are clearly correlated"
        shown = f"p < {_SMALLEST_SHOWN:g}" if p_value < _SMALLEST_SHOWN else f"p = {p_value:.2g}"
        lines.append(f"{verdict} (a conservative test of independence, {shown}).")
    if (ratio := numbers.get("inflation")) is not None:
        if ratio > _ABOUT_RIGHT:
            effect = f"inflated {np.sqrt(ratio):.2f} times, which can give false calls"
        elif ratio < 1 / _ABOUT_RIGHT:
            effect = f"shrunk to {np.sqrt(ratio):.2f} of their size, which can hide true effects"
        else:
            effect = "about right"
        lines.append(
            f"By the {analysis.method('covariance').method} covariance, statistics that ignore the correlation are "
            f"{effect} (variance inflation {ratio:.2f})."
        )
    return lines
