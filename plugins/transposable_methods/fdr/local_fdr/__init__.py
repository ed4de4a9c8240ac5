"""Efron's local false discovery rate."""

import numpy as np

from transposable_core import Adjusted, Array, InputError, Note, Statistics, method
from transposable_methods.fdr.local_fdr import z_density

_NULLS = ("mle", "central", "theoretical")
_FEWEST = 100
# A few far-out values would leave the spline no knots at the centre; they are drawn in to this many deviations.
_REACH = 10
# A fitted null is believed if its share of the features lies between these.
_LEAST_NULL_SHARE = 0.5
_MOST_NULL_SHARE = 1.25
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
    z = z[known]
    distinct = len(np.unique(z))
    if distinct < _FEWEST or z_density.robust_spread(z) == 0:
        raise InputError(
            f"The local fdr fits a density to {_FEWEST} or more distinct statistics, most of them untied, "
            f"and has {distinct}. Use fdr='bh'.",
            options=["fdr"],
        )
    middle = np.median(z)
    reach = _REACH * z_density.robust_spread(z)
    z = np.clip(z, middle - reach, middle + reach)
    centres, counts = z_density.smoothed_counts(z)
    null, fitted_by, notes = _fit_null(z, centres, counts, local_null)

    local = np.full(len(known), np.nan)
    local[known] = np.interp(z, centres, _fdr_of_bins(centres, counts, null, fitted_by))
    adjusted = np.full(len(known), np.nan)
    adjusted[known] = _mean_up_to_each(local[known])
    info = {"local_null": fitted_by, "null_mean": null.mean, "null_sd": null.sd, "pi0": null.share}
    return Adjusted(adjusted, {"local_fdr": local}, info=info, notes=notes)


def _fdr_of_bins(centres: Array, counts: Array, null: z_density.NormalNull, fitted_by: str) -> Array:
    """The null's part of each bin's count, which is taken as all of it around the centre."""
    null_counts = null.share * counts.sum() * z_density.bin_shares(centres, null.mean, null.sd)
    fdr = np.minimum(1, null_counts / counts)
    wholly_null = np.flatnonzero(fdr == 1)
    if len(wholly_null):
        peak = counts.argmax()
        fdr[min(wholly_null[0], peak) : max(wholly_null[-1], peak) + 1] = 1
    if fitted_by == "mle":
        fdr[np.abs(centres - null.mean) <= null.sd] = 1
    return fdr


def _mean_up_to_each(local: Array) -> Array:
    """For each local fdr, the mean of all that are no larger: the FDR of calling those features."""
    ordered = np.sort(local)
    n_called = np.searchsorted(ordered, local, side="right")
    return np.cumsum(ordered)[n_called - 1] / n_called


def _fit_null(z: Array, centres: Array, counts: Array, wanted: str) -> tuple[z_density.NormalNull, str, list[Note]]:
    """The null, the way that it was in fact fitted, and what to say of it."""
    if wanted == "theoretical":
        return z_density.theoretical_null(z, centres, counts), wanted, []
    null = z_density.likeliest_null(z) if wanted == "mle" else z_density.central_null(z, centres, counts)
    if null is None or not _LEAST_NULL_SHARE < null.share < _MOST_NULL_SHARE:
        text = (
            "The empirical null cannot be estimated: the statistics have no normal peak that holds most of "
            "them, as when most features are non-null. The theoretical null was used for the local fdr."
        )
        return z_density.NormalNull(0.0, 1.0, 1.0), "theoretical", [Note(text, warning=True)]
    text = f"The empirical null of z has the mean {null.mean:.2f} and the standard deviation {null.sd:.2f}."
    is_suspect = bool(null.sd > _SUSPECT_SD or abs(null.mean) > null.sd)
    if is_suspect:
        text += (
            " That far from the standard normal, it may consist of true effects; it then cannot be estimated, "
            "and hides them. Compare local_null='theoretical'."
        )
    return null, wanted, [Note(text, warning=is_suspect)]
