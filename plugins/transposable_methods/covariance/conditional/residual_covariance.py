"""The covariance between residual directions, fitted together with a scale for each feature."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from transposable_core import Array
from transposable_methods.covariance.conditional.redundancy import probe_rows, redundancy
from transposable_methods.covariance.conditional.spiked_spectrum import shrink_spectrum
from transposable_methods.numerics.moderation import Moderated, squeeze_variances
from transposable_methods.numerics.rows import row_dots

_ROUNDS = 4
# From this many residual directions on, C is costly. It gets a cheap start, and is fitted at most twice.
_MANY_DIRECTIONS = 250
# That start takes out this many of the leading principal components, found in this many steps of subspace iteration.
_MAIN_COMPONENTS = 32
_SUBSPACE_STEPS = 2
# The scales only weight the features, and a relative error of this size costs C under 1% of its precision.
_SETTLED_SCALES = 0.025
_FEWEST_EFFECTIVE_FEATURES = 20
# An eigenvalue below this share of the mean is zero.
_EMPTY = 1e-9
# With a rank below this share of the independent features, directions are empty because samples repeat.
_RANK_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class ResidualCovariance:
    """The residual covariance C in its eigenbasis.

    Attributes:
        directions: Its eigenvectors, samples by directions, without any along which the data are exactly constant.
        variances: The shrunk variance λ along each, with a mean of one.
        scores: Z, the residuals along each over `scale`, features by directions, with orthogonal columns.
        scale: The feature scales behind `scores`.
        noise: s, the moderated scale of each feature once whitened, which the test will divide by.
        df: The degrees of freedom of `noise`.
        redundancy: κ, how many features count as one independent feature.
    """

    directions: Array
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

    @cached_property
    def unwhitened(self) -> Moderated:
        """Each feature's moderated residual variance with the samples taken as independent."""
        df = len(self.variances)
        return squeeze_variances(np.square(self.scale) * row_dots(self.scores, self.scores) / df, df)

    @property
    def typical_variance(self) -> float:
        """t₀ = tr(C⁻¹) / tr(C⁻²): the noise level that is left along a random direction, given the others."""
        precision = 1 / self.variances
        return float(precision.sum() / (precision @ precision))


def fit_residual_covariance(residuals: Array, basis: Array) -> ResidualCovariance:
    """Alternate the covariance, the redundancy of the features, and the feature scales.

    The redundancy starts from the raw correlations, where it is too high, and falls as factors
    are whitened away. From below, every module of features would be taken for a factor and stay one.

    Args:
        residuals: Features by samples; no row may be zero. They are overwritten.
        basis: An orthonormal basis B of the design, samples by coefficients. The residuals are orthogonal to it.
    """
    count = len(residuals)
    df = len(basis) - basis.shape[1]
    squares = row_dots(residuals, residuals)
    probes = probe_rows(squares)
    most = max(1.0, count / _FEWEST_EFFECTIVE_FEATURES)
    overlap = min(redundancy(residuals, df, probes), most)
    noise = np.sqrt(squeeze_variances(squares / df, df).variances)
    is_large = min(df, count) >= _MANY_DIRECTIONS
    if is_large:
        noise = _noise_beside_main_components(residuals, noise, probes, df)

    scaled = residuals
    scale = np.ones(count)
    # Every round writes into the same array, since it is as large as the data.
    buffer = np.empty(residuals.shape, order="F")
    for number in range(1, _ROUNDS + 1):
        # In a large study, the rounds between the first and the last only settle the redundancy.
        has_moved = number == _ROUNDS and np.log(noise / scale).std() > _SETTLED_SCALES
        if number == 1 or has_moved or not is_large:
            # Zᵢ = Yᵢ/sᵢ, and C is the shrunk covariance of Z on m/κ observations.
            scaled *= (scale / noise)[:, None]
            scale = noise
            values, directions = _spectrum(scaled.T @ scaled / count, basis, count / overlap)
            scores = np.matmul(scaled, directions, out=buffer[:, : len(values)])
        variances = shrink_spectrum(values, count / overlap)
        df = len(variances)
        # sᵢ² = YᵢC⁻¹Yᵢᵀ/d, moderated.
        whitened_squares = np.einsum("ij,ij,j->i", scores, scores, 1 / variances)
        moderated = squeeze_variances(np.square(scale) * whitened_squares / df, df)
        noise = np.sqrt(moderated.variances)
        if number < _ROUNDS:
            overlap = min(redundancy(scores, df, probes, precision=1 / variances), most)
    return ResidualCovariance(directions, variances, scores, scale, noise, float(moderated.df[0]), overlap)


def _noise_beside_main_components(residuals: Array, noise: Array, probes: Array, df: int) -> Array:
    """The scales without the leading principal components. That is close to whitening, at a fraction of the cost."""
    starts = probes[np.linspace(0, len(probes) - 1, _MAIN_COMPONENTS).astype(np.intp)]
    components = (residuals[starts] / noise[starts, None]).T
    for _ in range(_SUBSPACE_STEPS):
        # This multiplies the components by ZᵀZ, without forming it.
        loadings = residuals @ components / np.square(noise)[:, None]
        components = np.linalg.qr(residuals.T @ loadings).Q
    loadings = residuals @ components
    squares = np.maximum(row_dots(residuals, residuals) - row_dots(loadings, loadings), 0)
    df -= _MAIN_COMPONENTS
    return np.sqrt(squeeze_variances(squares / df, df).variances)


def _spectrum(gram: Array, basis: Array, observations: float) -> tuple[Array, Array]:
    """The spectrum of ZᵀZ/m among the residual directions, without any that copies of samples leave empty."""
    # The design's own directions are empty too. Given a negative eigenvalue, they come first and can be told apart.
    values, vectors = np.linalg.eigh(gram - np.diag(gram).mean() * basis @ basis.T)
    values = values[basis.shape[1] :]
    vectors = vectors[:, basis.shape[1] :]
    empty = int(np.searchsorted(values, _EMPTY * values.mean()))
    if len(values) - empty < _RANK_SHARE * observations:
        return values[empty:], vectors[:, empty:]
    return np.maximum(values, 0), vectors
