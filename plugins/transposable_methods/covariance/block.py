"""One correlation between the samples of a known donor or batch."""

import numpy as np

from transposable_core import Array, Blocks, Covariance, Design, InputError, Note, method
from transposable_methods.numerics.blocks import LARGE_BLOCK, between_df, between_share, block_codes, block_correlations

# The consensus is the mean of the features' correlations on Fisher's scale, less this share at each end.
_TRIM = 0.15
# Blocks are nested in the groups if more than this share of the contrast lies between blocks.
_NESTED_SHARE = 0.5


@method(
    "covariance",
    title="a consensus correlation within blocks",
    supports="joint",
    sample_columns="block",
    reference="Smyth, Michaud and Scott (2005), Bioinformatics 21:2067",
    phrases={"block": "{} as a random effect"},
)
def block(data: Array, design: Design, *, block: Array) -> Covariance:
    """A consensus correlation within known blocks, as limma's duplicateCorrelation; linear in the samples.

    Args:
        block: The column that names each sample's donor, batch or other block.
    """
    codes = block_codes(block)
    n_blocks = int(codes.max()) + 1
    df = between_df(design, codes)
    nested = between_share(design, codes) > _NESTED_SHARE
    if df == 0 and nested:
        raise InputError(
            f"The design uses up all {n_blocks} blocks, so a difference between the groups cannot be told "
            "from one between blocks. It takes more than one block in a group."
        )
    if df == design.df:
        raise InputError(
            "The design leaves no residual variation inside the blocks, so their correlation cannot be "
            "estimated. Use a simpler design, or the workflow 'moderated'."
        )
    notes = []
    if not nested and design.n_samples >= LARGE_BLOCK * n_blocks:
        notes.append(_shared_response(n_blocks))
    if df == 0:
        notes.append(Note("The design already adjusts for the blocks, so no correlation is left to estimate."))
        return Covariance(info={"correlation": 0.0, "n_blocks": n_blocks}, notes=notes)

    ordered = np.sort(np.arctanh(block_correlations(data, design, codes)))
    cut = int(_TRIM * len(ordered))
    correlation = float(np.tanh(ordered[cut : len(ordered) - cut].mean()))
    notes.append(Note(f"The consensus correlation within the {n_blocks:,} blocks is {correlation:.3f}."))
    info = {"correlation": correlation, "n_blocks": n_blocks, "df_between": df}
    return Covariance(sample=Blocks(codes, correlation), info=info, notes=notes)


def _shared_response(n_blocks: int) -> Note:
    text = (
        f"The groups are compared inside {n_blocks:,} large blocks, which assumes the same effect in each. If "
        "donors respond differently, or each group of a donor was processed apart, the p-values are far too "
        "small. Put the donor in the design and give block= a column of donor and group together, or use pseudobulk()."
    )
    return Note(text, warning=True)
