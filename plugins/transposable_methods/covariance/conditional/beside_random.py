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
from transposable_methods.covariance.conditional.counting import features_to_learn_from
from transposable_methods.covariance.conditional.factor_slopes import fit_slopes
from transposable_methods.covariance.conditional.residuals import FEWEST_FEATURES
from transposable_methods.numerics.factors import MOST_FACTORS, noise_edge
from transposable_methods.numerics.mixed.counts import weighted_logs
from transposable_methods.numerics.mixed.layout import Layout
from transposable_methods.numerics.mixed.reml import N_PROBES, fit_consensus, probe_features
from transposable_methods.numerics.mixed.terms import check_terms, indistinct_terms, typical_df
from transposable_methods.numerics.raw_counts import RawCounts
from transposable_methods.numerics.reuse import every_time
from transposable_methods.numerics.rows import row_dots

# The factors are learnt from this many features.
_N_FEATURES = 2000
# The factors may take this share of the contrast's degrees of freedom.
_MOST_DF_TAKEN = 0.35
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
        logs, weights = weighted_logs(given, design)
        # Shallow samples are noisier, which is no hidden factor. So every sample is given the same noise first.
        weights = weights[learn_from]
        spread = np.sqrt(np.mean(weights.mean(axis=1, keepdims=True) / weights, axis=0))
        values, counting_variance = logs / spread, np.zeros(design.n_samples)
    assert isinstance(values, np.ndarray)
    terms = tuple(replace(term, matrix=term.matrix / spread[:, None]) for term in design.random)
    evened = replace(design, matrix=design.matrix / spread[:, None], random=terms)

    if np.isnan(values).any():
        is_candidate = np.zeros(len(values), dtype=bool)
        is_candidate[learn_from] = True
        is_candidate[learn_from] = complete_features(values[learn_from])
        learn_from, values = is_candidate, filled(values, evened.nuisance_basis)
    chosen = values[learn_from]
    factors, typical = _residual_factors(chosen[probe_features(chosen, _N_FEATURES)], evened)
    whitened = replace(design, matrix=typical.whiten(evened.matrix), random=())
    found = both_answers(typical.whiten(values.T).T, whitened, controls, every_time, learn_from)
    assert found.other is not None

    def offset_of(answer: Covariance) -> Array:
        return np.zeros(len(spread)) if answer.offset is None else typical.apply(answer.offset[:, None], 0.5)[:, 0]

    def restored(answer: Covariance, *, removes: bool) -> Covariance:
        """The answer for the samples as they were given, with the hidden factors or without."""
        answer = replace(answer, sample=None, offset=offset_of(answer) * spread, effect_offset=None)
        if removes and slopes is not None:
            earlier = np.ones(len(values)) if answer.variance_factor is None else answer.variance_factor
            answer = replace(
                answer,
                sample=LowRank(slopes.factors * spread[:, None]),
                offset=(offset_of(found) + slopes.shift) * spread,
                variance_factor=earlier * slopes.inflation,
            )
        df = found.df if removes else None
        return replace(answer, random=design.random, counting_variance=counting_variance, df=df)

    slopes = None
    if count := factors.shape[1]:
        nulls = chosen if controls is None else values[controls]
        slopes = fit_slopes(nulls[probe_features(nulls, _N_FEATURES)] - offset_of(found), evened, factors, typical)
    # A covariate is in the model or out of it, so the share of the correction is rounded.
    removes = found.other.info.get("structure_removed", 1.0) > _EVEN_ODDS
    other = replace(restored(found.other, removes=removes), info=dict.fromkeys(found.other.info, float(removes)))
    text = f"Beside the random terms, {count or 'no'} hidden factor{' was' if count <= 1 else 's were'} found."
    info, notes = {**found.info, "n_factors": count}, [Note(text), *found.notes]
    return replace(restored(found, removes=True), other=other, info=info, notes=notes)


def _residual_factors(values: Array, design: Design) -> tuple[Array, LowRank]:
    """The hidden factors as the residuals show them, samples by factors, and the typical feature's V beside them.

    A factor inflates the components that it resembles, and wrong components make a whole stratum look like factors.
    So the strongest are taken out first, and the components fitted again.
    """
    # A shift that all features share is an offset, and no factor.
    values = values - np.median(design.residuals(values), axis=0)
    probes = values[probe_features(values, N_PROBES)]
    model, fewest_df = design, None
    while True:
        layout = Layout(model.basis, model.random)
        roots = fit_consensus(layout, probes)
        fewest_df = fewest_df or (1 - _MOST_DF_TAKEN) * typical_df(model, roots)
        typical = LowRank(layout.loadings(roots))
        count = design.df - model.df
        more = typical.apply(_strongest(values, model, typical), 0.5)
        for factor in more.T[: MOST_FACTORS - count]:
            larger = model.extend(factor[:, None])
            if larger.df < 2 or indistinct_terms(larger.basis, larger.random) or typical_df(larger, roots) < fewest_df:
                break
            model = larger
        if design.df - model.df == count:
            return model.matrix[:, design.matrix.shape[1] :], typical


def _strongest(values: Array, design: Design, typical: LowRank) -> Array:
    """The leading principal components of the whitened residuals that are more than noise, samples by components."""
    residuals = replace(design, matrix=typical.whiten(design.matrix)).residuals(typical.whiten(values.T).T)
    residuals /= np.sqrt(row_dots(residuals, residuals) / design.df + _TINY)[:, None]
    variances, vectors = np.linalg.eigh(residuals.T @ residuals / len(values))
    least = max(noise_edge(design.df, len(values)), _SAME_ROUND * variances[-1])
    is_factor = (variances > least) & (len(values) >= FEWEST_FEATURES)
    return (vectors[:, is_factor] * np.sqrt(variances[is_factor] - 1))[:, ::-1]
