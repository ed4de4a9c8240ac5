"""The one pluggy hook. It only registers things; the runner calls the methods."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from transposable_core.contracts.method import Method, Workflow

PROJECT = "transposable"

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def transposable_methods() -> Iterable[Method | Workflow]:  # type: ignore[empty-body]
    """Return the methods and workflows that this plugin supplies."""
