"""Warn when counts of very different depths were tested as if every log count were equally good."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from transposable_core import Array, Covariance, Design, Findings, Note, method
from transposable_methods.numerics.rows import look_like_cells

# From this ratio of depths along the comparison, the bias of low counts passes for effects.
_CONFOUNDED_RATIO = 3.0
# From this ratio between the deep and the shallow tenth of the samples, equal weights cost many calls.
_UNEVEN_RATIO = 10.0
_TENTHS = (0.1, 0.9)


@method(
    "check",
    supports={"missing", "joint"},
    asks=("given", "size_factors", "covariance", "weights", "records", "are_cells"),
)
def depth(
    data: Array,
    design: Design,
    *,
    given: Array,
    size_factors: Array | None,
    covariance: Covariance | None,
    weights: Array | None,
    records: Mapping[str, Any],
    are_cells: bool | None,
) -> Findings:
    """Warn of uneven sequencing depths, unless some stage of the analysis has allowed for them."""
    if size_factors is None or weights is not None or _models_counts(covariance, records):
        return Findings()
    log_sizes = np.log(size_factors) - np.log(size_factors).mean()
    along = np.exp(np.ptp(design.tested_basis @ (log_sizes @ design.tested_basis)))
    spread = np.exp(np.ptp(np.quantile(log_sizes, _TENTHS)))
    if along >= _CONFOUNDED_RATIO:
        problem = f"The groups differ {along:.0f}-fold in depth, so features with low counts may be called falsely."
    elif spread >= _UNEVEN_RATIO and not look_like_cells(given, are_cells):  # Cells always differ that much.
        problem = f"The samples differ {spread:.0f}-fold in depth and were weighted alike, which costs power."
    else:
        return Findings()
    advice = "Sum cells with pseudobulk(), and use" if look_like_cells(given, are_cells) else "Use"
    text = f"{problem} {advice} the default workflow or 'voom', which allow for depth."
    return Findings(notes=[Note(text, warning=True)])


def _models_counts(covariance: Covariance | None, records: Mapping[str, Any]) -> bool:
    """Whether the test took the raw counts, or the sphering did for a covariance that models their noise."""
    if "counts" in records["test"]["asks"]:
        return True
    return (
        covariance is not None and covariance.counting_variance is not None and "counts" in records["sphering"]["asks"]
    )
