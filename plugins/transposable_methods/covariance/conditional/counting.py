"""Learn the samples' covariance from counts. docs/counts.md gives the model.

The estimator assumes that all features share one Δ. Counts do not: feature i has the covariance
σᵢ²Δ + diag(vᵢ), where v is counting noise. So Δ is learnt where v is smallest, and what counting
still adds there is returned beside it, for `gls` to replace by each feature's own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from transposable_core import Array, Covariance, Dense, Design, Note, row_chunks
from transposable_methods.covariance.conditional.answers import both_answers
from transposable_methods.numerics.log_counts import CountScale
from transposable_methods.numerics.moderation import squeeze_variances
from transposable_methods.numerics.raw_counts import RawCounts
from transposable_methods.numerics.reuse import Once
from transposable_methods.numerics.rows import row_dots
from transposable_methods.numerics.threads import thread_map

# Δ is learnt from this share of the features and of the controls, and from at least these many if there are.
_BEST_SHARE = 1 / 3
_FEWEST_FEATURES = 300
_FEWEST_CONTROLS = 100
# Candidates for r, where a sample's variance is in proportion to 1 + r / size.
_DEPTH_RATIOS = np.concatenate([[0.0], np.geomspace(1e-2, 100, 33)])
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class _EvenedLogs:
    """Unbiased log2 counts in which shallow samples are no noisier than deep ones.

    Attributes:
        values: Features by samples, divided by `spread`.
        spread: Each sample's relative noise.
        kappa: Feature i has about the counting variance κᵢ / size.
        residuals: Those of the best-measured features along the residual directions, before the division.
    """

    values: Array
    spread: Array
    kappa: Array
    residuals: Array


def answers_for_counts(raw: RawCounts, design: Design, controls: Array | None, once: Once) -> Covariance:
    """Both answers, from the unbiased log2 counts of the best-measured features."""
    size_factors = raw.size_factors
    best, controls = features_to_learn_from(raw, controls)

    # Any contrast will do here, and one that is the same for all lets them share the work.
    model = Design(design.matrix, np.ones(design.matrix.shape[1]))
    logs: _EvenedLogs = once(_evened_logs, raw.counts, size_factors, model, best)
    spread = logs.spread
    found = both_answers(logs.values, replace(design, matrix=design.matrix / spread[:, None]), controls, once, best)

    def restored(fitted: Covariance) -> Covariance:
        if fitted.sample is None:
            return replace(fitted, counting_variance=np.zeros(design.n_samples))
        sample = fitted.sample.to_dense() * np.outer(spread, spread)
        share = np.median(logs.kappa[best] / _feature_variances(logs.residuals, design.residual_basis, sample))
        offset = None if fitted.offset is None else fitted.offset * spread
        return replace(fitted, sample=Dense(sample), offset=offset, counting_variance=share / size_factors)

    text = (
        "Allowed for each count's precision, and for the bias of low counts. The samples' covariance was learnt "
        f"from the {best.sum():,} features with the most counts."
    )
    other = None if found.other is None else restored(found.other)
    return replace(restored(found), other=other, notes=[Note(text), *found.notes])


def features_to_learn_from(raw: RawCounts, controls: Array | None) -> tuple[Array, Array | None]:
    """A mask of the best-measured features, and one of the best-measured controls, which are among them."""
    best = _best(raw.abundance, np.ones(len(raw.counts), dtype=bool), _FEWEST_FEATURES)
    if controls is None:
        return best, None
    controls = _best(raw.abundance, controls, _FEWEST_CONTROLS)
    return best | controls, controls


def _evened_logs(counts: Array, size_factors: Array, design: Design, best: Array) -> _EvenedLogs:
    """The estimator would take the noise of shallow samples for a hidden factor, so that is evened out first."""
    scale = CountScale.of(design, size_factors)
    values = np.empty(counts.shape)
    kappa = np.empty(len(values))

    def take_logs(rows: slice) -> None:
        logs = scale.logs(counts[rows])
        values[rows] = logs.values / np.log(2)
        kappa[rows] = logs.variances @ size_factors / design.n_samples / np.log(2) ** 2

    thread_map(take_logs, row_chunks(*counts.shape))
    residuals = design.residuals(values[best])
    residuals = (residuals - np.median(residuals, axis=0)) @ design.residual_basis
    spread = _spread_by_depth(residuals, design.residual_basis, size_factors)
    values /= spread
    values[np.isnan(counts)] = np.nan
    return _EvenedLogs(values, spread, kappa, residuals)


def _best(abundance: Array, among: Array, fewest: int) -> Array:
    """A mask of the most abundant of some features. Ties stay together, so that their order plays no part."""
    ranked = np.sort(abundance[among])
    wanted = max(fewest, int(_BEST_SHARE * len(ranked)))
    return among & (abundance >= ranked[-wanted:].min(initial=np.inf))


def _spread_by_depth(residuals: Array, basis: Array, size_factors: Array) -> Array:
    """Each sample's relative noise, √(1 + r / size), by restricted likelihood with a free scale for each feature.

    r is fitted and not derived, since a sum of few cells is noisier than its counts alone would make it.
    """
    depth_variances, axes = np.linalg.eigh(basis.T @ (basis / size_factors[:, None]))
    variances = 1 + np.outer(depth_variances, _DEPTH_RATIOS)
    squares = np.square(residuals @ axes) @ (1 / variances)
    deviance = len(axes) * np.log(squares + _TINY).mean(axis=0) + np.log(variances).sum(axis=0)
    # Where the residuals cannot tell, as with one degree of freedom, the rounding leaves r at zero.
    best = np.argmin(np.round(deviance - deviance[0], 9))
    relative = 1 + _DEPTH_RATIOS[best] / size_factors
    return np.sqrt(relative / relative.mean())


def _feature_variances(residuals: Array, basis: Array, sample: Array) -> Array:
    """sᵢ², the moderated variance by which Δ is multiplied for each feature."""
    df = basis.shape[1]
    squares = row_dots(residuals @ np.linalg.inv(basis.T @ sample @ basis), residuals)
    return np.maximum(squeeze_variances(squares / df, df).variances, _TINY)
