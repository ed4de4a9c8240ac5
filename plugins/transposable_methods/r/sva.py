"""sva's surrogate variables, as covariates."""

import numpy as np

from transposable_core import Array, Design, Note, Sphered, method
from transposable_methods.numerics.factors import adjusted_for
from transposable_methods.numerics.option_checks import check_whole
from transposable_methods.r.session import run_r

_SVA = """
function(values, design, reduced, are_counts, seed, n_sv = NULL) {
  set.seed(seed)
  found <- (if (are_counts) sva::svaseq else sva::sva)(values, design, reduced, n.sv = n_sv)
  list(surrogates = matrix(if (found$n.sv > 0) found$sv else numeric(), nrow(design)))
}
"""


@method(
    "sphering",
    title="sva's surrogate variable analysis",
    supports={"joint", "missing"},
    gives="new_design",
    asks=("counts", "size_factors"),
    reference="Leek et al. (2012), Bioinformatics 28:882",
)
def r_sva(
    data: Array,
    design: Design,
    *,
    rng: np.random.Generator,
    counts: Array | None = None,
    size_factors: Array | None = None,
    n_sv: int | None = None,
) -> Sphered:
    """R's sva, or on normalised counts its svaseq. Only the complete features go into it.

    Args:
        n_sv: The number of surrogate variables; by default sva finds it by permutations.
    """
    if n_sv is not None:
        check_whole(1, design.df - 1, n_sv=n_sv)
    values = data if counts is None or size_factors is None else counts / size_factors
    answer = run_r(
        _SVA,
        ["sva"],
        values=values[np.isfinite(values).all(axis=1)],
        design=design.matrix,
        reduced=design.nuisance_basis,
        are_counts=values is not data,
        seed=rng.integers(np.iinfo(np.int32).max),
        n_sv=n_sv,
    )
    surrogates = answer["surrogates"]
    notes = [Note(f"Surrogate variables added to the design: {surrogates.shape[1]}."), *answer.notes]
    return adjusted_for(data, design, surrogates, notes, n_sv=surrogates.shape[1], **answer.info)
