"""The covariance between residual directions, fitted together with a scale for each feature."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transposable_core import Array
from transposable_methods.covariance.conditional.redundancy import probe_rows, redundancy
from transposable_methods.covariance.conditional.spiked_spectrum import shrink_spectrum
from transposable_methods.numerics.moderation import squeeze_variances

_ROUNDS = 4
_FEWEST_EFFECTIVE_FEATURES = 20
# An eigenvalue below this share of the mean is zero.
_EMPTY = 1e-9
# With a rank below this share of the independent features, directions are empty because samples repeat.
_RANK_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class ResidualCovariance:
    """The residual covariance C in its eigenbasis.

    Attributes:
        vectors: Its eigenvectors, without any along which the data are exactly constant.
        variances: The shrunk variance λ along each, with a mean of one.
        scores: Z, the residuals along each over `scale`, features by directions, with orthogonal columns.
        scale: The feature scales behind `scores`.
        noise: s, the moderated scale of each feature once whitened, which the test will divide by.
        df: The degrees of freedom of `noise`.
        redundancy: κ, how many features count as one independent feature.
    """

    vectors: Array
    variances: Array
    scores: Array
    scale: Array
    noise: Array
    df: float
    redundancy: float

    @property
    def effective_features(self) -> float:
        """m/κ, the number of independent features that would be as informative."""
        return len(self.scores) / self.redundancy

    @property
    def typical_variance(self) -> float:
        """t₀ = tr(C⁻¹) / tr(C⁻²): the noise level that is left along a random direction, given the others."""
        precision = 1 / self.variances
        return float(precision.sum() / (precision @ precision))


def fit_residual_covariance(residuals: Array) -> ResidualCovariance:
    """Alternate the covariance, the redundancy of the features, and the feature scales.

    The redundancy starts from the raw correlations, where it is too high, and falls as factors
    are whitened away. From below, every module of features would be taken for a factor and stay one.

    Args:
        residuals: Features by orthonormal residual directions; no row may be zero.
    """
    count, size = residuals.shape
    squares = np.einsum("ij,ij->i", residuals, residuals)
    probes = probe_rows(squares)
    most = max(1.0, count / _FEWEST_EFFECTIVE_FEATURES)
    overlap = min(redundancy(residuals, np.ones(size), probes), most)
    noise = np.sqrt(squeeze_variances(squares / size, size).variances)
    # Every round writes into the same two arrays, since each is as large as the data.
    scaled = np.empty_like(residuals)
    buffer = np.empty(residuals.size)
    for remaining in reversed(range(_ROUNDS)):
        scale = noise
        # Zᵢ = Yᵢ/sᵢ, and C is the shrunk covariance of Z on m/κ observations.
        np.multiply(residuals, 1 / scale[:, None], out=scaled)
        values, vectors = _spectrum(scaled, count / overlap)
        scores = np.matmul(scaled, vectors, out=buffer[: count * len(values)].reshape(count, -1))
        variances = shrink_spectrum(values, count / overlap)
        # sᵢ² = YᵢC⁻¹Yᵢᵀ/d, moderated.
        squares = np.einsum("ij,ij,j->i", scores, scores, 1 / variances)
        if remaining:
            overlap = min(redundancy(scores, 1 / variances, probes), most)
        moderated = squeeze_variances(squares * scale**2 / len(values), len(values))
        noise = np.sqrt(moderated.variances)
    return ResidualCovariance(vectors, variances, scores, scale, noise, float(moderated.df[0]), overlap)


def _spectrum(scaled: Array, observations: float) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of ZᵀZ/m, without directions that copies of samples leave empty."""
    values, vectors = np.linalg.eigh(scaled.T @ scaled / len(scaled))
    empty = int(np.searchsorted(values, _EMPTY * values.mean()))
    if len(values) - empty < _RANK_SHARE * observations:
        return values[empty:], vectors[:, empty:]
    return np.maximum(values, 0), vectors
