"""A formula evaluated on a sample sheet, and what its matrix would be at other values of the sheet."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.design import size
from transposable_core.design.terms import Factor, Formula
from transposable_core.errors import InputError, listing
from transposable_core.metadata.labels import is_factor

# Two evaluations of a column of the matrix agree to within this share of its largest value.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Expansion:
    """A formula evaluated on a sheet.

    Attributes:
        frame: The typed columns, a row per sample.
        matrix: Samples by coefficients, perhaps with redundant columns.
        spec: formulaic's record of the levels and knots, with which it codes other values in the same way.
    """

    formula: Formula
    frame: pd.DataFrame
    matrix: Array
    coefficients: list[str]
    spec: Any

    def matrix_at(self, settings: dict[str, Any]) -> Array:
        """The matrix as it would be if every sample had these values in these columns.

        Evaluating a formula is slow, so each term is copied from a sample that has the wanted values in the term's
        columns. Only a combination that no sample has, as with `age * group`, is evaluated.
        """
        matrix = self.matrix.copy(order="K")
        evaluated = None
        for position, term in enumerate(self.formula.terms):
            names = list(dict.fromkeys(name for factor in term for name in factor.columns))
            if settings.keys().isdisjoint(names):
                continue
            own = self._term_of_coefficients == position
            donors = self._samples_with(settings, names)
            has_donor = donors >= 0
            copied = self.matrix[np.ix_(donors[has_donor], own)]
            if has_donor.all():
                matrix[:, own] = copied
                continue
            if evaluated is None:
                evaluated = self._evaluated_at(settings)
            rounding = _ROUNDING * np.abs(self.matrix[:, own]).max(axis=0)
            if (np.abs(evaluated[np.ix_(has_donor, own)] - copied) > rounding).any():
                raise InputError(_depends_on_other_samples(term))
            matrix[:, own] = evaluated[:, own]
        return matrix

    def own_columns(self, kept: list[int]) -> dict[str, Array]:
        """Each term's columns among those, less their fit on the terms that it contains, so that no coding shows."""
        terms = self.formula.terms
        matrix, owners = self.matrix[:, kept], self._term_of_coefficients[kept]
        found = {}
        for position, term in enumerate(terms):
            if term:
                own = matrix[:, owners == position]
                contained = matrix[:, [set(terms[owner]) < set(term) for owner in owners]]
                found[":".join(factor.name for factor in term)] = own - contained @ np.linalg.lstsq(contained, own)[0]
        return found

    def coefficients_with(self, factor: Factor) -> Array:
        """A mask of the coefficients whose term has this factor."""
        return np.array([factor in term for term in self.formula.terms])[self._term_of_coefficients]

    @property
    def _term_of_coefficients(self) -> Array:
        """For each coefficient, the position of its term in the formula."""
        widths = [len(term.columns) for term in self.spec.structure]
        return np.repeat(np.arange(len(widths)), widths)

    def _samples_with(self, settings: dict[str, Any], names: list[str]) -> Array:
        """For each sample, the position of one that already has its changed values in these columns, or else -1."""
        actual = {name: self.frame[name].tolist() for name in names}
        changed = [[settings[name]] * len(self.frame) if name in settings else actual[name] for name in names]
        sample_of = {values: sample for sample, values in enumerate(zip(*actual.values(), strict=True))}
        return np.array([sample_of.get(values, -1) for values in zip(*changed, strict=True)])

    def _evaluated_at(self, settings: dict[str, Any]) -> Array:
        changed = self.frame.copy()
        for name, value in settings.items():
            changed[name] = pd.Series(value, index=changed.index, dtype=changed[name].dtype)
        return np.asarray(self.formula.evaluate(self.spec, changed), dtype=float)


def expand(formula: Formula, frame: pd.DataFrame, earlier: Iterable[Expansion] = ()) -> Expansion:
    """Evaluate a formula on typed columns that have no missing value, unless an `earlier` expansion is just that."""
    for known in earlier:
        is_same_formula = known.formula.text == formula.text and known.formula.aliased == formula.aliased
        if is_same_formula and _is_same_frame(known.frame, frame):
            return known
    widths = {factor: _width(factor, frame) for factor in formula.factors}
    size.check_coefficient_count(([widths[each] for each in term] for term in formula.terms), len(frame), formula.text)
    built = formula.evaluate(formula.parsed, frame)
    matrix = np.asarray(built, dtype=float)
    names = formula.as_written(list(built.columns))
    broken = ~np.isfinite(matrix)
    if broken.any():
        raise InputError(
            f"The term {listing(np.array(names)[broken.any(axis=0)])} is not finite for the samples "
            f"{listing(frame.index[broken.any(axis=1)])}."
        )
    return Expansion(formula, frame, read_only(matrix), names, built.model_spec)


def _depends_on_other_samples(term: tuple[Factor, ...]) -> str:
    written = ":".join(factor.name for factor in term)
    return (
        f"The contrast cannot be worked out, because a sample's value in the term {written!r} depends on the other "
        "samples. Use center() or scale() there, or put the computed values in a column of the sheet."
    )


def _is_same_frame(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Whether the values are equal, and so is the order of the levels, which pandas ignores and the coding follows."""
    if not first.equals(second):
        return False
    factors = [name for name in first.columns if is_factor(first[name])]
    return all(first[name].cat.categories.equals(second[name].cat.categories) for name in factors)


def _width(factor: Factor, frame: pd.DataFrame) -> int:
    """The levels of a categorical factor, or the columns of a numeric one."""
    if factor.is_function:
        return size.curve_width(factor.expression)
    values = frame[factor.columns[0]]
    if not factor.is_coded and not is_factor(values):
        return 1
    if values.nunique() == len(values) > 1:
        raise InputError(
            f"Each level of {values.name!r} has one sample, which leaves no residual degrees of freedom to "
            "estimate the noise. A group needs two. Is this the sample ID?"
        )
    return int(values.nunique())
