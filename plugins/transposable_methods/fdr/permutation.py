"""Storey and Tibshirani's permutation estimate of the FDR."""

from collections.abc import Callable
from functools import partial

import numpy as np

from transposable_core import Adjusted, Array, Design, InputError, Note, Progress, Statistics, method
from transposable_methods.fdr.bh import bh
from transposable_methods.numerics.blocks import between_share
from transposable_methods.numerics.option_checks import check_whole

# The share of null features is estimated from the p-values above this one.
_NULL_FROM = 0.5
_FEWEST_ARRANGEMENTS = 20
# Whole blocks are exchanged if more than this share of the contrast lies between blocks.
_NESTED_SHARE = 0.9
# Numbers that agree to this many digits differ by rounding error alone.
_DIGITS = 9
_ROUNDING = 10.0**-_DIGITS


@method(
    "fdr",
    title="sample permutation",
    supports="bound",
    sample_columns="block",
    reference="Storey and Tibshirani (2003), PNAS 100:9440; Freedman and Lane (1983), J Bus Econ Stat 1:292",
    phrases={"n_permutations": "{} permutations", "block": "permutations restricted by {}"},
)
def permutation(
    p_values: Array,
    *,
    statistics: Statistics,
    design: Design,
    permuted: Callable[[Array], Statistics],
    rng: np.random.Generator,
    progress: Progress,
    n_permutations: int = 1000,
    block: Array | None = None,
) -> Adjusted:
    """The FDR from the statistics of all features under permuted samples; covariates keep their part.

    Args:
        n_permutations: How many permutations to draw.
        block: A column, such as the donor, within whose levels samples are exchanged. Where each block
            belongs to one group, whole blocks are exchanged.
    """
    check_whole(1, n_permutations=n_permutations)
    draw = _shuffler(design, block, rng)
    # A permutation that only renames the groups must tie with the data, whatever the rounding.
    observed = np.abs(statistics.statistic) * (1 - _ROUNDING)
    by_size = np.argsort(observed)
    ordered = observed[by_size]
    # For each ordered statistic, this counts the permuted ones, of any feature, that are at least as large.
    reached = np.zeros(len(ordered))
    total = 0
    arrangements = set()
    for done in range(1, n_permutations + 1):
        order = draw()
        null = np.sort(np.abs(permuted(order).statistic))
        null = null[: np.count_nonzero(~np.isnan(null))]
        reached += len(null) - np.searchsorted(null, ordered)
        total += len(null)
        arrangements.add(_arrangement(design, order))
        progress("Permuting", done, n_permutations)

    pooled = np.empty(len(ordered))
    pooled[by_size] = (1 + reached) / (1 + total)
    pi0 = min(1.0, (1 + np.sum(pooled > _NULL_FROM)) / (len(pooled) * (1 - _NULL_FROM)))
    notes = []
    if len(arrangements) < _FEWEST_ARRANGEMENTS:
        text = (
            f"The permutations gave only {len(arrangements)} distinct arrangements of the samples, so the null "
            "is coarse, and true effects make it conservative. Use fdr='bh' or 'storey'."
        )
        notes.append(Note(text, warning=True))
    return Adjusted(pi0 * bh(pooled), {"permutation_p_value": pooled}, info={"pi0": pi0}, notes=notes)


def _arrangement(design: Design, order: Array) -> int:
    """A number that two orders share if they give each sample the same weight in the contrast."""
    weights = design.weights[np.argsort(order)].round(_DIGITS)
    # Adding zero turns -0.0 into 0.0, whose bytes differ.
    return hash((weights + 0.0).tobytes())


def _shuffler(design: Design, block: Array | None, rng: np.random.Generator) -> Callable[[], Array]:
    """A source of sample orders that are all equally likely under the null."""
    one_block = np.zeros(design.n_samples, dtype=int)
    if between_share(design, one_block) > 1 - _ROUNDING:
        raise InputError(
            "The contrast weighs all samples alike, so no permutation changes it. Use fdr='bh'.", options=["fdr"]
        )
    codes = one_block if block is None else np.unique(block, return_inverse=True)[1]
    if between_share(design, codes) > _NESTED_SHARE:
        if np.ptp(np.bincount(codes)):
            raise InputError(
                "Each block belongs to one group, and blocks of unequal size cannot be exchanged. "
                "Sum each block with pseudobulk(), or use fdr='bh'.",
                options=["fdr"],
            )
        return partial(_exchange_blocks, codes, rng)
    if (copies := _copies(design, codes)) is not None:
        return partial(_exchange_copies, copies, codes, rng)
    # An earlier stage kept only the residuals between blocks; mixing samples would spread them thin.
    if design.lost_df is not None and design.lost_df.min() > design.df / 2:
        raise InputError(
            "The test rests on far fewer degrees of freedom than there are samples, so single samples cannot "
            "be exchanged. Give block= the blocks that the model used, or use fdr='bh'.",
            options=["block", "fdr"],
        )
    return partial(_exchange_within_blocks, codes, rng)


def _exchange_blocks(codes: Array, rng: np.random.Generator) -> Array:
    """An order in which whole blocks, all of one size, change places."""
    by_block = np.argsort(codes, kind="stable")
    order = np.empty(len(codes), dtype=int)
    order[by_block] = rng.permutation(by_block.reshape(codes.max() + 1, -1)).ravel()
    return order


def _exchange_within_blocks(codes: Array, rng: np.random.Generator) -> Array:
    """An order in which samples change places with others of their block."""
    by_block = np.argsort(codes, kind="stable")
    order = np.empty(len(codes), dtype=int)
    order[by_block] = np.lexsort((rng.random(len(codes)), codes))
    return order


def _copies(design: Design, codes: Array) -> Array | None:
    """A code for the samples that share one mean of replicates, if that is what took degrees of freedom away."""
    if design.lost_df is None or design.lost_df.min() == 0:
        return None
    rows, copies = np.unique(np.column_stack([codes, design.matrix]), axis=0, return_inverse=True)
    return copies.ravel() if design.n_samples - len(rows) == design.lost_df.min() else None


def _exchange_copies(copies: Array, codes: Array, rng: np.random.Generator) -> Array:
    """An order in which whole sets of copies change places with others of their block and size."""
    sizes = np.bincount(copies)[copies]
    ranks = rng.permutation(copies.max() + 1)[copies]
    order = np.empty(len(copies), dtype=int)
    order[np.lexsort((copies, sizes, codes))] = np.lexsort((ranks, sizes, codes))
    return order
