"""Efron's local false discovery rate."""

import numpy as np

from transposable_core import Adjusted, Array, InputError, Note, Statistics, method
from transposable_methods.fdr.local_fdr import z_density

_NULLS = ("mle", "central", "theoretical")
_FEWEST = 100
# A few far-out values would leave the spline no knots at the centre; they are drawn in to this many deviations.
_REACH = 10
_PLAUSIBLE_SHARE = (0.5, 1.25)
_SUSPECT_SD = 2.0


@method("fdr", title="local false discovery rate", needs="signed", reference="Efron (2007), Ann Statist 35:1351")
def local_fdr(p_values: Array, *, statistics: Statistics, local_null: str = "mle") -> Adjusted:
    """Efron's local fdr with an empirical null; the adjusted value is its mean over the features called.

    Args:
        local_null: How the null is fitted: `mle` (maximum likelihood), `central` (central matching)
            or `theoretical` (the standard normal).
    """
    if local_null not in _NULLS:
        raise InputError(f"local_null must be one of {', '.join(_NULLS)}, not {local_null!r}.")
    z = statistics.z_scores()
    known = ~np.isnan(z)
    if (distinct := len(np.unique(z[known]))) < _FEWEST or not (spread := z_density.robust_spread(z[known])):
        raise InputError(
            f"The local fdr fits a density to {_FEWEST} or more distinct statistics, most of them untied, "
            f"and has {distinct}. Use fdr='bh'.",
            options=["fdr"],
        )
    z = np.clip(z[known], *(np.median(z[known]) + np.array([-1, 1]) * _REACH * spread))
    centres, counts = z_density.smoothed_counts(z)
    null, fitted_by, notes = _fit_null(z, centres, counts, local_null)

    curve = np.minimum(1, null.share * counts.sum() * z_density.bin_shares(centres, null.mean, null.sd) / counts)
    if len(full := np.flatnonzero(curve == 1)):
        peak = counts.argmax()
        curve[min(full[0], peak) : max(full[-1], peak) + 1] = 1
    if fitted_by == "mle":
        curve[np.abs(centres - null.mean) <= null.sd] = 1
    local, adjusted = np.full((2, len(known)), np.nan)
    local[known] = np.interp(z, centres, curve)
    ordered = np.sort(local[known])
    called = np.searchsorted(ordered, local[known], side="right")
    adjusted[known] = np.cumsum(ordered)[called - 1] / called
    info = {"local_null": fitted_by, "null_mean": null.mean, "null_sd": null.sd, "pi0": null.share}
    return Adjusted(adjusted, {"local_fdr": local}, info=info, notes=notes)


def _fit_null(z: Array, centres: Array, counts: Array, wanted: str) -> tuple[z_density.NormalNull, str, list[Note]]:
    """The null, the way that it was in fact fitted, and what to say of it."""
    standard = z_density.theoretical_null(z, centres, counts)
    if wanted == "theoretical":
        return standard, wanted, []
    null = z_density.likeliest_null(z) if wanted == "mle" else z_density.central_null(z, centres, counts)
    if null is None or not _PLAUSIBLE_SHARE[0] < null.share < _PLAUSIBLE_SHARE[1]:
        text = (
            "The empirical null cannot be estimated: the statistics have no normal peak that holds most of "
            "them, as when most features are non-null. The theoretical null was used for the local fdr."
        )
        return z_density.NormalNull(0.0, 1.0, 1.0), "theoretical", [Note(text, warning=True)]
    text = f"The empirical null of z has the mean {null.mean:.2f} and the standard deviation {null.sd:.2f}."
    if suspect := null.sd > _SUSPECT_SD or abs(null.mean) > null.sd:
        text += (
            " That far from the standard normal, it may consist of true effects; it then cannot be estimated, "
            "and hides them. Compare local_null='theoretical'."
        )
    return null, wanted, [Note(text, warning=bool(suspect))]
