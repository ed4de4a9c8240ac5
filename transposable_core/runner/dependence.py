"""How correlated the samples are, and what that does to a test that ignores it."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design
from transposable_core.contracts.matrices import CovarianceMatrix, Dense
from transposable_core.errors import InputError

MIN_FEATURES = 20
MAX_SAMPLES = 5_000
_MOST_FEATURES = 4_000
_PROBES = 100


def eta(covariance: CovarianceMatrix | ArrayLike, contrast: ArrayLike, design: ArrayLike | None = None) -> float:
    """The variance of a contrast's least-squares estimate at unit feature variance: η of Theorem 1.

    A z statistic that ignores the correlation has the variance η / c, where c is η for independent samples.

    Args:
        covariance: The sample covariance, Δ.
        contrast: A weight per sample, such as 1/n₁ and -1/n₂; or, with `design`, a weight per column.
        design: A design matrix, samples by coefficients.
    """
    matrix = covariance if isinstance(covariance, CovarianceMatrix) else Dense(np.asarray(covariance, float))
    weights = np.asarray(contrast, dtype=float)
    try:
        if design is not None:
            weights = Design(np.asarray(design, dtype=float), weights).weights
        return float(weights @ matrix.apply(weights[:, None], 1.0)[:, 0])
    except (ValueError, IndexError, TypeError) as error:
        raise InputError(
            f"A contrast of shape {np.shape(contrast)} does not fit "
            f"{'' if design is None else f'a design of shape {np.shape(design)} and '}"
            f"a covariance of {matrix.size} samples."
        ) from error


def inflation(covariance: CovarianceMatrix, design: Design) -> float:
    """The variance of the effect, over the variance that a test for independent samples assigns to it."""
    residual = (covariance.trace() - np.sum(design.basis * covariance.apply(design.basis, 1.0))) / design.df
    return eta(covariance, design.weights) / float(design.weights @ design.weights) / float(residual)


def sample_dependence(data: Array, design: Design) -> dict[str, float]:
    """The effective sample size, and a test of the samples' independence, from the residuals.

    Empty where the data has too few features or degrees of freedom to tell, or too many samples.
    """
    if len(data) < MIN_FEATURES or design.df < 2 or design.n_samples > MAX_SAMPLES:
        return {}
    # Features are picked by rank, so that their order in the file plays no part.
    order = np.argsort(np.einsum("ij,ij->i", data, data), kind="stable")
    residuals = design.residuals(data[order[:: -(-len(data) // _MOST_FEATURES)]])
    residuals -= np.median(residuals, axis=0)
    residuals = design.residuals(residuals)
    norms = np.linalg.norm(residuals, axis=1)
    unit = residuals[norms > 0] / norms[norms > 0, None]
    count, df = len(unit), design.df
    if count < MIN_FEATURES:
        return {}
    products = unit.T @ unit
    by_chance = float(special.betainccinv(0.5, (df - 1) / 2, 1 / count))
    redundancy = _redundancy(unit, by_chance)
    # Less each feature's product with itself and its close partners, this estimates tr(Δ²) / tr(Δ)².
    concentration = (np.square(products).sum() - count * redundancy) / (count * (count - redundancy))
    return {
        "effective_sample_size": float(design.n_samples / np.clip(df * concentration, 1, df)),
        # Partners no closer than chance cannot be seen, least of all with few samples, so allow for four.
        **_largest_correlation(products, design, count / (redundancy + 4 * by_chance)),
    }


def _redundancy(unit: Array, by_chance: float) -> float:
    """How many features each one stands for: its squared correlations with itself and its clear partners.

    At most a hundredth of the features can be partners. What more of them share is sample structure.
    """
    count = len(unit)
    squares = np.square(unit[:: max(1, count // _PROBES)] @ unit.T)
    partners = max(10, count // 100)
    top = np.partition(squares, count - partners - 1, axis=1)[:, -partners - 1 :]
    return max(1.0, float(np.where(top >= by_chance, top, 0).sum(axis=1).mean()))


def _largest_correlation(products: Array, design: Design, effective_features: float) -> dict[str, float]:
    """Bonferroni over pairs of samples, of the correlation beyond the one that the design induces."""
    projector = np.eye(design.n_samples) - design.basis @ design.basis.T
    free = np.flatnonzero((np.diag(projector) > 1e-8) & (np.diag(products) > 0))
    upper = np.triu_indices(len(free), 1)

    def correlations(matrix: Array) -> Array:
        scale = np.sqrt(np.diag(matrix)[free])
        return (matrix[np.ix_(free, free)] / np.outer(scale, scale))[upper]

    observed, induced = correlations(products), correlations(projector)
    open_pairs = np.abs(induced) < 0.999
    if not open_pairs.any() or effective_features <= 3:
        return {}
    excess = np.arctanh(np.clip(observed[open_pairs], -0.999999, 0.999999)) - np.arctanh(induced[open_pairs])
    largest = np.abs(excess).max()
    p_value = 2 * special.ndtr(-largest * np.sqrt(effective_features - 3)) * len(excess)
    return {"largest_correlation": float(np.tanh(largest)), "independence_p_value": float(min(1, p_value))}
