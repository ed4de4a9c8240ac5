"""What the moderated t and the F test share: the moderated variances of a linear fit, and F itself."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from transposable_core import Array, Design, LinearFit, Statistics
from transposable_methods.numerics.moderation import Moderated, squeeze_variances


def moderate(
    data: Array, weights: Array | None, design: Design, fit: LinearFit, feature_means: Array | None, *, trend: bool
) -> Moderated:
    """The fit's variances, shrunk toward a prior that follows the features' means if `trend` is set."""
    covariate = None
    if trend:
        covariate = _observed_means(data) if feature_means is None else feature_means
    return squeeze_variances(*_all_variances(data, weights, design, fit), covariate, design.max_prior_df)


def prior_info(moderated: Moderated) -> dict[str, float | None]:
    """The prior, for the record. JSON has no infinity, so an infinite number of degrees of freedom is None."""
    has_prior = not np.isnan(moderated.variances).all()
    return {
        "prior_df": moderated.prior_df if np.isfinite(moderated.prior_df) else None,
        "prior_sd": float(np.sqrt(np.mean(moderated.prior_variance))) if has_prior else None,
    }


def f_statistics(design: Design, fit: LinearFit, variances: Array, df: Array, info: Mapping[str, Any]) -> Statistics:
    """F = (the sum of squares due to the contrast / its rank) / the variance."""
    rank = len(np.atleast_2d(design.contrast))
    flat = variances == 0
    statistic = fit.explained / rank / np.where(flat, np.nan, variances)
    skipped = {"too few values": np.isnan(statistic) & ~flat, "no residual variance": flat}
    return Statistics(fit.effect, np.sqrt(fit.unscaled_variance * variances), statistic, df, rank, skipped, info=info)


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


def _observed_means(data: Array) -> Array:
    return np.nansum(data, axis=1) / np.maximum((~np.isnan(data)).sum(axis=1), 1)
