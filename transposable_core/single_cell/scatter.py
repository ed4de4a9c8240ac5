"""The compiled loop that sums a sparse matrix by group. Import it only when needed: it loads numba."""

import numba

from transposable_core.contracts.arrays import Array


@numba.njit(cache=True, nogil=True, boundscheck=True)  # the indices may come from a damaged file
def scatter(out: Array, codes: Array, data: Array, indices: Array, indptr: Array, first: int, by_cell: bool) -> None:
    """Add a run of CSR rows (`by_cell`) or CSC columns, starting at number `first`, to `out[codes[cell]]`."""
    for line in range(len(indptr) - 1):
        values, places = data[indptr[line] : indptr[line + 1]], indices[indptr[line] : indptr[line + 1]]
        if by_cell:
            sums = out[codes[first + line]]
            for k in range(len(values)):
                sums[places[k]] += values[k]
        else:
            for k in range(len(values)):
                out[codes[places[k]], first + line] += values[k]
