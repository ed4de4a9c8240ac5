"""Expand each list of values into a grid, and label its points."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, TypeAlias

from transposable_core.contracts.method import STAGES, Method, Workflow
from transposable_core.errors import InputError, listing

_WORDS_OF_SINGLE_VALUES = {"bool", "int", "float", "str", "None", "Optional", "Union", "Literal", "typing"}
_QUOTED = re.compile(r"(?<=[\[ ])'[^']*'(?=[\],])")


@dataclass(frozen=True, eq=False)
class Point:
    """A scenario, workflow or metric as it was asked for.

    Attributes:
        own: Its name and its own options.
        shared: The options of the whole study.
        varied: The names of those, of either sort, that have been set to one value of their list.
    """

    own: Mapping[str, Any]
    shared: Mapping[str, Any]
    varied: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Any:
        return self.own[name] if name in self.own else self.shared[name]


IsAxis: TypeAlias = Callable[[Point, str], bool]


def labelled_points(
    kind: str, specs: Sequence[Mapping[str, Any]], shared: Mapping[str, Any], is_axis: IsAxis
) -> dict[str, Point]:
    """Every point of every spec. `is_axis` says whether the list under a name is several values for that point."""
    points: dict[str, Point] = {}
    for spec in specs:
        own = {name: value for name, value in spec.items() if name != "label"}
        for point in _expanded(kind, Point(own, shared), is_axis):
            label = _label(kind, point, spec.get("label"))
            if label in points:
                raise InputError(f"The {kind} {listing([label])} is given twice. Give each its own label.")
            points[label] = point
    return points


def takes_one_value(method: Method, name: str) -> bool:
    """Whether an option is one number, flag or name, by its annotation or else by its default.

    Any other option may well mean the list itself, as `controls` does, and so gets it whole.
    """
    option = name.rpartition("__")[2]
    if option not in method.options or option in (*method.feature_sets, *method.sample_matrices):
        return False
    if option in (*method.sample_columns, *method.feature_columns):
        return True
    parameter = inspect.signature(method.function).parameters[option]
    if parameter.annotation is parameter.empty:
        return isinstance(parameter.default, int | float | str)
    written = parameter.annotation
    written = written if isinstance(written, str) else inspect.formatannotation(written)
    return _WORDS_OF_SINGLE_VALUES.issuperset(re.findall(r"[A-Za-z_]\w*", _QUOTED.sub("", written)))


def _expanded(kind: str, point: Point, is_axis: IsAxis) -> Iterator[Point]:
    # The methods are settled first, since they decide what the other lists mean.
    choosers = [name for name in (kind, *STAGES) if name in point.own]
    choosers += ["transform"] if "transform" in (*point.own, *point.shared) else []
    for name in dict.fromkeys([*choosers, *point.own, *point.shared]):
        values = point[name]
        if name in point.varied or not isinstance(values, list):
            continue
        if (name == kind and name in point.own) or is_axis(point, name):
            if not values:
                raise InputError(f"The list for {name} is empty. Give it at least one value.")
            side = "own" if name in point.own else "shared"
            for value in values:
                changed: dict[str, Any] = {side: {**getattr(point, side), name: value}}
                yield from _expanded(kind, replace(point, varied=(*point.varied, name), **changed), is_axis)
            return
    yield point


def _label(kind: str, point: Point, given: Any) -> str:
    """As it would be typed on the command line: `gls+null=empirical`. A given label gains what is varied."""
    if given:
        head, names = [str(given)], list(point.varied)
    else:
        head = [_text(point[kind])] if kind in point.own else []
        names = [name for name in dict.fromkeys([*point.own, *point.varied]) if name != kind]
    return "+".join(head + [f"{name}={_text(point[name])}" for name in names])


def _text(value: Any) -> str:
    if isinstance(value, Method | Workflow):
        return value.name
    plain = isinstance(value, str | int | float | PathLike | None) or getattr(value, "ndim", None) == 0
    return str(value) if plain else type(value).__name__
