"""The transposable regularised covariance model with squared penalties, which has a closed form."""

import numpy as np

from transposable_core import Array, Covariance, Dense, Design, LowRank, method
from transposable_methods.numerics.decomposition import standardized_noise
from transposable_methods.numerics.option_checks import check_positive


@method(
    "covariance",
    title="the transposable regularized covariance model under L2 penalties",
    supports="joint",
    max_samples=5_000,
    reference="Allen and Tibshirani (2010), Ann Appl Stat 4:764",
    phrases={"penalty": "a penalty of {}"},
)
def trcm_l2(data: Array, design: Design, *, penalty: float = 1.0) -> Covariance:
    """Both covariances at once under L2 penalties on their inverses, from one singular value decomposition.

    With many more features than samples, it gives nearly all of the structure to the features.

    Args:
        penalty: λ in the penalty (λ/4)(n‖Σ⁻¹‖² + m‖Δ⁻¹‖²), for m features and n samples.
    """
    check_positive(penalty=penalty)
    noise, scale, offset = standardized_noise(data, design)
    left, singular, right = np.linalg.svd(noise @ design.residual_basis, full_matrices=False)
    squares = singular**2
    # A direction without any noise has this eigenvalue, on either side.
    floor = np.sqrt(penalty)
    feature, sample = _eigenvalues(squares, len(data), design.n_samples, penalty)

    directions = design.residual_basis @ right.T
    delta = (directions * (sample - floor)) @ directions.T + floor * np.eye(design.n_samples)
    # Residuals say nothing of the design's directions: they get the variance that suits a random contrast.
    along_design = squares.sum() / (squares / sample).sum()
    delta += (along_design - floor) * design.basis @ design.basis.T
    # Penalties inflate both sides. Δ gets a mean variance of one, and Σ the size that leaves unit noise.
    mean_variance = delta.diagonal().mean()
    size = mean_variance * (squares / (feature * sample)).sum() / noise.size
    sigma = LowRank(left * np.sqrt(size * np.maximum(feature - floor, 0)), size * floor)
    return Covariance(Dense(delta / mean_variance), sigma, offset, scale)


def _eigenvalues(squares: Array, m: int, n: int, penalty: float) -> tuple[Array, Array]:
    """Those of Σ and of Δ, for each squared singular value d² of the m-by-n noise.

    They solve n·β = d²/θ + nλ/β and m·θ = d²/β + mλ/θ, which leave a quadratic in β/θ.
    """
    ratio = np.exp(np.arcsinh((m - n) * squares / (2 * m * n * penalty)))
    return np.sqrt(penalty + squares * ratio / n), np.sqrt(penalty + squares / (ratio * m))
