"""How the analysis was done: a paragraph for a paper, the parameters and the versions."""

from __future__ import annotations

import json
import platform
import textwrap
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from transposable_core import __version__
from transposable_core.contracts.method import STAGES
from transposable_core.plot.view import View
from transposable_core.storage.record import read_record

_LIBRARIES = ("anndata", "numpy", "scipy", "pandas", "matplotlib")
_OPENINGS = {
    "covariance": "The covariance of the noise was estimated with",
    "sphering": "The data were adjusted with",
    "test": "Each feature was tested with",
    "null": "Significance was judged against the null",
    "fdr": "The false discovery rate (FDR) was estimated with",
}


def paragraph(view: View, numbers: Mapping[str, Any], alpha: float) -> str:
    """The methods in prose, from the record of each step."""
    design, steps = view.design, view.analysis.steps
    sentences = [
        f"We tested {numbers['n_tested']:,} features in {numbers['n_samples']:,} samples with transposable "
        f"{__version__}, using the linear model {design['formula']} and the contrast “{design['comparison']}”."
    ]
    if any(record["step"] == "pseudobulk" for record in read_record(view.te.adata)["origin"]):
        sentences.append("Each sample was a pseudobulk of cells.")
    if design["transform"] == "counts":
        scale = "log2 counts per million (TMM)" if "norm_factors" in design["info"] else "log2(1 + normalised count)"
        sentences.append(f"Features with too few counts were left out, and the rest converted to {scale}.")
    elif design["transform"] == "log2":
        sentences.append("The values were log2-transformed.")
    adjusted = view.values_changed or "sphered_design" in view.analysis.arrays
    for stage in STAGES:
        if stage in steps and (adjusted or stage != "sphering"):
            sentences.append(f"{_OPENINGS[stage]} {_cited(steps[stage])}.")
    if (called := numbers["n_called"]) is not None:
        sentences.append(
            f"At an FDR of {alpha:g}, {called:,} {'feature was' if called == 1 else 'features were'} called."
        )
    return " ".join(sentences)


def _cited(step: Mapping[str, Any]) -> str:
    settings = [
        f"{name} = {_shown(value)}" for name, value in step["options"].items() if isinstance(value, str | int | float)
    ]
    package = "" if step["package"] == "transposable" else _package(step)
    details, reference = "; ".join(filter(None, [package, ", ".join(settings)])), step["reference"]
    summary = step["summary"].rstrip(".")
    first = summary.partition(" ")[0]
    if first == first.capitalize() and "'" not in first and f"{first} " not in reference:  # a word, not a name
        summary = summary[:1].lower() + summary[1:]
    parts = {" ({})": details, ": {}": summary, " [{}]": reference}
    return f"“{step['method']}”" + "".join(form.format(text) for form, text in parts.items() if text)


def parameters(view: View) -> list[dict[str, Any]]:
    """For each step, its method, what that does, and every option."""
    design, steps = view.design, view.analysis.steps
    given = {"formula": design["formula"], "contrast": design["comparison"], **design["options"]}
    rows: list[dict[str, Any]] = [{"stage": "design", "method": "", "summary": "", "options": given}]
    for stage in (stage for stage in STAGES if stage in steps):
        step = steps[stage]
        seed = {} if step["seed"] is None else {"rng": step["seed"]}
        rows.append(
            {"stage": stage, "method": step["method"], "summary": step["summary"], "options": step["options"] | seed}
        )
    return [{**row, "options": {name: _shown(value) for name, value in row["options"].items()}} for row in rows]


def versions(view: View) -> dict[str, list[str]]:
    """The packages that ran the steps, as recorded then, and those that are writing the report."""
    used = (_package(step) for step in view.analysis.steps.values() if "package" in step)
    present = [f"transposable {__version__}", f"Python {platform.python_version()}"]
    return {
        "Methods": list(dict.fromkeys(used)),
        "Report": present + [f"{name} {version(name)}" for name in _LIBRARIES],
    }


def _package(step: Mapping[str, Any]) -> str:
    return f"{step['package']} {step['version']}".strip()


def _shown(value: Any) -> str:
    if isinstance(value, dict) and "described" in value:
        return str(value["described"])
    if isinstance(value, list | dict):
        return textwrap.shorten(json.dumps(value, ensure_ascii=False), 160, placeholder=f" … ({len(value):,} in all)")
    return str(value)
