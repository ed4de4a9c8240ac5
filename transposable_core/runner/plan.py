"""Turn a workflow, overrides and options into five checked steps, and run them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from transposable_core.contracts.method import STAGES, Method, Workflow
from transposable_core.errors import InputError, listing
from transposable_core.registry import get_method
from transposable_core.runner import stages
from transposable_core.runner.call import Rng, Step, as_seed
from transposable_core.runner.compatibility import check_covariance_use, check_fits
from transposable_core.runner.diagnostics_step import run_diagnostics
from transposable_core.runner.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Plan:
    """The steps of one analysis by stage, and the workflow's name unless a stage was replaced."""

    workflow: str | None
    steps: Mapping[str, Step]

    def run(self, work: Workspace) -> Workspace:
        """Run every stage on a workspace that has its design. Misfits are refused before any work."""
        gives: set[str] = set()
        for step in self.steps.values():
            rows = work.eligible(step.method.supports)
            check_fits(step.method, work.design(rows), int(rows.sum()), gives)
            gives |= step.method.gives
        if "covariance" in self.steps:
            work = stages.run_covariance(work, self.steps["covariance"])
        work = stages.run_sphering(work, self.steps["sphering"])
        work = run_test_stage(work, self.steps["test"], self.steps["null"])
        work = stages.run_fdr(work, self.steps["fdr"], self.steps["test"])
        return replace(work, analysis=replace(work.analysis, workflow=self.workflow))


def run_test_stage(work: Workspace, test: Step, null: Step) -> Workspace:
    """The test, its null, and the diagnostics that set them beside an unadjusted test."""
    return run_diagnostics(stages.run_test(work, test, null), test)


def make_plan(
    workflow: str | Workflow,
    overrides: Mapping[str, str | Method | None],
    options: Mapping[str, Any],
    rng: Rng,
) -> Plan:
    """Resolve a workflow. Stages given in `overrides` replace its own."""
    base: Workflow = get_method("workflow", workflow)
    wanted = {stage: overrides.get(stage) or getattr(base, stage) for stage in STAGES}
    chosen = {stage: get_method(stage, name) for stage, name in wanted.items() if name is not None}
    uses_covariance = "covariance" in chosen["sphering"].requests
    if not overrides.get("covariance") and overrides.get("sphering") and not uses_covariance:
        chosen.pop("covariance", None)
    check_covariance_use(chosen["sphering"], "covariance" in chosen)
    # A workflow's own options may belong to a stage that was replaced.
    intact = not any(overrides.values())
    defaults = {name: value for name, value in base.options.items() if intact or _takers(chosen, name)}
    return Plan(base.name if intact else None, make_steps(chosen, defaults, options, rng=rng))


def make_steps(chosen: Mapping[str, Method], *layers: Mapping[str, Any], rng: Rng) -> dict[str, Step]:
    """Give each option to every method that takes it, or as `stage__option` to one. Later layers win."""
    routed: dict[str, dict[str, Any]] = {stage: {} for stage in chosen}
    for options in layers:
        for name in sorted(options, key=lambda name: "__" in name):
            takers = _takers(chosen, name)
            if not takers:
                offered = [f"{m.name} takes {listing(m.options, 20)}" for m in chosen.values() if m.options]
                raise InputError(
                    f"None of the methods {listing(m.name for m in chosen.values())} has the option {name!r}"
                    + "".join(f"; {text}" for text in offered)
                    + "."
                )
            for stage in takers:
                routed[stage][name.rpartition("__")[2]] = options[name]
    seed = as_seed(rng)
    return {stage: Step.of(stage, method, routed[stage], seed) for stage, method in chosen.items()}


def _takers(chosen: Mapping[str, Method], name: str) -> list[str]:
    only, _, option = name.rpartition("__")
    return [stage for stage, method in chosen.items() if only in ("", stage) and option in method.options]
