"""Gemini: one graphical lasso on each side's correlations, with no alternation."""

import numpy as np
from scipy import sparse

from transposable_core import Array, Covariance, Design, Note, SparsePrecision, method
from transposable_methods.numerics.completion import completed_noise, with_nuisance
from transposable_methods.numerics.option_checks import check_positive

_MOST_LINKED_FEATURES = 2_000


@method(
    "covariance",
    title="the GEMINI estimator",
    supports="joint",
    max_samples=2_000,
    reference="Zhou (2014), Ann Statist 42:532",
    phrases={
        "sample_penalty": "a penalty of {} for the samples",
        "feature_penalty": "a penalty of {} for the features",
    },
)
def gemini(
    data: Array, design: Design, *, sample_penalty: float | None = None, feature_penalty: float | None = None
) -> Covariance:
    """Sparse inverses for both sides, each from one graphical lasso on that side's correlations.

    Past 2,000 features only the samples' side is fitted, which is all that `gls` uses.

    Args:
        sample_penalty: The penalty on the samples' side; by default √(log max(m, n) / m) / 2,
            for m features and n samples.
        feature_penalty: The penalty on the features' side; by default 1.5 √(log max(m, n) / n).
    """
    n_features, n_samples = data.shape
    log_size = np.log(max(data.shape))
    if sample_penalty is None:
        sample_penalty = 0.5 * np.sqrt(log_size / n_features)
    if feature_penalty is None:
        feature_penalty = 1.5 * np.sqrt(log_size / n_samples)
    penalties = {"sample_penalty": sample_penalty, "feature_penalty": feature_penalty}
    check_positive(**penalties)
    noise = completed_noise(data, design)
    sample = _fit(with_nuisance(noise.values.T @ noise.values / n_features, design), sample_penalty)
    if n_features > _MOST_LINKED_FEATURES:
        text = (
            f"Gemini links at most {_MOST_LINKED_FEATURES:,} features, "
            f"so these {n_features:,} were taken as independent."
        )
        return Covariance(sample, None, noise.offset, noise.scale, info=penalties, notes=[Note(text)])
    feature = _fit(noise.values @ noise.values.T / n_samples, feature_penalty)
    return Covariance(sample, feature, noise.offset, noise.scale, info=penalties)


def _fit(covariance: Array, penalty: float) -> SparsePrecision:
    """Penalise the correlations off the diagonal, then put the variances back."""
    from transposable_methods.numerics.glasso.solver import graphical_lasso

    sd = np.sqrt(covariance.diagonal())
    scale = np.outer(sd, sd)
    precision = graphical_lasso(covariance / scale, penalty, penalize_diagonal=False).precision
    return SparsePrecision(sparse.csr_array(precision / scale))
