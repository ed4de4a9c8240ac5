"""Evaluate a formula's random terms on a sample sheet."""

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import read_only
from transposable_core.contracts.design import RandomTerm
from transposable_core.design.expansion import expand
from transposable_core.design.terms import Formula
from transposable_core.errors import InputError


def random_terms(formula: Formula, frame: pd.DataFrame) -> tuple[RandomTerm, ...]:
    """A term for each grouping of each bracket, and with `||` for each of its effects. `frame` has typed columns."""
    terms = []
    for bracket in formula.random:
        effects = expand(bracket.effects, frame[bracket.effects.columns])
        width = len(effects.coefficients)
        if not width:
            raise InputError(f"A random term of {formula.text!r} has no effects. Write (1|column) for an intercept.")
        parts = [slice(None)] if bracket.are_correlated else [slice(index, index + 1) for index in range(width)]
        for names in bracket.groupings:
            # Whatever type a column has elsewhere in the formula, here its values only name the levels.
            codes = np.column_stack([pd.factorize(frame[name])[0] for name in names])
            levels = read_only(np.unique(codes, axis=0, return_inverse=True)[1].ravel())
            terms += [
                RandomTerm(":".join(names), levels, effects.matrix[:, part], tuple(effects.coefficients[part]))
                for part in parts
            ]
    return tuple(terms)
