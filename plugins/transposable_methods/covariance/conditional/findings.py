"""What a fit shows about the study: numbers for the record, and sentences for the user."""

from typing import Any

import numpy as np

from transposable_core import Array, Design, Note
from transposable_methods.covariance.conditional.fit import ConditionalFit
from transposable_methods.covariance.conditional.unequal_spread import variance_error

# A finding is reported if it is large enough to matter, and also beyond chance.
_ALIGNED_P = 0.05
_ALIGNED_INFLATION = 1.25
_LINKED_RATIO = 1.25
# A shift of all effects is mentioned from this share of a typical standard error.
_NOTABLE_SHIFT = 0.5
_FEW_DF = 3
_NOTABLE_FEATURES = 10
# The heavy tails of real noise alone give up to 0.25. From this size on, the false calls are about doubled.
_VARIANCE_ERROR = 0.3


def measure(fit: ConditionalFit, controls: Array | None) -> dict[str, Any]:
    """The step's `info`, whose keys docs/default-method.md explains."""
    # Of a joint contrast's axes, the one that keeps the most spread limits the test most.
    widest = max(fit.axes, key=lambda axis: axis.scale.observed)
    scale = widest.scale
    batches = [axis.sparse_batch for axis in fit.axes if axis.sparse_batch is not None]
    explained = min(scale.used, scale.highest)
    # The inflation is a ratio of variances, so chance moves it by the square of a ratio of scales.
    inflated = fit.inflation > max(_ALIGNED_INFLATION, scale.chance_ratio**2)
    linked = explained / scale.lowest > max(_LINKED_RATIO, scale.chance_ratio)
    return {
        "n_features": len(fit.residual.scale),
        "n_controls": None if controls is None else int(controls.sum()),
        "effective_features": fit.residual.effective_features,
        "null_share": widest.regression.mixture.null_share if controls is None else None,
        "slope_norm": float(np.linalg.norm(widest.regression.slopes)),
        "tau": scale.used,
        "tau_factors": scale.lowest,
        "tau_limit": scale.highest if np.isfinite(scale.highest) else None,
        "tau_observed": scale.observed,
        "contrast_inflation": fit.inflation,
        "alignment_p": fit.alignment_p,
        "aligned": bool(fit.alignment_p < _ALIGNED_P and inflated),
        "linked": bool(controls is None and linked),
        "sparse_batch_features": max((batch.n_moved for batch in batches), default=0),
        "widespread_ratio": scale.widespread_ratio,
        "widespread": bool(controls is None and scale.is_widespread),
    }


def describe(fit: ConditionalFit, design: Design, info: dict[str, Any]) -> list[Note]:
    """Warnings where the study limits the method, and plain notes on what was found."""
    return _limits(fit, design) + _common_shift(fit, design) + _structure(info)


def _limits(fit: ConditionalFit, design: Design) -> list[Note]:
    notes = []
    rank = len(fit.residual.variances)
    if rank < design.df:
        text = (
            f"The samples carry only {rank} of the design's {design.df} residual degrees of freedom, so p-values "
            "are too small. Remove any copies of samples. If batches were already centred, use the "
            "uncorrected data with the batch in the design."
        )
        notes.append(Note(text, warning=True))
    if rank == 1:
        text = "One residual degree of freedom cannot show how samples are correlated, so no batch was corrected."
        notes.append(Note(text, warning=True))
    elif rank <= _FEW_DF:
        notes.append(Note(f"With {rank} residual degrees of freedom, little hidden structure can be found."))
    if variance_error(fit.residual, design) > _VARIANCE_ERROR:
        has_two_groups = design.groups is not None and design.groups.all() and design.matrix.shape[1] == 2
        others = "" if has_two_groups else ", on two groups alone and without covariates"
        text = (
            "The groups differ in size, and in spread from feature to feature, so a pooled variance makes too many "
            f"false calls. Check the calls with workflow='moderated' and test='welch'{others}."
        )
        notes.append(Note(text, warning=True))
    return notes


def _common_shift(fit: ConditionalFit, design: Design) -> list[Note]:
    """Say when the offsets move every effect by enough to change calls."""
    typical_noise = np.median(fit.residual.noise)
    if all(abs(axis.regression.shift) < _NOTABLE_SHIFT * axis.scale.used * typical_noise for axis in fit.axes):
        return []
    size = "" if design.is_joint else f" of {fit.offset @ design.weights:+.2g}"
    text = (
        f"The features that look null share an effect{size}. It was taken for a "
        "difference in the samples' overall level, and subtracted from every feature's effect."
    )
    return [Note(text)]


def _structure(info: dict[str, Any]) -> list[Note]:
    """These are findings and not faults: a real effect on many features gives most of them."""
    notes = []
    if info["aligned"]:
        text = (
            "The comparison lines up with hidden structure: the groups differ along factors that also vary "
            f"within them, with {info['contrast_inflation']:.1f} times the usual variance."
        )
        notes.append(Note(text))
    if info["sparse_batch_features"] >= _NOTABLE_FEATURES:
        text = (
            f"{info['sparse_batch_features']:,} features share a factor within the groups and differ along it, as "
            "under a batch that moves only them. The cautious answer corrects them further."
        )
        notes.append(Note(text))
    if info["linked"]:
        text = (
            "Some samples resemble their neighbours, as in a time series or in batches within a group. Allowing "
            f"for that makes the standard errors {info['tau'] / info['tau_factors']:.1f} times as large."
        )
        notes.append(Note(text))
    if info["widespread"]:
        text = (
            f"The difference is widespread: the typical feature differs {info['widespread_ratio']:.1f} times as "
            "much as noise explains. That is real unless a batch coincides with the groups."
        )
        notes.append(Note(text))
    return notes
