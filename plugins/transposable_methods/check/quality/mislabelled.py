"""Find the samples that resemble the other group.

Each sample j is scored by a classifier that is built without it. For each feature, write δ for the difference
between the groups, s² for the residual variance, and e for j's value less its prediction from its label. Then

    score(j) = label(j) + Σ w δ e / Σ w δ²,        with the labels 0 and 1,

so that samples score near their own label, or at least on its side. The weight w is 1 / s² for a broad
difference. For one that rests on a few features, as sex does, only the clearest features have a weight.

A sample on the wrong side is only a suspect. It is named if, with the suspects' labels changed, the groups lie
clearly apart, and the labels as given have nothing left to explain.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from transposable_core import Array, Design
from transposable_methods.check.quality.samples import Samples, levels_of

FEWEST_IN_GROUP = 3

# Where more than this share of a group resembles the other one, a batch is likelier than a slip of the pen.
_MOST_MISLABELLED = 1 / 6
# The share of studies in which chance alone puts a sample as far from its group as a named one must be.
_BY_CHANCE = 0.01
# In a large study, a named sample is also at least this many standard deviations from its group.
_LEAST_SEPARATION = 4.5
# It has gone at least this share of the way to the other group.
_LEAST_WAY = 0.7
# Each feature's variance is pulled toward the typical one with this many degrees of freedom.
_PRIOR_DF = 4
# For a narrow difference, a feature counts by how far its t² passes this share of the largest.
_CLEAREST_SHARE = 1 / 4
# The labels as given still matter if their t statistics have tails this much heavier than a single sample's,
# both as a ratio and in standard deviations between samples.
_HEAVIER_TAIL = 1.3
_TAIL_DEVIATIONS = 4
_MOST_REFERENCES = 100
_ROUNDING_ERROR = 1e-8


@dataclass(frozen=True, eq=False)
class _Comparison:
    """Two groups: complete values (features by samples), and an orthonormal basis of the covariates."""

    values: Array
    covariates: Array

    def design(self, labels: Array) -> Design | None:
        """The model that tests the labels, or None if it has no residuals or the covariates imply the labels."""
        free = labels - self.covariates @ (self.covariates.T @ labels)
        n_samples, n_covariates = self.covariates.shape
        if free @ free < _ROUNDING_ERROR or n_samples < n_covariates + 3:
            return None
        return Design(np.column_stack([self.covariates, labels]), np.eye(n_covariates + 1)[-1])


def find_mislabelled(samples: Samples, labels: Array, covariates: Array, n_comparisons: int = 1) -> Array:
    """Say which samples of two groups resemble the group that they are not in.

    Args:
        samples: Those of the two groups.
        labels: True for one group, and False for the other.
        covariates: The rest of the design, samples by columns.
        n_comparisons: How many pairs of groups are checked, which share the allowance for chance.

    Returns:
        For each sample that is named, its distance from its group in standard deviations; zero for the others.
    """
    values = _most_variable(samples)
    labels = labels.astype(float)
    intercept = np.ones((len(labels), 1))
    plain = _Comparison(values, linalg.orth(intercept))
    adjusted = _Comparison(values, linalg.orth(np.hstack([intercept, covariates]), rcond=_ROUNDING_ERROR))
    # In a paired design, a wrong sample spoils the prediction of its partner, so the plain model is tried too.
    models = [adjusted, plain] if adjusted.covariates.shape[1] > 1 else [plain]
    for model in models:
        for scores in _scores(model, labels):
            suspects = _suspects(scores, labels)
            if not suspects.any():
                continue
            changed = np.where(suspects, 1 - labels, labels)
            separation = _separation(model, changed, suspects, _BY_CHANCE / n_comparisons)
            if not separation.any():
                continue
            changed = np.where(separation > 0, 1 - labels, labels)
            if (
                _differ_beyond_chance(model, changed, int(np.count_nonzero(separation)), _BY_CHANCE / n_comparisons)
                and _survives_adjustment(model, adjusted, changed)
                and not _given_labels_matter(plain, labels, changed)
            ):
                return separation
    return np.zeros(len(labels))


def _most_variable(samples: Samples) -> Array:
    """The features that vary most beyond counting noise, centred. The labels play no part in the choice."""
    rows = samples.well_counted()
    counting = samples.counting_variance(rows).mean(axis=1)
    variance = samples.variances[rows]
    typical = np.median(variance)
    some = samples.centred(rows[np.argsort(-variance / (counting + typical))[: samples.features_wanted]])
    # Each sample's level is read from a spread of all the features, since the most variable ones may lean one way.
    step = math.ceil(len(rows) / len(some))
    some -= levels_of(samples.centred(rows[np.argsort(variance)[::step]]))
    # Units of the typical spread keep the allowances for rounding error free of the data's own units.
    return np.nan_to_num(some) / np.sqrt(typical)


def _moderated(squares: Array, df: int) -> Array:
    """s² = (d₀ s₀² + residual sum of squares) / (d₀ + df), where s₀² is the median over the features."""
    typical = np.median(squares.mean(axis=1)) / df
    never_zero = _ROUNDING_ERROR * np.abs(squares).max() + _ROUNDING_ERROR**2
    return (_PRIOR_DF * typical + squares) / (_PRIOR_DF + df) + never_zero


def _leave_one_out(values: Array, design: Design) -> tuple[Array, Array, Array, Array]:
    """e, δ and s² without each sample in turn (features by samples), and each sample's leverage h.

    With r for the residual and c for the sample's weight in δ, least squares gives them without refitting:

        e = r / (1 - h),        δ falls by c e,        the residual sum of squares falls by r e.
    """
    residuals = design.residuals(values)
    leverage = np.square(design.basis).sum(axis=1)
    errors = residuals / np.where(leverage < 1 - _ROUNDING_ERROR, 1 - leverage, np.inf)
    effects = (values @ design.weights)[:, None] - errors * design.weights
    squares = np.square(residuals).sum(axis=1, keepdims=True) - errors * residuals
    return errors, effects, _moderated(squares, design.df - 1), leverage


def _scores(model: _Comparison, labels: Array) -> list[Array]:
    """Every sample's score for a broad difference, and for a narrow one. It is NaN where none can be given."""
    design = model.design(labels)
    if design is None:
        return []
    errors, effects, variances, leverage = _leave_one_out(model.values, design)
    predictable = leverage < 1 - _ROUNDING_ERROR
    precision = 1 / variances
    t_squared = np.square(effects) * precision / (design.weights @ design.weights)
    clearest = np.maximum(t_squared - _CLEAREST_SHARE * t_squared.max(axis=0), 0)
    scores = []
    for weights in (precision, precision * clearest):
        weighted = weights * effects
        with np.errstate(invalid="ignore", divide="ignore"):
            shift = np.einsum("ij,ij->j", weighted, errors) / np.einsum("ij,ij->j", weighted, effects)
        scores.append(np.where(predictable, labels + shift, np.nan))
    return scores


def _suspects(scores: Array, labels: Array) -> Array:
    """A mask of the few samples that score most like the other group."""
    suspects = np.zeros(len(labels), dtype=bool)
    for label in (0, 1):
        members = np.flatnonzero(labels == label)
        toward_other = np.nan_to_num(1 - scores[members] if label else scores[members])
        most = max(1, int(_MOST_MISLABELLED * len(members)))
        furthest = np.argsort(-toward_other, kind="stable")[:most]
        suspects[members[furthest]] = toward_other[furthest] > 0.5
    return suspects


def _separation(model: _Comparison, changed: Array, suspects: Array, by_chance: float) -> Array:
    """How far each suspect lies from the group it was in, once all have changed groups; zero unless it is far."""
    separation = np.zeros(len(changed))
    design = model.design(changed)
    if design is None:
        return separation
    for scores in _scores(model, changed):
        scored = ~np.isnan(scores)
        groups = [scored & (changed == label) for label in (0, 1)]
        if min(group.sum() for group in groups) < 2:
            continue
        low, high = (scores[group].mean() for group in groups)
        if high <= low:
            continue
        # `way` is 0 at the middle of the group that a sample is not in now, and 1 at the middle of its own.
        position = (scores - low) / (high - low)
        way = np.where(changed == 1, position, 1 - position)
        df = scored.sum() - 2
        spread = np.sqrt(np.square(way[scored] - 1).sum() / df) + _ROUNDING_ERROR
        # This is the limit of a t test on a new observation, with Bonferroni's correction over the samples.
        needed = -special.stdtrit(df, by_chance / scored.sum()) * np.sqrt(1 + 2 / scored.sum())
        far = suspects & (way > _LEAST_WAY) & (way > max(needed, _LEAST_SEPARATION) * spread)
        separation[far] = np.maximum(separation[far], way[far] / spread)
    return separation


def _differ_beyond_chance(model: _Comparison, changed: Array, n_changed: int, by_chance: float) -> bool:
    """Say whether the changed groups differ by more than the best of all such changes would in pure noise.

    A few features can part the samples by chance, and then the classifier follows them with or without any one
    sample. Among m features of noise, the k-th smallest p-value is Beta(k, m - k + 1). Some k must defy that.
    """
    design = model.design(changed)
    if design is None:
        return False
    fit = design.fit(model.values)
    # Moderation may only raise a variance here: tied values make one too small, and a large one is real.
    variance = np.maximum(fit.variance, _moderated(fit.variance[:, None] * design.df, design.df)[:, 0])
    ordered = np.sort(special.fdtrc(1, design.df, fit.explained / variance))
    ranks = 2 ** np.arange(int(np.log2(len(ordered))))
    chance = special.betainc(ranks, len(ordered) - ranks + 1, ordered[ranks - 1]).min()
    return bool(chance * len(ranks) * special.comb(len(changed), n_changed) < by_chance)


def _survives_adjustment(model: _Comparison, adjusted: _Comparison, changed: Array) -> bool:
    """Say whether most of the difference between the changed groups remains beside the design's covariates."""
    plain_design = model.design(changed)
    adjusted_design = adjusted.design(changed)
    if plain_design is None or adjusted_design is None:
        return False
    effects = model.values @ plain_design.weights
    return bool(effects @ (model.values @ adjusted_design.weights) > effects @ effects / 2)


def _given_labels_matter(model: _Comparison, labels: Array, changed: Array) -> bool:
    """Say whether some features follow the labels as given, beside the changed ones.

    They do if the suspects only share a batch with the other group. If the labels were wrong, what is left of
    the suspects is noise, and its tails are no heavier than those of the other samples.
    """
    design = model.design(changed)
    if design is None:
        return False
    # These are directions among the residuals: that of the labels as given, and that of each other sample.
    others = np.flatnonzero(labels == changed)[:_MOST_REFERENCES]
    directions = design.residuals(np.vstack([labels, np.equal.outer(others, np.arange(len(labels)))]))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    residuals = design.residuals(model.values)
    variances = _moderated(np.square(residuals).sum(axis=1, keepdims=True), design.df)
    t_squared = np.square(residuals @ directions.T) / variances
    tails = np.log(np.square(t_squared).mean(axis=0) + _ROUNDING_ERROR)
    margin = max(np.log(_HEAVIER_TAIL), _TAIL_DEVIATIONS * tails[1:].std(ddof=1))
    return bool(tails[0] > tails[1:].mean() + margin)
