"""Let the contrasts of one call share the work that does not depend on what is compared."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design
from transposable_core.contracts.results import Transformed

_Result = TypeVar("_Result")


class Shared:
    """What an analysis leaves to the next one, which must have the same layer, transform and options.

    Args:
        keeps: False for an analysis that has no next one, so that nothing stays in memory.
    """

    def __init__(self, *, keeps: bool = True) -> None:
        self._keeps = keeps
        self._last_calls: dict[Any, tuple[tuple[Any, ...], Any]] = {}

    def once(self, function: Callable[..., _Result], *arguments: Any) -> _Result:
        """`function(*arguments)`, unless its last call had the same arguments. The result must not be changed."""
        if self._was_called(function, arguments):
            return self._last_calls[function][1]
        result = function(*arguments)
        self._keep(function, arguments, result)
        return result

    def transformed(
        self, run: Callable[[Design], Transformed], name: str, design: Design, samples: Array
    ) -> Transformed:
        """A transform's result. It is kept for the same design matrix, unless the transform looked at the contrast."""
        arguments = (name, design.matrix, samples)
        if self._was_called("transform", arguments):
            return self._last_calls["transform"][1]
        watched = _WatchedDesign(**{field.name: getattr(design, field.name) for field in fields(design)})
        result = run(watched)
        if not watched.has_shown_contrast:
            self._keep("transform", arguments, result)
        return result

    def _was_called(self, work: Any, arguments: tuple[Any, ...]) -> bool:
        return work in self._last_calls and _same(arguments, self._last_calls[work][0])

    def _keep(self, work: Any, arguments: tuple[Any, ...], result: Any) -> None:
        if self._keeps:
            self._last_calls[work] = (arguments, result)


NOTHING_SHARED = Shared(keeps=False)


def without_contrast(design: Design) -> Design:
    """The model alone, for work that needs only its residuals and so can be shared."""
    return Design(design.matrix, np.zeros(design.matrix.shape[1]))


def _same(first: Any, second: Any) -> bool:
    """Arrays, designs, tuples, text and numbers are compared by value, and anything else by identity."""
    if first is second:
        return True
    if type(first) is not type(second):
        return False
    if isinstance(first, np.ndarray):
        return np.array_equal(first, second)
    if isinstance(first, Design):
        return all(_same(getattr(first, field.name), getattr(second, field.name)) for field in fields(first))
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    return isinstance(first, str | int | float) and first == second


class _WatchedDesign(Design):
    """A design that notes whether anything has asked what is compared."""

    has_shown_contrast = False

    def __getattribute__(self, name: str) -> Any:
        if name in ("contrast", "groups"):
            object.__setattr__(self, "has_shown_contrast", True)
        return super().__getattribute__(name)
