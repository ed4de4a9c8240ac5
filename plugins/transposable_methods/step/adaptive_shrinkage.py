"""Shrunken effects, by empirical Bayes from the estimates and their errors (Stephens 2017, Biostatistics 18:275).

An estimate b is normal about the true effect β, with its standard error s. The true effects follow a mixture
of normals at zero, Σₖ πₖ N(0, vₖ), on a fixed grid of variances whose first is zero. The shares π are fitted
by maximum likelihood, and each effect is replaced by its posterior mean

    E[β | b] = b Σₖ P(k | b) vₖ / (vₖ + s²).
"""

from __future__ import annotations

import numpy as np

from transposable_core import Array, Findings, InputError, Statistics, method
from transposable_methods.numerics.mixture_shares import fit_shares

_FEWEST_FEATURES = 20
# The grid's deviations run from this share of a small standard error to twice the largest effect.
_NARROWEST = 0.25
_SMALL_ERROR_QUANTILE = 0.05
_GRID_SIZE = 16
# The shares go on changing slowly for much longer, but the posterior means do not.
_STEPS = 200


@method(
    "step",
    title="an empirical Bayes mixture of normals at zero",
    reference="after Stephens (2017), Biostatistics 18:275",
)
def adaptive_shrinkage(statistics: Statistics) -> Findings:
    """Each effect's posterior mean, for ranking: an imprecise effect is drawn further toward zero."""
    effects = statistics.effect
    rows = np.isfinite(effects) & (statistics.se > 0)
    if np.isnan(effects).all():
        raise InputError("A joint test has no single effect to shrink. Compare two levels.")
    check_effects(int(rows.sum()))
    shrunken = np.full(len(effects), np.nan)
    shrunken[rows] = posterior_means(effects[rows], statistics.se[rows])
    return Findings({"shrunken_log_fc": shrunken})


def check_effects(count: int) -> None:
    """Refuse a number of features from which no prior can be learnt."""
    if count < _FEWEST_FEATURES:
        raise InputError(
            f"Shrinking learns from at least {_FEWEST_FEATURES} effects with standard errors, "
            f"and there are {count}. Use log_fc as it is."
        )


def posterior_means(effects: Array, errors: Array) -> Array:
    """E[β | b] for each estimate b, given its positive standard error."""
    # In units of a small error, one grid serves any data.
    unit = np.quantile(errors, _SMALL_ERROR_QUANTILE)
    estimates = effects / unit
    widest = 2 * max(np.abs(estimates).max(), 1.0)
    prior_variances = np.append(0.0, np.geomspace(_NARROWEST, widest, _GRID_SIZE) ** 2)
    variances = prior_variances + np.square(errors / unit)[:, None]
    log_densities = -(np.log(variances) + np.square(estimates)[:, None] / variances) / 2
    densities = np.exp(log_densities - log_densities.max(axis=1, keepdims=True))

    shares = fit_shares(densities, np.full(len(prior_variances), 1 / len(prior_variances)), _STEPS)
    return effects * ((densities * prior_variances / variances) @ shares) / (densities @ shares)
