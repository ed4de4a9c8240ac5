"""Warn when single cells were tested as if they were independent replicates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from transposable_core import Array, Blocks, Covariance, Design, Findings, Note, method
from transposable_methods.numerics.wording import listed

_MANY_CELLS = 500
# A column may name donors if its levels have at least this many samples each, on average.
_CELLS_PER_DONOR = 20
_DONOR_WORDS = ("donor", "patient", "subject", "individual", "mouse", "animal", "sample", "replicate", "ident")
# Without such a column, cells are told by this share of zeros. Deeply sequenced cells have fewer than half.
_MANY_ZEROS = 0.3


@method("check", supports={"missing", "joint"}, asks=("given", "covariance", "typed_sheet", "records", "are_cells"))
def replicates(
    data: Array,
    design: Design,
    *,
    given: Array,
    covariance: Covariance | None,
    typed_sheet: pd.DataFrame,
    records: Mapping[str, Any],
    are_cells: bool | None,
) -> Findings:
    """Warn when the samples look like cells: very many, and either full of zeros or from few donors."""
    count = design.n_samples
    has_blocks = covariance is not None and (covariance.blocks is not None or isinstance(covariance.sample, Blocks))
    has_terms = design.random or (covariance is not None and covariance.random)
    if count < _MANY_CELLS or are_cells is False or has_blocks or has_terms:
        return Findings()
    few_levels = [
        name
        for name, values in typed_sheet.select_dtypes(["category", "integer"]).items()
        if name != records["design"]["factor"] and 1 < values.nunique(dropna=False) <= count / _CELLS_PER_DONOR
    ]
    donors = [name for name in few_levels if any(word in str(name).lower() for word in _DONOR_WORDS)]
    if not donors and np.count_nonzero(given) > (1 - _MANY_ZEROS) * given.size:
        return Findings()
    where = f" (see {listed(donors or few_levels)})" if few_levels else ""
    text = (
        f"{count:,} samples that look like cells were tested as replicates. Cells of one donor{where} are not "
        "independent, so these p-values may be far too small. Sum them by donor with pseudobulk() "
        "(--pseudobulk), or use the workflow 'mixed' with block= the donor column."
    )
    return Findings(notes=[Note(text, warning=True)])
