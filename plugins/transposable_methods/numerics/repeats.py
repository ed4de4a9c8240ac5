"""Repeated measures, reduced to means that share nothing by design.

Features differ in how much their donors vary, so no one correlation serves them all. The comparison
is therefore made within one stratum (Nelder 1965), in which each feature's own residuals give its error.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from transposable_core import Array, Design, InputError
from transposable_methods.numerics.blocks import between_df, membership

_NEGLIGIBLE = 1e-8
# Blocks become covariates unless that multiplies the contrast's variance by more than this.
_COST_OF_PAIRING = 1.5


@dataclass(frozen=True, eq=False)
class Units:
    """The means of samples that a comparison is made on.

    Attributes:
        codes: `(n_samples,)`. The mean that each sample goes into, counted from zero.
        design: The comparison, with a row for each mean.
        stratum: Whether it is made `within` the blocks, `between` whole blocks, or `across` both.
    """

    codes: Array
    design: Design
    stratum: Literal["within", "between", "across"]

    @property
    def sizes(self) -> Array:
        """`(n_units,)`. The number of samples in each mean."""
        return np.bincount(self.codes)

    def average(self, values: Array) -> Array:
        """`(n_rows, n_samples)` to `(n_rows, n_units)`. A mean is missing only if all of its samples are."""
        member = membership(self.codes)
        seen = ~np.isnan(values)
        counts = seen.astype(float) @ member
        return (np.where(seen, values, 0.0) @ member) / np.where(counts > 0, counts, np.nan)


def units_of(design: Design, blocks: Array) -> Units:
    """Choose the stratum from the design alone, given each sample's block as a code that counts from zero."""
    replicates = _replicates(design, blocks)
    within = _units(design, replicates, "within", covariates=membership(blocks).toarray())
    # Where each block has one condition, its replicates are the whole block.
    across = _units(design, replicates, "between" if replicates.max() == blocks.max() else "across")
    if within is not None and (across is None or _ratio(_covariance(within), across) <= _COST_OF_PAIRING):
        return within
    if across is not None and _blocks_cancel(across, blocks):
        return across
    units = _units(design, blocks, "between") or within
    if units is None and design.is_joint and across is not None:
        raise InputError(
            "This joint test compares both within the blocks and between them, and those have different errors. "
            "Test the parts apart, such as an interaction and each main effect, or use workflow='block'.",
            options=["workflow"],
        )
    if units is None:
        raise InputError(
            f"With {blocks.max() + 1:,} blocks, nothing is left to measure the error of this comparison. It takes "
            f"two blocks in a group, or two that hold both groups. {_way_out(design, blocks)}"
        )
    return units


def _way_out(design: Design, blocks: Array) -> str:
    """What can still be done with blocks that leave no stratum to test in."""
    if _units(design, np.arange(design.n_samples), "within", covariates=membership(blocks).toarray()) is not None:
        is_in_design = between_df(design, blocks) == 0
        return (
            "The design has them already: leave out block=."
            if is_in_design
            else "Put that column in the design, and not in block=."
        )
    if 0 < between_df(design, blocks) < design.df:
        return "Use workflow='block', which takes one correlation for all features."
    return "Here a difference between the groups cannot be told from one between the blocks."


def _replicates(design: Design, blocks: Array) -> Array:
    """A code that is shared by the samples of one block and one condition.

    Numeric covariates, such as RNA quality, differ even between replicates. They count only if they are tested.
    """
    coded = np.isin(design.matrix, (-1, 0, 1)).all(axis=0)
    tested = np.atleast_2d(design.contrast).any(axis=0)
    conditions = np.column_stack([blocks, design.matrix[:, coded | tested]])
    return np.unique(conditions, axis=0, return_inverse=True)[1].ravel()


def _units(
    design: Design, codes: Array, stratum: Literal["within", "between", "across"], covariates: Array | None = None
) -> Units | None:
    """The design of the means by `codes`; None if they cannot give the contrast and its error."""
    # In the orthonormal basis, one tolerance serves columns in any units.
    matrix = design.basis
    contrast = design.weights.T @ design.basis
    if covariates is not None:
        matrix = np.hstack([matrix, covariates])
        contrast = np.concatenate([contrast, np.zeros((*contrast.shape[:-1], covariates.shape[1]))], axis=-1)
    member = membership(codes)
    sizes = np.bincount(codes)
    left, values, right = np.linalg.svd(member.T @ matrix / sizes[:, None], full_matrices=False)
    rank = int((values > _NEGLIGIBLE).sum())
    kept = contrast @ right[:rank].T
    lost = np.linalg.norm(kept @ right[:rank] - contrast, axis=-1) / np.linalg.norm(contrast, axis=-1)
    if rank == len(sizes) or lost.max() > _NEGLIGIBLE:
        return None

    groups = None
    if design.groups is not None:
        # A mean of samples from several groups belongs to none.
        groups = np.trunc(member.T @ design.groups / sizes)
    return Units(codes, Design(left[:, :rank], kept / values[:rank], groups), stratum)


def _weights(units: Units) -> Array:
    """The weights of the means in each effect, means by contrasts."""
    return units.design.weights.reshape(units.design.n_samples, -1)


def _covariance(units: Units) -> Array:
    """The covariance of the effects, if the means were independent with a variance of one."""
    return _weights(units).T @ _weights(units)


def _ratio(covariance: Array, units: Units) -> float:
    """An effect's variance under `covariance` over that among `units`; the largest, where there are several effects."""
    return float(np.linalg.eigvals(np.linalg.solve(_covariance(units), covariance)).real.max())


def _blocks_cancel(units: Units, blocks: Array) -> bool:
    """Whether what the means of a block share adds no more to any effect than independent noise would."""
    sample_weights = (_weights(units) / units.sizes[:, None])[units.codes]
    block_weights = membership(blocks).T @ sample_weights
    return _ratio(block_weights.T @ block_weights, units) <= 1 + _NEGLIGIBLE
