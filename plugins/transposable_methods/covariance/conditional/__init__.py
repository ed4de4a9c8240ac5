"""The default estimator. docs/default-method.md gives the derivation and the limits."""

from typing import Any

import numpy as np

from transposable_core import Array, Covariance, Dense, Design, InputError, Note, method
from transposable_methods.covariance.conditional.fit import (
    FEWEST_CONTROLS,
    FEWEST_FEATURES,
    ConditionalFit,
    fit_conditional,
)

_ALIGNED_P, _ALIGNED_INFLATION = 0.05, 1.25
_WIDESPREAD_RATIO = 1.15
_ERRORS = 2.0  # standard errors that a finding must exceed
_LINKED_RATIO = 1.25
_NOTABLE_SHIFT = 0.5  # typical standard errors
_FEW_DF = 3
_FILL_STEPS = 10


@method(
    "covariance",
    supports="missing",
    feature_sets="controls",
    max_samples=10_000,
    reference="related to Gagnon-Bartsch, Jacob and Speed (2013) and Wang, Zhao, Hastie and Owen (2017)",
)
def conditional(data: Array, design: Design, *, controls: Array | None = None) -> Covariance:
    """The samples' covariance, with its part along the contrast learnt from the null features.

    Args:
        controls: Features known not to differ. Only they then decide how much of the difference is
            noise, which tells a widespread effect from a hidden batch. Give a hundred or more.
    """
    data, controls, notes = _most_complete(data, design, controls)
    fit = fit_conditional(data, design, controls)
    if fit is None and controls is not None:
        raise InputError(
            f"controls= needs at least {FEWEST_CONTROLS} control features that vary, among at least "
            f"{FEWEST_FEATURES} features, and {controls.sum():,} of {len(data):,} were given. "
            "Name more, or leave the option out."
        )
    if fit is None:
        text = (
            f"Fewer than {FEWEST_FEATURES} features vary in their own way, too few to learn how the samples "
            "are correlated. They were treated as independent: put any known batch in the design."
        )
        return Covariance(notes=[*notes, Note(text, warning=True)])
    info = _findings(fit, controls)
    notes += _limits(fit, design) + _common_shift(fit, design) + _diagnosis(info)
    return Covariance(sample=Dense(fit.covariance), offset=fit.offset, info=info, notes=notes)


def _most_complete(data: Array, design: Design, controls: Array | None) -> tuple[Array, Array | None, list[Note]]:
    """The features with no more missing cells than the median one, filled in as if they were null."""
    missing = np.isnan(data)
    if not missing.any():
        return data, controls, []
    counts = missing.sum(axis=1)
    keep = (counts <= np.median(counts)) & (counts < design.n_samples)
    data, missing, basis = data[keep], missing[keep], design.nuisance_basis
    text = f"The samples' covariance was learnt from the {len(data):,} most complete features"
    if missing.any():
        text += f", with {missing.mean():.1%} of their cells filled in for that purpose only"
        data = np.where(missing, np.nanmean(data, axis=1, keepdims=True), data)
        for _ in range(_FILL_STEPS):
            np.copyto(data, (data @ basis) @ basis.T, where=missing)
    return data, None if controls is None else controls[keep], [Note(f"{text}.")]


def _findings(fit: ConditionalFit, controls: Array | None) -> dict[str, Any]:
    scale, slopes = fit.scale, fit.regression.slopes
    ratio = scale.observed / min(scale.used, scale.highest)
    beyond_chance = np.log(ratio) > _ERRORS * scale.error
    widening = np.log(min(scale.used, scale.highest) / scale.lowest)
    linked = widening > max(np.log(_LINKED_RATIO), _ERRORS * scale.error)
    # The inflation is a variance, so its logarithm has twice the error of a scale's.
    inflated = fit.inflation > max(_ALIGNED_INFLATION, np.exp(2 * _ERRORS * scale.error))
    return {
        "n_features": len(fit.residual.scale),
        "n_controls": None if controls is None else int(controls.sum()),
        "effective_features": fit.residual.effective_features,
        "null_share": fit.regression.mixture.null_share if controls is None else None,
        "slope_norm": float(np.linalg.norm(slopes)),
        "tau": scale.used,
        "tau_factors": scale.lowest,
        "tau_limit": scale.highest if np.isfinite(scale.highest) else None,
        "tau_observed": scale.observed,
        "contrast_inflation": fit.inflation,
        "alignment_p": fit.alignment_p,
        "aligned": bool(fit.alignment_p < _ALIGNED_P and inflated),
        "linked": bool(controls is None and linked),
        "widespread_ratio": ratio,
        "widespread": bool(controls is None and ratio > _WIDESPREAD_RATIO and beyond_chance),
    }


def _limits(fit: ConditionalFit, design: Design) -> list[Note]:
    notes, rank = [], len(fit.residual.variances)
    if rank < design.df:
        text = (
            f"The samples carry only {rank} of the design's {design.df} residual degrees of freedom: some "
            "are copies or averages of others, or the data were already centred within batches. The tests "
            "count too many, so remove the copies, or use the uncorrected data with the batch in the design."
        )
        notes.append(Note(text, warning=True))
    if rank == 1:
        text = (
            "One residual degree of freedom cannot show how the samples are correlated, so this is a "
            "moderated t after removing each sample's overall shift. Hidden batches are not corrected."
        )
        notes.append(Note(text, warning=True))
    elif rank <= _FEW_DF:
        notes.append(Note(f"With {rank} residual degrees of freedom, little hidden structure can be found."))
    return notes


def _common_shift(fit: ConditionalFit, design: Design) -> list[Note]:
    """Say when the offsets move every effect by enough to change calls."""
    if abs(fit.regression.shift) < _NOTABLE_SHIFT * fit.scale.used * np.median(fit.residual.noise):
        return []
    text = (
        f"The features that look null share an effect of {fit.offset @ design.weights:+.2g}. It was taken for a "
        "difference in the samples' overall level, and subtracted from every feature's effect."
    )
    return [Note(text)]


def _diagnosis(info: dict[str, Any]) -> list[Note]:
    notes = []
    if info["aligned"]:
        chance = "< 0.001" if info["alignment_p"] < 0.001 else f"= {info['alignment_p']:.3f}"
        text = (
            "The comparison lines up with hidden structure in the samples, such as a batch or a subtype: "
            f"along it the noise has {info['contrast_inflation']:.1f} times its usual variance, more than "
            f"chance would give (p {chance}). Differences that follow this "
            "structure were not counted, so an unadjusted analysis will call more features. "
        )
        advice = (
            "Look for the cause in the sample sheet, and add it to the design. If it is part of the biology "
            "that you want, name features known not to differ with controls=, or use workflow='moderated'."
            if info["n_controls"] is None
            else "The control features show it too, so it is noise if they are truly null."
        )
        notes.append(Note(text + advice, warning=True))
    if info["linked"]:
        text = (
            "Some samples resemble their neighbours, as in a time series or in batches within a group. The "
            "spread of the typical feature's difference was therefore taken for noise, which makes the standard "
            f"errors {info['tau'] / info['tau_factors']:.1f} times what hidden factors alone would leave. A true "
            "effect on nearly all features would be lost in it; controls= would keep it."
        )
        notes.append(Note(text))
    if info["widespread"]:
        text = (
            "The difference is widespread: even the typical feature differs "
            f"{info['widespread_ratio']:.1f} times as much as the structure explains. Either the groups truly "
            "differ in most features, and these calls are only those that stand out, or a batch coincides "
            "with the groups, and many calls are false. The data cannot tell which. Name features known "
            "not to differ with controls=; or use workflow='moderated' if the groups were processed "
            "together, and null='empirical' if they were not."
        )
        notes.append(Note(text, warning=True))
    return notes
