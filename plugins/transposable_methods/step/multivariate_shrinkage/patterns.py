"""The ways in which effects may covary between analyses. Each is a matrix F, for the covariance FFᵀ.

A small loading would hand a feature's sign on to an analysis in which it has no effect, however little the data there
say. So the patterns that are learnt for groups of analyses are exactly zero outside their group.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from transposable_core import Array
from transposable_methods.step.multivariate_shrinkage.estimates import Estimates, correlation_of

_MOST_LEARNT = 8
_MOST_CANDIDATES, _ALWAYS_OFFERED = 30, 4
_REFINEMENTS = 3
# An analysis belongs to a feature's first guess of a pattern if its effect is this share of the largest.
_CANDIDATE_SHARE = 0.5
# A loading is kept if it is this share of the largest, and this many standard errors from zero.
_LEAST_LOADING, _LOADING_ERRORS = 0.25, 3.0
# A pattern is judged by the best of these shares of the features.
_TRIED_SHARES = np.array([0.03, 0.1, 0.3])
# It must raise the log-likelihood by this much, and by one more for each analysis, which pays for its choice.
_LEAST_GAIN = 5.0


def plain_patterns(n_analyses: int) -> list[Array]:
    """The same effect in all analyses, an effect in each alone, and unrelated effects in all."""
    return [np.ones((n_analyses, 1)), *np.eye(n_analyses)[:, :, None], np.eye(n_analyses)]


def correlated_pattern(strong: Estimates) -> Array:
    """Effects in all analyses, as correlated as those of the features with clear effects."""
    # At one length, no few features decide. Noise makes the correlation smaller, which errs toward sharing less.
    directions = strong.effects / np.linalg.norm(strong.effects, axis=1, keepdims=True)
    correlation = correlation_of(directions, strong.tested, np.ones(len(directions)))
    return np.linalg.cholesky(correlation)


def group_patterns(strong: Estimates, log_ratios: Array, sizes: Array) -> list[Array]:
    """Fixed ratios of effects within a group of analyses, added one by one for as long as they explain more.

    Args:
        strong: The features with clear effects.
        log_ratios: For each, the log-likelihood under the patterns so far, over that of no effect.
        sizes: The variances that effects may have.
    """

    def under(pattern: Array) -> Array:
        return np.logaddexp.reduce(strong.under(pattern[:, None]).log_ratios(sizes)) - np.log(len(sizes))

    candidates = [(pattern, under(pattern)) for pattern in _common_signs(strong)]
    # Weak effects in a group cannot prove it, and without its pattern they would be spread to the other analyses.
    found = [pattern[:, None] for pattern, _ in candidates[:_ALWAYS_OFFERED] if not (pattern == 1).all()]
    for _ in range(min(len(candidates), _MOST_LEARNT)):
        best = int(np.argmax([_joined(log_ratios, own)[0].sum() for _, own in candidates]))
        pattern, own = candidates.pop(best)
        for _ in range(_REFINEMENTS):
            pattern = _refined(strong, pattern, _joined(log_ratios, own)[1])
            own = under(pattern)
        joined = _joined(log_ratios, own)[0]
        if (joined - log_ratios).sum() < _LEAST_GAIN + len(pattern):
            break
        found.append(pattern[:, None])
        log_ratios = joined
    return found


def _common_signs(strong: Estimates) -> Array:
    """The commonest rows of −1, 0 and 1 that describe features with an effect in several analyses."""
    sizes = np.abs(strong.effects) * (np.abs(strong.z) > 1)
    signs = np.sign(strong.z) * (sizes > _CANDIDATE_SHARE * sizes.max(axis=1, keepdims=True))
    in_several = np.count_nonzero(signs, axis=1) > 1
    signs = signs[in_several].astype(np.int8)
    # A pattern and its negative are the same.
    signs *= np.take_along_axis(signs, np.abs(signs).argmax(axis=1)[:, None], axis=1)
    # With many analyses no two rows are the same, and those of the clearest features serve.
    distinct, which = np.unique(signs, axis=0, return_inverse=True)
    support = np.bincount(which.ravel(), np.square(strong.z[in_several]).sum(axis=1), len(distinct))
    return distinct[np.argsort(-support, kind="stable")[:_MOST_CANDIDATES]].astype(float)


def _joined(log_ratios: Array, own: Array) -> tuple[Array, Array]:
    """Each feature's log ratio once a pattern has joined the others, and its chance of following that pattern."""
    odds = own - log_ratios + special.logit(_TRIED_SHARES)[:, None]
    gains = np.logaddexp(0, odds) + np.log1p(-_TRIED_SHARES)[:, None]
    best = gains.sum(axis=1).argmax()
    return log_ratios + gains[best], special.expit(odds[best])


def _refined(strong: Estimates, pattern: Array, members: Array) -> Array:
    """Regress the members' estimates on their amounts θ of the pattern u, in b = θu + error. Weak loadings become 0."""
    evidence = strong.under(pattern[:, None])
    # The small ridge serves a feature that was not tested in any analysis of the pattern.
    amounts = evidence.scores[:, 0] / (evidence.eigenvalues[:, 0] + 1e-12)
    information = np.tensordot(members * amounts**2, strong.precision, axes=1)
    covariance = np.linalg.pinv(information, hermitian=True)
    loadings = covariance @ ((members * amounts) @ strong.score)
    least = np.maximum(_LEAST_LOADING * np.abs(loadings).max(), _LOADING_ERRORS * np.sqrt(np.abs(np.diag(covariance))))
    loadings[np.abs(loadings) <= least] = 0
    return loadings / np.abs(loadings).max() if loadings.any() else pattern
