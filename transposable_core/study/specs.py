"""Turn what the user asked for into labelled, checked scenarios and plans."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any, TypeAlias

from transposable_core.contracts.method import STAGES, Method, Workflow
from transposable_core.errors import InputError, listing
from transposable_core.registry import get_method
from transposable_core.runner.call import Call
from transposable_core.runner.plan import DEFAULT_WORKFLOW, Plan, choose_methods, make_plan, takers

Spec: TypeAlias = str | Method | Workflow | Mapping[str, Any]
Specs: TypeAlias = Spec | Iterable[Spec]


def resolve(scenarios: Specs, workflows: Specs, shared: Mapping[str, Any]) -> tuple[dict[str, Call], dict[str, Plan]]:
    """Each shared option goes to every scenario and workflow that takes it and has no value of its own."""
    steps = {label: scenario_step(spec, shared) for label, spec in _labelled("scenario", scenarios).items()}
    methods = [step.method for step in steps.values()]
    # A scenario with an option `transform` draws values that have had it, and they must not have it twice.
    if any(_takes(method, "transform") for method in methods):
        shared = {name: value for name, value in shared.items() if name != "transform"}
    plans = {label: _plan(spec, shared, methods) for label, spec in _labelled("workflow", workflows).items()}
    for plan in plans.values():
        methods += [*plan.transform.candidates, *(step.method for step in plan.calls.values())]
    unused = [name for name in shared if name != "transform" and not any(_takes(method, name) for method in methods)]
    if unused:
        offered = sorted({name for method in methods for name in method.options})
        raise InputError(
            f"No scenario or workflow has the option {listing(unused)}. They take {listing(offered, most=40)}."
        )
    return steps, plans


def _labelled(kind: str, given: Any) -> dict[str, dict[str, Any]]:
    """Each scenario or workflow as a dict of arguments, under its label."""
    if not isinstance(given, Iterable) or isinstance(given, str | Mapping):
        given = [given]
    specs = [_arguments(kind, spec) for spec in given]
    labels = []
    for spec in specs:
        label = spec.pop("label", None)
        labels.append(str(label or _label(kind, spec)))
    if not labels:
        raise InputError(f"A study needs at least one {kind}.")
    if twice := sorted({label for label in labels if labels.count(label) > 1}):
        raise InputError(f"The {kind} {listing(twice)} is given twice. Give each its own label.")
    return dict(zip(labels, specs, strict=True))


def scenario_step(spec: Mapping[str, Any], shared: Mapping[str, Any]) -> Call:
    """A scenario with its options."""
    options = dict(spec)
    if "scenario" not in options:
        raise InputError("Name the scenario beside its options, as in {'scenario': 'random_effects', 'effect': 2}.")
    method = get_method("scenario", options.pop("scenario"))
    taken = {name.rpartition("__")[2]: value for name, value in shared.items() if _takes(method, name)}
    return Call.of("scenario", method, {**taken, **options})


def _plan(spec: Mapping[str, Any], shared: Mapping[str, Any], scenarios: list[Method]) -> Plan:
    """A workflow with its own options, and with those shared ones that its methods take."""
    options = dict(spec)
    workflow = get_method("workflow", options.pop("workflow", DEFAULT_WORKFLOW))
    overrides = {stage: options.pop(stage, None) for stage in STAGES}
    overrides["transform"] = options.pop("transform", None if workflow.transform else shared.get("transform"))
    transform, methods = choose_methods(workflow, overrides)
    taken = {}
    for name, value in shared.items():
        has_own_value = name.rpartition("__")[2] in options
        # An option that a scenario takes is not also given to a transform, which runs unasked.
        is_for_scenario = any(_takes(each, name) for each in scenarios)
        if not has_own_value and takers(None if is_for_scenario else transform, methods, name):
            taken[name] = value
    # The seed is replaced for each draw.
    return make_plan(workflow, overrides, {**taken, **options}, 0)


def _takes(method: Method, name: str) -> bool:
    """Whether a method has an option, which is named plainly or as `kind__option`."""
    kind, _, option = name.rpartition("__")
    return kind in ("", method.kind) and option in method.options


def _arguments(kind: str, spec: Any) -> dict[str, Any]:
    if isinstance(spec, Method) and kind == "workflow" and spec.kind in ("transform", *STAGES):
        raise InputError(f"The {spec} is one stage. Put it in a workflow: {{'workflow': NAME, {spec.kind!r}: method}}.")
    return dict(spec) if isinstance(spec, Mapping) else {kind: spec}


def _label(kind: str, spec: Mapping[str, Any]) -> str:
    """As it would be typed on the command line: `gls+null=empirical`."""
    head = [_text(spec[kind])] if kind in spec else []
    return "+".join(head + [f"{name}={_text(value)}" for name, value in spec.items() if name != kind])


def _text(value: Any) -> str:
    if isinstance(value, Method | Workflow):
        return value.name
    plain = isinstance(value, str | int | float | PathLike | None) or getattr(value, "ndim", None) == 0
    return str(value) if plain else type(value).__name__
