"""The compiled loops that sum a sparse matrix by group. Import them late: they load numba."""

from collections.abc import Callable
from typing import Any

import numba

from transposable_core.contracts.arrays import Array


def _compiled(function: Callable[..., None]) -> Any:
    """Compile on first use, with checked indices, since they may come from a damaged file."""
    try:
        return numba.njit(cache=True, nogil=True, boundscheck=True)(function)
    except RuntimeError:  # no folder can hold the cache, which only saves a second in each run
        return numba.njit(nogil=True, boundscheck=True)(function)


@_compiled
def add_rows(out: Array, codes: Array, order: Array, data: Array, indices: Array, indptr: Array) -> None:
    """Add each row of a CSR matrix to the row of `out` that its code names, in the order given."""
    for row in order:
        sums = out[codes[row]]
        for k in range(indptr[row], indptr[row + 1]):
            sums[indices[k]] += data[k]


@_compiled
def add_columns(out: Array, codes: Array, data: Array, indices: Array, indptr: Array) -> None:
    """Add each row of a CSC matrix to the row of `out` that its code names."""
    for column in range(len(indptr) - 1):
        for k in range(indptr[column], indptr[column + 1]):
            out[codes[indices[k]], column] += data[k]
