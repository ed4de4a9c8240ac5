"""The alias for arrays, and the small operations on them that the whole core uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A NumPy array. Data handed to a plugin is float64, features by samples, and read-only."""

# About this many numbers stay in the processor's cache.
_CHUNK_NUMBERS = 30_000


def read_only(values: Array) -> Array:
    """A view that cannot be written through, so that no plugin can change the user's data."""
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view


def row_chunks(n_rows: int, numbers_per_row: int, fewest: int = 1) -> list[slice]:
    """The rows of a matrix, a few at a time, so that temporary arrays stay small."""
    size = max(fewest, _CHUNK_NUMBERS // max(numbers_per_row, 1))
    return [slice(start, start + size) for start in range(0, n_rows, size)]


def row_extremes(values: Array) -> tuple[Array, Array]:
    """Each row's smallest and largest value that is not missing; NaN for a row that has none."""
    low = values.min(axis=1)
    high = values.max(axis=1)
    # Passing over missing values is slower, so it is done only in the rows that have any.
    incomplete = np.flatnonzero(np.isnan(low))
    low[incomplete] = np.fmin.reduce(values[incomplete], axis=1)
    high[incomplete] = np.fmax.reduce(values[incomplete], axis=1)
    return low, high


def column_quantiles(values: Array, shares: list[float]) -> Array:
    """Quantiles by columns, over the values that are not missing; NaN for a column that has none."""
    ordered = np.sort(values, axis=0)  # Missing values go last.
    last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    places = np.outer(shares, last)
    below, above = (np.take_along_axis(ordered, side(places).astype(int), axis=0) for side in (np.floor, np.ceil))
    return below / 2 + above / 2
