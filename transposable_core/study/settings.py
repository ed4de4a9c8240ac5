"""Describe a study exactly enough to tell whether it continues the one that a folder holds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from transposable_core.contracts.method import Method
from transposable_core.errors import InputError
from transposable_core.runner.call import Call
from transposable_core.study.dataset import FORMAT_VERSION
from transposable_core.study.digests import as_plain, code_digest, with_file_digests
from transposable_core.study.scoring import LEVELS
from transposable_core.study.specs import Contender, Study

_FIXED = ("format_version", "seed", "alpha")
_LABELLED = {"scenarios": "scenario", "workflows": "workflow", "metrics": "metric"}


def describe_study(study: Study, *, seed: int, reps: int, alpha: float) -> dict[str, Any]:
    """All that a study's numbers depend on, as JSON data."""
    return {
        "format_version": FORMAT_VERSION,
        "seed": seed,
        "reps": reps,
        "alpha": alpha,
        "levels": sorted({*LEVELS, alpha}),
        "scenarios": {label: _describe_step(step) for label, step in study.scenarios.items()},
        "workflows": {label: _describe_workflow(workflow) for label, workflow in study.workflows.items()},
        "metrics": {label: _describe_step(step) for label, step in study.metrics.items()},
        "scenario_order": list(study.scenarios),
        "workflow_order": list(study.workflows),
    }


def code_digests(study: Study) -> dict[Method, str]:
    """That of each method, as it is now."""
    methods = [step.method for step in (*study.scenarios.values(), *study.metrics.values())]
    for workflow in study.workflows.values():
        methods += filter(None, [workflow.plan.transform.method, *workflow.plan.methods])
    return {method: code_digest(method.function) for method in set(methods)}


def _describe_step(step: Call) -> dict[str, Any]:
    """A method's name, version, code and options, as JSON data. Data appears as digests."""
    options = {**step.method.options, **step.options}
    # A scenario's files are inputs, while a stage's may be a log or a cache.
    if step.method.kind == "scenario":
        options = {name: with_file_digests(value) for name, value in options.items()}
    return {
        "method": step.method.name,
        "package": step.package,
        "version": step.version,
        "options": as_plain(options),
        "code": code_digest(step.method.function),
    }


def _describe_workflow(workflow: Contender) -> dict[str, Any]:
    """The description of each stage, and of what else the workflow does not leave to the scenario."""
    transform = workflow.plan.transform
    described: dict[str, Any] = {stage: _describe_step(step) for stage, step in workflow.plan.calls.items()}
    if transform.method is not None:
        described["transform"] = _describe_step(transform.call(transform.method))
    elif transform.options:
        described["transform"] = {"options": as_plain(transform.options)}
    own = {"design": workflow.design, "pseudobulk": workflow.pseudobulk}
    return described | {name: as_plain(value) for name, value in own.items() if value is not None}


def merged(stored: Mapping[str, Any] | None, settings: Mapping[str, Any]) -> dict[str, Any]:
    """What a folder knows once it also holds a study with these settings.

    Raises:
        InputError: With the end of a sentence about the folder, if the two disagree.
    """
    if stored is None:
        stored = {**{name: settings[name] for name in _FIXED}, **{part: {} for part in _LABELLED}, "same_code": {}}
    if stored.get("format_version") != FORMAT_VERSION:
        raise InputError(
            "holds a study from another release, which can be loaded but not added to. Choose another folder."
        )
    other = "holds a study with other settings:"
    for name in _FIXED:
        if difference := _first_difference(stored[name], settings[name], name, {}):
            raise InputError(f"{other} {difference}. Resume with the same {name}, or choose another folder.")
    for part, kind in _LABELLED.items():
        for label in (label for label in settings[part] if label in stored[part]):
            if difference := _first_difference(stored[part][label], settings[part][label], "", stored["same_code"]):
                raise InputError(
                    f"{other} in the {kind} {label!r}, {difference}. "
                    "Give that a new label, so that only it is run, or choose another folder."
                )
    return {**stored, **{part: {**settings[part], **stored[part]} for part in _LABELLED}}


def _first_difference(old: Any, new: Any, where: str, same_code: Mapping[str, str]) -> str | None:
    """In words, the first setting that differs."""
    if old == new:
        return None
    if isinstance(old, dict) and isinstance(new, dict):
        if set(old) == set(new):
            differences = (_first_difference(old[key], new[key], f"{where} {key}", same_code) for key in new)
            return next(filter(None, differences), None)
        old = list(old)
        new = list(new)
    if where.endswith(" code") and "options" not in where.split():
        if _at_first(old, same_code) == _at_first(new, same_code):
            return None
        return f"the{where} has changed, or a value that it was built from"
    return f"{where.strip() or 'the record'} was {old!r}, and is now {new!r}"


def _at_first(code: str, same_code: Mapping[str, str]) -> str:
    """The digest that some code had before any run."""
    seen = {code}
    while (earlier := same_code.get(code, code)) not in seen:
        seen.add(code := earlier)
    return code
