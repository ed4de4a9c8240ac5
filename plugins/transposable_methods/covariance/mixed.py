"""Random terms alone, with no hidden batches."""

from typing import Any

import numpy as np

from transposable_core import Array, Covariance, Design, Note, method
from transposable_methods.numerics.repeats import model_of_repeats


@method(
    "covariance",
    title="a linear mixed model for each feature",
    supports={"missing", "joint", "random", "sparse"},
    asks=("counts", "weights", "are_cells"),
    sample_columns="block",
    reference="related to Hoffman and Roussos (2021), Bioinformatics 37:192",
    phrases={"block": "{} as a random effect"},
)
def mixed(
    data: Any,
    design: Design,
    *,
    counts: Array | None = None,
    weights: Array | None = None,
    are_cells: bool | None = None,
    block: Array | None = None,
) -> Covariance:
    """The design's random terms and nothing hidden, as dream; the test fits their variances to each feature.

    Bulk counts get precision weights, unless the transform has given its own.

    Args:
        block: The column that names the donor of repeated measures, in place of a random term in the formula.
    """
    terms, notes = model_of_repeats(data, design, block, may_average=False)
    assert isinstance(terms, tuple)
    if not terms:
        notes.append(Note("The design has no random term such as (1|donor), so the samples are taken as independent."))
    has_counting_noise = weights is None and counts is not None and not are_cells
    counting_variance = np.zeros(design.n_samples) if has_counting_noise else None
    return Covariance(random=terms or None, counting_variance=counting_variance, notes=notes)
