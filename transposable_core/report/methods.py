"""How the analysis was done: the parameters and the versions."""

from __future__ import annotations

import json
import platform
import textwrap
from functools import cache
from importlib.metadata import version
from typing import Any

from transposable_core import __version__
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.steps import MethodRecord

_LIBRARIES = ("anndata", "numpy", "scipy", "pandas")
_installed = cache(version)


def parameters(analysis: Analysis) -> list[dict[str, Any]]:
    """For each step, its method, what that does, and every option."""
    design = analysis.design
    given = {"formula": design.formula, "contrast": design.comparison, **design.options}
    rows: list[dict[str, Any]] = [{"stage": "design", "method": "", "summary": "", "options": given}]
    for stage, step in _methods(analysis).items():
        options = {name: step.description_of(name) or value for name, value in step.options.items()}
        seed = {} if step.seed is None else {"rng": step.seed}
        rows.append({"stage": stage, "method": step.method, "summary": step.summary, "options": options | seed})
    return [{**row, "options": {name: _shown(value) for name, value in row["options"].items()}} for row in rows]


def _methods(analysis: Analysis) -> dict[str, MethodRecord]:
    transform = analysis.transform
    methods = ({} if transform is None else {"transform": transform}) | analysis.methods
    methods |= {f"step {record.method}": record for record in analysis.further_steps}
    return methods | ({"sets": analysis.sets} if analysis.has("sets") else {})


def versions(analysis: Analysis) -> dict[str, list[str]]:
    """The packages that ran the steps, as recorded then, and those that are writing the report."""
    used = (_package(step) for step in _methods(analysis).values())
    present = [f"transposable {__version__}", f"Python {platform.python_version()}"]
    return {
        "Methods": list(dict.fromkeys(used)),
        "Report": present + [f"{name} {_installed(name)}" for name in _LIBRARIES],
    }


def _package(step: MethodRecord) -> str:
    return f"{step.package} {step.version}".strip()


def _shown(value: Any) -> str:
    if isinstance(value, list | dict):
        return textwrap.shorten(json.dumps(value, ensure_ascii=False), 160, placeholder=f" … ({len(value):,} in all)")
    return str(value)
