"""Fit the L1 transposable regularized covariance model at fixed penalties.

With Θ the feature precision and Ω the sample precision of the m x n noise N, the objective is

    n/2 log|Θ| + m/2 log|Ω| - tr(Θ N Ω N')/2 - λ m |Θ|₁ - n (λ tr Ω + λₛ |Ω|₁ off the diagonal)

which is the paper's when λₛ = λ. The diagonal keeps λ on both sides: with a separate penalty on all of Ω,
the free scale in (cΘ, Ω/c) would absorb the difference, and only the product λ λₛ would matter.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from transposable_core import Array
from transposable_methods.numerics.glasso.component import Goal
from transposable_methods.numerics.glasso.solver import solve
from transposable_methods.numerics.threads import thread_map

_MAX_ROUNDS = 50
_MAX_SWEEPS = 500


@dataclass(frozen=True, eq=False)
class Side:
    """A precision, or one block of it, kept small between rounds."""

    precision: Any
    slack: Array
    log_determinant: float
    converged: bool

    def scaled(self, factor: float) -> "Side":
        """The precision times a number."""
        shift = len(self.slack) * np.log(factor)
        return replace(self, precision=self.precision * factor, log_determinant=self.log_determinant + shift)


@dataclass(frozen=True, eq=False)
class TrcmFit:
    """The two precisions, the feature side in blocks, and the objective after each round."""

    features: list[Side]
    samples: Side
    objective: list[float]
    converged: bool


def fit_trcm(
    noise: Array,
    penalty: float,
    sample_penalty: float,
    blocks: Sequence[Array],
    *,
    tolerance: float = 1e-5,
    start: TrcmFit | None = None,
    report: Callable[[int], None] = lambda rounds: None,
) -> TrcmFit:
    """Alternate the two graphical lassos and the exact step in scale, until the objective per cell settles."""
    m, n = noise.shape
    features: Sequence[Side | None] = [None] * len(blocks) if start is None else start.features
    samples = _first_guess(m, n, penalty) if start is None else start.samples
    feature_penalty, gain = 2 * penalty * m / n, 1.0
    finest = np.sqrt(tolerance / 2)  # as the root of a duality gap: each side is then within a quarter of the tolerance
    objective: list[float] = []
    while len(objective) < _MAX_ROUNDS:
        report(len(objective))
        # Early rounds move the problem by more than a precise solution would gain.
        accuracy = max(finest, min(np.sqrt(max(gain, 0)) / 3, 0.03))
        weighted = (samples.precision @ noise.T).T / n

        def update(job: tuple[Array, Side | None], weighted: Array = weighted, accuracy: float = accuracy) -> Side:
            rows, earlier = job
            return _update(weighted[rows] @ noise[rows].T, feature_penalty, feature_penalty, accuracy, earlier)

        fitted = thread_map(update, list(zip(blocks, features, strict=True)))
        scatter = sum(noise[rows].T @ (side.precision @ noise[rows]) for rows, side in zip(blocks, fitted, strict=True))
        samples = _update(scatter / m, 2 * sample_penalty * n / m, 2 * penalty * n / m, accuracy, samples)
        on_features = m * sum(_norm(side.precision, penalty, penalty) for side in fitted)
        on_samples = n * _norm(samples.precision, sample_penalty, penalty)
        objective.append(
            n / 2 * sum(side.log_determinant for side in fitted)
            + m / 2 * samples.log_determinant
            - float(samples.precision.multiply(scatter).sum()) / 2
            - 2 * np.sqrt(on_features * on_samples)
        )
        # The likelihood is the same for (cΘ, Ω/c), and the penalty is least when its two parts are equal.
        factor = np.sqrt(on_samples / on_features)
        features = fitted = [side.scaled(factor) for side in fitted]
        samples = samples.scaled(1 / factor)
        gain = (objective[-1] - objective[-2]) / (m * n) if len(objective) > 1 else 1.0
        if gain < tolerance and accuracy == finest:
            return TrcmFit(fitted, samples, objective, all(side.converged for side in (*fitted, samples)))
    return TrcmFit(fitted, samples, objective, False)


def join_blocks(sides: Sequence[Side], blocks: Sequence[Array]) -> Any:
    """The feature precision as one sparse matrix, in the order of the noise's rows."""
    position = np.argsort(np.concatenate(blocks))
    return sparse.block_diag([side.precision for side in sides], format="csr")[position][:, position]


def _first_guess(m: int, n: int, penalty: float) -> Side:
    """The solution among multiples of the identity, for noise of unit variance."""
    value = m / n * (np.sqrt(1 + penalty**2) - penalty)
    return Side(sparse.eye_array(n, format="csr") * value, np.zeros((n, n), np.float32), n * np.log(value), True)


def _norm(precision: Any, off_diagonal: float, diagonal: float) -> float:
    return float(off_diagonal * np.abs(precision.data).sum() + (diagonal - off_diagonal) * precision.trace())


def _update(s: Array, off_diagonal: float, diagonal: float, accuracy: float, earlier: Side | None) -> Side:
    """One graphical lasso. The earlier side stands if it is no worse, so the objective never falls."""
    start = None
    if earlier is not None and earlier.precision.nnz > len(s):
        start = earlier.precision.toarray(), earlier.slack
    fit = solve(s, np.diag(s) + diagonal, off_diagonal, Goal(accuracy, _MAX_SWEEPS, by_gap=True), start)
    new = Side(sparse.csr_array(fit.precision), fit.as_start()[1], fit.log_determinant, fit.converged)

    def value(side: Side) -> float:
        entries = side.precision.tocoo()
        fit_term = entries.data @ s[entries.row, entries.col]
        return float(side.log_determinant - fit_term - _norm(side.precision, off_diagonal, diagonal))

    return new if earlier is None or value(new) >= value(earlier) else replace(earlier, converged=new.converged)
