"""Turn a workflow, overrides and options into checked steps, and run them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from transposable_core.contracts.method import IMBALANCE_OPTION, STAGES, THRESHOLD_OPTION, Method, Workflow
from transposable_core.errors import InputError, listing
from transposable_core.prepare.choice import AUTO
from transposable_core.registry import get_method
from transposable_core.runner import stages
from transposable_core.runner.call import Rng, Step, as_seed
from transposable_core.runner.compatibility import check_counts, check_covariance_use, check_fits
from transposable_core.runner.diagnostics_step import run_diagnostics
from transposable_core.runner.fdr_step import run_fdr
from transposable_core.runner.second_answer import second_answer
from transposable_core.runner.test_step import compute_statistics, run_null
from transposable_core.runner.transform_step import TransformChoice
from transposable_core.runner.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Plan:
    """The transform and the steps of one analysis by stage, and the workflow's name unless a stage was replaced."""

    workflow: str | None
    transform: TransformChoice
    steps: Mapping[str, Step]

    def run(self, work: Workspace) -> Workspace:
        """Run every stage on a workspace that has its design. Misfits are refused before any work."""
        gives: set[str] = set()
        for step in self.steps.values():
            rows = work.eligible(step.method.supports)
            check_fits(step.method, work.design(rows), int(rows.sum()), gives)
            check_counts(step.method, work)
            gives |= step.method.gives
        work = self._with_covariance(work)
        # The second answer goes first, so that its copy of the data is gone before those that are stored are made.
        second = second_answer(work, self.steps)
        work = second.add_to(self.adjust(self._tested(work, diagnose=True)))
        return replace(work, analysis=replace(work.analysis, workflow=self.workflow))

    def fit(self, work: Workspace) -> Workspace:
        """Run the stages up to the p-values of the leading answer, without the diagnostics."""
        work = self._with_covariance(work)
        if work.analysis.max_imbalance is None:
            return self._tested(work, diagnose=False)
        second = second_answer(work, {stage: step for stage, step in self.steps.items() if stage != "fdr"})
        return second.add_to(self._tested(work, diagnose=False))

    def adjust(self, work: Workspace) -> Workspace:
        """Run the FDR method on what `fit` gave."""
        return run_fdr(work, self.steps["fdr"], self.steps["test"])

    def with_seed(self, seed: int) -> Plan:
        """The same plan with other random numbers."""
        steps = {stage: replace(step, seed=seed) for stage, step in self.steps.items()}
        return replace(self, transform=replace(self.transform, seed=seed), steps=steps)

    def _with_covariance(self, work: Workspace) -> Workspace:
        return stages.run_covariance(work, self.steps["covariance"]) if "covariance" in self.steps else work

    def _tested(self, work: Workspace, *, diagnose: bool) -> Workspace:
        work = stages.run_sphering(work, self.steps["sphering"])
        return run_test_stage(work, self.steps["test"], self.steps["null"], diagnose=diagnose)


def run_test_stage(work: Workspace, test: Step, null: Step, *, diagnose: bool = True) -> Workspace:
    """The test, its null, and the diagnostics that set them beside an unadjusted test."""
    tested = compute_statistics(work, test)
    work = run_null(work, tested, null)
    return run_diagnostics(work, test, tested) if diagnose else work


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
    plan = route_options(transform, chosen, _inherited(base, chosen["test"]), defaults, options, rng=rng)
    return replace(plan, workflow=base.name if intact else None)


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
    transform: TransformChoice | None, chosen: Mapping[str, Method], *layers: Mapping[str, Any], rng: Rng
) -> Plan:
    """Give each option to every method that takes it, or as `stage__option` to one. Later layers win."""
    routed: dict[str, dict[str, Any]] = {stage: {} for stage in ("transform", *chosen)}
    for options in layers:
        for name in sorted(options, key=lambda name: "__" in name):
            found = takers(transform, chosen, name)
            if not found:
                raise _no_such_option(name, [*chosen.values()], [] if transform is None else transform.candidates)
            for stage in found:
                routed[stage][name.rpartition("__")[2]] = options[name]
    seed = as_seed(rng)
    transform = replace(transform or TransformChoice(), options=routed["transform"], seed=seed)
    if transform.method is not None:
        transform.step(transform.method)  # This refuses a missing option before any data is read.
    return Plan(None, transform, {stage: Step.of(stage, chosen[stage], routed[stage], seed) for stage in chosen})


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
