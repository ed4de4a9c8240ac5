"""Both answers for a design with random terms. docs/mixed-models.md has the reasons.

Each feature has its own variance components, so no one Δ can hold the terms and the hidden factors together. The data
are whitened by the components that suit the features best. What structure is left is hidden, and the usual estimator
says how far it follows the contrast. Its leading factors then join every feature's mixed model as covariates.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from transposable_core import Array, Covariance, Design, LowRank, Note
from transposable_methods.covariance.conditional.answers import both_answers, complete_features, filled
from transposable_methods.covariance.conditional.counting import evened_logs, features_to_learn_from
from transposable_methods.covariance.conditional.residuals import FEWEST_FEATURES
from transposable_methods.numerics.factors import factors_in, noise_edge
from transposable_methods.numerics.mixed.layout import Layout
from transposable_methods.numerics.mixed.reml import N_PROBES, fit_consensus, probe_features
from transposable_methods.numerics.mixed.terms import check_terms, indistinct_terms, typical_df
from transposable_methods.numerics.raw_counts import RawCounts
from transposable_methods.numerics.reuse import every_time
from transposable_methods.numerics.rows import row_dots

_FEATURES_FOR_THE_COUNT = 2000
# Every covariate slows each feature's fit, and the weakest factors gain little.
_MOST_FACTORS = 20
# The factors may take this share of the contrast's degrees of freedom.
_MOST_DF_TAKEN = 0.5
# Factors of at least this share of the strongest one's variance are taken out in one round.
_SAME_ROUND = 0.5
# The unconfounded answer removes the factors if there is more evidence for that than against.
_EVEN_ODDS = 0.5
_TINY = 1e-300


def answers_beside_random(given: Array | RawCounts, design: Design, controls: Array | None) -> Covariance:
    """The cautious noise model, with the unconfounded one as its `other`. Both hand on the design's random terms."""
    check_terms(design)
    learn_from: Array | slice = slice(None)
    values, spread, counting_variance = given, np.ones(design.n_samples), None
    if isinstance(given, RawCounts):
        learn_from, controls = features_to_learn_from(given, controls)
        logs = evened_logs(given.counts, given.size_factors, design, learn_from)
        values, spread, counting_variance = logs.values, logs.spread, np.zeros(design.n_samples)
    assert isinstance(values, np.ndarray)
    terms = tuple(replace(term, matrix=term.matrix / spread[:, None]) for term in design.random)
    evened = replace(design, matrix=design.matrix / spread[:, None], random=terms)

    if np.isnan(values).any():
        is_candidate = np.zeros(len(values), dtype=bool)
        is_candidate[learn_from] = True
        is_candidate[learn_from] = complete_features(values[learn_from])
        learn_from, values = is_candidate, filled(values, evened.nuisance_basis)
    count, typical = _count_factors(values[learn_from], evened)
    whitened = replace(design, matrix=typical.whiten(evened.matrix), random=())
    found = both_answers(typical.whiten(values.T).T, whitened, controls, every_time, learn_from)
    assert found.other is not None

    def to_samples(columns: Array) -> Array:
        return typical.apply(columns, 0.5) * spread[:, None]

    def answer(fitted: Covariance, *, removes: bool) -> Covariance:
        offset = None if fitted.offset is None else to_samples(fitted.offset[:, None])[:, 0]
        model = replace(fitted, sample=None, offset=offset, effect_offset=None, random=design.random)
        if removes and count and found.sample is not None:
            model = replace(model, sample=LowRank(to_samples(factors_in(found.sample, whitened, count))))
        return replace(model, counting_variance=counting_variance)

    share = found.other.info.get("structure_removed", 1.0)
    removes = share > _EVEN_ODDS
    unconfounded = answer(replace(found.other, df=found.df if removes else None), removes=removes)
    unconfounded = replace(unconfounded, info=dict.fromkeys(found.other.info, float(removes)))
    text = f"Beside the random terms, {count or 'no'} hidden factor{' was' if count <= 1 else 's were'} found."
    notes = [Note(text), *found.notes]
    return replace(
        answer(found, removes=True), other=unconfounded, info={**found.info, "n_factors": count}, notes=notes
    )


def _count_factors(values: Array, design: Design) -> tuple[int, LowRank]:
    """The number of hidden factors, and the typical feature's V once they are allowed for.

    A factor inflates the components that it resembles, and wrong components make a whole stratum look like factors.
    So the strongest are taken out first, and the components fitted again.
    """
    values = values[probe_features(values, _FEATURES_FOR_THE_COUNT)]
    # A shift that all features share is an offset, and no factor.
    values = values - np.median(values - values.mean(axis=1, keepdims=True), axis=0)
    probes = values[probe_features(values, N_PROBES)]
    model, fewest_df = design, None
    while True:
        layout = Layout(model.basis, model.random)
        roots = fit_consensus(layout, probes)
        fewest_df = fewest_df or (1 - _MOST_DF_TAKEN) * typical_df(model, roots)
        typical = LowRank(layout.loadings(roots))
        count = design.df - model.df
        more = typical.apply(_strongest(values, model, typical), 0.5)
        for factor in more.T[: _MOST_FACTORS - count]:
            larger = model.extend(factor[:, None])
            if larger.df < 2 or indistinct_terms(larger.basis, larger.random) or typical_df(larger, roots) < fewest_df:
                break
            model = larger
        if design.df - model.df == count:
            return count, typical


def _strongest(values: Array, design: Design, typical: LowRank) -> Array:
    """The leading principal components of the whitened residuals that are more than noise, samples by components."""
    residuals = replace(design, matrix=typical.whiten(design.matrix)).residuals(typical.whiten(values.T).T)
    residuals /= np.sqrt(row_dots(residuals, residuals) / design.df + _TINY)[:, None]
    variances, vectors = np.linalg.eigh(residuals.T @ residuals / len(values))
    least = max(noise_edge(design.df, len(values)), _SAME_ROUND * variances[-1])
    return vectors[:, (variances > least) & (len(values) >= FEWEST_FEATURES)][:, ::-1]
