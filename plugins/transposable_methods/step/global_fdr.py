"""One false discovery rate over all cell types or contrasts."""

from collections.abc import Mapping

import numpy as np

from transposable_core import Findings, Statistics, method
from transposable_methods.fdr.bh import bh


@method(
    "step",
    title="a Benjamini-Hochberg adjustment over all the analyses at once",
    needs="many",
    reference="Benjamini and Hochberg (1995), JRSS B 57:289",
)
def global_fdr(statistics: Mapping[str, Statistics]) -> dict[str, Findings]:
    """Adjust the p-values of all cell types or contrasts as one list, as limma's global `decideTests` does."""
    p_values = np.array([each.p_values() for each in statistics.values()])
    adjusted = bh(p_values.ravel()).reshape(p_values.shape)
    return {name: Findings({"global_adj_p_value": own}) for name, own in zip(statistics, adjusted, strict=True)}
