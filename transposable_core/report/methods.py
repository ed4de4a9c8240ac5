"""How the analysis was done: a paragraph for a paper, the parameters and the versions."""

from __future__ import annotations

import json
import platform
import textwrap
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from transposable_core import __version__
from transposable_core.contracts.results import CAUTIOUS, UNCONFOUNDED
from transposable_core.plot.view import View
from transposable_core.storage.record import read_record
from transposable_core.storage.steps import MethodRecord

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
    design = view.design
    sentences = [
        f"We tested {numbers['n_tested']:,} features in {numbers['n_samples']:,} samples with transposable "
        f"{__version__}, using the linear model {design.formula} and the contrast “{design.comparison}”."
    ]
    if any(record["step"] == "pseudobulk" for record in read_record(view.te.adata)["origin"]):
        sentences.append("Each sample was a pseudobulk of cells.")
    if design.transform_description:
        sentences.append(design.transform_description)
    elif view.analysis.derived_layer("prepared") is not None and (transform := view.analysis.transform):
        sentences.append(f"The values were transformed with {_cited(transform)}.")
    for stage, record in view.analysis.methods.items():
        if view.analysis.adjusts or stage != "sphering":
            sentences.append(f"{_OPENINGS[stage]} {_cited(record)}.")
    if (called := numbers["n_called"]) is not None:
        sentences.append(
            f"At an FDR of {alpha:g}, {called:,} {'feature was' if called == 1 else 'features were'} called."
        )
    if "n_called_cautious" in numbers:
        assumed = {
            CAUTIOUS: "That allows for a hidden batch that follows the groups. Assuming that there is none",
            UNCONFOUNDED: "That assumes that no hidden batch follows the groups. Allowing for one",
        }
        leading = view.analysis.leading_answer
        other = numbers["n_called_unconfounded" if leading == CAUTIOUS else "n_called_cautious"]
        sentences.append(f"{assumed[str(leading)]}, the number was {other:,}.")
    if view.analysis.has("sets"):
        sentences.append(
            f"Sets of features were tested with {_cited(view.analysis.sets)}, and their p-values were adjusted by "
            "the method of Benjamini and Hochberg."
        )
    return " ".join(sentences)


def _cited(step: MethodRecord) -> str:
    settings = [
        f"{name} = {_shown(value)}" for name, value in step.options.items() if isinstance(value, str | int | float)
    ]
    package = "" if step.package == "transposable" else _package(step)
    details, reference = "; ".join(filter(None, [package, ", ".join(settings)])), step.reference
    summary = step.summary.rstrip(".")
    first = summary.partition(" ")[0]
    if first == first.capitalize() and "'" not in first and f"{first} " not in reference:  # a word, not a name
        summary = summary[:1].lower() + summary[1:]
    parts = {" ({})": details, ": {}": summary, " [{}]": reference}
    return f"“{step.method}”" + "".join(form.format(text) for form, text in parts.items() if text)


def parameters(view: View) -> list[dict[str, Any]]:
    """For each step, its method, what that does, and every option."""
    design = view.design
    given = {"formula": design.formula, "contrast": design.comparison, **design.options}
    rows: list[dict[str, Any]] = [{"stage": "design", "method": "", "summary": "", "options": given}]
    for stage, step in _methods(view).items():
        options = {name: step.description_of(name) or value for name, value in step.options.items()}
        seed = {} if step.seed is None else {"rng": step.seed}
        rows.append({"stage": stage, "method": step.method, "summary": step.summary, "options": options | seed})
    return [{**row, "options": {name: _shown(value) for name, value in row["options"].items()}} for row in rows]


def _methods(view: View) -> dict[str, MethodRecord]:
    transform = view.analysis.transform
    methods = ({} if transform is None else {"transform": transform}) | view.analysis.methods
    return methods | ({"sets": view.analysis.sets} if view.analysis.has("sets") else {})


def versions(view: View) -> dict[str, list[str]]:
    """The packages that ran the steps, as recorded then, and those that are writing the report."""
    used = (_package(step) for step in _methods(view).values())
    present = [f"transposable {__version__}", f"Python {platform.python_version()}"]
    return {
        "Methods": list(dict.fromkeys(used)),
        "Report": present + [f"{name} {version(name)}" for name in _LIBRARIES],
    }


def _package(step: MethodRecord) -> str:
    return f"{step.package} {step.version}".strip()


def _shown(value: Any) -> str:
    if isinstance(value, list | dict):
        return textwrap.shorten(json.dumps(value, ensure_ascii=False), 160, placeholder=f" … ({len(value):,} in all)")
    return str(value)
