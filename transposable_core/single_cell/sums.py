"""Sum the rows of a dense, sparse, backed or Dask matrix by group, a chunk at a time, in 64 bits."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.method import Progress
from transposable_core.errors import InputError

_CHUNK_VALUES = 2**22
_LABEL = "Summing cells"


def group_sums(matrix: Any, codes: Array, n_groups: int, progress: Progress = lambda *_: None) -> Array:
    """Groups by features. `codes` gives each row's group, from zero."""
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"The matrix holds values of type {matrix.dtype}, which cannot be summed as counts.")
    if hasattr(matrix, "dask"):
        return _dask_sums(matrix, codes, n_groups)
    out = np.zeros((n_groups, matrix.shape[1]))
    add = _add_sparse if hasattr(matrix, "format") else _add_dense
    add(out, matrix, codes, progress)
    return out


def _add_dense(out: Array, matrix: Any, codes: Array, progress: Progress) -> None:
    step = max(1, _CHUNK_VALUES // matrix.shape[1])
    for start in range(0, len(codes), step):
        rows = slice(start, start + step)
        present, local = np.unique(codes[rows], return_inverse=True)
        # This matrix has a row for each group in the chunk, with ones at the group's cells.
        member = sparse.csr_array((np.ones(len(local)), (local, np.arange(len(local)))))
        chunk = np.ma.filled(matrix[rows].astype(np.float64), np.nan)
        out[present] += member @ chunk
        progress(_LABEL, start + len(local), len(codes))


def _add_sparse(out: Array, matrix: Any, codes: Array, progress: Progress) -> None:
    """Walk the three arrays of CSR or CSC in their stored order, which is the fast one on disk too."""
    from transposable_core.single_cell.scatter import add_columns, add_rows

    if sparse.issparse(matrix) and matrix.format not in ("csr", "csc"):
        matrix = matrix.tocsr()
    data, indices, indptr = (
        getattr(matrix, name) if sparse.issparse(matrix) else matrix.group[name]
        for name in ("data", "indices", "indptr")
    )
    indptr = np.asarray(indptr[:], dtype=np.int64)
    n_values = indptr[-1]
    # The chunks hold whole rows or columns, and about `_CHUNK_VALUES` values each.
    edges = np.unique(np.searchsorted(indptr, [*range(0, n_values, _CHUNK_VALUES), n_values]))
    for first, last in pairwise(edges):
        span = slice(int(indptr[first]), int(indptr[last]))
        chunk = data[span], indices[span], indptr[first : last + 1] - span.start
        try:
            if matrix.format == "csr":  # group by group, so that each one's sums stay in the processor's cache
                add_rows(out, codes[first:last], np.argsort(codes[first:last], kind="stable"), *chunk)
            else:
                add_columns(out[:, first:last], codes, *chunk)
        except IndexError as error:
            raise InputError("The sparse matrix is damaged: it has entries outside its shape.") from error
        progress(_LABEL, int(last), int(edges[-1]))


def _dask_sums(matrix: Any, codes: Array, n_groups: int) -> Array:
    """Each block is summed where it lives, on whichever scheduler is active, so only sums travel."""
    import dask.array as da

    partial = da.blockwise(
        _block_sums, "cgf",
        matrix, "cf",
        da.from_array(codes, chunks=(matrix.chunks[0],)), "c",
        n_groups=n_groups, new_axes={"g": n_groups}, adjust_chunks={"c": 1}, meta=np.empty((0, 0, 0)),
    )  # fmt: skip
    return np.asarray(partial.sum(axis=0).compute())


def _block_sums(block: Any, codes: Array, n_groups: int) -> Array:
    return group_sums(block, codes, n_groups)[None]
