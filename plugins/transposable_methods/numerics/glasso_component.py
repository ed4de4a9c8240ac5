"""Drive the kernel over one connected component until the optimality conditions hold."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from transposable_core import Array, InputError
from transposable_methods.numerics import glasso_kernel as kernel
from transposable_methods.numerics.threads import checkpoint


@dataclass(frozen=True, eq=False)
class GlassoFit:
    """A solution of the graphical lasso.

    Attributes:
        precision: The sparse inverse covariance, as a dense array; symmetric and positive definite.
        covariance: Its inverse.
        log_determinant: That of the precision.
        violation: The largest breach of the optimality conditions, on the correlation scale.
        converged: Whether that is within the tolerance.
        sweeps: Passes over the columns, in the component that took most.
    """

    precision: Array
    covariance: Array
    log_determinant: float
    violation: float
    converged: bool
    sweeps: int


def solve_component(
    s: Array, diagonal: Array, penalty: float, tolerance: float, max_sweeps: int, start: tuple[Array, Array] | None
) -> GlassoFit:
    """Solve for a covariance with the given diagonal. `start` is an earlier precision and covariance."""
    size, scale = len(s), np.sqrt(diagonal)
    target = s / scale
    target /= scale[:, None]
    np.fill_diagonal(target, 0)
    weight = np.sqrt(penalty) / scale
    smallest = float(weight.min() ** 2)
    # A breach matters in relation to the penalty, so a tiny penalty asks for more digits.
    tolerance = max(tolerance * min(1.0, smallest / 0.05), 1e-12)
    # Single precision halves the memory traffic that bounds a sweep. The result is checked in double.
    dtype = np.float32 if tolerance >= 2e-5 and size > 64 else np.float64
    working, weights = target.astype(dtype), weight.astype(dtype)
    index, value, count = np.empty((size, size), np.int32), np.empty((size, size), dtype), np.zeros(size, np.int32)
    w = _cold_start(working, weights)
    if start is not None:
        w = _warm_start(working, weights, w, start, scale, (index, value, count))
    gram = np.empty(size * (size + 8), dtype)
    goal, change = GOAL * tolerance, 1.0 if start is None else 0.1
    for sweeps in range(1, max_sweeps + 1):
        accuracy = INNER * min(change, 10 * smallest)
        relaxation = RELAX if sweeps > 1 else 1.0
        column, change = 0, 0.0
        while column < size:
            checkpoint()
            column, moved = kernel.sweep(working, w, weights, index, value, count, gram, column, accuracy, relaxation)
            change = max(change, moved)
        if DEBUG:
            p = kernel.assemble(w, index, value, count)
            i, _ = _invert(p)
            print(sweeps, change, count.mean(), i is not None and kernel.violation(target, i, p, weight))
        if change > goal and sweeps < max_sweeps:
            continue
        precision = kernel.assemble(w, index, value, count)
        inverse, log_determinant = _invert(precision)
        breach = np.inf if inverse is None else kernel.violation(target, inverse, precision, weight)
        if breach <= tolerance:
            break
        goal = change * max(0.02, 0.5 * tolerance / breach)
    if inverse is None:
        inverse = w.astype(float)
        precision, log_determinant = _invert(inverse)
        breach = kernel.violation(target, inverse, precision, weight)
    for axis in (scale, scale[:, None]):
        precision /= axis
        inverse *= axis
    return GlassoFit(precision, inverse, log_determinant - np.log(diagonal).sum(), breach, breach <= tolerance, sweeps)


GOAL, INNER, RELAX, DEBUG = 2, 0.002, 1.0, False


def _invert(matrix: Array) -> tuple[Array | None, float]:
    """The lower triangle of the inverse and the log determinant, or None if not positive definite."""
    factor, failed = lapack.dpotrf(matrix.T, clean=False)
    log_determinant = np.nan if failed else 2 * float(np.log(np.diag(factor)).sum())
    return (lapack.dpotri(factor, overwrite_c=True)[0].T if np.isfinite(log_determinant) else None), log_determinant


def _cold_start(target: Array, weight: Array) -> Array:
    """Shrink toward the identity as far as the penalty allows: feasible, and positive definite."""
    reach = (np.abs(target) / weight).max(axis=1) / weight
    w = target * (1 - min(1, 1 / reach.max()))
    np.fill_diagonal(w, 1)
    return w


def _warm_start(
    target: Array, weight: Array, cold: Array, start: tuple[Array, Array], scale: Array, lists: tuple[Array, ...]
) -> Array:
    precision, covariance = start
    index, value, count = lists
    earlier = np.sqrt(np.diag(covariance))
    support = precision != 0
    np.fill_diagonal(support, False)
    rows, columns = np.nonzero(support)
    count[:] = np.bincount(rows, minlength=len(count))
    places = np.arange(len(rows)) - (np.cumsum(count) - count)[rows]
    index[rows, places] = columns
    value[rows, places] = -precision[rows, columns] / precision[rows, rows] * earlier[columns] / earlier[rows]
    bound = np.outer(weight, weight)
    w = target + np.clip((covariance / earlier / earlier[:, None]).astype(cold.dtype) - target, -bound, bound)
    np.fill_diagonal(w, 1)
    potrf = lapack.get_lapack_funcs("potrf", (w,))
    for _ in range(2):
        if not potrf(w.T, clean=False)[1]:
            return w
        w = (w + cold) / 2
    return cold
