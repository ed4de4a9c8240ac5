"""Describe a study exactly enough to tell whether it is the one that a folder holds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from transposable_core.runner.call import Call
from transposable_core.runner.plan import Plan
from transposable_core.study.dataset import FORMAT_VERSION
from transposable_core.study.digests import as_plain, code_digest, with_file_digests
from transposable_core.study.scoring import LEVELS


def describe_study(
    scenarios: Mapping[str, Call], plans: Mapping[str, Plan], *, seed: int, reps: int, alpha: float
) -> dict[str, Any]:
    """All that a study's numbers depend on, as JSON data."""
    return {
        "format_version": FORMAT_VERSION,
        "seed": seed,
        "reps": reps,
        "alpha": alpha,
        "levels": sorted({*LEVELS, alpha}),
        "scenarios": {label: _describe_step(step) for label, step in scenarios.items()},
        "workflows": {label: _describe_plan(plan) for label, plan in plans.items()},
        "scenario_order": list(scenarios),
        "workflow_order": list(plans),
    }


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
        "code": code_digest(step.method.function),
        "options": as_plain(options),
    }


def _describe_plan(plan: Plan) -> dict[str, Any]:
    """The description of each stage of a workflow, and of its transform unless that is wholly the scenario's."""
    described: dict[str, Any] = {stage: _describe_step(step) for stage, step in plan.calls.items()}
    if plan.transform.method is not None:
        described["transform"] = _describe_step(plan.transform.call(plan.transform.method))
    elif plan.transform.options:
        described["transform"] = {"options": as_plain(plan.transform.options)}
    return described


def first_difference(old: Any, new: Any, where: str = "") -> str | None:
    """In words, the first setting that differs."""
    if old == new:
        return None
    if isinstance(old, dict) and isinstance(new, dict):
        if set(old) == set(new):
            return next(filter(None, (first_difference(old[key], new[key], f"{where} {key}") for key in new)))
        old = list(old)
        new = list(new)
    return f"{where.strip() or 'the record'} was {old!r}, and is now {new!r}"
