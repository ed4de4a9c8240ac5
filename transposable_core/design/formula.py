"""Turn a formula, a contrast and a sample sheet into a design that can be estimated."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design
from transposable_core.contracts.results import Note
from transposable_core.design.comparison import check_askable, compare
from transposable_core.design.estimability import check_estimable
from transposable_core.design.expansion import expand
from transposable_core.design.question import Contrast, Question, read_question
from transposable_core.design.terms import Formula
from transposable_core.design.variables import design_frame

__all__ = ["Contrast", "Model", "build_model", "formula_columns"]


@dataclass(frozen=True, eq=False)
class Model:
    """A design with the names that plugins never see.

    Attributes:
        samples: Which rows of the sheet the design covers.
        columns: The columns of the sheet that it uses.
        comparison: The direction of the effect, in words.
        factor: The column compared, if the contrast names just one.
        levels: The level and its reference, which may be `rest`, for a comparison of two sides.
    """

    design: Design
    samples: Array
    formula: str
    columns: list[str]
    coefficients: list[str]
    comparison: str
    factor: str | None
    levels: list[str] | None
    notes: list[Note]


def formula_columns(formula: str | None, contrast: Contrast, sheet: pd.DataFrame) -> list[str]:
    """The columns of the sheet that a design uses."""
    return _read_formula(formula, read_question(contrast, sheet), sheet).columns


def build_model(formula: str | None, contrast: Contrast, sheet: pd.DataFrame, *, drop_missing: bool) -> Model:
    """Build the design, or refuse it with the reason."""
    question = read_question(contrast, sheet)
    parsed = _read_formula(formula, question, sheet)
    check_askable(question, parsed)
    notes: list[Note] = []
    frame, samples = design_frame(sheet, parsed, question, notes, drop_missing=drop_missing)
    expansion = expand(parsed, frame)
    comparison = compare(question, expansion)
    kept = check_estimable(expansion.matrix, comparison.weights, expansion.coefficients, frame, question.column, notes)
    return Model(
        design=Design(expansion.matrix[:, kept], comparison.weights[..., kept], comparison.groups),
        samples=samples,
        formula=parsed.text,
        columns=parsed.columns,
        coefficients=[expansion.coefficients[index] for index in kept],
        comparison=comparison.words,
        factor=question.column,
        levels=comparison.levels,
        notes=notes,
    )


def _read_formula(formula: str | None, question: Question, sheet: pd.DataFrame) -> Formula:
    return Formula.read(question.default_formula() if formula is None else formula, sheet)
