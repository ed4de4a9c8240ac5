"""The entry point. Every method found in these folders is registered, so there is no list to keep."""

import pkgutil
from collections.abc import Iterator
from importlib import import_module

import transposable_core as tx

_FOLDERS = (
    "transform",
    "covariance",
    "sphering",
    "test",
    "null",
    "fdr",
    "set_test",
    "workflow",
    "scenario",
    "scale",
    "check",
    "step",
    "partition",
    "metric",
    "r",
)


@tx.hookimpl
def transposable_methods() -> Iterator[tx.Method | tx.Workflow]:
    """Every built-in method and workflow."""
    for name in _FOLDERS:
        folder = import_module(f"{__package__}.{name}")
        for found in pkgutil.iter_modules(folder.__path__, f"{folder.__name__}."):
            members = vars(import_module(found.name)).values()
            yield from (member for member in members if isinstance(member, tx.Method | tx.Workflow))
