"""The t and F of a linear model or of a mixed one, with or without moderation. The built-in tests share them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from transposable_core import Array, Design, LinearFit, Progress, Statistics
from transposable_methods.numerics.mixed.inference import TOO_FEW_VALUES, mixed_statistics
from transposable_methods.numerics.moderation import Moderated, prior_info, squeeze_variances
from transposable_methods.numerics.reuse import Once

Squeeze = Callable[[Array, Array], Moderated]


def squeezer(data: Any, design: Design, feature_means: Array | None, *, trend: bool) -> Squeeze:
    """What shrinks variances toward a prior, which follows the features' means if `trend` is set."""
    covariate = None
    if trend:
        covariate = _observed_means(data) if feature_means is None else feature_means
    return partial(squeeze_variances, covariate=covariate, max_prior_df=design.max_prior_df)


def t_or_f(
    data: Any, weights: Array | None, design: Design, squeeze: Squeeze | None, once: Once, progress: Progress
) -> Statistics:
    """The t of one contrast or the F of several. With `squeeze`, the variances are moderated."""
    if design.random:
        return mixed_statistics(data, weights, design, squeeze, once, progress)
    fit = design.fit(data, weights)
    variances, df, info = fit.variance, fit.df, {}
    if squeeze is not None:
        moderated = squeeze(*_all_variances(data, weights, design, fit))
        variances, df, info = moderated.variances, moderated.df, prior_info(moderated)
    rank = len(design.contrast) if design.is_joint else None
    too_few = np.isnan(fit.explained * variances)
    # If no feature varies, a prior has nothing to lend.
    flat = ~too_few & ((variances == 0) | (np.nanmax(fit.variance, initial=0) == 0))
    usable = np.where(flat, np.nan, variances)
    se = np.sqrt(fit.unscaled_variance * usable)
    statistic = fit.effect / se if rank is None else fit.explained / rank / usable
    skipped = {TOO_FEW_VALUES: too_few, "no residual variance": flat}
    return Statistics(fit.effect, se, statistic, df, rank, skipped, info=info)


def against_zero(statistics: Statistics) -> Statistics:
    """The plain t of each effect and its error, even where the features were tested against a threshold."""
    t = np.divide(statistics.effect, statistics.se, out=statistics.statistic.copy(), where=statistics.se > 0)
    return replace(statistics, statistic=t, p_value=None, min_log_fc=0.0)


def _all_variances(data: Array, weights: Array | None, design: Design, fit: LinearFit) -> tuple[Array, Array]:
    """Variances and their df. A feature that has lost a group cannot be tested, yet informs the prior."""
    variances, df = fit.variance.copy(), fit.df.copy()
    for row in np.flatnonzero(np.isnan(df)):
        seen = ~np.isnan(data[row])
        if seen.sum() > 1:
            root = np.ones(seen.sum()) if weights is None else np.sqrt(weights[row, seen])
            basis = design.basis[seen] * root[:, None]
            values = data[row, seen] * root
            coefficients, _, rank, _ = np.linalg.lstsq(basis, values, rcond=1e-8)
            df[row] = len(values) - rank
            variances[row] = np.square(values - basis @ coefficients).sum() / max(df[row], 1)
    return variances, df


def _observed_means(data: Any) -> Array:
    if not isinstance(data, np.ndarray):
        return data.mean(axis=1)
    return np.nansum(data, axis=1) / np.maximum((~np.isnan(data)).sum(axis=1), 1)
