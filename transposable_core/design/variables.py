"""The design's columns as factors or as numbers, on the samples that have them all."""

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.results import Note
from transposable_core.design.aliases import quote
from transposable_core.design.question import Question
from transposable_core.design.terms import Formula
from transposable_core.errors import InputError, counted, listing
from transposable_core.metadata import numbering
from transposable_core.metadata.labels import as_factor, column, is_factor, looks_like_codes


def design_frame(
    sheet: pd.DataFrame, formula: Formula, question: Question, notes: list[Note], *, drop_missing: bool
) -> tuple[pd.DataFrame, Array]:
    """The typed columns of the complete samples, and a mask of those samples."""
    typed = {name: _typed(column(sheet, name), formula, question, notes).array for name in formula.all_columns}
    frame = pd.DataFrame(typed, index=sheet.index)
    samples = _complete_samples(frame, drop_missing, notes)
    frame = frame[samples].copy()
    for name in frame.columns:
        if is_factor(frame[name]):
            frame[name] = frame[name].cat.remove_unused_categories()
    return frame, samples


def _typed(values: pd.Series, formula: Formula, question: Question, notes: list[Note]) -> pd.Series:
    """A column as a factor of trimmed text, or as numbers."""
    name = str(values.name)
    if is_factor(values):
        return as_factor(values)
    numbers = values.astype(float).replace([np.inf, -np.inf], np.nan)
    # A column inside a function, as in I(dose) or log(dose), is meant as a number.
    if any(factor.is_function for factor in formula.factors_of(name)):
        return numbers
    if name == question.column and question.names_levels:
        return as_factor(values)
    if not formula.is_bare(name) or values.nunique() <= 2 or name in formula.random_slopes:
        return numbers
    return _factor_or_slope(values, numbers, notes, is_compared=name == question.column)


def _factor_or_slope(values: pd.Series, numbers: pd.Series, notes: list[Note], *, is_compared: bool) -> pd.Series:
    """Decide about a column of numbers for which the design does not say, and tell the user."""
    written = quote(str(values.name))
    if not is_compared and (looks_like_codes(numbers) or numbering.numbers_units(numbers)):
        factor = as_factor(values)
        notes.append(
            Note(
                f"{values.name!r} holds the codes {listing(factor.cat.categories)}, so it was taken as "
                f"a factor. Write I({written}) in the design for a slope."
            )
        )
        return factor
    # A contrast on a column of numbers asks for its slope, so only a strong sign puts that in doubt.
    is_in_doubt = numbering.numbers_units(numbers) if is_compared else numbering.may_number_units(numbers)
    if is_in_doubt:
        text = (
            f"{values.name!r} was taken as a number, with one slope. If its values only name patients, batches or "
            f"the like, write C({written}) in the design. Write I({written}) to confirm the slope."
        )
        notes.append(Note(text, warning=True))
    elif not is_compared:
        notes.append(Note(f"{values.name!r} was taken as a number. Write C({written}) for a factor."))
    return numbers


def _complete_samples(frame: pd.DataFrame, drop_missing: bool, notes: list[Note]) -> Array:
    missing = frame.isna()
    incomplete = missing.any(axis=1).to_numpy()
    if incomplete.any():
        where = f"{listing(frame.columns[missing.any()])} for the samples {listing(frame.index[incomplete])}"
        if not drop_missing or incomplete.all():
            raise InputError(
                f"No value of {where}. Fill it in, or leave them out with drop_missing=True.", options=["drop_missing"]
            )
        notes.append(Note(f"Left out {counted(incomplete.sum(), 'sample')}: no value of {where}.", warning=True))
    return ~incomplete
