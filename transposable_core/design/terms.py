"""A formula's terms, and their evaluation on a sample sheet. Only this module calls formulaic."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.design import size
from transposable_core.design.aliases import ALIAS_PATTERN, Aliased, RandomBracket, with_aliases
from transposable_core.errors import InputError
from transposable_core.metadata.labels import is_factor

_CODED = re.compile(rf"C\({ALIAS_PATTERN.pattern}[,)]")
# formulaic leaves out the column of a level that starts with two underscores, and does not say so.
_GUARD = "level_q7z:"


@dataclass(frozen=True)
class Factor:
    """One of the things that a term multiplies: a column, or a function of columns.

    Attributes:
        expression: As the evaluator has it, with aliases.
        name: As the user wrote it.
        columns: The columns that it reads.
    """

    expression: str
    name: str
    columns: tuple[str, ...]

    @property
    def is_coded(self) -> bool:
        """Whether it is `C(column, ...)`, which makes levels of the column's values."""
        return _CODED.match(self.expression) is not None

    @property
    def is_function(self) -> bool:
        """Whether it computes new values, as `log(dose)` does."""
        return not self.is_coded and not ALIAS_PATTERN.fullmatch(self.expression)


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """A bracket such as `(month|site/subject)`.

    Attributes:
        effects: What stands before the bar.
        groupings: For each grouping after it, the columns whose combinations are its levels.
    """

    effects: Formula
    groupings: list[tuple[str, ...]]
    are_correlated: bool

    @classmethod
    def read(cls, bracket: RandomBracket, sheet: pd.DataFrame) -> RandomEffects:
        """Parse both sides."""
        effects, grouping = Formula.read(bracket.effects, sheet), Formula.read(bracket.grouping, sheet)
        groupings = [tuple(name for factor in term for name in factor.columns) for term in grouping.terms if term]
        if not groupings or any(factor.is_function for factor in grouping.factors):
            raise InputError(
                f"After the bar of a random term, name columns of the sheet, and not {bracket.grouping!r}: as in "
                "(1|subject), (1|site/subject) or (1|subject:visit)."
            )
        return cls(effects, groupings, bracket.are_correlated)


@dataclass(frozen=True, eq=False)
class Formula:
    """A formula that has been read against a sheet, and not yet evaluated. Its `terms` are the fixed ones."""

    text: str
    aliased: Aliased
    parsed: Any
    random: list[RandomEffects]

    @classmethod
    def read(cls, text: str, sheet: pd.DataFrame) -> Formula:
        """Parse a formula, or refuse it with the reason."""
        if not isinstance(text, str):
            raise InputError(f"The design must be a formula such as '~ batch + group', not {type(text)}.")
        aliased = with_aliases(text, sheet)
        try:
            parsed = _parse(aliased.text, text)
        except InputError:
            raise
        except Exception as error:
            hint = " Put a name that holds spaces in `backticks`." if re.search(r"\w +\w", text) else ""
            raise InputError(f"Cannot read the design {text!r}: {_reason(error, aliased)}{hint}") from error
        return cls(text, aliased, parsed, [RandomEffects.read(bracket, sheet) for bracket in aliased.random])

    @cached_property
    def terms(self) -> list[tuple[Factor, ...]]:
        """The factors of each term, in the matrix's order. The intercept has none."""
        return [
            tuple(self._factor(each.expr) for each in term.factors if each.eval_method.value != "literal")
            for term in self.parsed
        ]

    @cached_property
    def factors(self) -> list[Factor]:
        """Each factor once."""
        return list(dict.fromkeys(factor for term in self.terms for factor in term))

    @cached_property
    def columns(self) -> list[str]:
        """The columns of the sheet that the terms use."""
        return sorted({name for factor in self.factors for name in factor.columns})

    @cached_property
    def random_slopes(self) -> set[str]:
        """The columns before the bar of any random term."""
        return {name for bracket in self.random for name in bracket.effects.columns}

    @cached_property
    def all_columns(self) -> list[str]:
        """The columns that any term uses, fixed or random."""
        groupings = (name for bracket in self.random for names in bracket.groupings for name in names)
        return sorted({*self.columns, *self.random_slopes, *groupings})

    def factors_of(self, name: str) -> list[Factor]:
        """The factors that read a column."""
        return [factor for factor in self.factors if name in factor.columns]

    def is_bare(self, name: str) -> bool:
        """Whether a column stands as a factor by itself, so that its type decides how it is coded."""
        return name in {self.aliased.columns[alias] for alias in self.aliased.bare}

    def evaluate(self, spec: Any, frame: pd.DataFrame) -> Any:
        """The matrix of a formulaic formula or specification, on columns that bear the user's names."""
        columns = {alias: self._guarded(frame[name]) for alias, name in self.aliased.columns.items() if name in frame}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                data = pd.DataFrame(columns, index=range(len(frame)))
                return spec.get_model_matrix(data, context={}, na_action="ignore")
        except Exception as error:
            raise InputError(f"Cannot build the design {self.text!r}: {_reason(error, self.aliased)}") from error

    def values_of(self, factor: Factor, frame: pd.DataFrame) -> Array:
        """What one factor evaluates to, samples by its columns."""
        alone = _parse(f"0 + {{{factor.expression}}}", factor.name)
        return np.asarray(self.evaluate(alone, frame), dtype=float)

    def as_written(self, coefficients: list[str]) -> list[str]:
        """The coefficients' names, with the user's columns in place of the aliases."""
        written = {factor.expression: factor.name for factor in self.factors}
        if not written:
            return coefficients
        longest_first = sorted(written, key=len, reverse=True)
        pattern = re.compile("|".join(map(re.escape, longest_first)))
        return [pattern.sub(lambda found: written[found[0]], str(name)).replace(_GUARD, "") for name in coefficients]

    def _guarded(self, values: pd.Series) -> Any:
        """A column's values, with a guard before each label that formulaic would take for a private one."""
        if not is_factor(values) or all(factor.is_function for factor in self.factors_of(str(values.name))):
            return values.array
        return values.array.rename_categories(lambda label: _GUARD + label if label.startswith("__") else label)

    def _factor(self, expression: str) -> Factor:
        columns = self.aliased.columns
        if expression in self.aliased.bare:
            name = columns[expression]
        else:
            name = ALIAS_PATTERN.sub(lambda alias: self.aliased.quoted.get(alias[0], columns[alias[0]]), expression)
        used = dict.fromkeys(columns[alias] for alias in ALIAS_PATTERN.findall(expression))
        return Factor(expression, name, tuple(used))


@lru_cache(maxsize=32)
def _parse(aliased: str, text: str) -> Any:
    """Parse the aliased formula with formulaic. `text` is the user's spelling, for messages."""
    import formulaic
    from formulaic.parser import DefaultFormulaParser

    size.check_term_count(DefaultFormulaParser().get_ast(aliased), text)
    parsed = formulaic.Formula(aliased)
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise InputError(f"The design {text!r} must be one-sided, such as '~ batch + group + (1|donor)'.")
    return parsed


def _reason(error: Exception, aliased: Aliased) -> str:
    """The first line of formulaic's error, with the user's columns in place of the aliases."""
    first_line = str(error).partition("\n")[0]
    return ALIAS_PATTERN.sub(lambda alias: aliased.columns.get(alias[0], alias[0]), first_line)
