"""Work on a few features at a time, so that temporary arrays stay small and in the processor's cache."""

from collections.abc import Callable

import numpy as np

from transposable_core import Array
from transposable_methods.numerics.threads import thread_map

_CHUNK_CELLS = 12_000
# With fewer rows than this, a product with a samples-by-samples matrix spends its time on reading that matrix.
_FEWEST_ROWS = 256


def row_chunks(values: Array) -> list[slice]:
    """The rows of a matrix, a few at a time."""
    n_rows, n_columns = values.shape
    size = max(_FEWEST_ROWS, _CHUNK_CELLS // n_columns)
    return [slice(start, start + size) for start in range(0, n_rows, size)]


def for_chunks(work: Callable[[slice], None], values: Array) -> None:
    """Do some work for each of the `row_chunks`, side by side. It must write to its own rows alone."""
    thread_map(work, row_chunks(values))


def row_dots(left: Array, right: Array) -> Array:
    """The dot product of each row of `left` with the same row of `right`, without an array of the products."""
    return np.einsum("ij,ij->i", left, right)
