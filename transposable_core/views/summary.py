"""What was read, what was done and what was found, in plain words."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.method import STAGES
from transposable_core.errors import InputError, counted
from transposable_core.runner.workspace import OK
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.record import read_record

if TYPE_CHECKING:
    from anndata import AnnData


@dataclass(frozen=True, repr=False)
class Summary:
    """Sentences about one analysis. Printing it gives them all, by section."""

    data: list[str]
    done: list[str]
    found: list[str]
    samples: list[str]
    warnings: list[str]

    def sections(self) -> dict[str, list[str]]:
        """The sections that have something to say, by title."""
        titled = {
            "Data": self.data,
            "Done": self.done,
            "Found": self.found,
            "Samples": self.samples,
            "Warnings": self.warnings,
        }
        return {title: lines for title, lines in titled.items() if lines}

    def __repr__(self) -> str:
        wrapper = textwrap.TextWrapper(100, "  - ", "    ", break_long_words=False, break_on_hyphens=False)
        return "\n".join("\n".join([title, *map(wrapper.fill, lines)]) for title, lines in self.sections().items())


def check_level(alpha: float) -> None:
    """Refuse an FDR level that is no probability."""
    if not 0 < alpha < 1:
        raise InputError(f"The FDR level must lie between 0 and 1, not {alpha!r}.")


def diagnostics(analysis: Analysis, alpha: float) -> dict[str, Any]:
    """The numbers behind the summary."""
    check_level(alpha)
    analysis.require("test", "test()")
    results, steps = analysis.arrays["results"], analysis.steps
    return {
        "n_samples": steps["design"]["info"]["n_samples"],
        "n_tested": int((results["status"] == OK).sum()),
        "n_called": int((results["adj_p_value"] <= alpha).sum()) if "fdr" in steps else None,
        "n_called_unadjusted": _step_up_count(analysis.arrays["unadjusted"]["p_value"].to_numpy(), alpha),
        **steps["diagnostics"]["info"],
        "null_scale": steps["null"]["scale"],
        "warnings": [note["text"] for step in steps.values() for note in step["notes"] if note["warning"]],
    }


def _step_up_count(p_values: Array, alpha: float) -> int:
    ordered = np.sort(p_values[~np.isnan(p_values)])
    ranks = np.arange(1, len(ordered) + 1)
    return int(ranks[ordered * len(ordered) <= alpha * ranks].max(initial=0))


def summarize(adata: AnnData, analysis: Analysis, alpha: float) -> Summary:
    """Describe an analysis, however far it has got."""
    origin, steps = read_record(adata)["origin"], analysis.steps
    design = steps["design"]
    data = [*_notes(origin, warning=False), f"{adata.n_vars:,} features by {adata.n_obs:,} samples."]
    if incomplete := int((analysis.arrays["features"]["n_missing"] > 0).sum()):
        cells = int(analysis.arrays["features"]["n_missing"].sum())
        data.append(f"{counted(cells, 'value')} missing, in {counted(incomplete, 'feature')}.")
    done = [f"Design {design['formula']}. Contrast {design['comparison']}{_group_sizes(analysis)}."]
    if chosen := [f"{stage} {steps[stage]['method']}" for stage in STAGES if stage in steps]:
        workflow = f"Workflow {analysis.workflow}: " if analysis.workflow else "Steps: "
        done.append(workflow + ", ".join(chosen) + ".")
    numbers = diagnostics(analysis, alpha) if "test" in steps else None
    return Summary(
        data,
        done + _notes(list(steps.values()), warning=False),
        _found(analysis, numbers, alpha) if numbers else [],
        _samples(numbers, steps) if numbers else [],
        _notes([*origin, *steps.values()], warning=True),
    )


def _notes(records: list[Any], *, warning: bool) -> list[str]:
    return [note["text"] for record in records for note in record["notes"] if note["warning"] == warning]


def _group_sizes(analysis: Analysis) -> str:
    if "groups" not in analysis.arrays:
        return ""
    groups = np.asarray(analysis.arrays["groups"])
    return f" ({(groups == 1).sum():,} against {(groups == -1).sum():,} samples)"


def _found(analysis: Analysis, numbers: Mapping[str, Any], alpha: float) -> list[str]:
    results, lines = analysis.arrays["results"], []
    if numbers["n_called"] is not None:
        effects = results["log_fc"][results["adj_p_value"] <= alpha]
        levels = analysis.steps["design"]["levels"]
        up, down = (f"higher in {level}" for level in levels) if levels else ("positive", "negative")
        sides = f": {(effects > 0).sum():,} {up}, {(effects < 0).sum():,} {down}" if effects.count() else ""
        lines.append(f"{numbers['n_called']:,} of {numbers['n_tested']:,} features at FDR {alpha:g}{sides}.")
    lines.append(
        f"Unadjusted, the same test with the samples taken as independent finds "
        f"{numbers['n_called_unadjusted']:,} (Benjamini-Hochberg at {alpha:g})."
    )
    untested = results["status"][results["status"] != OK].value_counts()
    if reasons := [f"{count:,} {reason}" for reason, count in untested.items() if count]:
        lines.append(f"Not tested: {', '.join(reasons)}.")
    return lines


def _samples(numbers: Mapping[str, Any], steps: Mapping[str, Any]) -> list[str]:
    lines = []
    if "effective_sample_size" in numbers:
        lines.append(
            f"The {numbers['n_samples']:,} samples vary like {numbers['effective_sample_size']:,.1f} "
            "independent ones (effective sample size)."
        )
    if (p_value := numbers.get("independence_p_value")) is not None:
        verdict = "The samples are correlated" if p_value < 0.01 else "No two samples are clearly correlated"
        shown = "p < 1e-10" if p_value < 1e-10 else f"p = {p_value:.2g}"
        lines.append(f"{verdict} (a conservative test of independence, {shown}).")
    if (ratio := numbers.get("inflation")) is not None:
        if ratio > 1.1:
            effect = f"inflated {np.sqrt(ratio):.2f} times, which can give false calls"
        elif ratio < 1 / 1.1:
            effect = f"shrunk to {np.sqrt(ratio):.2f} of their size, which can hide true effects"
        else:
            effect = "about right"
        lines.append(
            f"By the {steps['covariance']['method']} covariance, statistics that ignore the correlation are "
            f"{effect} (variance inflation {ratio:.2f})."
        )
    return lines
