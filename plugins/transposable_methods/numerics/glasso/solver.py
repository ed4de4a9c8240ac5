"""The graphical lasso: exact screening into components, each solved by the compiled kernel."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from transposable_core import Array, InputError, TransposableWarning
from transposable_methods.numerics.glasso.component import GlassoFit, Goal, Start, solve_component
from transposable_methods.numerics.glasso.passes import link
from transposable_methods.numerics.threads import thread_map

MAX_SIZE = 15_000


def graphical_lasso(
    S: ArrayLike,
    penalty: float,
    *,
    penalize_diagonal: bool = True,
    tol: float = 1e-4,
    max_sweeps: int = 5000,
    start: GlassoFit | None = None,
) -> GlassoFit:
    """Maximise `log det P - trace(S P) - penalty * sum(abs(P))` over positive definite P.

    Args:
        S: A covariance or correlation matrix. It may be singular.
        penalty: The L1 penalty.
        penalize_diagonal: Whether the sum includes the diagonal, as in R's glasso; scikit-learn's does not.
        tol: The largest breach of the optimality conditions to accept, on the correlation scale.
            It is tightened in proportion for a penalty under 0.05 on that scale.
        max_sweeps: Passes over the columns, after which it warns and returns what it has.
        start: An earlier fit of the same size to start from, as along a path of penalties.

    Returns:
        The fit: `precision`, `covariance`, `log_determinant`, `violation`, `converged` and `sweeps`.

    Examples:
        >>> from transposable_methods import graphical_lasso
        >>> graphical_lasso([[1, 0.2], [0.2, 1]], penalty=0.25).precision
        array([[0.8, 0. ],
               [0. , 0.8]])
    """
    matrix = _checked(S)
    if not (0 <= penalty < np.inf and tol > 0 and max_sweeps >= 1):
        raise InputError(f"Need penalty >= 0, tol > 0 and max_sweeps >= 1, not {penalty}, {tol} and {max_sweeps}.")
    if start is not None and start.precision.shape != matrix.shape:
        raise InputError(f"The start has the shape {start.precision.shape}, and S has {matrix.shape}.")
    diagonal = np.diag(matrix) + (penalty if penalize_diagonal else 0)
    if (diagonal <= 0).any():
        raise InputError(f"S has no positive variance in row {np.argmin(diagonal)}. Leave that variable out.")
    if penalty == 0:
        return _inverse(matrix)
    fit = solve(matrix, diagonal, penalty, Goal(tol, max_sweeps), None if start is None else start.as_start())
    if not fit.converged:
        message = f"The graphical lasso stopped after {fit.sweeps} sweeps, {fit.violation:.1e} from optimality."
        warnings.warn(message, TransposableWarning, stacklevel=2)
    return fit


def solve(s: Array, diagonal: Array, penalty: float, goal: Goal, start: Start | None) -> GlassoFit:
    """The graphical lasso whose covariance has the given diagonal. The arguments are trusted."""
    labels = np.arange(len(s))
    link(s, penalty, 0, labels)
    components = [rows for rows in groups(labels) if len(rows) > 1]
    if components and len(components[0]) > 0.9 * len(s):
        # Carrying a few loose variables along costs less than copying the giant out and back.
        return solve_component(s, diagonal, penalty, goal, start)
    precision, slack = np.diag(1 / diagonal), np.clip(s / -penalty, -1, 1).astype(np.float32)

    def solve_part(rows: Array) -> tuple[float, float, bool, int]:
        block = np.ix_(rows, rows)
        earlier = None if start is None else (start[0][block], start[1][block])
        fit = solve_component(s[block], diagonal[rows], penalty, goal, earlier)
        precision[block], slack[block] = fit.as_start()
        return fit.log_determinant + np.log(diagonal[rows]).sum(), fit.violation, fit.converged, fit.sweeps

    # Threads pay only when two components are large enough to spend their time in the kernel.
    threaded = len(components) > 1 and len(components[1]) >= 50
    parts = thread_map(solve_part, components) if threaded else [solve_part(rows) for rows in components]
    gains, breaches, converged, sweeps = zip((0.0, 0.0, True, 0), *parts, strict=True)
    log_determinant = float(sum(gains) - np.log(diagonal).sum())
    return GlassoFit(precision, log_determinant, max(breaches), all(converged), max(sweeps), slack)


def groups(labels: Array) -> list[Array]:
    """The positions of each label, the largest group first."""
    order = np.argsort(labels, kind="stable")
    return sorted(np.split(order, np.flatnonzero(np.diff(labels[order])) + 1), key=len, reverse=True)


def _inverse(matrix: Array) -> GlassoFit:
    values, vectors = np.linalg.eigh(matrix)
    if values[0] <= 1e-12 * values[-1]:
        raise InputError("S is singular, so it needs a penalty above 0.")
    root = vectors / np.sqrt(values)
    return GlassoFit(root @ root.T, -float(np.log(values).sum()), 0.0, True, 0, np.zeros_like(matrix))


def _checked(given: ArrayLike) -> Array:
    shape = np.shape(given)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(f"S must be a square matrix, not of shape {shape}.")
    if shape[0] > MAX_SIZE:
        raise InputError(
            f"S has {shape[0]:,} rows, past the limit of {MAX_SIZE:,}. The covariance 'trcm' fits in blocks."
        )
    matrix = np.require(given, float, ["C", "W"])
    probe = np.cos(np.arange(len(matrix)) ** 2.0)
    with np.errstate(invalid="ignore"):
        by_rows, by_columns = matrix @ probe, probe @ matrix
    if not np.isfinite(by_rows).all():
        raise InputError("S holds values that are not finite. A constant variable has no correlation; leave it out.")
    if np.abs(by_rows - by_columns).max() > 1e-5 * np.abs(np.diag(matrix)).max():
        raise InputError("S is not symmetric.")
    return matrix
