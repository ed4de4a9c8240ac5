"""Turn what the user asked for into labelled, checked scenarios, workflows and metrics."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

from transposable_core.contracts.method import OWN_PACKAGE, STAGES, Method, Workflow
from transposable_core.errors import InputError, TransposableWarning, listing
from transposable_core.registry import get_method
from transposable_core.registry.lookup import LATER_NAMES
from transposable_core.runner.call import Call
from transposable_core.runner.plan import DEFAULT_WORKFLOW, Plan, TransformChoice, choose_methods, make_plan, takers
from transposable_core.study.dataset import check_metric_label
from transposable_core.study.grids import Point, labelled_points, takes_one_value
from transposable_core.study.scoring import DEFAULT_METRICS

Spec: TypeAlias = str | Method | Workflow | Mapping[str, Any]
Specs: TypeAlias = Spec | Iterable[Spec]

# The names below came after methods could have options of any name. So a method that has such an option keeps it.
_OF_WORKFLOWS = ("design", "pseudobulk")
_OF_THE_STUDY = ("metrics", "per_feature")
_LATER_SCENARIO_OPTIONS = {"thinned": ("batch", "batch_level", "confounding", "block")}

_PSEUDOBULK_OPTIONS = ("by", "min_cells")


@dataclass(frozen=True, eq=False)
class Contender:
    """A workflow as a study runs it.

    Attributes:
        design: A formula in place of the scenario's.
        pseudobulk: The arguments with which the samples are summed first.
    """

    plan: Plan
    design: str | None = None
    pseudobulk: Mapping[str, Any] | None = None


@dataclass(frozen=True, eq=False)
class Study:
    """What is compared on what, and by which metrics; each under its label."""

    scenarios: Mapping[str, Call]
    workflows: Mapping[str, Contender]
    metrics: Mapping[str, Call]
    per_feature: bool
    notes: Sequence[str] = ()


def resolve(scenarios: Specs, workflows: Specs, shared: Mapping[str, Any]) -> Study:
    """Each shared option goes to every scenario and workflow that takes it and has no value of its own."""
    of_scenarios = _listed("scenario", scenarios)
    drawers = [get_method("scenario", name) for spec in of_scenarios for name in _as_list(_named("scenario", spec))]
    taken = {name for name in shared if any(_takes(each, name) and name not in _later(each) for each in drawers)}
    # A scenario with an option `transform` draws values that have had it, and they must not have it twice.
    offered = {name: value for name, value in shared.items() if name not in taken & {"transform", *_OF_WORKFLOWS}}
    points = labelled_points("workflow", _listed("workflow", workflows), offered, partial(_is_workflow_axis, taken))
    contenders = {label: _contender(point, taken) for label, point in points.items()}
    plans = [each.plan for each in contenders.values()]
    stages = [method for plan in plans for method in (*plan.transform.candidates, *plan.methods)]
    taken |= {name for name in shared if any(_takes(method, name) for method in stages)}

    withheld = _withheld(drawers, stages, shared)
    points = labelled_points("scenario", of_scenarios, shared, partial(_is_scenario_axis, withheld))
    steps = {label: _scenario(point, withheld) for label, point in points.items()}
    known = {*taken, "transform", *_OF_WORKFLOWS, *_OF_THE_STUDY}
    if unused := [name for name in shared if name not in known and not any(_takes(each, name) for each in drawers)]:
        options = sorted({name for method in (*drawers, *stages) for name in method.options})
        raise InputError(
            f"No scenario or workflow has the option {listing(unused)}. They take {listing(options, most=60)}."
        )
    own = {name: value for name, value in shared.items() if name in _OF_THE_STUDY and name not in taken}
    notes = [note for name in shared if (note := _told(name, steps, contenders))]
    return Study(steps, contenders, _metrics(own.get("metrics", ())), bool(own.get("per_feature")), notes)


def call_of(kind: str, spec: Mapping[str, Any]) -> Call:
    """A scenario or a metric with its options."""
    return Call.of(kind, _named(kind, spec), {name: value for name, value in spec.items() if name != kind})


def _listed(kind: str, given: Any) -> list[dict[str, Any]]:
    """Each scenario, workflow or metric as a dict of arguments."""
    specs = list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [given]
    if not specs and kind != "metric":
        raise InputError(f"A study needs at least one {kind}.")
    for spec in specs:
        if isinstance(spec, Method) and kind == "workflow" and spec.kind in ("transform", *STAGES):
            raise InputError(
                f"The {spec} is one stage. Put it in a workflow: {{'workflow': NAME, {spec.kind!r}: method}}."
            )
    return [dict(spec) if isinstance(spec, Mapping) else {kind: spec} for spec in specs]


def _named(kind: str, spec: Mapping[str, Any]) -> Any:
    if kind not in spec:
        raise InputError(f"Name the {kind} beside its options, as in {{{kind!r}: NAME, OPTION: VALUE}}.")
    return spec[kind]


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _takes(method: Method, name: str) -> bool:
    """Whether a method has an option, which is named plainly or as `kind__option`."""
    kind, _, option = name.rpartition("__")
    return kind in ("", method.kind) and option in method.options


def _later(scenario: Method) -> Sequence[str]:
    later = _LATER_SCENARIO_OPTIONS.get(scenario.name, ()) if scenario.kind == "scenario" else ()
    return later if later and _is_built_in(scenario) else ()


def _is_built_in(method: Method) -> bool:
    return method is get_method(method.kind, f"{OWN_PACKAGE}:{method.name}")


def _is_later(method: Method) -> bool:
    return method.name in LATER_NAMES.get(method.kind, ()) and _is_built_in(method)


def _withheld(scenarios: list[Method], stages: list[Method], shared: Mapping[str, Any]) -> list[Method]:
    """The scenarios that do not get their later options, since a released program may have meant each for another."""
    released = [each for each in (*scenarios, *stages) if not _is_later(each)]
    taken = {name for name in shared if any(_takes(each, name) and name not in _later(each) for each in released)}
    withheld = []
    for method in dict.fromkeys(scenarios):
        given = [name for name in _later(method) if name in shared and f"scenario__{name}" not in shared]
        if given and taken.issuperset(given):
            withheld.append(method)
            text = (
                f"The option {listing(given)} went to other methods, and not to the scenario {method.name!r}. "
                f"To give it to that too, add scenario__{given[0]}=."
            )
            warnings.warn(text, TransposableWarning, stacklevel=4)
    return withheld


def _told(name: str, scenarios: Mapping[str, Call], workflows: Mapping[str, Contender]) -> str | None:
    """Name the workflows that get a column by which a scenario draws, since their labels do not show it."""
    told = [
        label
        for label, workflow in workflows.items()
        if any(name in call.options and name in call.method.sample_columns for call in workflow.plan.calls.values())
    ]
    if not told or not any(name in step.options for step in scenarios.values()):
        return None
    return f"{name}= also went to the workflows {listing(told)}. For the scenarios alone, write scenario__{name}=."


def _shared_with_scenario(point: Point, withheld: list[Method]) -> list[str]:
    method = get_method("scenario", point.own["scenario"])
    barred = [*point.own, *(_later(method) if method in withheld else ())]
    names = [name for name in point.shared if _takes(method, name) and name not in barred]
    return [name for name in names if name.rpartition("__")[2] not in point.own]


def _is_scenario_axis(withheld: list[Method], point: Point, name: str) -> bool:
    if name not in point.own and name not in _shared_with_scenario(point, withheld):
        return False
    return takes_one_value(get_method("scenario", point.own["scenario"]), name)


def _scenario(point: Point, withheld: list[Method]) -> Call:
    shared = {name.rpartition("__")[2]: point.shared[name] for name in _shared_with_scenario(point, withheld)}
    return call_of("scenario", {**shared, **point.own})


@dataclass(frozen=True, eq=False)
class _Stages:
    """The methods that a workflow's point names, and all the options that go to it."""

    workflow: Workflow
    overrides: dict[str, Any]
    transform: TransformChoice
    methods: dict[str, Method]
    options: dict[str, Any]

    @classmethod
    def of(cls, point: Point, for_scenarios: set[str]) -> _Stages:
        own = dict(point.own)
        workflow = get_method("workflow", own.pop("workflow", DEFAULT_WORKFLOW))
        overrides = {stage: own.pop(stage, None) for stage in STAGES}
        overrides["transform"] = own.pop("transform", None if workflow.transform else point.shared.get("transform"))
        transform, methods = choose_methods(workflow, overrides)
        shared = {}
        for name, value in point.shared.items():
            # An option that a scenario takes is not also given to a transform, which runs unasked.
            is_taken = name in _OF_WORKFLOWS or takers(None if name in for_scenarios else transform, methods, name)
            if is_taken and name.rpartition("__")[2] not in own:
                shared[name] = value
        return cls(workflow, overrides, transform, methods, {**shared, **own})

    def takers(self, name: str) -> list[Method]:
        stages = takers(self.transform, self.methods, name)
        found = self.transform.candidates if stages == ["transform"] else [self.methods[stage] for stage in stages]
        return [method for method in found if _takes(method, name)]


def _is_workflow_axis(for_scenarios: set[str], point: Point, name: str) -> bool:
    if name == "transform" and name not in point.own:
        return get_method("workflow", point.own.get("workflow", DEFAULT_WORKFLOW)).transform is None
    if name in ("transform", *STAGES) and name in point.own:
        return True
    stages = _Stages.of(point, for_scenarios)
    if name not in stages.options:
        return False
    methods = stages.takers(name)
    return all(takes_one_value(method, name) for method in methods) if methods else name == "design"


def _contender(point: Point, for_scenarios: set[str]) -> Contender:
    stages = _Stages.of(point, for_scenarios)
    options = dict(stages.options)
    design, summing = (None if stages.takers(name) else options.pop(name, None) for name in _OF_WORKFLOWS)
    if not isinstance(design, str | None):
        raise InputError(f"design must be a formula, such as '~ batch + group', not {design!r}.")
    # The seed is replaced for each draw.
    return Contender(make_plan(stages.workflow, stages.overrides, options, 0), design, _pseudobulk(summing))


def _pseudobulk(given: Any) -> dict[str, Any] | None:
    if given is None:
        return None
    arguments = dict(given) if isinstance(given, Mapping) else {"by": given}
    by = arguments.get("by")
    by = list(by) if isinstance(by, list | tuple) else [by]
    if not by or not all(isinstance(name, str) for name in by) or set(arguments) - set(_PSEUDOBULK_OPTIONS):
        raise InputError(
            f"pseudobulk must name the donors' column, or be a dict of {listing(_PSEUDOBULK_OPTIONS)}, not {given!r}."
        )
    return {**arguments, "by": by}


def _metrics(given: Any) -> dict[str, Call]:
    """The built-in ones, and then those that were asked for."""

    def is_axis(point: Point, name: str) -> bool:
        return takes_one_value(get_method("metric", _named("metric", point.own)), name)

    metrics = {name: Call.of("metric", f"{OWN_PACKAGE}:{name}", {}) for name in DEFAULT_METRICS}
    for label, point in labelled_points("metric", _listed("metric", given), {}, is_axis).items():
        check_metric_label(label)
        metrics[label] = call_of("metric", point.own)
    return metrics
