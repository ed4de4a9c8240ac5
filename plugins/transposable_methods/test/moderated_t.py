"""The moderated t test."""

import numpy as np

from transposable_core import Array, Design, LinearFit, Statistics, method
from transposable_methods.numerics.moderation import squeeze_variances
from transposable_methods.numerics.option_checks import check_flag


@method(
    "test",
    supports="missing",
    asks="weights",
    count_defaults={"trend": True},
    reference="Smyth (2004), Stat Appl Genet Mol Biol 3:3",
)
def moderated_t(
    data: Array,
    design: Design,
    *,
    weights: Array | None = None,
    feature_means: Array | None = None,
    trend: bool = False,
) -> Statistics:
    """A t test whose variances borrow strength across features, as in limma.

    Args:
        trend: Let the prior variance follow each feature's mean, as it should for log counts.
    """
    check_flag(trend=trend)
    fit = design.fit(data, weights)
    covariate = None
    if trend:
        covariate = _observed_means(data) if feature_means is None else feature_means
    moderated = squeeze_variances(*_all_variances(data, weights, design, fit), covariate)
    se = np.sqrt(fit.unscaled_variance * moderated.variances)
    too_few = np.isnan(se)
    flat = ~too_few & ((se == 0) | (not np.nanmax(fit.variance, initial=0) > 0))
    info = {
        # JSON has no infinity.
        "prior_df": moderated.prior_df if np.isfinite(moderated.prior_df) else None,
        "prior_sd": None if too_few.all() else float(np.sqrt(np.mean(moderated.prior_variance))),
    }
    statistic = fit.effect / np.where(flat, np.nan, se)
    skipped = {"too few values": too_few, "no residual variance": flat}
    return Statistics(fit.effect, se, statistic, moderated.df, skipped=skipped, info=info)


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
