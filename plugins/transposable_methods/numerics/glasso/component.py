"""Drive the kernel over one connected component until the optimality conditions hold."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from transposable_core import Array, InputError
from transposable_methods.numerics.glasso import passes
from transposable_methods.numerics.glasso.sweep import sweep
from transposable_methods.numerics.threads import checkpoint

Start: TypeAlias = tuple[Array, Array]
"""An earlier precision and its slack, (covariance - S) / penalty, which changes little with either."""

# The quick attempt: single precision halves the memory traffic that bounds a sweep, and overshooting
# each column saves a third of the sweeps. Neither is safe for an ill-conditioned problem.
_QUICK_SWEEPS = 25
_QUICK_TOLERANCE = 5e-5
_QUICK_PENALTY = 0.02
_OVERSHOOT = 0.2
# Single precision resolves no smaller step of a coefficient, change in a sweep, or root of a duality gap.
_QUICK_STEP = 1e-7
_QUICK_CHANGE = 4e-5
_QUICK_GAP = 2e-3
_SMALLEST_STEP = 1e-15
# An extrapolation is made from this many sweeps.
_HISTORY = 8
# Coordinate descent stops when its steps are small, which is well before its error is. So it goes on to this
# share of the last sweep's change: further in a slow problem, and less far if the gap may be as wide as the last.
_DESCENT_SHARE = 1e-3
_SLOW_DESCENT_SHARE = 5e-5
_ROUGH_DESCENT_SHARE = 4e-3
_ROUGH_GAP = 0.02
# Below this penalty the tolerance shrinks in proportion, by at most this factor.
_SMALL_PENALTY = 0.05
_MOST_TIGHTENING = 1e-3


@dataclass(frozen=True)
class Goal:
    """When a solution is good enough.

    By default `tolerance` bounds the breach of the optimality conditions. With `by_gap` it bounds the root of the
    duality gap per variable, which is far cheaper to meet where a caller needs only the objective.
    """

    tolerance: float
    max_sweeps: int
    by_gap: bool = False


@dataclass(frozen=True, eq=False)
class GlassoFit:
    """A solution of the graphical lasso.

    Attributes:
        precision: The sparse inverse covariance, as a dense array; symmetric and positive definite.
        log_determinant: That of the precision, to single precision or better.
        violation: The largest breach of the optimality conditions, on the correlation scale.
        converged: Whether that is within the tolerance.
        sweeps: Passes over the columns, in the component that took most.
    """

    precision: Array
    log_determinant: float
    violation: float
    converged: bool
    sweeps: int
    _slack: Array = field(repr=False)

    @cached_property
    def covariance(self) -> Array:
        """The inverse of the precision."""
        return np.linalg.inv(self.precision)

    def as_start(self) -> Start:
        """What a later fit starts from."""
        return self.precision, self._slack


def solve_component(s: Array, diagonal: Array, penalty: float, goal: Goal, start: Start | None) -> GlassoFit:
    """Solve for a covariance with the given diagonal."""
    smallest = penalty / diagonal.max()
    if not goal.by_gap:
        # A breach matters in relation to the penalty, so a tiny penalty asks for more digits.
        goal = replace(goal, tolerance=goal.tolerance * min(1.0, max(smallest / _SMALL_PENALTY, _MOST_TIGHTENING)))
    if goal.tolerance >= (_QUICK_GAP if goal.by_gap else _QUICK_TOLERANCE) and smallest >= _QUICK_PENALTY:
        brief = replace(goal, max_sweeps=min(goal.max_sweeps, _QUICK_SWEEPS))
        fit = _Ascent(s, diagonal, penalty, start, quick=True).run(brief)
        if fit is not None and fit.converged:
            return fit
        if fit is not None and fit.violation < smallest:
            start = fit.as_start()
    fit = _Ascent(s, diagonal, penalty, start, quick=False).run(goal)
    if fit is None:
        raise InputError("S is too far from positive semi-definite for this penalty. Raise the penalty, or repair S.")
    return fit


class _Ascent:
    """The kernel's arrays, on the scale where the covariance `w` has a unit diagonal."""

    def __init__(self, s: Array, diagonal: Array, penalty: float, start: Start | None, *, quick: bool) -> None:
        size = len(s)
        dtype = np.float32 if quick else np.float64
        self.quick = quick
        self.scale = np.sqrt(diagonal)
        self.warm = start is not None
        self.weight: Array = (np.sqrt(penalty) / self.scale).astype(dtype)
        self.target: Array = np.empty((size, size), dtype)
        self.index = np.empty((size, size), np.int32)
        self.count = np.zeros(size, np.int32)
        self.value: Array = np.empty((size, size), dtype)
        self.history: list[Array] = []
        reach = passes.standardize(s, self.scale, self.target) / penalty
        # Shrink toward the identity as far as the penalty allows: feasible, and positive definite.
        self.w = self.target * dtype(1 - 1 / max(1, reach))
        np.fill_diagonal(self.w, 1)
        if start is not None:
            passes.coefficients(start[0], self.scale, self.index, self.value, self.count)
            wanted = passes.from_slack(self.target, self.weight, start[1].astype(dtype, copy=False))
            for _ in range(2):
                if np.isfinite(_cholesky(wanted)[1]):
                    self.w = wanted
                    break
                wanted = (wanted + self.w) / 2

    def run(self, goal: Goal) -> GlassoFit | None:
        """Sweep until the solution passes its check. None if `w` has stopped being positive definite."""
        smallest = float(self.weight.min()) ** 2
        overshoot = 1 + min(_OVERSHOOT, smallest) * self.quick
        descent_share = _ROUGH_DESCENT_SHARE if goal.by_gap and goal.tolerance >= _ROUGH_GAP else _DESCENT_SHARE
        # A check costs a factorisation, so it waits until a sweep changes little enough for it to pass.
        check_at = 2.5 * goal.tolerance
        change = 0.1 if self.warm else 1.0
        for sweeps in range(1, goal.max_sweeps + 1):
            slow = sweeps > _QUICK_SWEEPS
            if slow and not self._extrapolate():
                return None
            accuracy = (_SLOW_DESCENT_SHARE if slow else descent_share) * min(change, 10 * smallest)
            change = self._sweep(accuracy, overshoot if sweeps > 1 else 1.0)
            if np.isinf(change):
                return None
            last = sweeps == goal.max_sweeps or (self.quick and change < _QUICK_CHANGE)
            if change <= check_at or last:
                fit = self._checked(goal, sweeps, last=last)
                if last or (fit is not None and fit.converged):
                    break
                shortfall = 0.3 if fit is None else 0.7 * goal.tolerance / fit.violation
                check_at = change * max(0.25 if goal.by_gap else 0.02, shortfall)
        return fit

    def _sweep(self, accuracy: float, overshoot: float) -> float:
        size = len(self.w)
        accuracy = max(accuracy, _QUICK_STEP if self.quick else _SMALLEST_STEP)
        column = 0
        change = 0.0
        arrays = self.target, self.weight, self.w, self.index, self.value, self.count
        scratch = np.empty(size * (size + 8), self.w.dtype)
        while column < size:
            checkpoint()
            column, moved = sweep(*arrays, scratch, column, accuracy, overshoot)
            change = max(change, moved)
        return change

    def _extrapolate(self) -> bool:
        """Every few sweeps, jump to where they are heading (Anderson), if the dual objective gains by it."""
        self.history.append(self.w.ravel().copy())
        if len(self.history) <= _HISTORY:
            return True
        steps = np.empty((_HISTORY, self.w.size))
        for step in steps:
            np.subtract(self.history[1], self.history.pop(0), out=step)
        self.history = []
        products = steps @ steps.T
        mix = np.linalg.solve(products + (1e-12 * np.trace(products) + 1e-300) * np.eye(_HISTORY), np.ones(_HISTORY))
        jump = -(np.cumsum(mix / mix.sum())[:-1] @ steps[1:]).reshape(self.w.shape)
        present = _cholesky(self.w)[1]
        for length in (1, 0.5, 0.25, 0.1):
            slack = passes.to_slack(self.target, self.weight, self.w + length * jump)
            candidate = passes.from_slack(self.target, self.weight, slack)
            if _cholesky(candidate)[1] >= present:
                self.w = candidate
                break
        return bool(np.isfinite(present))

    def _checked(self, goal: Goal, sweeps: int, *, last: bool) -> GlassoFit | None:
        """The precision that the coefficients imply, and how far it is from the goal. None if it is not definite."""
        precision = passes.assemble(self.w, self.index, self.value, self.count)
        factor, log_determinant = _cholesky(precision)
        if last and np.isnan(log_determinant):
            # Far from the solution the coefficients may disagree, and the inverse of `w` stands in.
            precision = np.linalg.inv(self.w)
            precision = (precision + precision.T) / 2
            factor, log_determinant = _cholesky(precision)
        if np.isnan(log_determinant):
            return None
        slack = passes.to_slack(self.target, self.weight, self.w)
        if goal.by_gap:
            dual = _cholesky(passes.from_slack(self.target, self.weight, slack))[1] + len(slack)
            gap = passes.linear_terms(self.target, self.weight, precision) - log_determinant - dual
            breach = float(np.sqrt(max(gap, 0) / len(slack))) if np.isfinite(gap) else np.inf
        else:
            # Judged by its own inverse, and not by `w`.
            inverse = lapack.get_lapack_funcs("potri", (factor,))(factor, overwrite_c=True)[0].T
            breach = passes.violation(self.target, self.weight, inverse, precision)
        unscaled = precision / self.scale
        unscaled /= self.scale[:, None]
        log_determinant -= 2 * float(np.log(self.scale).sum())
        return GlassoFit(unscaled, log_determinant, breach, bool(breach <= goal.tolerance), sweeps, slack)


def _cholesky(matrix: Array) -> tuple[Array, float]:
    """The factor and the log determinant, which is NaN if the matrix is not positive definite."""
    factor, failed = lapack.get_lapack_funcs("potrf", (matrix,))(matrix.T, clean=False)
    return factor, np.nan if failed else 2 * float(np.log(np.diag(factor), dtype=float).sum())
