"""Notice when nearly all features follow the comparison together, as they do if the samples were not normalised."""

import numpy as np
from scipy import special

from transposable_core.contracts.arrays import Array, column_quantiles
from transposable_core.contracts.design import Design, contrast_basis
from transposable_core.contracts.results import Note

_FEWEST_FEATURES = 50
_MOST_TIED = 0.3
# The samples' levels must differ with the comparison at this significance.
_BY_CHANCE = 0.02
# True effects that all go one way move the median too, but they leave the other features evenly about zero.
# So this share of the features must lean the same way.
_LEANING = 0.8


def shift_notes(some: Array, design: Design, takes_normalize: bool) -> list[Note]:
    """Warn if the samples' medians differ with the comparison, in a `spread_of_features` on a log-like scale."""
    if len(some) < _FEWEST_FEATURES or design.df < 1:
        return []
    # In single cells the median is one of the many zeros, and says nothing of a cell's level.
    if np.mean(some == np.nanmin(some)) > _MOST_TIED:
        return []
    centred = some - np.nanmean(some, axis=1, keepdims=True)
    levels = np.nan_to_num(column_quantiles(centred, [0.5]))
    # In units of the largest level, no square overflows or vanishes.
    unit = np.abs(levels).max() or 1.0
    levels /= unit
    fit = design.fit(levels)
    n_tested = len(np.atleast_2d(design.contrast))
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = special.fdtrc(n_tested, design.df, fit.explained[0] / n_tested / fit.variance[0])
    if not p_value < _BY_CHANCE:
        return []

    # This is the part of the samples' levels that follows the comparison, and nothing else in the design.
    tested = contrast_basis(design)
    pattern = tested @ (tested.T @ levels[0])
    leaning = np.mean(np.nan_to_num(centred) @ pattern > 0)
    if leaning < _LEANING:
        return []
    size = "" if design.is_joint else f" (an effect of {fit.effect[0] * unit:.2g})"
    remedy = "set normalize='median' or 'quantile', or for counts transform='counts'"
    text = (
        f"The samples' medians differ with the comparison{size}, and {leaning:.0%} of the features follow them. "
        f"Unless that is biology, {remedy if takes_normalize else 'normalise the samples first'}."
    )
    return [Note(text, warning=True)]
