"""Both answers for a design with random terms. docs/mixed-models.md has the reasons.

Each feature has its own variance components, so no one Δ can hold the terms and the hidden factors together. The data
are whitened by the components that suit the features best. What structure is left is hidden. Its leading factors join
every feature's mixed model as covariates, and the usual estimator gives the offsets and the evidence for removal.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from transposable_core import Array, Covariance, Design, LowRank, Note
from transposable_methods.covariance.conditional.answers import EVEN_SPLIT, complete_features, learn, paired
from transposable_methods.covariance.conditional.counting import features_to_learn_from
from transposable_methods.covariance.conditional.factor_slopes import fit_slopes
from transposable_methods.covariance.conditional.feature_corrections import correct_features
from transposable_methods.covariance.conditional.findings import describe, measure
from transposable_methods.covariance.conditional.residuals import FEWEST_FEATURES
from transposable_methods.covariance.conditional.unconfounded_model import removed_share
from transposable_methods.numerics.factors import MOST_FACTORS, noise_edge
from transposable_methods.numerics.filling import filled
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
    plain = Covariance(random=design.random)
    if isinstance(given, RawCounts):
        best, controls = features_to_learn_from(given, controls)
        values, weights = weighted_logs(given, design)
        # Shallow samples are noisier, which is no hidden factor. So every sample is given the same noise first.
        spread = np.sqrt(np.mean(weights[best].mean(axis=1, keepdims=True) / weights[best], axis=0))
        values /= spread
        plain = replace(plain, counting_variance=np.zeros(design.n_samples))
    else:
        values, best, spread = given, np.ones(len(given), dtype=bool), np.ones(design.n_samples)
    terms = tuple(replace(term, matrix=term.matrix / spread[:, None]) for term in design.random)
    design = replace(design, matrix=design.matrix / spread[:, None], random=terms)
    if np.isnan(values).any():
        best[best] = complete_features(values[best])
        values = filled(values, design.nuisance_basis)

    def rescaled(answer: Covariance) -> Covariance:
        offset = None if answer.offset is None else answer.offset * spread
        sample = LowRank(answer.sample.factors * spread[:, None]) if isinstance(answer.sample, LowRank) else None
        return replace(answer, offset=offset, sample=sample)

    return paired(*map(rescaled, _answers(values, design, best, controls, plain)))


def _answers(
    values: Array, design: Design, best: Array, controls: Array | None, plain: Covariance
) -> tuple[Covariance, Covariance]:
    """Add to `plain` what the `best` of some complete features show, for the cautious and the unconfounded answer."""
    factors, typical = _residual_factors(_some_of(values[best]), design)
    white_values = typical.whiten(values.T).T
    white_design = replace(design, matrix=typical.whiten(design.matrix), random=())
    fit, nulls, notes = learn(
        white_values[best], white_design, None if controls is None else controls[best], every_time
    )
    if fit is None:
        return replace(plain, imbalance=EVEN_SPLIT, notes=notes), plain

    # A batch that moves few features is a factor like any other here, and needs no step of its own.
    info = measure(fit, nulls) | {"sparse_batch_features": 0, "n_factors": factors.shape[1]}
    found = f"{factors.shape[1] or 'no'} hidden factor{'s were' if factors.shape[1] > 1 else ' was'} found"
    notes += [Note(f"Beside the random terms, {found}."), *describe(fit, white_design, info)]
    offset = typical.apply(fit.offset[:, None], 0.5)[:, 0]
    removed = replace(plain, offset=offset, df=fit.df)
    inflation = (info["tau"] / info["tau_factors"]) ** 2 if info["linked"] else 1.0
    if factors.size:
        slopes = fit_slopes(_some_of(values[best if controls is None else controls]) - offset, design, factors, typical)
        removed = replace(removed, sample=LowRank(slopes.factors), offset=offset + slopes.shift)
        inflation = max(inflation, slopes.inflation)
    removed = replace(removed, variance_factor=np.full(len(values), inflation))
    cautious = replace(removed, imbalance=fit.imbalance, info=info, notes=notes)
    if controls is not None:
        return cautious, removed

    corrections = correct_features(white_values, white_design, fit)
    cautious = replace(cautious, variance_factor=inflation * corrections.variance_factor(corrections.excess_variance))
    # A covariate is in the model or out of it, so the share of the correction is rounded.
    if removed_share(fit) > _EVEN_ODDS:
        return cautious, replace(removed, info={"structure_removed": 1.0})
    # The offset was fitted together with the slopes. Without them, the median feature has no effect.
    offset = offset + typical.apply(fit.units, 0.5) @ np.median(corrections.contrast, axis=0)
    return cautious, replace(plain, offset=offset, info={"structure_removed": 0.0})


def _some_of(values: Array) -> Array:
    return values[probe_features(values, _N_FEATURES)]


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
