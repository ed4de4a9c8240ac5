"""Turn a question into weights for the coefficients, whatever their coding.

Let m(v) be the mean row of the design when every sample is given the value v in the compared column.
A comparison that weighs the values by k is the contrast Σ k(v) m(v). An interaction sets several columns at once,
and multiplies their weights, which gives a difference of differences.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.design.aliases import quote
from transposable_core.design.changes import Change, change_of, has_levels, held_at, independent_rows
from transposable_core.design.expansion import Expansion
from transposable_core.design.question import Question, name_of
from transposable_core.design.terms import Factor, Formula
from transposable_core.errors import InputError, listing
from transposable_core.metadata.labels import as_label

# Sums that should cancel leave rounding errors, below this share of their terms.
_CANCELLED = 1e-12


@dataclass(frozen=True, eq=False)
class Comparison:
    """A contrast, ready to be tested.

    Attributes:
        weights: One per coefficient, or a row of them for each degree of freedom of a joint test.
        direction: What is set against what.
        compared: The columns or functions compared; none if the weights were given.
        within: The levels at which other columns are held, or blank.
        levels: The names of the two sides, if a level is set against another or against the rest.
        groups: For those sides, +1 and -1 on their samples and 0 on any others.
    """

    weights: Array
    direction: str
    compared: list[str]
    within: str = ""
    levels: list[str] | None = None
    groups: Array | None = None

    @property
    def words(self) -> str:
        """Such as `group: treated minus control, within strain wt`."""
        words = f"{':'.join(self.compared) or 'coefficients'}: {self.direction}"
        return f"{words}, within {self.within}" if self.within else words


def check_askable(question: Question, formula: Formula) -> None:
    """Refuse a question about a column, function or interaction that the design does not have."""
    expressions = [factor.expression for factor in formula.factors]
    for part in [*question.parts, *question.within]:
        is_in_design = part in formula.columns if isinstance(part, str) else part.expression in expressions
        if not is_in_design:
            raise InputError(
                f"The contrast is on {name_of(part)!r}, which the design {formula.text!r} lacks. Add it there."
            )
    if repeated := set(question.columns) & set(question.within):
        raise InputError(f"The contrast compares {listing(repeated)}, so it cannot also be within one of its levels.")
    crossed = [{name for factor in term for name in factor.columns} for term in formula.terms]
    for names in [question.columns, *([name, *question.columns] for name in question.within)]:
        if names and not any(set(names) <= term for term in crossed):
            raise InputError(
                f"The contrast needs the interaction of {listing(names)}, which the design {formula.text!r} "
                f"lacks. Write {' * '.join(map(quote, names))} there."
            )


def compare(question: Question, expansion: Expansion) -> Comparison:
    """The weights that answer a question, and its direction in words."""
    if not question.parts:
        return _of_coefficients(question.weights, expansion.coefficients)
    compared = [change_of(_in_design(part, expansion.formula), question, expansion) for part in question.parts]
    held = [held_at(name, level, expansion) for name, level in question.within.items()]
    _check_cells([*compared, *held], expansion)
    rows = _weights([*compared, *held], expansion)
    within = " and ".join(f"{change.column} {change.words}" for change in held)
    names = [change.name for change in compared]
    levels = compared[0].levels if len(compared) == 1 else None
    groups = None if levels is None else _groups(compared[0], held, expansion.frame)
    return Comparison(
        rows[0] if len(rows) == 1 else rows, _direction(compared, len(rows)), names, within, levels, groups
    )


def _in_design(part: str | Factor, formula: Formula) -> str | Factor:
    """The design's own record of a function, which the contrast may have spelt differently."""
    if isinstance(part, str):
        return part
    return next(factor for factor in formula.factors if factor.expression == part.expression)


def _weights(changes: list[Change], expansion: Expansion) -> Array:
    """Σ k(v) m(v), with a row for each degree of freedom and a column for each coefficient."""
    columns = [change.column for change in changes]
    settings = [dict(zip(columns, values, strict=True)) for values in product(*(each.values for each in changes))]
    mean_rows = np.array([expansion.matrix_at(setting).mean(axis=0) for setting in settings])
    combined = reduce(np.kron, [change.weights for change in changes])
    rows = combined @ mean_rows
    rows[np.abs(rows) <= _CANCELLED * (np.abs(combined) @ np.abs(mean_rows))] = 0
    for change in changes:
        if change.only is not None:
            rows[:, ~expansion.coefficients_with(change.only)] = 0
    # A design may let fewer things differ than were asked, as `arm:time` beside a curve in time does.
    independent = np.sort(independent_rows(rows))
    if len(rows) > 1 and len(independent) == 1:
        raise InputError(
            f"The design gives {listing(columns)} one degree of freedom, which has a direction. Name the two levels or "
            f"the term to test, or give weights for the coefficients {listing(expansion.coefficients, most=20)}."
        )
    return rows[independent] if len(independent) else rows[:1]


def _check_cells(changes: list[Change], expansion: Expansion) -> None:
    """Refuse an interaction or a simple effect that needs a combination of levels which no sample has."""
    crossed = [change for change in changes if has_levels(change.column, expansion)]
    if len(crossed) < 2:
        return
    names = [change.column for change in crossed]
    seen = set(expansion.frame[names].itertuples(index=False, name=None))
    for cell in product(*(change.values for change in crossed)):
        if cell not in seen:
            levels = " and ".join(f"{name} {as_label(value)!r}" for name, value in zip(names, cell, strict=True))
            raise InputError(
                f"The contrast cannot be estimated: no sample has {levels}. Leave out the samples of one of "
                "these levels, or compare other levels."
            )


def _direction(compared: list[Change], n_rows: int) -> str:
    if len(compared) == 1:
        return compared[0].words
    return f"any interaction, on {n_rows} degrees of freedom" if n_rows > 1 else _difference_of_differences(compared)


def _difference_of_differences(compared: list[Change]) -> str:
    """Such as '(treatment drug minus none) in strain mutant, minus the same in wild type'."""
    # A slope reads best as the inner comparison.
    *outer, inner = sorted(compared, key=lambda change: change.levels is None)
    words = f"{inner.name} {inner.words}" if inner.levels else f"the slope of {inner.name}"
    for change in reversed(outer):
        if change.levels:
            words = f"({words}) in {change.name} {change.levels[0]}, minus the same in {change.levels[1]}"
        else:
            words = f"the change in ({words}) per unit increase of {change.name}"
    return words


def _groups(change: Change, held: list[Change], frame: pd.DataFrame) -> Array:
    """+1 and -1 on the samples of the two sides, and 0 on any others."""
    groups = np.zeros(len(frame), dtype=int)
    for value, weight in zip(change.values, change.weights[0], strict=True):
        groups[(frame[change.column] == value).to_numpy()] = np.sign(weight)
    for each in held:
        groups[(frame[each.column] != each.values[0]).to_numpy()] = 0
    return groups


def _of_coefficients(contrast: Any, names: list[str]) -> Comparison:
    """A contrast that is given as weights for the coefficients, in order or by name."""
    if isinstance(contrast, Mapping):
        if unknown := [name for name in contrast if name not in names]:
            raise InputError(f"No coefficient {listing(unknown)}. The design has {listing(names, most=20)}.")
        contrast = [contrast.get(name, 0.0) for name in names]
    problem = (
        f"The contrast must be (column, level, reference level), a column's name, a term, or {len(names)} weights, "
        f"not all zero, for the coefficients {listing(names, most=20)}."
    )
    try:
        weights = np.atleast_2d(np.asarray(contrast, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(problem) from error
    is_well_formed = weights.shape[1:] == (len(names),) and np.isfinite(weights).all()
    if not is_well_formed or np.linalg.matrix_rank(weights) < len(weights):
        raise InputError(problem)
    sums = [" ".join(f"{w:+g} {name}" for w, name in zip(row, names, strict=True) if w) for row in weights]
    return Comparison(weights[0] if len(weights) == 1 else weights, "; ".join(sums), [])
