"""Removing unwanted variation with control features."""

import numpy as np

from transposable_core import Array, Design, Note, Sphered, method
from transposable_methods.numerics.factors import adjusted_for, chosen_count, complete_rows, leading_vectors


@method(
    "sphering",
    title="the RUV-2 method for removing unwanted variation",
    supports={"missing", "joint"},
    gives="new_design",
    feature_sets="controls",
    max_samples=5_000,
    reference="Gagnon-Bartsch and Speed (2012), Biostatistics 13:539",
    phrases={"controls": "a set of negative control features", "k": "the number of factors fixed at {}"},
)
def ruv(data: Array, design: Design, *, rng: np.random.Generator, controls: Array, k: int | None = None) -> Sphered:
    """Add the principal components of control features to the design (RUV-2).

    Args:
        controls: Features known not to differ between the groups.
        k: The number of components; by default it is chosen by permutation.
    """
    null = complete_rows(data[controls], "control features")
    count = chosen_count("k", k, null, design, rng)
    nuisance = design.nuisance_basis
    factors = leading_vectors(null - (null @ nuisance) @ nuisance.T, count)
    how = "as asked" if k is not None else "chosen by permutation"
    note = Note(f"Factors of {len(null):,} control features added to the design: {count or 'none'}, {how}.")
    return adjusted_for(data, design, factors, [note], k=count, n_controls=len(null))
