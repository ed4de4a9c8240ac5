"""What it means to compare along one column: which of its values to look at, and how to weigh them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.design.expansion import Expansion
from transposable_core.design.level_sums import describe_sum, level_weights
from transposable_core.design.question import Question
from transposable_core.design.terms import Factor
from transposable_core.errors import InputError, listing
from transposable_core.metadata.labels import as_label, find_level, is_factor

# Words that may stand in place of a level, unless a level has that name.
REST = "rest"
PAIRS = "pairs"
EACH = "each"
# A length or a departure from a line that is below this share of the largest is rounding error.
_RANK_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Change:
    """A comparison among some values of one column.

    Attributes:
        values: The values at which the design is looked at.
        weights: A row for each degree of freedom, and a column for each value.
        words: What is compared with what.
        levels: The names of the two sides, if one side is set against another.
        only: The one function of the column that changes, while any others stay as they are.
    """

    column: str
    values: list[Any]
    weights: Array
    words: str
    levels: list[str] | None = None
    only: Factor | None = None

    @property
    def name(self) -> str:
        """The column or function, as the user wrote it."""
        return self.column if self.only is None else self.only.name


def change_of(part: str | Factor, question: Question, expansion: Expansion) -> Change:
    """The comparison that a question asks for along one of its parts."""
    if isinstance(part, Factor):
        return _along_curve(expansion, part.columns[0], [part], only=part)
    values = expansion.frame[part]
    if question.names_levels or has_levels(part, expansion):
        return _among_levels(values, question)
    if values.min() == values.max():
        raise InputError(f"{part!r} is {values.min():g} for every sample, so there is nothing to compare.")
    if _is_linear(expansion, part):
        slope = np.array([[-1.0, 1.0]]) / (values.max() - values.min())
        return Change(part, [values.min(), values.max()], slope, "change per unit increase")
    return _along_curve(expansion, part, expansion.formula.factors_of(part))


def held_at(name: str, level: str, expansion: Expansion) -> Change:
    """No change at all: the column stays at one of its values."""
    found = _levels(expansion.frame[name])
    label = find_level(level, list(found), name)
    return Change(name, [found[label]], np.ones((1, 1)), label)


def has_levels(name: str, expansion: Expansion) -> bool:
    """Whether the design takes a column's values as levels."""
    return is_factor(expansion.frame[name]) or all(each.is_coded for each in expansion.formula.factors_of(name))


def independent_rows(rows: Array) -> Array:
    """The positions of as many rows as span them all, the most distinct first."""
    from scipy.linalg import qr

    sizes = np.abs(rows).max(axis=0)
    _, triangle, order = qr((rows / np.where(sizes > 0, sizes, 1)).T, mode="economic", pivoting=True)
    lengths = np.abs(np.diag(triangle))
    return order[: np.count_nonzero(lengths > _RANK_TOLERANCE * lengths.max())]


def _levels(values: pd.Series) -> dict[str, Any]:
    """Each value of a column, by its label."""
    distinct = values.cat.categories if is_factor(values) else np.unique(values)
    return {as_label(value): value for value in distinct}


def _among_levels(values: pd.Series, question: Question) -> Change:
    """A sum of levels, one side against another, or else any difference among all the levels."""
    name = str(values.name)
    found = _levels(values)
    labels = list(found)
    if len(labels) < 2:
        raise InputError(f"{name!r} has the one level {listing(labels)}, so there is nothing to compare.")
    _check_single(question, labels)
    sides = None
    if question.level_sum is not None:
        weights = level_weights(question.level_sum, labels, name)[None, :]
        words = describe_sum(weights[0], labels)
    elif question.pair is not None or len(labels) == 2:
        weights, words, sides = _two_sides(question.pair or (labels[1], labels[0]), labels, name)
    else:
        identity = np.eye(len(labels))
        weights = identity[1:] - identity[0]
        words = f"any difference among {', '.join(labels)}"
    used = np.flatnonzero(weights.any(axis=0))
    if is_factor(values):
        named = [label for label in sides if label in found] if sides else [labels[index] for index in used]
        _check_replicated(values, named)
    return Change(name, [found[labels[index]] for index in used], weights[:, used], words, sides)


def _check_single(question: Question, labels: list[str]) -> None:
    """Refuse `pairs` and `each`, which `families.spell_out` has replaced wherever several contrasts are allowed."""
    word = question.level_sum if question.pair is None else question.pair[0]
    keyword = PAIRS if question.pair is None else EACH
    if word == keyword and keyword not in labels:
        raise InputError(f"{keyword!r} stands for several contrasts. Pass them to analyze_contrasts(), as contrasts=.")


def _two_sides(pair: tuple[str, str], labels: list[str], name: str) -> tuple[Array, str, list[str]]:
    """The weights, words and names of a level against a reference, or against the mean of the other levels."""
    level = find_level(pair[0], labels, name)
    if pair[1] == REST and REST not in labels:
        references = [label for label in labels if label != level]
    else:
        references = [find_level(pair[1], labels, name)]
    if references == [level]:
        raise InputError(f"The contrast compares {level!r} with itself. The levels are {listing(labels)}.")
    weights = np.array([[(label == level) - (label in references) / len(references) for label in labels]])
    if len(references) == 1:
        return weights, f"{level} minus {references[0]}", [level, references[0]]
    return weights, f"{level} minus the mean of the other {len(references)} levels", [level, REST]


def _check_replicated(values: pd.Series, levels: list[str]) -> None:
    counts = values.value_counts()
    if single := [level for level in levels if counts[level] == 1]:
        raise InputError(f"The level {listing(single)} of {values.name!r} has one sample; a group needs two.")


def _is_linear(expansion: Expansion, name: str) -> bool:
    """Whether every column of the design lies on a straight line in this column of the sheet."""
    factors = expansion.formula.factors_of(name)
    if not any(factor.is_function or factor.is_coded for factor in factors):
        return True
    values = expansion.frame[name].to_numpy()
    start = expansion.matrix_at({name: values.min()})
    rise = expansion.matrix_at({name: values.max()}) - start
    shares = (values - values.min()) / np.ptp(values)
    departure = np.abs(start + shares[:, None] * rise - expansion.matrix).max(axis=0)
    return bool((departure <= _RANK_TOLERANCE * np.abs(expansion.matrix).max(axis=0)).all())


def _along_curve(expansion: Expansion, name: str, factors: list[Factor], only: Factor | None = None) -> Change:
    """A unit increase in each of the functions of a column, such as the columns of a spline's basis."""
    written = " and ".join(factor.name for factor in factors)
    if any(len(factor.columns) > 1 for factor in factors):
        raise InputError(
            f"The design is not linear in {name!r}, so it has no single slope. Give the contrast as "
            f"weights for the coefficients {listing(expansion.coefficients, most=20)}."
        )
    values = expansion.frame[name]
    basis = np.hstack([expansion.formula.values_of(factor, expansion.frame) for factor in factors])
    start = 0 if is_factor(values) else int(values.argmin())
    rises = basis - basis[start]
    if not rises.any():
        raise InputError(f"{written} is the same for every sample, so there is nothing to compare.")
    samples = independent_rows(rises)
    # Each row is the design at one sample's value, less the design at the start.
    weights = np.column_stack([-np.ones(len(samples)), np.eye(len(samples))])
    if len(samples) > 1:
        words = "any change along the curve" if only else f"any change along {written}"
    else:
        # Of two complementary indicators the last is the one that rises, as True does beside False.
        weights /= rises[samples[0]][np.flatnonzero(rises[samples[0]])[-1]]
        words = "change per unit increase" if only else f"change per unit increase of {factors[-1].name}"
    return Change(name, list(values.iloc[[start, *samples]]), weights, words, only=only)
