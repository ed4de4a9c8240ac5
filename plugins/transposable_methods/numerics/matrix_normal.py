"""The matrix-variate normal: vec(X) has the covariance Δ ⊗ Σ."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from transposable_core import Array, Blocks, CovarianceMatrix, Dense, InputError, LowRank, SparsePrecision

Side: TypeAlias = CovarianceMatrix | ArrayLike | None


def sample_matrix_normal(
    mean: ArrayLike,
    *,
    feature_covariance: Side = None,
    sample_covariance: Side = None,
    rng: int | np.random.Generator | None = 0,
) -> Array:
    """Draw one matrix of features by samples.

    Each covariance is an array, which may be singular, or a `CovarianceMatrix`, which is never
    made dense. None is the identity.

    Args:
        mean: The expected matrix. It gives the shape.
        feature_covariance: The covariance between rows, Σ.
        sample_covariance: The covariance between columns, Δ.
        rng: A seed or generator.

    Returns:
        An array of shape `(n_features, n_samples)`.

    Examples:
        >>> from transposable_methods import sample_matrix_normal
        >>> sample_matrix_normal(np.zeros((5, 2)), sample_covariance=[[1, 0.9], [0.9, 1]]).shape
        (5, 2)
    """
    centre = _matrix(mean, "mean")
    noise = np.random.default_rng(rng).standard_normal(centre.shape)
    noise = _colour(feature_covariance, noise, "feature_covariance")
    return centre + _colour(sample_covariance, noise.T, "sample_covariance").T


def matrix_normal_logpdf(
    values: ArrayLike,
    mean: ArrayLike = 0.0,
    *,
    feature_covariance: Side = None,
    sample_covariance: Side = None,
) -> float:
    """The log density of one matrix of features by samples.

    Args:
        values: The matrix.
        mean: Its expectation, or anything that broadcasts to it.
        feature_covariance: The covariance between rows, Σ: a positive definite array or
            `CovarianceMatrix`. None is the identity.
        sample_covariance: The covariance between columns, Δ, likewise.

    Returns:
        The natural logarithm of the density.

    Examples:
        >>> from transposable_methods import matrix_normal_logpdf
        >>> round(matrix_normal_logpdf(np.zeros((1, 1))), 3)
        -0.919
    """
    noise = _matrix(values, "values")
    try:
        noise = _matrix(noise - np.broadcast_to(mean, noise.shape), "mean")
    except ValueError as error:
        raise InputError(f"mean must be finite numbers that fit values of shape {noise.shape}.") from error
    log_determinant = 0.0
    for name, side in (("feature_covariance", feature_covariance), ("sample_covariance", sample_covariance)):
        if side is not None:
            matrix = side if isinstance(side, CovarianceMatrix) else Dense(_matrix(side, name))
            _check(matrix, len(noise), name)
            noise = matrix.whiten(noise)
            log_determinant += noise.shape[1] * _log_determinant(matrix)
        noise = noise.T
    return float(-(noise.size * np.log(2 * np.pi) + log_determinant + np.square(noise).sum()) / 2)


def _matrix(value: ArrayLike, name: str) -> Array:
    matrix = np.asarray(value)
    if matrix.dtype.kind not in "biuf" or matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
        raise InputError(f"{name} must be a matrix of finite numbers, with two dimensions.")
    return matrix.astype(float, copy=False)


def _check(matrix: CovarianceMatrix, size: int, name: str) -> None:
    if matrix.size != size:
        raise InputError(f"{name} has {matrix.size} rows, and {size} are needed.")
    if defect := matrix.defect():
        raise InputError(f"{name} {defect}.")


def _colour(side: Side, noise: Array, name: str) -> Array:
    """The symmetric root times the noise. That root is unique, so a seed draws alike on any LAPACK."""
    if side is None:
        return noise
    if isinstance(side, CovarianceMatrix):
        _check(side, len(noise), name)
        return side.apply(noise, 0.5)
    matrix = _matrix(side, name)
    if matrix.shape != (len(noise), len(noise)):
        raise InputError(f"{name} has the shape {matrix.shape}, and {len(noise)} rows and columns are needed.")
    values, vectors = np.linalg.eigh(matrix)
    rounding = 1e-10 * np.abs(values).max()
    if values[0] < -100 * rounding or np.abs(matrix - matrix.T).max() > 100 * rounding:
        raise InputError(f"{name} is not symmetric and positive semidefinite.")
    roots = np.sqrt(np.where(values > 1e-4 * rounding, values, 0))
    return (vectors * roots) @ (vectors.T @ noise)


def _log_determinant(matrix: CovarianceMatrix) -> float:
    if isinstance(matrix, SparsePrecision):
        from scipy.sparse.linalg import splu

        pivots = splu(sparse.csc_array(matrix.precision, dtype=float)).U.diagonal()
        return float(-np.log(np.abs(pivots)).sum())
    if isinstance(matrix, LowRank):
        singular = np.linalg.svd(matrix.factors, compute_uv=False)
        return float(matrix.size * np.log(matrix.variance) + np.log1p(singular**2 / matrix.variance).sum())
    if isinstance(matrix, Blocks):
        others = np.unique(matrix.labels, return_counts=True)[1] - 1
        return float((others * np.log1p(-matrix.correlation) + np.log1p(others * matrix.correlation)).sum())
    return float(np.linalg.slogdet(matrix.to_dense())[1])
