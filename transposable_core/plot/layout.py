"""What the design suggests for a picture of one feature: its axis, its colours and the samples to join."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from transposable_core.plot.metadata import Variable, chosen
from transposable_core.plot.view import View

_UNITS = "sec(ond)?s?|min(ute)?s?|h|hrs?|hours?|hpi|d|days?|dpi|w|wks?|weeks?|months?|years?|t|time ?(point)?|tp"
_TIME_NAME = re.compile(rf"(^|[^a-z])({_UNITS}|visit)($|[^a-z])", re.IGNORECASE)
_TIME_UNIT = re.compile(_UNITS, re.IGNORECASE)
# Such labels as d1 and w2 name donors and wells as often as days and weeks.
_DOUBTFUL_UNIT = re.compile("[dwht]", re.IGNORECASE)
_NUMBER_IN_WORDS = re.compile(r"([a-z]*)[ _]?(-?\d+(?:\.\d+)?)[ _]?([a-z]*)", re.IGNORECASE)
_FEWEST_TIMES = 3
_MOST_SERIES = 6


@dataclass(frozen=True)
class Layout:
    """How to lay out the samples of the design.

    Attributes:
        along: The horizontal axis.
        series: A factor whose levels get their own colours and means, if any.
        pairs: The column whose samples are joined by lines, if any.
        is_course: Whether the axis is time, so that the means are joined.
    """

    along: Variable
    series: Variable | None
    pairs: Variable | None
    is_course: bool

    @classmethod
    def of(cls, view: View, by: str | None, pairs: str | bool | None) -> Layout:
        """Follow the user's choice where there is one, and otherwise the design."""
        in_design = [Variable.of(view, name, view.samples) for name in view.design_columns]
        crossed = [each for each in in_design if is_crossed(view, each.name)]
        times = [each for each in in_design if as_time(each) is not None]
        if by is not None:
            along = Variable.of(view, by, view.samples)
        elif times:
            along = times[0]
        elif crossed and view.design.factor is None:
            along = crossed[0]
        else:
            along = chosen(view, None, view.samples)
        time = as_time(along)
        compared = [each for each in in_design if each.compared and (by is None or time is not None)]
        factors = [each for each in [*compared, *crossed] if 1 < len(each.levels or ()) <= _MOST_SERIES]
        series = next((each for each in factors if each.name != along.name), None)
        if isinstance(pairs, str):
            joined: Variable | None = Variable.of(view, pairs, view.samples)
        else:
            joined = None if pairs is False else _pairing(view, in_design, along, series)
        # The series stands in for the groups, so it takes their colours.
        return cls(time or along, series and replace(series, compared=True), joined, time is not None)


def as_time(variable: Variable) -> Variable | None:
    """A column as numbers, if its name or its labels (`day7`, `24h`) say that it holds three times or more."""
    if len(np.unique(variable.values[variable.known])) < _FEWEST_TIMES:
        return None
    is_named = _TIME_NAME.search(re.sub("(?<=[a-z])(?=[A-Z])", " ", variable.name)) is not None
    if variable.levels is None:
        return variable if is_named else None
    parts = [found for level in variable.levels if (found := _NUMBER_IN_WORDS.fullmatch(level))]
    units = {(part[1] + part[3]).lower() for part in parts}
    if len(parts) < len(variable.levels) or len(units) > 1:
        return None
    unit = units.pop()
    is_doubtful = _DOUBTFUL_UNIT.fullmatch(parts[0][1]) is not None
    if not is_named and (is_doubtful or not _TIME_UNIT.fullmatch(unit)):
        return None
    numbers = np.array([*(float(part[2]) for part in parts), np.nan])
    codes = np.where(variable.known, variable.values, -1).astype(int)
    name = f"{variable.name} ({unit})" if unit else variable.name
    return replace(variable, name=name, values=numbers[codes], levels=None)


def is_crossed(view: View, name: str) -> bool:
    """Whether a column is part of an interaction."""
    word = re.compile(rf"(?<![\w.]){re.escape(name)}(?![\w.])")
    return any(":" in term and word.search(term) for term in _without_levels(view.design.coefficients))


def _without_levels(coefficients: list[str]) -> list[str]:
    return [re.sub(r"\[.*?\]", "", coefficient) for coefficient in coefficients]


def _pairing(view: View, in_design: list[Variable], along: Variable, series: Variable | None) -> Variable | None:
    """A factor whose levels have samples at several places on the axis, and never two at one place in one series."""
    others = [each for each in in_design if each.name not in (along.name, series and series.name)]
    for candidate in sorted(others, key=lambda each: -len(np.unique(each.values))):
        if candidate.levels is None or candidate.compared:
            continue
        lines = np.column_stack([candidate.values, np.zeros(len(view.samples)) if series is None else series.values])
        points = np.column_stack([lines, along.values])
        n_points = len(np.unique(points, axis=0))
        if len(np.unique(lines, axis=0)) < n_points == len(points):
            return candidate
    return None
