"""Repeated measures: from `block=` and the formula's random terms to the model that is fitted.

Features differ in how much their donors vary, so no one correlation serves them all. In general each gets a mixed
model. But where the comparison lies within one stratum of a single grouping (Nelder 1965), the means of replicates
give each feature's error with no components to fit, and `block=` takes that short cut.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from transposable_core import Array, Covariance, Dense, Design, InputError, Note, RandomTerm
from transposable_methods.numerics.blocks import between_df, block_codes, block_means, membership
from transposable_methods.numerics.mixed.terms import indistinct_terms, intercepts
from transposable_methods.numerics.mixed.third_level import split_terms

_NEGLIGIBLE = 1e-8
# Blocks become covariates unless that multiplies the contrast's variance by more than this.
_COST_OF_PAIRING = 1.5
# Means are compared unless averaging multiplies it by more than this. Between blocks, their own variance hides much.
_MOST_COST = {"within": np.inf, "between": 4.0, "across": 1.5}
_BLOCK = "block"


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


def model_of_repeats(
    data: Any, design: Design, block: Array | None, *, may_average: bool
) -> tuple[Units | tuple[RandomTerm, ...], list[Note]]:
    """The means to compare, if `may_average` and they serve; or else the random terms to fit, with notes on those."""
    if block is None:
        return split_terms(data, design)
    blocks = block_codes(block)
    units = units_of(design, blocks) if may_average and not design.random else None
    if units is not None and _cost_of_averaging(design, units) <= _MOST_COST[units.stratum]:
        # The means have one variance, whichever group they are in.
        terms, notes = split_terms(data, replace(design, random=(intercepts(_BLOCK, blocks),)))
        return (terms if notes else units), notes
    added = _terms_of_blocks(design, blocks)
    terms, notes = split_terms(data, replace(design, random=(*design.random, *added)))
    own = ", and each its own response" if len(added) > 1 else ""
    return terms, [Note(f"The {blocks.max() + 1:,} blocks were given random intercepts{own}."), *notes]


def units_of(design: Design, blocks: Array) -> Units | None:
    """Choose the stratum from the design alone, given each sample's block as a code; None if no one stratum serves."""
    replicates = _replicates(design, blocks)
    within = _units(design, replicates, "within", covariates=membership(blocks).toarray())
    # Where each block has one condition, its replicates are the whole block.
    across = _units(design, replicates, "between" if replicates.max() == blocks.max() else "across")
    if within is not None and (across is None or _ratio(_covariance(within), across) <= _COST_OF_PAIRING):
        return within
    if across is not None and _blocks_cancel(across, blocks):
        return across
    return _units(design, blocks, "between") or within


def covariance_of_means(covariance: Covariance, units: Units) -> Covariance:
    """The noise model of the units, for data from which the offset has already been taken."""
    sample = None
    if covariance.sample is not None:
        sample = Dense(units.average(units.average(covariance.sample.to_dense()).T))
    counting = None if covariance.counting_variance is None else units.average(covariance.counting_variance[None])[0]
    return replace(covariance, sample=sample, counting_variance=counting, offset=None, blocks=None)


def _terms_of_blocks(design: Design, blocks: Array) -> tuple[RandomTerm, ...]:
    """An intercept for each block. As among the means, blocks that respond differently add to the error."""
    level = intercepts(_BLOCK, blocks)
    if design.is_joint or _is_coded(design)[_is_tested(design)].all():
        response = intercepts(f"{_BLOCK}:condition", _replicates(design, blocks))
    else:
        slope = design.tested_basis - block_means(design.tested_basis, blocks)
        response = RandomTerm(_BLOCK, blocks, slope * (np.abs(slope) > _NEGLIGIBLE), ("response",))
    if not indistinct_terms(design.basis, [level]):
        indistinct = indistinct_terms(design.basis, [level, response]) if response.matrix.any() else [level]
        # A response that the fixed effects use up would leave only the replicates to measure the error.
        if indistinct != [response]:
            return (level,) if indistinct else (level, response)
    is_fixed = between_df(design, blocks) == 0 and not between_df(replace(design, matrix=design.nuisance_basis), blocks)
    way_out = (
        "The design has them already: leave out block=."
        if is_fixed
        else "Here a difference between the groups cannot be told from one between the blocks."
    )
    raise InputError(
        f"With {blocks.max() + 1:,} blocks, nothing is left to measure the error of this comparison. It takes "
        f"two blocks in a group, or two that hold both groups. {way_out}"
    )


def _replicates(design: Design, blocks: Array) -> Array:
    """A code that is shared by the samples of one block and one condition.

    Numeric covariates, such as RNA quality, differ even between replicates. They count only if they are tested.
    """
    conditions = np.column_stack([blocks, design.matrix[:, _is_coded(design) | _is_tested(design)]])
    return np.unique(conditions, axis=0, return_inverse=True)[1].ravel()


def _is_coded(design: Design) -> Array:
    """A mask of the columns that code the levels of factors."""
    return np.asarray(np.isin(design.matrix, (-1, 0, 1)).all(axis=0))


def _is_tested(design: Design) -> Array:
    return np.asarray(np.atleast_2d(design.contrast).any(axis=0))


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


def _cost_of_averaging(design: Design, units: Units) -> float:
    """By how much it raises an effect's variance. That is a lot if the effect rests on a covariate, as slopes do."""
    by_size = replace(units.design, matrix=units.design.matrix * np.sqrt(units.sizes)[:, None])
    of_samples = Units(np.arange(design.n_samples), design, units.stratum)
    return _ratio(_covariance(replace(units, design=by_size)), of_samples)


def _blocks_cancel(units: Units, blocks: Array) -> bool:
    """Whether what the means of a block share adds no more to any effect than independent noise would."""
    sample_weights = (_weights(units) / units.sizes[:, None])[units.codes]
    block_weights = membership(blocks).T @ sample_weights
    return _ratio(block_weights.T @ block_weights, units) <= 1 + _NEGLIGIBLE
