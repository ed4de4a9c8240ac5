"""The prior of the effects: none, or one of some patterns at one of some sizes. It is fitted by maximum likelihood."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import special

from transposable_core import Array, Progress
from transposable_methods.numerics.mixture_shares import fit_shares
from transposable_methods.step.multivariate_shrinkage.estimates import Estimates, Evidence, correlation_of
from transposable_methods.step.multivariate_shrinkage.patterns import correlated_pattern, group_patterns, plain_patterns

# The effects' standard deviations double, from a standard error at this quantile to beyond the largest effect.
_SMALL_ERROR_QUANTILE = 0.25
_MOST_SIZES = 10
_ROUGH_STEPS, _STEPS = 20, 100
# As many features with no effect are added to the real ones, so that chance alone gives a pattern no share.
_NULL_FEATURES = 10
# The patterns are learnt from at most this many of the features that more likely have an effect than not.
_MOST_STRONG = 1000
# The features that are held at once have this many entries in their precision matrices.
_MOST_ENTRIES = 2**23
_NEGLIGIBLE = 1e-4
_CERTAIN_LOG_ODDS = 50.0
_LABEL = "Shrinking effects"


@dataclass(frozen=True, eq=False)
class Prior:
    """β ~ π₀δ₀ + Σ πⱼₖ N(0, wₖFⱼFⱼᵀ), with the correlation V of the errors.

    Attributes:
        shares: π₀, and then each pattern's πⱼₖ in the order of the sizes.
    """

    patterns: list[Array]
    sizes: Array
    shares: Array
    correlation: Array

    @property
    def pattern_shares(self) -> Array:
        """Σₖ πⱼₖ."""
        return self.shares[1:].reshape(len(self.patterns), -1).sum(axis=1)


def shrink(z: Array, inverse_se: Array, known: Array | None, excess: Array, progress: Progress) -> tuple[Prior, Array]:
    """The fitted prior, and four arrays like `z`: each effect's posterior mean, variance, P(β > 0) and P(β < 0).

    Args:
        known: V, unless it is to be learnt from the z-scores. The others are as in `Estimates`.
    """
    n_features, n_analyses = z.shape
    n_parts = min(-(-n_features * n_analyses**2 // _MOST_ENTRIES), n_features)
    # The features are dealt out in the order of their strength, so that the first part is a fair sample of all.
    strongest_first = np.lexsort((z.sum(axis=1), -np.abs(z).max(axis=1)))
    parts = [strongest_first[start::n_parts] for start in range(n_parts)]
    correlation = correlation_of(z, inverse_se > 0, np.ones(n_features)) if known is None else known
    everything = Estimates(z, inverse_se, correlation, excess)
    sizes = _sizes(everything)
    if known is None:
        # Shared effects make z-scores correlate too, so V is learnt again from the features that seem to have none.
        some = everything.take(parts[0])
        has_none = _chance_of_none(_log_ratios(list(map(some.under, plain_patterns(n_analyses))), sizes))
        everything = replace(everything, correlation=correlation_of(some.z, some.tested, has_none))
    prior, evidence, log_ratios = _fit(everything.take(parts[0]), sizes)
    zero_shares = _zero_shares(_posteriors(prior, evidence, log_ratios), everything.tested[parts[0]])

    posterior = np.empty((4, *z.shape))
    for number, rows in enumerate(parts):
        if number:
            evidence = list(map(everything.take(rows).under, prior.patterns))
            log_ratios = _log_ratios(evidence, prior.sizes)
        posterior[:, rows] = _combined(_posteriors(prior, evidence, log_ratios), zero_shares, len(rows))
        progress(_LABEL, number + 1, n_parts)
    return prior, posterior


def _sizes(estimates: Estimates) -> Array:
    smallest = np.quantile(1 / estimates.inverse_se[estimates.tested], _SMALL_ERROR_QUANTILE)
    largest = max(np.abs(estimates.effects).max(), 2 * smallest)
    return np.geomspace(smallest, largest, min(int(np.log2(largest / smallest)) + 2, _MOST_SIZES)) ** 2


def _fit(estimates: Estimates, sizes: Array) -> tuple[Prior, list[Evidence], Array]:
    """The prior, with the evidence and the log ratios that it was fitted to. The strongest features come first."""
    plain = plain_patterns(estimates.z.shape[1])
    evidence = list(map(estimates.under, plain))
    rows = np.flatnonzero(_chance_of_none(_log_ratios(evidence, sizes)) < 1 / 2)
    strong = estimates.take(rows[:: 1 + len(rows) // _MOST_STRONG])
    patterns = [*plain, correlated_pattern(strong)]
    if len(rows):
        log_ratios = _log_ratios(list(map(strong.under, patterns)), sizes)
        so_far = special.logsumexp(log_ratios, axis=0, b=_shares(log_ratios, _ROUGH_STEPS)[:, None])
        patterns += group_patterns(strong, so_far, sizes)

    evidence += map(estimates.under, patterns[len(plain) :])
    log_ratios = _log_ratios(evidence, sizes)
    return Prior(patterns, sizes, _shares(log_ratios, _STEPS), estimates.correlation), evidence, log_ratios


def _chance_of_none(log_ratios: Array) -> Array:
    """Each feature's probability of having no effect, by a rough fit of the shares."""
    return _memberships(log_ratios, _shares(log_ratios, _ROUGH_STEPS))[0]


def _log_ratios(evidence: list[Evidence], sizes: Array) -> Array:
    """Components by features. The first component is that of no effect."""
    return np.vstack([np.zeros(len(evidence[0].scores)), *(each.log_ratios(sizes) for each in evidence)])


def _shares(log_ratios: Array, steps: int) -> Array:
    # Most components can mimic no effect, and would be slow to hand their share back to it.
    start = np.full(len(log_ratios), 1 / len(log_ratios) / 10)
    start[0] += 1 - start.sum()
    densities = np.exp(log_ratios - log_ratios.max(axis=0)).T
    return fit_shares(densities, start, steps, _NULL_FEATURES * np.eye(1, len(start))[0])


def _memberships(log_ratios: Array, shares: Array) -> Array:
    """Each component's posterior probability, components by features."""
    return special.softmax(log_ratios + np.log(shares + np.finfo(float).tiny)[:, None], axis=0)


@dataclass(frozen=True, eq=False)
class _Posterior:
    """The effects under one component, of those features that may belong to it.

    Attributes:
        log_odds: Under a pattern of full rank, the log Bayes factor of each effect against zero; otherwise None.
    """

    rows: Array
    membership: Array
    mean: Array
    variance: Array
    log_odds: Array | None


def _posteriors(prior: Prior, evidence: list[Evidence], log_ratios: Array) -> Iterator[_Posterior]:
    memberships = _memberships(log_ratios, prior.shares)
    memberships[memberships < _NEGLIGIBLE] = 0
    memberships /= memberships.sum(axis=0)
    for (each, size), membership in zip(product(evidence, prior.sizes), memberships[1:], strict=True):
        if len(rows := np.flatnonzero(membership)):
            mean, variance = each.posterior(size, rows)
            # The Savage-Dickey ratio: the prior's density at zero over the posterior's.
            log_odds = (mean**2 / variance + np.log(variance / size)) / 2 if each.scores.shape[1] > 1 else None
            yield _Posterior(rows, membership[rows, None], mean, variance, log_odds)


def _zero_shares(posteriors: Iterable[_Posterior], tested: Array) -> Array:
    """For each analysis, the share of zeros among the effects of the patterns of full rank, by EM.

    Those patterns give every analysis some effect, yet also take the features of any group that was not learnt.
    Without zeros, noise beside a strong effect would pass for a small one.
    """
    shares = np.full(tested.shape[1], 0.5)
    parts = [(each.membership * tested[each.rows], each.log_odds) for each in posteriors if each.log_odds is not None]
    if not parts:
        return shares
    weights, log_odds = map(np.vstack, zip(*parts, strict=True))
    odds = np.exp(np.minimum(log_odds, _CERTAIN_LOG_ODDS))
    for _ in range(_ROUGH_STEPS):
        zeros = np.einsum("ia,ia->a", weights, shares / (shares + (1 - shares) * odds))
        shares = (zeros + _NULL_FEATURES / 2) / (weights.sum(axis=0) + _NULL_FEATURES)
    return shares


def _combined(posteriors: Iterable[_Posterior], zero_shares: Array, n_features: int) -> Array:
    sums = np.zeros((4, n_features, len(zero_shares)))
    for each in posteriors:
        has_effect = each.variance > 0
        up = np.zeros_like(each.mean)
        up[has_effect] = special.ndtr(each.mean[has_effect] / np.sqrt(each.variance[has_effect]))
        weight = each.membership
        if each.log_odds is not None:
            weight = weight * special.expit(each.log_odds - special.logit(zero_shares))
        sums[:, each.rows] += weight * np.array([each.mean, each.variance + each.mean**2, up, has_effect - up])
    sums[1] = np.maximum(sums[1] - sums[0] ** 2, 0)
    return sums
