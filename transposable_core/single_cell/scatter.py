"""The compiled loops that sum a sparse matrix by group. Import them late: they load numba."""

import numba

from transposable_core.contracts.arrays import Array


@numba.njit(cache=True, nogil=True, boundscheck=True)  # the indices may come from a damaged file
def add_rows(out: Array, codes: Array, order: Array, data: Array, indices: Array, indptr: Array) -> None:
    """Add each row of a CSR matrix to the row of `out` that its code names, in the order given."""
    for row in order:
        sums = out[codes[row]]
        for k in range(indptr[row], indptr[row + 1]):
            sums[indices[k]] += data[k]


@numba.njit(cache=True, nogil=True, boundscheck=True)
def add_columns(out: Array, codes: Array, data: Array, indices: Array, indptr: Array) -> None:
    """The same for a CSC matrix."""
    for column in range(len(indptr) - 1):
        for k in range(indptr[column], indptr[column + 1]):
            out[codes[indices[k]], column] += data[k]
