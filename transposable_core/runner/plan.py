"""Turn a workflow, the methods that replace its own, and the options into checked calls."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from transposable_core.contracts.method import IMBALANCE_OPTION, OWN_PACKAGE, STAGES, THRESHOLD_OPTION, Method, Workflow
from transposable_core.errors import InputError, listing
from transposable_core.registry import get_method, registry
from transposable_core.runner.call import Call, Rng, as_seed
from transposable_core.runner.compatibility import check_covariance_use

AUTO = "auto"
DEFAULT_WORKFLOW = "gls"
_DEFAULT_COVARIANCE = f"{OWN_PACKAGE}:conditional"
_PLAIN = Workflow("plain")


@dataclass(frozen=True, eq=False)
class TransformChoice:
    """The transform that was asked for, with its options.

    Attributes:
        method: None where the values are to decide.
    """

    method: Method | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0

    @classmethod
    def of(cls, wanted: str | Method | None) -> TransformChoice:
        """Look a transform up."""
        return cls(None if wanted in (None, AUTO) else get_method("transform", wanted))

    @property
    def candidates(self) -> list[Method]:
        """The transforms whose options may be given: the one that was asked for, or else the built-in ones."""
        if self.method is not None:
            return [self.method]
        own = (entry.item for entry in registry().of_kind("transform") if entry.package == OWN_PACKAGE)
        return [method for method in own if isinstance(method, Method)]

    def takes(self, option: str) -> bool:
        """Whether any transform that may run has that option."""
        return any(option in method.options for method in self.candidates)

    def call(self, method: Method) -> Call:
        """A transform with these options. One that was meant for another candidate is refused, never dropped."""
        if self.method is None and (others := [name for name in self.options if name not in method.options]):
            raise InputError(
                f"The values call for the transform {method.name!r}, which has no option {listing(others)}. "
                "Leave that out, or set transform (--transform)."
            )
        return Call.of("transform", method, self.options, self.seed)


@dataclass(frozen=True, eq=False)
class Plan:
    """Every method of an analysis, with its options.

    Attributes:
        workflow: Its name, unless a stage was replaced.
        scale: What chooses the transform, if none was asked for.
        calls: By stage.
        shares_block: Whether one `block=` went both to the default covariance and to a later stage.
    """

    workflow: str | None
    scale: Call
    transform: TransformChoice
    checks: Sequence[Call]
    calls: Mapping[str, Call]
    shares_block: bool = False

    @property
    def methods(self) -> list[Method]:
        """Those of the stages."""
        return [call.method for call in self.calls.values()]

    def with_seed(self, seed: int) -> Plan:
        """The same plan with other random numbers."""
        calls = {stage: replace(call, seed=seed) for stage, call in self.calls.items()}
        checks = [replace(check, seed=seed) for check in self.checks]
        return replace(self, transform=replace(self.transform, seed=seed), checks=checks, calls=calls)


def make_plan(
    workflow: str | Workflow,
    overrides: Mapping[str, str | Method | None],
    options: Mapping[str, Any],
    rng: Rng,
) -> Plan:
    """Resolve a workflow. The stages and the `transform` given in `overrides` replace its own."""
    base: Workflow = get_method("workflow", workflow)
    transform, chosen = choose_methods(base, overrides)
    check_covariance_use(chosen["sphering"], "covariance" in chosen)
    keeps_transform = base.transform is None or transform.method is TransformChoice.of(base.transform).method
    intact = keeps_transform and not any(overrides.get(stage) for stage in STAGES)
    # A workflow's own options may belong to a stage that was replaced.
    defaults = {name: value for name, value in base.options.items() if intact or takers(transform, chosen, name)}
    plan = route_options(transform, chosen, _inherited(base, chosen["test"]), defaults, options, rng=rng, base=base)
    covariance = plan.calls.get("covariance")
    is_default = covariance is not None and covariance.method is get_method("covariance", _DEFAULT_COVARIANCE)
    shares_block = is_default and "covariance__block" not in options and len(takers(transform, chosen, "block")) > 1
    return replace(plan, workflow=base.name if intact else None, shares_block=shares_block)


def _inherited(workflow: Workflow, test: Method) -> dict[str, Any]:
    """A test that replaces a moderated one is moderated too, if it can be."""
    if "moderated" in test.supports and "moderated" in get_method("test", workflow.test).gives:
        return {"test__moderated": True}
    return {}


def choose_methods(
    workflow: Workflow, overrides: Mapping[str, str | Method | None]
) -> tuple[TransformChoice, dict[str, Method]]:
    """The transform, and the method of each stage."""
    wanted = {stage: overrides.get(stage) or getattr(workflow, stage) for stage in STAGES}
    chosen = {stage: get_method(stage, name) for stage, name in wanted.items() if name is not None}
    uses_covariance = "covariance" in chosen["sphering"].requests
    if not overrides.get("covariance") and overrides.get("sphering") and not uses_covariance:
        chosen.pop("covariance", None)
    transform = overrides.get("transform")
    return TransformChoice.of(workflow.transform if transform in (None, AUTO) else transform), chosen


def route_options(
    transform: TransformChoice | None,
    chosen: Mapping[str, Method],
    *layers: Mapping[str, Any],
    rng: Rng,
    base: Workflow = _PLAIN,
) -> Plan:
    """Give each option to every method that takes it, or as `stage__option` to one. Later layers win.

    What neither a stage nor the transform takes may be `scale`, `checks`, or an option of those methods. So a
    stage that has an option of such a name keeps it.
    """
    routed: dict[str, dict[str, Any]] = {stage: {} for stage in ("transform", *chosen)}
    left: dict[str, Any] = {}
    for options in layers:
        for name in sorted(options, key=lambda name: "__" in name):
            found = takers(transform, chosen, name)
            if not found:
                left[name] = options[name]
            for stage in found:
                routed[stage][name.rpartition("__")[2]] = options[name]
    scale, checks = base.scale, base.checks
    if transform is not None:
        scale, checks = left.pop("scale", scale), _checks(left.pop("checks", True), checks)
    beside = [get_method("scale", scale), *dict.fromkeys(get_method("check", check) for check in checks)]
    if unknown := [name for name in left if not any(name in method.options for method in beside)]:
        raise _no_such_option(unknown[0], [*chosen.values()], [] if transform is None else transform.candidates)

    seed = as_seed(rng)
    transform = replace(transform or TransformChoice(), options=routed["transform"], seed=seed)
    if transform.method is not None:
        transform.call(transform.method)  # This refuses a missing option before any data is read.
    guess, *check_calls = (
        Call.of(method.kind, method, {name: left[name] for name in left if name in method.options}, seed)
        for method in beside
    )
    calls = {stage: Call.of(stage, chosen[stage], routed[stage], seed) for stage in chosen}
    return Plan(None, guess, transform, check_calls, calls)


def _checks(wanted: Any, usual: Sequence[str | Method]) -> Sequence[str | Method]:
    """`checks=` is true for the usual ones, false for none, one check, or a list in which true stands for the usual."""
    listed = wanted if isinstance(wanted, list | tuple) else [wanted]
    return [check for each in listed if each is not False for check in (usual if each is True else [each])]


def takers(transform: TransformChoice | None, chosen: Mapping[str, Method], name: str) -> list[str]:
    """The stages that an option goes to."""
    only, _, option = name.rpartition("__")
    found = [stage for stage, method in chosen.items() if only in ("", stage) and option in method.options]
    # Tests gained this option after plugins could have one of that name, so such a plugin keeps it to itself.
    if option == THRESHOLD_OPTION and "test" in found and len(found) > 1 and "threshold" in chosen["test"].supports:
        found.remove("test")
    # The same holds for the bound of the default covariance.
    if option == IMBALANCE_OPTION and "covariance" in found and "bound" in chosen["covariance"].supports:
        is_transforms = not only and transform is not None and transform.takes(option)
        if len(found) > 1 or is_transforms:
            found.remove("covariance")
    # A transform runs unasked in every analysis, so it must not share an option that was meant for a plugin.
    if not found and only in ("", "transform") and transform is not None and transform.takes(option):
        return ["transform"]
    return found


def _no_such_option(name: str, methods: list[Method], transforms: list[Method]) -> InputError:
    test = next((method for method in methods if method.kind == "test"), None)
    if test is not None and name.removeprefix("test__") == THRESHOLD_OPTION:
        text = f"The {test} cannot test against a threshold. Leave {THRESHOLD_OPTION} out, or keep the default test."
        return InputError(text, options=["test"])
    if methods and name.removeprefix("covariance__") == IMBALANCE_OPTION:
        text = f"{IMBALANCE_OPTION} needs the default covariance. Leave it out, or keep the default workflow."
        return InputError(text, options=["workflow"])
    names = listing(method.name for method in methods or transforms)
    offered = [f"; {each.name} takes {listing(each.options, 20)}" for each in (*methods, *transforms) if each.options]
    return InputError(f"None of the methods {names} has the option {name!r}{''.join(offered)}.")
