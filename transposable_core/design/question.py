"""What a contrast asks, read from the forms in which users write it. Nothing here is evaluated."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.design.aliases import quote, with_aliases
from transposable_core.design.terms import Factor, Formula
from transposable_core.errors import InputError
from transposable_core.metadata.labels import as_label, column

Contrast: TypeAlias = str | Sequence[Any] | Mapping[str, Any] | Array
"""`(column, level, reference)`, `(column, "a sum of levels")`, a column, a term, or weights for the coefficients.

A tuple may end in `{column: level}`, for the effect within that level.
"""


@dataclass(frozen=True, eq=False)
class Question:
    """A contrast in words, or else its weights.

    Attributes:
        parts: The column or function compared; several for an interaction; none for weights.
        pair: The level and its reference, as typed.
        level_sum: A sum of levels, such as `(a + b)/2 - c`, as typed.
        within: The level at which each of some other columns is held.
        weights: For the coefficients, in order or by name.
    """

    parts: tuple[str | Factor, ...] = ()
    pair: tuple[str, str] | None = None
    level_sum: str | None = None
    within: Mapping[str, str] = field(default_factory=dict)
    weights: Any = None

    @property
    def column(self) -> str | None:
        """The column compared, if there is just one."""
        return self.columns[0] if len(self.parts) == 1 else None

    @property
    def columns(self) -> list[str]:
        """The column of each part."""
        return [part if isinstance(part, str) else part.columns[0] for part in self.parts]

    @property
    def names_levels(self) -> bool:
        """Whether the column's values are referred to as levels."""
        return self.pair is not None or self.level_sum is not None

    def default_formula(self) -> str:
        """The smallest design that can answer."""
        if not self.parts or not all(isinstance(part, str) for part in self.parts):
            raise InputError("A contrast of coefficients or of a function needs a design, such as '~ group'.")
        return "~ " + " * ".join(quote(name) for name in [*self.within, *self.columns])


def read_question(contrast: Contrast, sheet: pd.DataFrame) -> Question:
    """Tell the forms of a contrast apart, and check that the sheet has the columns that it names."""
    if isinstance(contrast, str):
        weights = None if _is_column(contrast, sheet) else _listed_weights(contrast)
        return Question(_parts(contrast, sheet)) if weights is None else Question(weights=weights)
    if not is_in_words(contrast):
        return Question(weights=contrast)
    words: list[Any] = list(contrast)
    within = _within(words.pop(), sheet) if isinstance(words[-1], Mapping) else {}
    name, *levels = words
    if len(levels) > 2 or any(isinstance(level, list | tuple | set | Mapping) for level in levels):
        raise InputError(
            f"The contrast {contrast!r} must be (column, level, reference level), or a column and a sum of "
            "its levels, such as ('group', '(a + b)/2 - c')."
        )
    if not levels:
        return Question(_parts(str(name), sheet), within=within)
    parts = (str(column(sheet, str(name)).name),)
    if len(levels) == 1:
        return Question(parts, level_sum=as_label(levels[0]), within=within)
    return Question(parts, pair=(as_label(levels[0]), as_label(levels[1])), within=within)


def name_of(part: str | Factor) -> str:
    """A column or a function of one, as the user wrote it."""
    return part if isinstance(part, str) else part.name


def is_in_words(contrast: Any) -> bool:
    """Whether a contrast is a sequence that starts with a column, as opposed to one of weights."""
    if not isinstance(contrast, list | tuple) or not contrast or isinstance(contrast[0], list | tuple | Mapping):
        return False
    return any(isinstance(word, str) for word in contrast)


def _within(levels: Mapping[Any, Any], sheet: pd.DataFrame) -> dict[str, str]:
    return {str(column(sheet, str(name)).name): as_label(level) for name, level in levels.items()}


def _is_column(name: str, sheet: pd.DataFrame) -> bool:
    return any(str(label) == name for label in sheet.columns)


def _listed_weights(text: str) -> list[float] | None:
    """The numbers of a text such as `0,1,-1`."""
    try:
        return [float(weight) for weight in text.split(",")] if "," in text else None
    except ValueError:
        return None


def _parts(text: str, sheet: pd.DataFrame) -> tuple[str | Factor, ...]:
    """The parts of a term. A column of that very name comes first, whatever marks the name holds."""
    if _is_column(text, sheet) or not any(mark in text for mark in ":(`*"):
        return (str(column(sheet, text).name),)
    names = [name.strip() for name in text.split(":")]
    if all(_is_column(name, sheet) for name in names):
        return tuple(dict.fromkeys(names))
    try:
        # formulaic evaluates parts of what stands before a tilde even as it parses.
        if "~" in with_aliases(text, sheet).text:
            raise InputError(f"The contrast {text!r} must be one term of the design, with no '~'.")
        terms = [term for term in Formula.read(text, sheet).terms if term]
    except InputError:
        if ":" not in text:
            # A misspelt name such as 'age (years)' gets the message for a column.
            column(sheet, text)
        raise
    if len(terms) != 1 or any(len(factor.columns) != 1 for factor in terms[0]):
        raise InputError(
            f"The contrast {text!r} must be one term of the design, such as 'strain:treatment' or 'bs(age, df=3)'. "
            "For a function of several columns, give weights for the coefficients."
        )
    return tuple(factor if factor.is_function else factor.columns[0] for factor in terms[0])
