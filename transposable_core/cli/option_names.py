"""Keep a method's option apart from an argument of the analysis that has the same name."""

import inspect
from collections.abc import Mapping
from typing import Any

from transposable_core.errors import InputError
from transposable_core.experiment import TransposableExperiment
from transposable_core.registry import get_method
from transposable_core.runner.plan import choose_methods, takers

_CALLS = (TransposableExperiment.analyze, TransposableExperiment.analyze_each)
_ARGUMENTS = {"te", "left_out", *(name for call in _CALLS for name in inspect.signature(call).parameters)}


def apart_from_arguments(options: Mapping[str, Any], workflow: str, stages: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with such a name spelt as `stage__option`. One that no method takes is refused."""
    transform, methods = choose_methods(get_method("workflow", workflow), stages)
    apart = {name: value for name, value in options.items() if name not in _ARGUMENTS}
    for name in options.keys() - apart.keys():
        found = takers(transform, methods, name)
        if not found:
            flag = {"rng": "seed", "contrasts": "contrast"}.get(name, name).replace("_", "-")
            raise InputError(f"{name!r} is a setting of the run, and no option of its methods. Use --{flag}.")
        for stage in found:
            apart.setdefault(f"{stage}__{name}", options[name])
    return apart
