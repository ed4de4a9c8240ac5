"""How correlated the samples are, and what that does to a test that ignores it.

The symbols are those of docs/default-method.md: n samples of covariance Δ, m features, d residual directions with the
covariance C, and the features' redundancy κ.
"""

import numpy as np
from scipy import special

from transposable_core import Array, CovarianceMatrix, Design, eta, redundancy
from transposable_methods.numerics.rows import column_quantiles

MIN_FEATURES = 20
MAX_SAMPLES = 5_000
# More features than this would add time, and little precision.
_MOST_FEATURES = 4_000
_PROBES = 100
# A factor that more than this share of the features have in common is structure among the samples, not a module.
_LARGEST_MODULE = 0.01
_FEWEST_PARTNERS = 10
# Partners that are no closer than chance cannot be seen, least of all with few samples, so this many are assumed.
_UNSEEN_PARTNERS = 4
# A sample that keeps less than this share of its variance in the residuals is fitted exactly by the design.
_FITTED_EXACTLY = 1e-8
# Two samples whose residuals the design correlates by more than this, such as a pair's, can show nothing further.
_TIED_BY_DESIGN = 0.999
# Fisher's z of a correlation of exactly one would be infinite.
_LARGEST_CORRELATION = 0.999999
# Fisher's z of a correlation over N observations has the variance 1 / (N − 3).
_FISHER_LOSS = 3


def inflation(covariance: CovarianceMatrix, design: Design) -> float:
    """The variance of the effect, wᵀΔw, over the wᵀw · tr(C)/d that a test for independent samples assigns to it."""
    within_design = np.sum(design.basis * covariance.apply(design.basis, 1.0))
    residual_variance = (covariance.trace() - within_design) / design.df
    assumed = (design.weights @ design.weights) * residual_variance
    return eta(covariance, design.weights) / float(assumed)


def sample_dependence(data: Array, design: Design) -> dict[str, float]:
    """The effective sample size, and a test of the samples' independence, from the residuals.

    The result is empty where the data has too few features or degrees of freedom to tell, or too many samples.
    """
    if len(data) < MIN_FEATURES or design.df < 2 or design.n_samples > MAX_SAMPLES:
        return {}
    residuals = _unit_residuals(data, design)
    n_features = len(residuals)
    if n_features < MIN_FEATURES:
        return {}
    products = residuals.T @ residuals

    # By chance, each feature has one partner whose squared correlation with it is above this limit.
    limit = float(special.betainccinv(0.5, (design.df - 1) / 2, 1 / n_features))
    probes = np.arange(0, n_features, max(1, n_features // _PROBES))
    most_partners = max(_FEWEST_PARTNERS, int(_LARGEST_MODULE * n_features))
    kappa = redundancy(residuals, probes, limit, most_partners=most_partners)

    # The squared products sum to Σᵢⱼρᵢⱼ² over all pairs of features. Each feature with itself and its partners
    # gives κ of that, and every other pair gives tr(C²)/tr(C)² on average.
    concentration = (np.square(products).sum() - n_features * kappa) / (n_features * (n_features - kappa))
    # The effective sample size is n · tr(C)² / (d · tr(C²)), and the divisor of n lies between 1 and d.
    effective_samples = design.n_samples / np.clip(design.df * concentration, 1, design.df)
    effective_features = n_features / (kappa + _UNSEEN_PARTNERS * limit)
    return {
        "effective_sample_size": float(effective_samples),
        **_largest_correlation(products, design, effective_features),
    }


def _unit_residuals(data: Array, design: Design) -> Array:
    """The residuals of a bounded number of features, without each sample's offset, and each of length one."""
    # Features are picked by rank, so that their order in the file plays no part.
    by_size = np.argsort(np.einsum("ij,ij->i", data, data), kind="stable")
    stride = int(np.ceil(len(data) / _MOST_FEATURES))
    residuals = design.residuals(data[by_size[::stride]])
    offsets = column_quantiles(residuals, [0.5])[0]
    residuals = design.residuals(residuals - offsets)
    lengths = np.linalg.norm(residuals, axis=1)
    varies = lengths > 0
    return residuals[varies] / lengths[varies, None]


def _largest_correlation(products: Array, design: Design, effective_features: float) -> dict[str, float]:
    """Test the largest correlation between two samples' residuals, beyond the one that the design induces.

    Each pair is compared on the scale of Fisher's z, and Bonferroni's bound is taken over the pairs.
    """
    projector = np.eye(design.n_samples) - design.basis @ design.basis.T
    has_residual = np.flatnonzero((np.diag(projector) > _FITTED_EXACTLY) & (np.diag(products) > 0))
    observed = _pair_correlations(products, has_residual)
    induced = _pair_correlations(projector, has_residual)
    free_pairs = np.abs(induced) < _TIED_BY_DESIGN
    if not free_pairs.any() or effective_features <= _FISHER_LOSS:
        return {}

    observed = np.clip(observed[free_pairs], -_LARGEST_CORRELATION, _LARGEST_CORRELATION)
    excess = np.arctanh(observed) - np.arctanh(induced[free_pairs])
    largest = np.abs(excess).max()
    one_pair = 2 * special.ndtr(-largest * np.sqrt(effective_features - _FISHER_LOSS))
    return {
        "largest_correlation": float(np.tanh(largest)),
        "independence_p_value": float(min(1, one_pair * len(excess))),
    }


def _pair_correlations(covariance: Array, samples: Array) -> Array:
    """The correlation of each pair of those samples."""
    spread = np.sqrt(np.diag(covariance)[samples])
    correlations = covariance[np.ix_(samples, samples)] / np.outer(spread, spread)
    return correlations[np.triu_indices(len(samples), 1)]
