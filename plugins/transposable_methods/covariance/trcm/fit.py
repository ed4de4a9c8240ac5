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
from scipy.sparse.linalg import norm

from transposable_core import Array
from transposable_methods.numerics.glasso.component import Goal
from transposable_methods.numerics.glasso.solver import solve
from transposable_methods.numerics.threads import thread_map

# A fit has settled when a round gains less than this per cell.
_TOLERANCE = 1e-5
_MAX_ROUNDS = 50
_MAX_SWEEPS = 500
# Each lasso is solved to this share of the root of the last round's gain, and never more roughly than the second.
_SHARE_OF_GAIN = 1 / 3
_ROUGHEST = 0.03
# After the first round, the log of Ω's scale still has about this share of its first step to go.
_FURTHER_STEP = 0.35
# A rough fit stops when a round moves Ω by less than this share. The next would move it by about a fifth of that.
_ROUGH_STEP = 0.2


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


@dataclass(frozen=True, eq=False)
class _Problem:
    """N, λ, λₛ, and the rows of each block of Θ."""

    noise: Array
    penalty: float
    sample_penalty: float
    blocks: Sequence[Array]

    def round(self, features: Sequence[Side | None], samples: Side, accuracy: float) -> tuple[list[Side], Side, float]:
        """Fit Θ, then Ω, then their scale. Returns both, and the objective."""
        noise = self.noise
        m, n = noise.shape
        feature_penalty = 2 * self.penalty * m / n
        weighted = (samples.precision @ noise.T).T / n

        def fit_block(number: int) -> tuple[Side, Array]:
            """The block of Θ, and its part of NᵀΘN."""
            rows = self.blocks[number]
            side = _update(weighted[rows] @ noise[rows].T, feature_penalty, feature_penalty, accuracy, features[number])
            return side, noise[rows].T @ (side.precision @ noise[rows])

        parts = thread_map(fit_block, range(len(self.blocks)))
        fitted = [side for side, _ in parts]
        scatter = sum(part for _, part in parts)
        samples = _update(scatter / m, 2 * self.sample_penalty * n / m, 2 * self.penalty * n / m, accuracy, samples)

        on_features = m * sum(_penalty(side.precision, self.penalty, self.penalty) for side in fitted)
        on_samples = n * _penalty(samples.precision, self.sample_penalty, self.penalty)
        objective = (
            n / 2 * sum(side.log_determinant for side in fitted)
            + m / 2 * samples.log_determinant
            - float(samples.precision.multiply(scatter).sum()) / 2
            - 2 * np.sqrt(on_features * on_samples)
        )
        # The likelihood is the same for (cΘ, Ω/c), and the penalty is least when its two parts are equal.
        factor = np.sqrt(on_samples / on_features)
        return [side.scaled(factor) for side in fitted], samples.scaled(1 / factor), objective


def fit_trcm(
    noise: Array,
    penalty: float,
    sample_penalty: float,
    blocks: Sequence[Array],
    *,
    tolerance: float = _TOLERANCE,
    start: TrcmFit | None = None,
    report: Callable[[int], None] = lambda rounds: None,
) -> TrcmFit:
    """Alternate the two graphical lassos and the exact step in scale, until the objective per cell settles."""
    problem = _Problem(noise, penalty, sample_penalty, blocks)
    features: Sequence[Side | None] = [None] * len(blocks) if start is None else start.features
    samples = _first_guess(noise, penalty) if start is None else start.samples
    # An accuracy is the root of a duality gap. At this one, each side is within a quarter of the tolerance.
    finest = np.sqrt(tolerance / 2)
    gain = np.inf
    objectives: list[float] = []
    while len(objectives) < _MAX_ROUNDS:
        report(len(objectives))
        # Early rounds move the problem by more than a precise solution would gain.
        accuracy = max(finest, min(_SHARE_OF_GAIN * np.sqrt(max(gain, 0)), _ROUGHEST))
        fitted, samples, objective = problem.round(features, samples, accuracy)
        features = fitted
        gain = (objective - objectives[-1]) / noise.size if objectives else np.inf
        objectives.append(objective)
        if gain < tolerance and accuracy == finest:
            return TrcmFit(fitted, samples, objectives, all(side.converged for side in (*fitted, samples)))
    return TrcmFit(fitted, samples, objectives, False)


def fit_roughly(
    noise: Array, penalty: float, sample_penalty: float, blocks: Sequence[Array], report: Callable[[int], None]
) -> TrcmFit:
    """Alternate only until Ω is about right. Nearly all of the time goes on dense rounds, and this needs few."""
    problem = _Problem(noise, penalty, sample_penalty, blocks)
    report(0)
    first = _first_guess(noise, penalty)
    features, samples, _ = problem.round([None] * len(blocks), first, _ROUGHEST)
    # The first round falls short of the scale, so its step is carried further.
    further = (samples.precision.trace() / first.precision.trace()) ** _FURTHER_STEP
    features = [side.scaled(1 / further) for side in features]
    samples = samples.scaled(further)

    objectives: list[float] = []
    while len(objectives) < _MAX_ROUNDS:
        report(len(objectives) + 1)
        before = samples.precision
        features, samples, objective = problem.round(features, samples, _ROUGHEST)
        objectives.append(objective)
        if norm(samples.precision - before) < _ROUGH_STEP * norm(samples.precision):
            return TrcmFit(features, samples, objectives, all(side.converged for side in (*features, samples)))
    return TrcmFit(features, samples, objectives, False)


def join_blocks(sides: Sequence[Side], blocks: Sequence[Array]) -> Any:
    """The feature precision as one sparse matrix, in the order of the noise's rows."""
    position = np.argsort(np.concatenate(blocks))
    return sparse.block_diag([side.precision for side in sides], format="csr")[position][:, position]


def _first_guess(noise: Array, penalty: float) -> Side:
    """The solution among multiples of the identity, for noise of unit variance."""
    m, n = noise.shape
    value = m / n * (np.sqrt(1 + penalty**2) - penalty)
    return Side(sparse.eye_array(n, format="csr") * value, np.zeros((n, n), np.float32), n * np.log(value), True)


def _penalty(precision: Any, off_diagonal: float, diagonal: float) -> float:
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
        return float(side.log_determinant - fit_term - _penalty(side.precision, off_diagonal, diagonal))

    return new if earlier is None or value(new) >= value(earlier) else replace(earlier, converged=new.converged)
