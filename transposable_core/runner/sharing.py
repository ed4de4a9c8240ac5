"""Let the contrasts of one call share their dense values and their transform, where that changes no result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design
from transposable_core.contracts.results import Transformed
from transposable_core.storage.values import dense_values


class Shared:
    """What an analysis leaves to the next one, which must have the same layer, transform and options."""

    def __init__(self) -> None:
        self._dense: Array | None = None
        self._transformed: Transformed | None = None
        self._transformed_under: list[Any] = []

    def dense(self, matrix: Any) -> Array:
        """The stored matrix as `dense_values` gives it."""
        if self._dense is None:
            self._dense = dense_values(matrix)
        return self._dense

    def transformed(
        self, run: Callable[[Design], Transformed], name: str, design: Design, samples: Array
    ) -> Transformed:
        """A transform's result. It is kept for the same design matrix, unless the transform looked at the contrast."""
        under: list[Any] = [name, design.matrix, samples]
        if self._transformed is not None and all(map(np.array_equal, under, self._transformed_under)):
            return self._transformed
        watched = _WatchedDesign(**{field.name: getattr(design, field.name) for field in fields(design)})
        result = run(watched)
        self._transformed = None if watched.has_shown_contrast else result
        self._transformed_under = under
        return result


class _WatchedDesign(Design):
    """A design that notes whether anything has asked what is compared."""

    has_shown_contrast = False

    def __getattribute__(self, name: str) -> Any:
        if name in ("contrast", "groups"):
            object.__setattr__(self, "has_shown_contrast", True)
        return super().__getattribute__(name)
