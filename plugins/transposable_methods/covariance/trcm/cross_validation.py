"""Choose the penalties of the transposable model by cross-validation over hidden cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from transposable_core import Array, Design, Progress
from transposable_methods.covariance.trcm.fit import TrcmFit, fit_trcm
from transposable_methods.numerics.threads import thread_map

# At the top both sides are diagonal. At the bottom a feature has more links than there are samples to fit them.
PATH = (0.4, 0.28, 0.2, 0.14, 0.1, 0.07, 0.05)
# The fits only have to rank the penalties, so they stop at this gain per cell.
_FIT_TOLERANCE = 2e-3
# Errors that differ by less than this share are level.
_LEVEL = 1e-3
# This much of the identity makes the projection onto the residuals invertible.
_RIDGE = 1e-6
_FILL_TOLERANCE = 1e-5
_MOST_FILL_STEPS = 200


@dataclass(frozen=True, eq=False)
class Fold:
    """The noise with some cells hidden: their true values, the present guesses, and the last fit."""

    hidden: Array
    truth: Array
    filled: Array
    fit: TrcmFit | None = None

    @property
    def error(self) -> float:
        """The mean squared error of the guesses."""
        return float(np.mean((self.filled[self.hidden] - self.truth) ** 2))


def make_folds(noise: Array, design: Design, count: int, rng: np.random.Generator) -> list[Fold]:
    """Deal every cell to one fold, evenly within each row."""
    m, n = noise.shape
    dealt = rng.permuted((np.arange(n) + np.arange(m)[:, None]) % count, axis=1)
    folds = []
    for number in range(count):
        hidden = dealt == number
        # Residuals sum to zero along the design, which would give the hidden cells away. So the
        # design is fitted again, to the visible cells alone.
        fitted = conditional_mean(noise, hidden, lambda values: design.residuals(values) + _RIDGE * values)
        residuals = design.residuals(fitted)
        truth = (noise - (fitted - residuals))[hidden]
        folds.append(Fold(hidden, truth, np.where(hidden, 0.0, residuals)))
    return folds


def walk_path(
    folds: list[Fold], path: Sequence[float], penalties: Callable[[float], tuple[float, float]], progress: Progress
) -> tuple[float, list[Fold], dict[str, list[float]]]:
    """Go down the path with warm starts, until the error rises. Returns the best value, its folds, and the curve."""
    curve: dict[str, list[float]] = {"penalty": [], "error": [], "se": []}
    best = path[0]
    best_folds = folds
    least = np.inf
    for done, value in enumerate(path):
        progress("Cross-validating the penalty", done, len(path))
        folds = thread_map(partial(_refit, penalties=penalties(value)), folds)
        errors = np.array([fold.error for fold in folds])
        error = float(errors.mean())
        se = float(errors.std(ddof=1) / np.sqrt(len(errors)))
        for name, number in zip(curve, (value, error, se), strict=True):
            curve[name].append(number)
        # While both sides are still diagonal the error is flat, and the walk must go on.
        if error > least * (1 + _LEVEL):
            break
        if error < least * (1 - _LEVEL):
            best = value
            best_folds = folds
            least = error
    return best, best_folds, curve


def _refit(fold: Fold, penalties: tuple[float, float]) -> Fold:
    fit = fit_trcm(fold.filled, *penalties, [np.arange(len(fold.filled))], tolerance=_FIT_TOLERANCE, start=fold.fit)
    features = fit.features[0].precision
    samples = fit.samples.precision
    filled = conditional_mean(fold.filled, fold.hidden, lambda values: (samples @ (features @ values).T).T)
    return Fold(fold.hidden, fold.truth, filled, fit)


def conditional_mean(values: Array, hidden: Array, precision: Callable[[Array], Array]) -> Array:
    """Fill the hidden cells with their expectation given the others, by conjugate gradients."""
    filled = np.where(hidden, 0.0, values)
    scratch = np.zeros_like(filled)

    def among_hidden(vector: Array) -> Array:
        scratch[hidden] = vector
        return precision(scratch)[hidden]

    operator = LinearOperator((hidden.sum(),) * 2, among_hidden, dtype=float)
    filled[hidden] = cg(operator, -precision(filled)[hidden], rtol=_FILL_TOLERANCE, maxiter=_MOST_FILL_STEPS)[0]
    return filled
