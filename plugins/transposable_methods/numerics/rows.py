"""Small summaries of a matrix's rows and columns."""

from typing import Any

import numpy as np
from scipy import sparse, special

from transposable_core import Array

NORMAL_MAD = float(special.ndtri(0.75))
"""The median absolute deviation of a standard normal. Dividing by it makes one a robust standard deviation."""
FEWEST_CELLS = 50
"""Samples are taken for single cells only from this number up."""


def row_dots(left: Array, right: Array) -> Array:
    """The dot product of each row of `left` with the same row of `right`, without an array of the products."""
    return np.einsum("ij,ij->i", left, right)


def evenly_ranked(key: Array, count: int) -> Array:
    """Rows evenly spaced in the ranking by `key`, so that the order of the features plays no part."""
    return np.argsort(key)[((np.arange(count) + 0.5) * len(key) / count).astype(np.intp)]


def dense_rows(rows: Any) -> Array:
    """Some rows of a matrix that may be sparse, and then of any type of number."""
    return rows.astype(float).toarray() if sparse.issparse(rows) else rows


def column_quantiles(values: Array, shares: list[float]) -> Array:
    """Quantiles by columns, over the values that are not missing; NaN for a column that has none."""
    ordered = np.sort(values, axis=0)  # Missing values go last.
    last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    places = np.outer(shares, last)
    below, above = (np.take_along_axis(ordered, side(places).astype(int), axis=0) for side in (np.floor, np.ceil))
    return below / 2 + above / 2


def look_like_cells(values: Array, are_cells: bool | None) -> bool:
    """Whether the samples may be cells, are many, and have zeros for at least half of the values to be tested."""
    may_be_cells = are_cells is not False and values.shape[1] >= FEWEST_CELLS
    return bool(may_be_cells and 2 * np.count_nonzero(values) <= values.size)
