"""The alias for arrays, and the small operations on them that the whole core uses."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A NumPy array. Data handed to a plugin is float64, features by samples, and read-only."""

# About this many numbers stay in the processor's cache.
_CHUNK_NUMBERS = 30_000
# With fewer rows than this, a product with a samples-by-samples matrix spends its time on reading that matrix.
_FEWEST_ROWS = 256
# Very wide rows get smaller chunks all the same, of at most this many numbers.
_MOST_NUMBERS = 2_000_000


def is_sparse(values: Any) -> bool:
    """Whether it is a SciPy sparse matrix, as the data of very many cells are. They are then CSR, and finite."""
    return hasattr(values, "indptr") and hasattr(values, "toarray")


def as_dense(values: Any) -> Array:
    """Some rows of the data as an array."""
    return values.astype(float).toarray() if is_sparse(values) else values


def read_only(values: Any) -> Any:
    """A view that cannot be written through, so that no plugin can change the user's data."""
    if is_sparse(values):
        return type(values)(tuple(map(read_only, (values.data, values.indices, values.indptr))), shape=values.shape)
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view


def row_chunks(n_rows: int, numbers_per_row: int) -> list[slice]:
    """Split the rows of a matrix into chunks, so that temporary arrays stay small and in the processor's cache.

    Args:
        n_rows: The number of rows.
        numbers_per_row: How many numbers the work on one row holds at once.

    Returns:
        Slices that cover the rows in order.

    Examples:
        >>> len(tx.row_chunks(20_000, 100))
        67
    """
    numbers_per_row = max(numbers_per_row, 1)
    size = max(_CHUNK_NUMBERS // numbers_per_row, min(_FEWEST_ROWS, _MOST_NUMBERS // numbers_per_row), 1)
    return [slice(start, start + size) for start in range(0, n_rows, size)]
