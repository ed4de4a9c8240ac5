"""Make the samples of log-like values comparable, by their medians or by their whole distributions."""

import numpy as np

from transposable_core import Array, InputError

_DONE = {
    "median": "shifted to one median",
    "quantile": "normalised to the same quantiles",
}


def normalized(values: Array, how: str | None) -> tuple[Array, str]:
    """Normalise features by samples. Missing and infinite values stay in place, and play no part.

    Returns:
        The values, and a sentence on what was done, which is empty if `how` is None.
    """
    if how is None or how == "none":
        return values, ""
    if not isinstance(how, str) or how not in _DONE:
        raise InputError(f"normalize must be 'median', 'quantile' or None, not {how!r}.")
    finite = np.isfinite(values)
    if (finite.sum(axis=0) < 2).any():
        raise InputError("A sample needs two values to be normalised. Leave out those that have fewer.")
    seen = np.where(finite, values, np.nan)
    result = _to_one_median(seen) if how == "median" else _to_same_quantiles(seen)
    return np.where(finite, result, values), f"The samples were {_DONE[how]}."


def _to_one_median(values: Array) -> Array:
    medians = np.nanmedian(values, axis=0)
    return values - medians + medians.mean()


def _to_same_quantiles(values: Array) -> Array:
    """Give each value the mean, over the samples, of the quantile at its own rank (Bolstad et al. 2003).

    Of n values in a sample, the one of rank r is the quantile at (r - 1) / (n - 1). So samples with different
    numbers of missing values can share one target. Tied values get their mean rank.
    """
    from scipy.stats import rankdata

    grid = np.linspace(0, 1, len(values))
    target = np.zeros(len(values))
    for column in values.T:
        ordered = np.sort(column[~np.isnan(column)])
        target += np.interp(grid, np.linspace(0, 1, len(ordered)), ordered)
    target /= values.shape[1]

    ranks = rankdata(values, axis=0, nan_policy="omit")
    n_seen = (~np.isnan(values)).sum(axis=0)
    return np.interp((ranks - 1) / (n_seen - 1), grid, target)
