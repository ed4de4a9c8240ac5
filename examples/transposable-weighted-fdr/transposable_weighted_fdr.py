"""Benjamini-Hochberg with weights learnt from a covariate, as a plugin for transposable."""

import numpy as np

import transposable_core as tx

FOLDS = 5
# The share of null features is estimated from the p-values above this one, and kept within these bounds.
NULL_FROM = 0.5
NULL_SHARES = (0.05, 0.95)


@tx.method("fdr", asks="feature_means", feature_columns="covariate", reference="Ignatiadis and Huber (2021), JRSS B 83")
def weighted_bh(p_values, *, feature_means, rng, covariate=None, strata=5):
    """Benjamini-Hochberg that favours the strata of a covariate in which effects are common.

    Args:
        covariate: A numeric column of row_data, independent of the null p-values; by default each feature's mean.
        strata: The number of strata, of equal size. Features with no value make one more.
    """
    from scipy.stats import false_discovery_control

    values = feature_means if covariate is None else covariate
    if values.dtype.kind != "f":
        raise tx.InputError("covariate= must name a column of numbers.")
    edges = np.nanquantile(values, np.arange(1, strata) / strata)
    stratum = np.where(np.isnan(values), strata, np.searchsorted(edges, values))
    fold = rng.permutation(len(values)) % FOLDS

    # A feature's weight is learnt from the other folds, or a small p-value would raise its own weight.
    weights = np.empty(len(values))
    for number in np.unique(fold):
        own = fold == number
        sizes = np.bincount(stratum[~own], minlength=strata + 1)
        large = np.bincount(stratum[~own], p_values[~own] > NULL_FROM, minlength=strata + 1)
        null_share = np.clip((large + 1) / ((sizes + 1) * (1 - NULL_FROM)), *NULL_SHARES)
        odds = ((1 - null_share) / null_share)[stratum[own]]
        weights[own] = odds / odds.mean()
    return tx.Adjusted(false_discovery_control(np.minimum(p_values / weights, 1)), columns={"weight": weights})


@tx.hookimpl
def transposable_methods():
    return [weighted_bh]
