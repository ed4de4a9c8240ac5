"""Find the rows of a table that summarise the others, and are no features."""

import re

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.io.text.fields import Notation
from transposable_core.io.text.headings import names_annotation, names_total

_COUNTERS = re.compile(
    r"(__)?(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"
)
"""HTSeq's and STAR's counts of the reads that belong to no gene."""

_PERHAPS_SUM = re.compile(r"|(sum|all|gesamt)\w{0,2}:?|.*(total|\bsums?\b).*", re.I)
_PERHAPS_MEAN = re.compile(r"(col(umn)?[\W_]?)?(means?|average|avg):?", re.I)
_MOST_COLUMNS = 12  # enough to rule out chance
_ENOUGH_ROWS = 20  # in a shorter table, a feature may well equal the sum of the others
_ROUNDING = 1e-3  # how far, as a share, a total that was rounded may be from the sum


def summary_rows(table: pd.DataFrame, notation: Notation) -> Array:
    """A mask of the rows whose names, or whose names and values, show them to be totals or means."""
    names = table.index.tolist()
    found = np.array([names_total(name) or _COUNTERS.fullmatch(name) is not None for name in names], dtype=bool)
    found[-1] |= names[-1].casefold() == "sum"
    values = _some_samples(table, notation)
    perhaps_mean = np.array([_PERHAPS_MEAN.fullmatch(name) is not None for name in names], dtype=bool)
    features = ~found & ~perhaps_mean
    if not values.shape[1] or features.sum() < 2:
        return found
    # A row that is the sum of all the others is half of the sum that includes it.
    half_of_all = np.nansum(values[features], axis=0) / 2
    for row in np.flatnonzero(features & _equal(values, half_of_all)):
        is_telling = len(table) >= _ENOUGH_ROWS and values.shape[1] > 1 and np.count_nonzero(values[:, 0]) > 2
        found[row] = is_telling or _PERHAPS_SUM.fullmatch(names[row]) is not None
    if perhaps_mean.any():
        rest = pd.DataFrame(values[features & ~found])
        found |= perhaps_mean & _equal(values, rest.mean().to_numpy())
    return found


def _equal(values: Array, row: Array) -> Array:
    """Which rows of `values` equal `row`, up to rounding. None equals a row of zeros."""
    return np.asarray(np.isclose(values, row, rtol=_ROUNDING, atol=0).all(axis=1) & row.any())


def _some_samples(table: pd.DataFrame, notation: Notation) -> Array:
    """The values of the last few columns of numbers, since annotation usually comes first."""
    columns = []
    for j in reversed(range(table.shape[1])):
        cells = table.iloc[:, j]
        if names_annotation(table.columns[j]):
            continue
        if cells.dtype.kind in "iuf":
            columns.append(cells.to_numpy(dtype=float))
        elif not _starts_with_words(cells, notation):
            parsed, _ = notation.parse(cells)
            columns.append(parsed.to_numpy())
        if len(columns) == _MOST_COLUMNS:
            break
    values = np.array(columns).reshape(-1, len(table)).T
    values[~np.isfinite(values)] = np.nan
    return values[:, ~np.isnan(values).all(axis=0)]


def _starts_with_words(cells: pd.Series, notation: Notation) -> bool:
    _, is_word = notation.parse(cells.iloc[:_ENOUGH_ROWS])
    return bool(is_word.any())
