"""Turn a formula, a contrast and a sample sheet into a design that can be estimated."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design
from transposable_core.contracts.results import Note
from transposable_core.design.estimability import check_estimable
from transposable_core.errors import InputError, counted, listing
from transposable_core.metadata.labels import as_factor, as_label, column, is_factor, looks_like_codes

Contrast: TypeAlias = str | Sequence[Any] | Mapping[str, float] | Array
"""`(factor, level, reference)`, a column's name, or weights for the coefficients (in order or by name)."""


@dataclass(frozen=True, eq=False)
class Model:
    """A design with the names that plugins never see.

    Attributes:
        samples: Which rows of the sheet the design covers.
        comparison: The direction of the effect, in words.
        factor: The column compared, if the contrast names one.
        levels: The level and its reference, for a comparison of two.
    """

    design: Design
    samples: Array
    formula: str
    coefficients: list[str]
    comparison: str
    factor: str | None
    levels: list[str] | None
    notes: list[Note]


def formula_columns(formula: str | None, contrast: Contrast, sheet: pd.DataFrame) -> list[str]:
    """The columns of the sheet that a design uses."""
    parsed = _parse(_with_default(formula, _named_column(contrast)[0]))
    names = sorted({str(name) for name in parsed.required_variables})
    return [str(column(sheet, name).name) for name in names]


def build_model(formula: str | None, contrast: Contrast, sheet: pd.DataFrame, *, drop_missing: bool) -> Model:
    """Build the design, or refuse it with the reason."""
    factor, levels = _named_column(contrast)
    if factor is not None:
        column(sheet, factor)
    formula = _with_default(formula, factor)
    used = formula_columns(formula, contrast, sheet)
    if factor is not None and factor not in used:
        raise InputError(f"The contrast is on {factor!r}, which the design {formula!r} lacks. Add it there.")
    notes: list[Note] = []
    frame = _typed_columns(sheet, used, formula, factor, levels is not None, notes)
    samples = _complete_samples(frame, drop_missing, notes)
    frame = frame[samples].apply(lambda c: c.cat.remove_unused_categories() if is_factor(c) else c)
    if factor is not None and is_factor(frame[factor]):
        levels = _checked_levels(frame[factor], levels)
    built = _model_matrix(formula, frame)
    names, matrix = [str(name) for name in built.columns], np.asarray(built, dtype=float)
    if factor is None:
        weights, comparison = _coefficient_contrast(contrast, names)
    else:
        weights, comparison = _column_contrast(built.model_spec, frame, factor, levels)
    kept = check_estimable(matrix, weights, names, frame, factor, notes)
    groups = None
    if levels is not None:
        groups = ((frame[factor] == levels[0]).astype(int) - (frame[factor] == levels[1])).to_numpy()
    design = Design(matrix[:, kept], weights[..., kept], groups)
    return Model(design, samples, formula, [names[i] for i in kept], comparison, factor, levels, notes)


def _named_column(contrast: Contrast) -> tuple[str | None, list[str] | None]:
    if isinstance(contrast, str):
        return contrast, None
    if isinstance(contrast, list | tuple) and contrast and isinstance(contrast[0], str):
        if len(contrast) not in (1, 3):
            raise InputError(f"The contrast {contrast!r} must be (column, level, reference level).")
        return contrast[0], [as_label(level) for level in contrast[1:]] or None
    return None, None


def _with_default(formula: str | None, factor: str | None) -> str:
    if formula is not None:
        return formula
    if factor is None:
        raise InputError("A contrast of coefficients needs a design, such as '~ group'.")
    return f"~ {factor}" if factor.isidentifier() else f"~ `{factor}`"


def _parse(formula: str) -> Any:
    if not isinstance(formula, str):
        raise InputError(f"The design must be a formula such as '~ batch + group', not {type(formula)}.")
    return _parse_text(formula)


@lru_cache(maxsize=32)
def _parse_text(formula: str) -> Any:
    from formulaic import Formula, SimpleFormula

    try:
        parsed = Formula(formula)
    except Exception as error:
        hint = " Put a name that holds spaces in `backticks`." if re.search(r"\w +\w", formula) else ""
        raise InputError(f"Cannot read the design {formula!r}: {_first_line(error)}{hint}") from error
    if not isinstance(parsed, SimpleFormula):
        raise InputError(f"The design {formula!r} must be one-sided, such as '~ batch + group', with no '|'.")
    return parsed


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]


def _typed_columns(
    sheet: pd.DataFrame, used: list[str], formula: str, factor: str | None, by_level: bool, notes: list[Note]
) -> pd.DataFrame:
    """Each column as a factor of trimmed text, or as numbers."""
    # A column inside a function, as in I(dose) or log(dose), is meant as a number.
    bare = {part.expr for term in _parse(formula) for part in term.factors}
    typed = {}
    for name in used:
        values = column(sheet, name)
        if is_factor(values) or (name == factor and by_level):
            typed[name] = as_factor(values)
        elif name != factor and name in bare and looks_like_codes(values):
            typed[name] = as_factor(values)
            notes.append(
                Note(
                    f"{name!r} holds the codes {listing(typed[name].cat.categories)}, so it was taken as "
                    f"a factor. Write I({name}) in the design for a slope."
                )
            )
        else:
            typed[name] = values.astype(float).replace([np.inf, -np.inf], np.nan)
            if name != factor and name in bare and values.nunique() > 2:
                notes.append(Note(f"{name!r} was taken as a number. Write C({name}) for a factor."))
    return pd.DataFrame(typed, index=sheet.index)


def _complete_samples(frame: pd.DataFrame, drop_missing: bool, notes: list[Note]) -> Array:
    missing = frame.isna()
    incomplete = missing.any(axis=1).to_numpy()
    if incomplete.any():
        where = f"{listing(frame.columns[missing.any()])} for the samples {listing(frame.index[incomplete])}"
        if not drop_missing or incomplete.all():
            raise InputError(
                f"No value of {where}. Fill it in, or leave them out with drop_missing=True (--drop-missing)."
            )
        notes.append(Note(f"Left out {counted(incomplete.sum(), 'sample')}: no value of {where}.", warning=True))
    return ~incomplete


def _checked_levels(values: pd.Series, levels: list[str] | None) -> list[str] | None:
    """The two levels to compare, or None for a joint test of more."""
    found, name = list(values.cat.categories), values.name
    if len(found) < 2:
        raise InputError(f"{name!r} has the one level {listing(found)}, so there is nothing to compare.")
    if levels is None and len(found) == 2:
        levels = found[::-1]
    for level in levels or ():
        if level not in found:
            raise InputError(f"{name!r} has no level {level!r}. The levels found are {listing(found, 20)}.")
    if levels is not None and levels[0] == levels[1]:
        raise InputError(f"The contrast compares {levels[0]!r} with itself. The levels are {listing(found)}.")
    counts = values.value_counts()
    if single := [level for level in levels or found if counts[level] == 1]:
        ids = " Every sample has its own level: is this the sample ID?" if len(found) == len(values) else ""
        raise InputError(f"The level {listing(single)} of {name!r} has one sample; a group needs two.{ids}")
    return levels


def _model_matrix(formula: str, frame: pd.DataFrame) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            built = _parse(formula).get_model_matrix(frame, context={}, na_action="ignore")
    except Exception as error:
        raise InputError(f"Cannot build the design {formula!r}: {_first_line(error)}") from error
    broken = ~np.isfinite(np.asarray(built, dtype=float))
    if broken.any():
        raise InputError(
            f"The term {listing(built.columns[broken.any(axis=0)])} is not finite for the samples "
            f"{listing(frame.index[broken.any(axis=1)])}."
        )
    return built


def _column_contrast(spec: Any, frame: pd.DataFrame, name: str, levels: list[str] | None) -> tuple[Array, str]:
    """The mean change in the design when the column is set to each value, whatever the coding."""

    def rows(*values: Any) -> Array:
        changed = pd.concat([frame] * len(values), ignore_index=True)
        changed[name] = pd.Series(np.repeat(values, len(frame)), dtype=frame[name].dtype)
        return np.asarray(spec.get_model_matrix(changed, context={}), dtype=float).reshape(len(values), len(frame), -1)

    if levels is not None:
        return np.subtract(*rows(*levels)).mean(axis=0), f"{name}: {levels[0]} minus {levels[1]}"
    if is_factor(frame[name]):
        found = list(frame[name].cat.categories)
        means = np.vstack([rows(level).mean(axis=1) for level in found])
        return means[1:] - means[0], f"{name}: any difference among {', '.join(found)}"
    low, high = frame[name].min(), frame[name].max()
    if low == high:
        raise InputError(f"{name!r} is {low:g} for every sample, so there is nothing to compare.")
    try:
        start, part, end = rows(low, low + (high - low) / np.pi, high)
        linear = np.allclose(part, start + (end - start) / np.pi, atol=1e-9 * np.abs(end - start).max())
    except Exception:  # a term such as C(dose) has no value between the observed ones
        linear = False
    if not linear:
        raise InputError(
            f"The design is not linear in {name!r}, so it has no single slope. Give the contrast as "
            f"weights for the coefficients {listing(spec.column_names, 20)}."
        )
    return (end - start).mean(axis=0) / (high - low), f"{name}: change per unit increase"


def _coefficient_contrast(contrast: Contrast, names: list[str]) -> tuple[Array, str]:
    if isinstance(contrast, Mapping):
        if unknown := [name for name in contrast if name not in names]:
            raise InputError(f"No coefficient {listing(unknown)}. The design has {listing(names, 20)}.")
        contrast = [contrast.get(name, 0.0) for name in names]
    problem = (
        f"The contrast must be (column, level, reference level), a column's name, or {len(names)} weights, "
        f"not all zero, for the coefficients {listing(names, 20)}."
    )
    try:
        weights = np.atleast_2d(np.asarray(contrast, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(problem) from error
    if weights.shape[1:] != (len(names),) or not np.isfinite(weights).all():
        raise InputError(problem)
    if np.linalg.matrix_rank(weights) < len(weights):
        raise InputError(problem)
    sums = [" ".join(f"{w:+g} {name}" for w, name in zip(row, names, strict=True) if w) for row in weights]
    return (weights[0] if len(weights) == 1 else weights), "coefficients: " + "; ".join(sums)
