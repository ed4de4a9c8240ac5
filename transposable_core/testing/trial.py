"""One way to run any transform, stage or workflow on the small study."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.method import STAGES, Method, Workflow
from transposable_core.errors import TransposableError
from transposable_core.experiment import TransposableExperiment
from transposable_core.registry import PROJECT, get_method
from transposable_core.testing.studies import (
    CONTRAST,
    EFFECTS,
    N_CHANGED,
    N_SAMPLES,
    Form,
    feature_table,
    sample_sheet,
    study,
)

ALPHA = 0.1
# A method must call this share of the effects, and estimate their size to within this share.
_LEAST_POWER = 0.75
_SIZE_TOLERANCE = 0.25


@dataclass(frozen=True, eq=False)
class Trial:
    """What is being checked, a method of any kind or a workflow, with the author's options."""

    subject: Any
    options: Mapping[str, Any]

    @property
    def workflow(self) -> Workflow:
        """The subject, among plain other stages if it is a single method."""
        return self.subject if isinstance(self.subject, Workflow) else _around(self.subject)

    @property
    def methods(self) -> list[Method]:
        """A workflow's methods, or the one method."""
        return _methods(self.subject) if isinstance(self.subject, Workflow) else [self.subject]

    @property
    def is_of_parts(self) -> bool:
        """Whether a transform takes the features for counted parts of a whole, none of which can be missing."""
        return any("composition" in method.gives for method in self.methods)

    @cached_property
    def form(self) -> Form:
        """The values to check on, which a transform shows by what it makes of them."""
        if self.is_of_parts or any("counts" in method.needs for method in self.methods):
            return Form.COUNTS
        if self.workflow.transform is None:
            return Form.LOGS
        with suppress(TransposableError), np.errstate(all="ignore"):
            if self._run(study(Form.COUNTS), Form.COUNTS).steps()["design"]["from_counts"]:
                return Form.COUNTS
        for form in (Form.LOGS, Form.INTENSITIES, Form.PROPORTIONS):
            with suppress(TransposableError), np.errstate(all="ignore"):
                if not missed(self.analyze(study(form), form=form)):
                    return form
        return Form.INTENSITIES

    @cached_property
    def results(self) -> pd.DataFrame:
        """The results on the plain study, which several checks start from."""
        return self.analyze(study(self.form))

    def analyze(self, values: Array, *, form: Form | None = None, **how: Any) -> pd.DataFrame:
        """The results, in the study's order of features, whatever `order` the method is given them in."""
        return self._run(values, form or self.form, **how).results().loc[feature_table(len(values)).index]

    def _run(
        self,
        values: Array,
        form: Form,
        *,
        formula: str = "~ group",
        joint: bool = False,
        order: slice = slice(None),
        transform: Method | None = None,
        **replaced: Any,
    ) -> TransposableExperiment:
        adata = AnnData(values[order].T.copy(), obs=sample_sheet(), var=feature_table(len(values)).iloc[order].copy())
        usual = "counts" if form is Form.COUNTS else "none"
        settings = {
            "contrast": CONTRAST,
            "transform": transform or self.workflow.transform or f"{PROJECT}:{usual}",
            **_required(self.workflow),
            **self.options,
            **replaced,
        }
        if joint:
            formula = "~ stage"
            settings["contrast"] = "stage"
            settings["test"] = None if self.subject.kind == "test" else "f"
        return TransposableExperiment(adata).analyze(formula, workflow=self.workflow, **settings)


def missed(results: pd.DataFrame) -> str | None:
    """How the results fall short of the plain truth in `EFFECTS`."""
    changed = results.iloc[:N_CHANGED]
    if (found := (changed["adj_p_value"] <= ALPHA).sum()) < _LEAST_POWER * N_CHANGED:
        return f"Only {found} of {N_CHANGED} large effects were called at an FDR of {ALPHA}."
    ratio = (changed["log_fc"] / EFFECTS[:N_CHANGED]).median()
    if not abs(ratio - 1) < _SIZE_TOLERANCE:
        return (
            f"The effects were {ratio:.2f} times the truth. "
            "Give treated minus control, in the data's units, or in log2 for counts and intensities."
        )
    # An F statistic is positive, and so opposes only half of the effects.
    if (changed["statistic"] * EFFECTS[:N_CHANGED] < 0).mean() > _LEAST_POWER:
        return "The statistics have the opposite sign to the effects. Give treated minus control."
    return None


def _methods(workflow: Workflow) -> list[Method]:
    names = {kind: getattr(workflow, kind) for kind in ("transform", *STAGES)}
    return [get_method(kind, name) for kind, name in names.items() if name is not None]


def _around(method: Method) -> Workflow:
    """The plainest workflow in which a single method has an effect."""
    stages: dict[str, Any] = {"test": "t", method.kind: method}
    if method.kind == "covariance":
        stages["sphering"] = "gls"
    elif "covariance" in method.requests:
        stages["covariance"] = "ledoit_wolf"
    return Workflow("conformance", **stages)


def _required(workflow: Workflow) -> dict[str, Any]:
    """Values for the required options that point into the object."""
    filled: dict[str, Any] = {}
    for method in _methods(workflow):
        offered = {
            **dict.fromkeys(method.sample_columns, "batch"),
            **dict.fromkeys(method.feature_sets, "control"),
            **dict.fromkeys(method.feature_columns, "covariate"),
            **dict.fromkeys(method.sample_matrices, np.eye(N_SAMPLES)),
        }
        filled |= {name: value for name, value in offered.items() if method.options[name] is inspect.Parameter.empty}
    return filled
