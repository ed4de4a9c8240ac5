"""Each feature's estimates in all the analyses, and what they say under a normal prior.

A feature's estimates b are normal about its effects β, with the covariance SVS: S holds its standard errors, and V is
the errors' correlation. All that a prior needs of them is the precision P = (SVS)⁻¹ and the score h = Pb. Both are
zero for an analysis that did not test the feature, so gaps need no further care.

Let the prior be β ~ N(0, wFFᵀ), for a pattern F and a size w. With FᵀPF = QΛQᵀ, G = FQ and c = Gᵀh,

    log p(b) − log p(b | β = 0) = ½ Σₖ (wcₖ² / (1 + wλₖ) − log(1 + wλₖ))
    β | b ~ N(GDc, GDGᵀ),  where D = diag(w / (1 + wλₖ)).

So one decomposition serves every size.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from transposable_core import Array

# Contrasts such as b − a, c − a and c − b make V singular. Their errors are never trusted to cancel better than this.
_LEAST_EIGENVALUE = 0.05
# A correlation is drawn toward zero as by this many features, for analyses that have few in common.
_PRIOR_FEATURES = 5
_MOST_EXCESS = 0.9


@dataclass(frozen=True, eq=False)
class Estimates:
    """Features by analyses.

    Attributes:
        z: The normal scores, and zero where a feature was not tested.
        inverse_se: One over the standard errors that go with them, and zero there too.
        correlation: V, for the typical feature.
        excess: By how much each feature's errors correlate more than that, on average.
    """

    z: Array
    inverse_se: Array
    correlation: Array
    excess: Array

    @cached_property
    def tested(self) -> Array:
        """A mask of the estimates that exist."""
        return self.inverse_se > 0

    @cached_property
    def effects(self) -> Array:
        """b, and zero where there is none."""
        return self.z / np.where(self.tested, self.inverse_se, 1.0)

    @cached_property
    def precision(self) -> Array:
        """P, features by analyses by analyses."""
        identity = np.eye(len(self.correlation))
        # These bounds keep a feature's correlation between V and 11ᵀ, or between V and I, and so positive definite.
        mean = (self.correlation.mean() * len(identity) - 1) / (len(identity) - 1)
        toward_one = np.clip(self.excess / (1 - mean), 0, _MOST_EXCESS)[:, None, None]
        toward_zero = np.clip(-self.excess / max(mean, _LEAST_EIGENVALUE), 0, 1)[:, None, None]
        own = (1 - toward_one - toward_zero) * self.correlation + toward_one + toward_zero * identity
        precision = np.linalg.inv(np.where(self.tested[:, :, None] & self.tested[:, None, :], own, identity))
        precision *= self.inverse_se[:, :, None]
        precision *= self.inverse_se[:, None, :]
        return precision

    @cached_property
    def score(self) -> Array:
        """h."""
        return np.einsum("iab,ib->ia", self.precision, self.effects)

    def take(self, rows: Array | slice) -> Estimates:
        """Some of the features."""
        return Estimates(self.z[rows], self.inverse_se[rows], self.correlation, self.excess[rows])

    def under(self, pattern: Array) -> Evidence:
        """What they say under the pattern F, of shape `(n_analyses, rank)`."""
        if pattern.shape[1] == 1:
            eigenvalues = self.precision.reshape(len(self.z), -1) @ (pattern @ pattern.T).reshape(-1, 1)
            return Evidence(eigenvalues, self.score @ pattern, np.broadcast_to(pattern, (*self.z.shape, 1)))
        eigenvalues, rotations = np.linalg.eigh(pattern.T @ self.precision @ pattern)
        loadings = pattern @ rotations
        return Evidence(np.maximum(eigenvalues, 0), np.einsum("ia,iak->ik", self.score, loadings), loadings)


@dataclass(frozen=True, eq=False)
class Evidence:
    """The λ, c and G of each feature under one pattern."""

    eigenvalues: Array
    scores: Array
    loadings: Array

    def log_ratios(self, sizes: Array) -> Array:
        """The log-likelihood of each size over that of no effect, sizes by features."""
        stretch = 1 + sizes[:, None, None] * self.eigenvalues
        return np.einsum("wik->wi", sizes[:, None, None] * np.square(self.scores) / stretch - np.log(stretch)) / 2

    def posterior(self, size: float, rows: Array) -> tuple[Array, Array]:
        """The mean and the variance of those features' effects, each of shape `(n_rows, n_analyses)`."""
        variances = size / (1 + size * self.eigenvalues[rows])
        loadings = self.loadings[rows]
        means = np.einsum("iak,ik->ia", loadings, variances * self.scores[rows])
        return means, np.einsum("iak,iak,ik->ia", loadings, loadings, variances)


def correlation_of(values: Array, tested: Array, weights: Array) -> Array:
    """The columns' correlation about zero, each pair on the weighted features that have both. Gaps must hold zero."""
    weighted = values * weights[:, None]
    squares = (weighted * values).T @ tested
    n_pairs = (tested * weights[:, None]).T @ tested
    correlation = weighted.T @ values / np.sqrt(squares * squares.T + np.finfo(float).tiny)
    return as_correlation(correlation * n_pairs / (n_pairs + _PRIOR_FEATURES))


def as_correlation(pairwise: Array) -> Array:
    """A positive definite correlation matrix that is close to these off-diagonal entries."""
    eigenvalues, vectors = np.linalg.eigh(np.where(np.eye(len(pairwise)), 1.0, pairwise))
    definite = (vectors * np.maximum(eigenvalues, _LEAST_EIGENVALUE)) @ vectors.T
    scale = np.sqrt(np.diag(definite))
    return definite / scale / scale[:, None]
