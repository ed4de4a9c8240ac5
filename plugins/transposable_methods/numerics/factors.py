"""Hidden factors over the samples: how many there are, and adjusting for them."""

from collections.abc import Sequence

import numpy as np

from transposable_core import Array, CovarianceMatrix, Design, InputError, Note, Sphered
from transposable_methods.numerics.option_checks import check_whole

_PERMUTATIONS, _LEVEL = 20, 0.1
# Singular values of orthonormal columns, on some of the samples, are zero below this.
_NEGLIGIBLE = 1e-8
# Correlated features push the eigenvalues of pure noise past the Marchenko-Pastur edge, by up to about this factor.
_EDGE_MARGIN = 1.1
# In a fitted covariance, a factor has at least this many times the variance of the median direction.
_STANDS_OUT = 2.0
MOST_FACTORS = 20
"""As covariates, each slows every feature's mixed model, and the weakest gain little."""
_MOST_PARTS, _PART_CELLS = 32, 20_000_000


def leading_vectors(rows: Array, count: int) -> Array:
    """The first right singular vectors, samples by `count`, each with its largest entry positive."""
    vectors = np.linalg.eigh(rows.T @ rows)[1][:, : -count - 1 : -1]
    return vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(count)])


def noise_edge(n_directions: int, n_features: int) -> float:
    """The variance above which a principal component of white residuals is a factor."""
    return _EDGE_MARGIN * float(1 + np.sqrt(n_directions / n_features)) ** 2


def factors_in(covariance: CovarianceMatrix, design: Design) -> Array:
    """The factors that stand out in a fitted Δ, samples by factors.

    Each is a leading eigenvector q among the residual directions, together with its part along the design. Δ less the
    noise takes q to that factor, where Δ itself would give only what the noisy scores predict of it.
    """
    basis = design.residual_basis
    spread = covariance.apply(basis, 1.0)
    variances, vectors = np.linalg.eigh(basis.T @ spread)
    noise = np.median(variances)
    return (spread - noise * basis) @ vectors[:, variances > _STANDS_OUT * noise][:, -MOST_FACTORS:]


def count_factors(data: Array, design: Design, rng: np.random.Generator) -> int:
    """How many residual components explain more than they do once each row is shuffled (Buja and Eyuboglu 1992).

    The rows are shuffled once, and cut into parts. Reordering the samples of each part gives another
    valid shuffle, and takes only that part's samples-by-samples products, never the data again.
    """
    size, basis = design.n_samples, design.residual_basis
    rank = min(len(data), design.df)

    def shares(gram: Array) -> Array:
        values = np.linalg.eigvalsh(basis.T @ gram @ basis)[::-1]
        return values[: rank - 1] / values.sum()

    residuals = design.residuals(data)
    observed = shares(residuals.T @ residuals)
    rng.permuted(residuals, axis=1, out=residuals)
    n_parts = min(len(data), int(np.clip(_PART_CELLS // size**2, 2, _MOST_PARTS)))
    grams = [part.T @ part for part in np.array_split(residuals, n_parts)]
    exceeded = np.zeros(rank - 1)
    for _ in range(_PERMUTATIONS):
        shuffled = np.zeros((size, size))
        for gram in grams:
            order = rng.permutation(size)
            shuffled += gram[order][:, order]
        exceeded += shares(shuffled) >= observed
    return int(np.sum(np.maximum.accumulate(exceeded) <= _LEVEL * _PERMUTATIONS))


def chosen_count(option: str, wanted: int | None, data: Array, design: Design, rng: np.random.Generator) -> int:
    """The number of factors to fit to `data`: the user's, once checked, or else by permutation."""
    if wanted is None:
        return count_factors(data, design, rng)
    check_whole(0, **{option: wanted})
    if wanted > (most := min(len(data), design.df) - 1):
        raise InputError(
            f"{option}={wanted} is too many: {design.df} residual degrees of freedom and {len(data):,} "
            f"features to learn from allow at most {most}. Lower it, or leave it out to choose it by permutation."
        )
    return int(wanted)


def complete_rows(data: Array, what: str) -> Array:
    """The rows with no missing cell, which the factors are learnt from."""
    complete = ~np.isnan(data).any(axis=1)
    if complete.sum() < 2:
        raise InputError(
            f"Hidden factors are learnt from {what} with no missing value, and there are {complete.sum()}. "
            "Use more features, or the workflow 'moderated'."
        )
    return data if complete.all() else data[complete]


def with_factors(design: Design, factors: Array) -> Design:
    """The design extended by orthonormal factors, unless they repeat its columns."""
    if np.linalg.svd(design.residuals(factors.T), compute_uv=False).min() < 1e-6:
        raise InputError(
            f"The {factors.shape[1]} hidden factors cannot be told from the design's own columns. Ask for fewer."
        )
    return design.extend(factors)


def adjusted_for(data: Array, design: Design, factors: Array, notes: Sequence[Note], **info: int) -> Sphered:
    """The data as they are, the factors as covariates, and for plots the data less the factors' part."""
    count = factors.shape[1]
    if count == 0:
        return Sphered(data, design, corrected=data, info=info, notes=notes)
    extended = with_factors(design, factors)
    loadings = extended.coefficients(data)[:, -count:]
    for row in np.flatnonzero(np.isnan(loadings[:, 0])):
        seen = ~np.isnan(data[row])
        loadings[row] = _own_loadings(data[row, seen], design.basis[seen], factors[seen])
    unwanted = loadings @ (factors - factors.mean(axis=0)).T
    corrected = np.subtract(data, unwanted, out=unwanted)
    return Sphered(data, extended, surrogates=factors, corrected=corrected, info=info, notes=notes)


def _own_loadings(values: Array, basis: Array, factors: Array) -> Array:
    """One feature's coefficients of the factors. What the design explains as well is left to it, in any coding."""
    own = factors - basis @ np.linalg.lstsq(basis, factors, rcond=_NEGLIGIBLE)[0]
    left, sizes, right = np.linalg.svd(own, full_matrices=False)
    present = sizes > _NEGLIGIBLE
    return (values @ left[:, present] / sizes[present]) @ right[present]
