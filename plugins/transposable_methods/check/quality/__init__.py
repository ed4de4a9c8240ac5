"""Name the samples that are tiny, outlying, duplicated or like the other group. See docs/sample-quality.md."""

from __future__ import annotations

import numpy as np
import pandas as pd

from transposable_core import Array, Design, Findings, method
from transposable_methods.check.quality.assess import Grouping, assess, with_labels_checked
from transposable_methods.numerics.reuse import Once

_FEWEST_PER_BATCH = 3
_MOST_PER_SOURCE = 2.5


@method(
    "check",
    supports={"missing", "joint"},
    asks=("given", "size_factors", "typed_sheet", "groups", "named", "once", "are_cells"),
)
def quality(
    data: Array,
    design: Design,
    *,
    given: Array,
    size_factors: Array | None,
    typed_sheet: pd.DataFrame,
    groups: Array | None,
    named: Array,
    once: Once,
    are_cells: bool | None,
) -> Findings:
    """Name the samples that are empty, tiny, outlying, duplicated or like the other group."""
    names = typed_sheet.index.to_numpy(dtype=str)
    covariates = np.hstack([design.nuisance_basis, _batches(typed_sheet)])
    grouping = _grouping(groups, design.groups, covariates)
    sources = _sources(typed_sheet)
    found = once(assess, given, data, names, grouping.codes, sources, named, size_factors is not None, are_cells)
    found = with_labels_checked(found, grouping)
    reasons = np.array([found.reasons.get(position, "") for position in range(len(names))])
    return Findings({"reason": reasons, **found.measures}, notes=found.notes)


def _grouping(labels: Array | None, sides: Array | None, covariates: Array) -> Grouping:
    """The groups that the labels make, or else one group. `sides` is +1 and -1 on the groups that are compared."""
    if labels is None:
        return Grouping(np.zeros(len(covariates), dtype=int), [""], covariates)
    codes, levels = pd.factorize(np.where(labels == "", "no label", labels))
    compared = [] if sides is None else [np.unique(codes[sides == side]) for side in (1, -1)]
    if not compared or any(len(side) != 1 for side in compared):
        return Grouping(codes, list(levels), covariates)
    pair = (int(compared[0][0]), int(compared[1][0]))
    # A simple effect compares only some samples of the two levels, so the others form groups of their own.
    elsewhere = np.isin(codes, pair) & (sides == 0)
    if not elsewhere.any():
        return Grouping(codes, list(levels), covariates, pair)
    codes = np.where(elsewhere, len(levels) + (codes == pair[1]), codes)
    return Grouping(codes, [*levels, *levels[list(pair)]], covariates, pair)


def _sources(sheet: pd.DataFrame) -> Array:
    """Codes of the factors that have only a few samples for each level, samples by factors."""
    codes = [values.cat.codes for _, values in sheet.select_dtypes("category").items() if values.notna().all()]
    fine = [each for each in codes if len(each) <= _MOST_PER_SOURCE * (int(each.max()) + 1)]
    return np.array(fine, dtype=int).reshape(len(fine), len(sheet)).T


def _batches(sheet: pd.DataFrame) -> Array:
    """Indicators of a column called batch. A sample that shares its batch with the other group is not mislabelled."""
    for name, values in sheet.items():
        if "batch" in str(name).lower():
            codes, levels = pd.factorize(values.astype(str), use_na_sentinel=False)
            if len(levels) * _FEWEST_PER_BATCH <= len(sheet):
                return np.eye(len(levels))[codes]
    return np.empty((len(sheet), 0))
