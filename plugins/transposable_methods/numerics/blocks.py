"""Samples that come in blocks: the correlation inside them, and the error that a contrast between them has.

Time and memory are linear in the samples throughout.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from transposable_core import Array, Design, InputError, Note, Sphered, row_chunks

LARGE_BLOCK = 50
"""From this mean number of samples in a block, the samples are likely to be a donor's cells."""

_GRID = 64
_HIGHEST, _MARGIN = 0.99, 0.01
# Up to this mean size, a block inflates a variance too little for its differences between features to matter.
_SMALL_BLOCK = 4
_MOSTLY = 0.9


def block_codes(labels: Array) -> Array:
    """Each sample's block as a code that counts from zero. Labels that tie no samples, or all, are refused."""
    names, codes = np.unique(labels, return_inverse=True)
    if len(names) in (1, len(labels)):
        cause = "puts all samples in one block" if len(names) == 1 else "gives every sample a block of its own"
        raise InputError(f"block= {cause}. Name a column, such as the donor, that several samples share.")
    return codes


def membership(codes: Array) -> Any:
    """The sparse indicator matrix, samples by blocks, of codes that count from zero."""
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def block_means(values: Array, codes: Array) -> Array:
    """Each row of `values` (samples first) replaced by the mean of its block."""
    return ((membership(codes).T @ values) / np.bincount(codes)[:, None])[codes]


def between_share(design: Design, codes: Array) -> float:
    """The share of the contrast that compares whole blocks: 1 if the groups are nested in them, 0 if balanced."""
    tested = design.tested_basis
    return float(np.square(block_means(tested, codes)).sum() / tested.shape[1])


def between_df(design: Design, codes: Array) -> int:
    """The residual degrees of freedom that lie between blocks."""
    return int(codes.max()) + 1 + _within_basis(design, codes).shape[1] - design.matrix.shape[1]


def block_correlations(data: Array, design: Design, codes: Array) -> Array:
    """Each feature's correlation within blocks, by restricted maximum likelihood on a shared grid."""
    sizes, member = np.bincount(codes), membership(codes)
    sums, squares = np.empty((len(data), len(sizes))), np.empty(len(data))
    for rows in row_chunks(*data.shape):
        residuals = design.residuals(data[rows])
        sums[rows], squares[rows] = residuals @ member, np.einsum("ij,ij->i", residuals, residuals)

    # The likelihood is nearly quadratic in the log ratio of the variances between and within blocks.
    others = sizes.max() - 1
    ends = np.array([min(_MARGIN, 0.1 / others) - 1 / others, _HIGHEST])
    low, high = np.log((1 + others * ends) / (1 - ends))
    grid, spacing = np.linspace(low, high, _GRID, retstep=True)

    def correlation(log_ratio: Array) -> Array:
        return np.expm1(log_ratio) / (np.exp(log_ratio) + others)

    basis_sums, deviance = member.T @ design.basis, np.empty((_GRID, len(data)))
    for index, value in enumerate(correlation(grid)):
        weights = value / (1 + (sizes - 1) * value)
        information = np.eye(basis_sums.shape[1]) - (basis_sums.T * weights) @ basis_sums
        pull = sums @ (basis_sums * weights[:, None])
        left = squares - np.square(sums) @ weights - np.einsum("ij,ij->i", pull @ np.linalg.inv(information), pull)
        volume = np.log1p(sizes * value / (1 - value)).sum() + np.linalg.slogdet(information)[1]
        deviance[index] = design.df * np.log(np.maximum(left, 1e-14 * squares)) + volume

    best = deviance.argmin(axis=0)
    before, at, after = np.take_along_axis(deviance, np.clip(best, 1, _GRID - 2) + np.arange(-1, 2)[:, None], axis=0)
    inside = (best > 0) & (best < _GRID - 1)
    shift = inside * (before - after) / np.maximum(2 * (before - 2 * at + after), 1e-12)
    return correlation(grid[best] + spacing * shift)


def with_block_error(sphered: Sphered, labels: Array, missing: Array) -> Sphered:
    """Where whitened data compare large blocks, keep only the residuals between blocks (Nelder 1965).

    Features differ in their block variance, so the spread inside the blocks says little about the
    error of such a contrast. Any other case comes back as it is.
    """
    design, codes = sphered.design, np.unique(labels, return_inverse=True)[1]
    sizes = np.bincount(codes)
    if sizes.mean() <= _SMALL_BLOCK or between_share(design, codes) < _MOSTLY:
        return sphered
    df, within = between_df(design, codes), _within_basis(design, codes)
    if df < 1:
        return sphered
    member = membership(codes)
    data = ((sphered.data @ member) / sizes)[:, codes]
    if within.size:
        data += (sphered.data @ within) @ within.T
    lost_df = np.full(len(data), float(design.df - df))
    incomplete = missing.any(axis=1)
    lost_df[incomplete] += (missing[incomplete] @ member == sizes).sum(axis=1)
    text = (
        f"The contrast compares whole blocks, so each feature's error is its own spread between the "
        f"{len(sizes):,} blocks, on {df:,} degrees of freedom."
    )
    return replace(sphered, data=data, design=replace(design, lost_df=lost_df), notes=[*sphered.notes, Note(text)])


def _within_basis(design: Design, codes: Array) -> Array:
    """An orthonormal basis of the part of the design that varies inside blocks."""
    vectors, values, _ = np.linalg.svd(design.basis - block_means(design.basis, codes), full_matrices=False)
    return vectors[:, values > 1e-8]
