"""Drive the kernel over one connected component until the optimality conditions hold."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from transposable_core import Array, InputError
from transposable_methods.numerics import glasso_kernel as kernel
from transposable_methods.numerics.threads import checkpoint

# A problem that takes more sweeps than this is ill-conditioned, and gets double precision and extrapolation.
_EASY_SWEEPS = 25
_HISTORY = 8
_INDEFINITE = "S is too far from positive semi-definite for this penalty. Raise the penalty, or repair S."
GOAL, INNER, RELAX = 2, 0.002, 1.0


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
    scale = np.sqrt(diagonal)
    target = s / scale
    target /= scale[:, None]
    np.fill_diagonal(target, 0)
    weight = np.sqrt(penalty) / scale
    smallest = float(weight.min() ** 2)
    # A breach matters in relation to the penalty, so a tiny penalty asks for more digits.
    tolerance *= min(1.0, max(smallest / 0.05, 1e-3))
    # Single precision halves the memory traffic that bounds a sweep. The result is checked in double.
    state = _Ascent(target, weight, np.float32 if tolerance >= 5e-5 and smallest >= 0.02 else np.float64)
    if start is not None:
        state.warm(*start)
    goal, change = GOAL * tolerance, 1.0 if start is None else 0.1
    for sweeps in range(1, max_sweeps + 1):
        hard = sweeps > _EASY_SWEEPS
        if hard:
            state.extrapolate()
        accuracy = (INNER / 30 if hard else INNER) * min(change, 10 * smallest)
        change = state.sweep(accuracy, RELAX if sweeps > 1 and not hard else 1.0)
        if change <= goal or sweeps == max_sweeps:
            precision, inverse, log_determinant, breach = state.solution()
            if breach <= tolerance:
                break
            goal = change * max(0.02, 0.5 * tolerance / breach)
    for axis in (scale, scale[:, None]):
        precision /= axis
        inverse *= axis
    return GlassoFit(precision, inverse, log_determinant - np.log(diagonal).sum(), breach, breach <= tolerance, sweeps)


class _Ascent:
    """The kernel's arrays, on the scale where the covariance `w` has a unit diagonal."""

    def __init__(self, target: Array, weight: Array, dtype: type) -> None:
        size = len(target)
        self.exact = target, weight
        self.target: Array = target.astype(dtype)
        self.weight: Array = weight.astype(dtype)
        self.index, self.count = np.empty((size, size), np.int32), np.zeros(size, np.int32)
        self.value: Array = np.empty((size, size), dtype)
        self.history: list[Array] = []
        # Shrink toward the identity as far as the penalty allows: feasible, and positive definite.
        reach = (np.abs(self.target) / self.weight).max(axis=1) / self.weight
        self.w = self.target * (1 - 1 / max(1, reach.max()))
        np.fill_diagonal(self.w, 1)

    def warm(self, precision: Array, covariance: Array) -> None:
        """Take an earlier solution's coefficients, and as much of its covariance as stays positive definite."""
        scale = np.sqrt(np.diag(covariance))
        support = precision != 0
        np.fill_diagonal(support, False)
        rows, columns = np.nonzero(support)
        self.count[:] = np.bincount(rows, minlength=len(scale))
        places = np.arange(len(rows)) - (np.cumsum(self.count) - self.count)[rows]
        self.index[rows, places] = columns
        self.value[rows, places] = -precision[rows, columns] / precision[rows, rows] * scale[columns] / scale[rows]
        wanted = self._feasible((covariance / scale / scale[:, None]).astype(self.w.dtype, copy=False))
        for _ in range(2):
            if np.isfinite(_cholesky(wanted)[1]):
                self.w = wanted
                return
            wanted = (wanted + self.w) / 2

    def sweep(self, accuracy: float, relaxation: float) -> float:
        """Update every column once, and return the largest change in one."""
        size, column, change = len(self.w), 0, 0.0
        arrays = self.target, self.weight, self.w, self.index, self.value, self.count
        scratch = np.empty(size * (size + 8), self.w.dtype)
        while column < size:
            checkpoint()
            column, moved = kernel.sweep(*arrays, scratch, column, accuracy, relaxation)
            change = max(change, moved)
        if np.isinf(change):
            raise InputError(_INDEFINITE)
        return change

    def extrapolate(self) -> None:
        """Every few sweeps, jump to where they are heading (Anderson), if the dual objective gains by it."""
        if self.w.dtype != np.float64:
            self.target, self.weight = self.exact
            with np.errstate(invalid="ignore"):  # the unused part of `value` holds anything
                self.w, self.value = self.w.astype(float), self.value.astype(float)
        self.history.append(self.w.ravel().copy())
        if len(self.history) <= _HISTORY:
            return
        steps = np.empty((_HISTORY, self.w.size))
        for step in steps:
            np.subtract(self.history[1], self.history.pop(0), out=step)
        self.history = []
        products = steps @ steps.T
        mix = np.linalg.solve(products + (1e-12 * np.trace(products) + 1e-300) * np.eye(_HISTORY), np.ones(_HISTORY))
        jump = -(np.cumsum(mix / mix.sum())[:-1] @ steps[1:]).reshape(self.w.shape)
        present = _cholesky(self.w)[1]
        if np.isnan(present):
            raise InputError(_INDEFINITE)
        for length in (1, 0.5, 0.25, 0.1):
            candidate = self._feasible(self.w + length * jump)
            if _cholesky(candidate)[1] >= present:
                self.w = candidate
                return

    def solution(self) -> tuple[Array, Array, float, float]:
        """The precision, its exact inverse and log determinant, and the breach of optimality."""
        precision = kernel.assemble(self.w, self.index, self.value, self.count)
        factor, log_determinant = _cholesky(precision)
        if not np.isfinite(log_determinant):
            # Far from the solution the coefficients may disagree, but `w` is always positive definite.
            precision = np.linalg.inv(self.w.astype(float))
            precision = (precision + precision.T) / 2
            factor, log_determinant = _cholesky(precision)
        if np.isnan(log_determinant):
            raise InputError(_INDEFINITE)
        inverse = lapack.dpotri(factor, overwrite_c=True)[0].T
        return precision, inverse, log_determinant, kernel.violation(*self.exact, inverse, precision)

    def _feasible(self, w: Array) -> Array:
        bound = np.outer(self.weight, self.weight)
        w = self.target + np.clip(w - self.target, -bound, bound)
        np.fill_diagonal(w, 1)
        return w


def _cholesky(matrix: Array) -> tuple[Array, float]:
    """The factor and the log determinant, which is NaN if the matrix is not positive definite."""
    factor, failed = lapack.get_lapack_funcs("potrf", (matrix,))(matrix.T, clean=False)
    return factor, np.nan if failed else 2 * float(np.log(np.diag(factor)).sum())
