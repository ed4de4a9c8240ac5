"""Turn a formula, its contrasts and a sample sheet into designs that can be estimated."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.contracts.design import Design, RandomTerm, with_contrast
from transposable_core.contracts.results import Note
from transposable_core.design.comparison import Comparison, check_askable, compare
from transposable_core.design.estimability import Columns
from transposable_core.design.expansion import Expansion, expand
from transposable_core.design.question import Contrast, Question, read_question
from transposable_core.design.random_terms import random_terms
from transposable_core.design.terms import Formula
from transposable_core.design.variables import design_frame
from transposable_core.errors import InputError, listing

__all__ = ["Contrast", "Designs", "NamedDesign", "formula_columns"]


@dataclass(frozen=True, eq=False)
class NamedDesign:
    """A design and one contrast, with the names that the stages never see.

    Attributes:
        design: Those of one model hold the very same matrix.
        samples: Which rows of the sheet the design covers.
        columns: The columns of the sheet that it uses.
        factor: The column compared, if the contrast names just one.
    """

    design: Design
    samples: Array
    formula: str
    columns: list[str]
    coefficients: list[str]
    comparison: Comparison
    factor: str | None
    notes: list[Note]


class _Expanded(NamedTuple):
    """A formula on the samples that have all its columns."""

    fixed: Expansion
    random: tuple[RandomTerm, ...]
    samples: Array
    notes: list[Note]


class Designs:
    """A formula on a sheet, which is evaluated once for all its contrasts. Without a formula each has its own."""

    def __init__(self, formula: str | None, sheet: pd.DataFrame, *, drop_missing: bool = False) -> None:
        self._formula = formula
        self._sheet = sheet
        self._drop_missing = drop_missing
        self._typed: dict[tuple[object, ...], _Expanded] = {}
        self._models: dict[Expansion, tuple[Columns, Design]] = {}

    def of(self, contrast: Contrast) -> NamedDesign:
        """The design for one contrast, or a refusal with the reason."""
        question = read_question(contrast, self._sheet)
        expanded = self._expansion(question)
        return self._named(expanded, compare(question, expanded.fixed), question.column)

    def without_contrast(self) -> tuple[NamedDesign, dict[str, Array]]:
        """The design with the samples' mean in the place of a contrast, and the columns of each fixed term by name."""
        expanded = self._expansion(Question())
        fixed = expanded.fixed
        if () not in fixed.formula.terms:
            raise InputError(f"Variance is measured about the mean, so {fixed.formula.text!r} must keep its intercept.")
        named = self._named(expanded, Comparison(fixed.matrix.mean(axis=0), "the mean", []), None)
        terms = fixed.own_columns(self._models[fixed][0].kept)
        if used_up := [name for name, columns in terms.items() if not columns.size]:
            text = f"{listing(used_up)} cannot be told apart from the fixed terms before it, which took its share."
            named = replace(named, notes=[*named.notes, Note(text, warning=True)])
        return named, {name: columns for name, columns in terms.items() if columns.size}

    def _named(self, expanded: _Expanded, comparison: Comparison, factor: str | None) -> NamedDesign:
        expansion, random, samples, notes = expanded
        if expansion not in self._models:
            columns = Columns(expansion)
            matrix = read_only(np.ascontiguousarray(expansion.matrix[:, columns.kept]))
            self._models[expansion] = columns, Design(matrix, np.ones(len(columns.kept)), random=random)
        columns, model = self._models[expansion]
        columns.check_estimable(comparison.weights, factor)
        groups = None if comparison.groups is None else read_only(comparison.groups.astype(float))
        return NamedDesign(
            design=with_contrast(model, read_only(comparison.weights[..., columns.kept]), groups),
            samples=samples,
            formula=expansion.formula.text,
            columns=expansion.formula.all_columns,
            coefficients=[expansion.coefficients[index] for index in columns.kept],
            comparison=comparison,
            factor=factor,
            notes=[*notes, *columns.notes],
        )

    def _expansion(self, question: Question) -> _Expanded:
        """The question matters, since naming levels makes a factor of numbers."""
        kind = (question.parts, tuple(question.within), question.names_levels)
        if kind not in self._typed:
            parsed = _read_formula(self._formula, question, self._sheet)
            check_askable(question, parsed)
            notes: list[Note] = []
            frame, samples = design_frame(self._sheet, parsed, question, notes, drop_missing=self._drop_missing)
            fixed = expand(parsed, frame[parsed.columns], self._models)
            self._typed[kind] = _Expanded(fixed, random_terms(parsed, frame), samples, notes)
        return self._typed[kind]


def formula_columns(formula: str | None, contrast: Contrast, sheet: pd.DataFrame) -> list[str]:
    """The columns of the sheet that a design uses."""
    return _read_formula(formula, read_question(contrast, sheet), sheet).all_columns


def _read_formula(formula: str | None, question: Question, sheet: pd.DataFrame) -> Formula:
    return Formula.read(question.default_formula() if formula is None else formula, sheet)
