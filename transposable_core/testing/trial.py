"""A small study with a known truth, and one way to run any stage or workflow on it."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.method import STAGES, Method, Workflow
from transposable_core.experiment import TransposableExperiment
from transposable_core.registry import get_method

N_FEATURES, N_SAMPLES, N_CHANGED = 400, 24, 20
EFFECTS = np.where(np.arange(N_FEATURES) < N_CHANGED, 3.0 * (-1) ** np.arange(N_FEATURES), 0.0)
"""Treated minus control, in units of the noise."""

AGE = 40 + 10 * np.sin(2.0 * np.arange(N_SAMPLES))
_TREATED = np.arange(N_SAMPLES) >= N_SAMPLES // 2
_SHEET = {
    "group": np.where(_TREATED, "treated", "control"),
    "batch": np.resize(["a", "b", "c"], N_SAMPLES),
    "stage": np.repeat(["early", "middle", "late"], N_SAMPLES // 3),
    "age": AGE,
}


def study(*, changed: bool = True) -> Array:
    """Independent normal noise about 8, features by samples, with `EFFECTS` unless told."""
    noise = np.random.default_rng(0).normal(8, size=(N_FEATURES, N_SAMPLES))
    return noise + changed * np.outer(EFFECTS, _TREATED)


@dataclass(frozen=True, eq=False)
class Trial:
    """What is being checked, a method of any kind or a workflow, with the author's options."""

    subject: Any
    options: Mapping[str, Any]

    @property
    def methods(self) -> list[Method]:
        """A workflow's methods, or the one method."""
        return _stages(self.subject) if isinstance(self.subject, Workflow) else [self.subject]

    @cached_property
    def results(self) -> pd.DataFrame:
        """The results on `study()`, which several checks start from."""
        return self.analyze(study())

    def analyze(
        self, values: Array, *, formula: str = "~ group", joint: bool = False, order: slice = slice(None)
    ) -> pd.DataFrame:
        """The results, among plain other stages if the subject is one stage. The features are given in `order`."""
        workflow = self.subject if isinstance(self.subject, Workflow) else _around(self.subject)
        samples = pd.DataFrame(_SHEET).rename(index=str)
        features = pd.DataFrame({"control": np.arange(N_FEATURES) >= N_FEATURES // 2}).rename(index=str)
        experiment = TransposableExperiment(
            AnnData(values[order].T.copy(), obs=samples, var=features.iloc[order].copy())
        )
        settings = {"contrast": ("group", "treated", "control"), **_required(workflow), **self.options}
        if joint:
            formula, settings["contrast"] = "~ stage", "stage"
            settings["test"] = None if self.subject.kind == "test" else "f"
        return (
            experiment.analyze(formula, workflow=workflow, transform="none", **settings).results().loc[features.index]
        )


def _stages(workflow: Workflow) -> list[Method]:
    return [get_method(stage, name) for stage in STAGES if (name := getattr(workflow, stage)) is not None]


def _around(method: Method) -> Workflow:
    stages: dict[str, Any] = {"test": "t", method.kind: method}
    if method.kind == "covariance":
        stages["sphering"] = "gls"
    elif "covariance" in method.requests:
        stages["covariance"] = "ledoit_wolf"
    return Workflow("conformance", **stages)


def _required(workflow: Workflow) -> dict[str, Any]:
    """Values for the required options that point into the object."""
    filled: dict[str, Any] = {}
    for method in _stages(workflow):
        offered = {
            **dict.fromkeys(method.sample_columns, "batch"),
            **dict.fromkeys(method.feature_sets, "control"),
            **dict.fromkeys(method.sample_matrices, np.eye(N_SAMPLES)),
        }
        filled |= {name: value for name, value in offered.items() if method.options[name] is inspect.Parameter.empty}
    return filled
