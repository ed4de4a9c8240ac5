"""How unevenly the batches in the sample sheet are split between the groups: a yardstick for hidden ones."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from transposable_core import Array, Design

_BATCH_WORD = re.compile(
    r"batch|(?<![a-z])(lab|laboratory|site|cent(re|er)|study|cohort|run|lane|flowcell|plate|chip|slide|pool)(?![a-z])",
    re.IGNORECASE,
)
_MOST_NAMED = 3


def batch_splits(
    sheet: pd.DataFrame, design: Design, followed: Collection[str], in_design: Collection[str]
) -> dict[str, float]:
    """The split of each column that the hidden structure follows or that is named like a batch, the worst first.

    A split is (1 + r)/2, for the column's correlation r with the comparison. For two batches of the same size
    in two groups of the same size, that is the share of a group that comes from its commoner batch.
    """
    if design.groups is not None:
        sheet = sheet[design.groups != 0]
        signs = design.groups[design.groups != 0]
        compared = (signs - signs.mean())[:, None] / (signs.std() * np.sqrt(len(signs)))
    else:
        # The tested directions are already freed of the design's other columns, and would make those look even.
        sheet = sheet.drop(columns=list(in_design), errors="ignore")
        compared = design.tested_basis
    splits = {
        str(name): (1 + correlation) / 2
        for name, values in sheet.items()
        if (name in followed or _BATCH_WORD.search(str(name)))
        and (correlation := _correlation(values, compared)) is not None
    }
    return {name: splits[name] for name in sorted(splits, key=splits.__getitem__, reverse=True)[:_MOST_NAMED]}


def _correlation(values: pd.Series, compared: Array) -> float | None:
    """The largest between a column and any of some orthonormal directions; None if the column groups no samples."""
    if values.nunique() < 2:
        return None
    if values.dtype == "category":
        codes, levels = pd.factorize(values, use_na_sentinel=False)
        if len(levels) > len(values) / 2:
            return None
        sums = np.column_stack([np.bincount(codes, axis - axis.mean()) for axis in compared.T])
        coordinates = sums / np.sqrt(np.bincount(codes))[:, None]
    else:
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        known = np.isfinite(numbers)
        centred = np.where(known, numbers - numbers[known].mean(), 0)
        if not centred.any():
            return None
        coordinates = centred[None] @ compared / np.linalg.norm(centred)
    return min(float(np.linalg.norm(coordinates, ord=2)), 1.0)
