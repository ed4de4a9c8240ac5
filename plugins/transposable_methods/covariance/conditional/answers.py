"""One fit, and the two noise models that it gives: the cautious one, and the unconfounded one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from transposable_core import Array, Covariance, Dense, Design, InputError, Note
from transposable_methods.covariance.conditional.feature_corrections import correct_features
from transposable_methods.covariance.conditional.findings import describe, measure
from transposable_methods.covariance.conditional.fit import FEWEST_CONTROLS, ConditionalFit, fit_conditional
from transposable_methods.covariance.conditional.residuals import FEWEST_FEATURES
from transposable_methods.covariance.conditional.unconfounded_model import unconfounded_covariance
from transposable_methods.numerics.filling import filled
from transposable_methods.numerics.reuse import Once

EVEN_SPLIT = 0.5


def both_answers(
    data: Array, design: Design, controls: Array | None, once: Once, learn_from: Array | slice = slice(None)
) -> Covariance:
    """The cautious covariance with the notes and the `info` of the fit, and the unconfounded one as its `other`.

    The fit is made on the features `learn_from`, and applied to all.
    """
    fit, controls, notes = learn(data[learn_from], design, None if controls is None else controls[learn_from], once)
    if fit is None:
        return paired(Covariance(imbalance=EVEN_SPLIT, notes=notes), Covariance())

    info = measure(fit, controls)
    notes += describe(fit, design, info)
    cautious = Covariance(
        sample=Dense(fit.covariance), offset=fit.offset, df=fit.df, imbalance=fit.imbalance, info=info, notes=notes
    )
    if controls is not None:
        # Controls have no effect, so their slopes are all noise under either assumption.
        return paired(cautious, replace(cautious, imbalance=None, info={}, notes=()))
    corrections = correct_features(data, design, fit)
    cautious = replace(
        cautious,
        effect_offset=corrections.effect_offset(fit, design),
        variance_factor=corrections.variance_factor(corrections.batch_variance + corrections.excess_variance),
    )
    return paired(cautious, unconfounded_covariance(fit, design, corrections))


def learn(
    data: Array, design: Design, controls: Array | None, once: Once
) -> tuple[ConditionalFit | None, Array | None, list[Note]]:
    """The fit to the most complete features, or None if they are too few; with the controls among them, and notes."""
    complete, controls, notes = _most_complete(data, design, controls)
    fit = fit_conditional(complete, design, controls, once)
    if fit is None and controls is not None:
        raise InputError(
            f"controls= needs at least {FEWEST_CONTROLS} control features that vary, among at least "
            f"{FEWEST_FEATURES} features, and {controls.sum():,} of {len(complete):,} were given. "
            "Name more, or leave the option out."
        )
    if fit is None:
        text = (
            f"Fewer than {FEWEST_FEATURES} features vary in their own way, too few to learn how the samples "
            "are correlated. They were treated as independent: only a batch in the design is allowed for."
        )
        notes.append(Note(text, warning=True))
    return fit, controls, notes


def complete_features(data: Array) -> Array:
    """A mask of the features with no more missing cells than the median one."""
    n_missing = np.isnan(data).sum(axis=1)
    return (n_missing <= np.median(n_missing)) & (n_missing < data.shape[1])


def paired(cautious: Covariance, unconfounded: Covariance) -> Covariance:
    """The two answers under their names, the cautious one leading."""
    return replace(cautious, answer="cautious", other=replace(unconfounded, answer="unconfounded"))


def _most_complete(data: Array, design: Design, controls: Array | None) -> tuple[Array, Array | None, list[Note]]:
    """The most complete features, filled in as if they were null."""
    missing = np.isnan(data)
    if not missing.any():
        return data, controls, []
    keep = complete_features(data)
    data = data[keep]
    missing = missing[keep]
    text = f"The samples' covariance was learnt from the {len(data):,} most complete features"
    if missing.any():
        text += f", with {missing.mean():.1%} of their cells filled in for that purpose only"
        data = filled(data, design.nuisance_basis)
    return data, None if controls is None else controls[keep], [Note(f"{text}.")]
