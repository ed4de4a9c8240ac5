"""The default estimator. docs/default-method.md gives the derivation and the limits."""

import numpy as np

from transposable_core import Array, Covariance, Dense, Design, InputError, Note, method
from transposable_methods.covariance.conditional.findings import describe, measure
from transposable_methods.covariance.conditional.fit import FEWEST_CONTROLS, FEWEST_FEATURES, fit_conditional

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
    info = measure(fit, controls)
    notes += describe(fit, design, info)
    return Covariance(sample=Dense(fit.covariance), offset=fit.offset, info=info, notes=notes)


def _most_complete(data: Array, design: Design, controls: Array | None) -> tuple[Array, Array | None, list[Note]]:
    """The features with no more missing cells than the median one, filled in as if they were null."""
    missing = np.isnan(data)
    if not missing.any():
        return data, controls, []
    n_missing = missing.sum(axis=1)
    keep = (n_missing <= np.median(n_missing)) & (n_missing < design.n_samples)
    data = data[keep]
    missing = missing[keep]
    text = f"The samples' covariance was learnt from the {len(data):,} most complete features"
    if missing.any():
        text += f", with {missing.mean():.1%} of their cells filled in for that purpose only"
        data = np.where(missing, np.nanmean(data, axis=1, keepdims=True), data)
        basis = design.nuisance_basis
        for _ in range(_FILL_STEPS):
            np.copyto(data, (data @ basis) @ basis.T, where=missing)
    return data, None if controls is None else controls[keep], [Note(f"{text}.")]
