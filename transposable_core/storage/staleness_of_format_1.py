"""The checks that an analysis of format 1 allows. It has digests of the names and the matrix, and none of labels."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.errors import listing
from transposable_core.metadata.labels import as_label, is_factor
from transposable_core.storage import fingerprints
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.values import dense_values

if TYPE_CHECKING:
    from anndata import AnnData


def change(adata: AnnData, analysis: Analysis, matrix: Any | None, *, features_count: bool) -> str | None:
    """What differs from the time of the run, as far as can be told.

    Args:
        matrix: The analysed values, samples by features, if they are at hand.
        features_count: Whether other features are a change, as they are to a fit. All values are then looked at.
    """
    stored = analysis.design.fingerprint
    is_checked = matrix is not None and (features_count or adata.n_obs * adata.n_vars <= fingerprints.QUICK_VALUES)
    # Where the matrix is the same, other names are only new names for the same samples and features.
    if not (is_checked and fingerprints.format_1_values(dense_values(matrix)) == stored["values"]):
        if fingerprints.format_1_names(adata.obs_names) != stored["samples"]:
            return "samples"
        has_same_features = fingerprints.format_1_names(adata.var_names) == stored["features"]
        if has_same_features and is_checked:
            return "values"
        if not has_same_features and features_count:
            return "features"
    sheet = adata.obs[analysis.samples]
    columns = [name for name, values in sheet.items() if not _agrees_with_design(values, analysis)]
    return f"labels in {listing(columns)}" if columns else None


def _agrees_with_design(values: pd.Series, analysis: Analysis) -> bool:
    """Whether a column still gives the design's columns that are named after it.

    The formula is not run again, since it came from a file and could hold code.
    """
    name = str(values.name)
    design = analysis.design
    matrix = analysis.design_matrix[analysis.samples]
    if name == design.factor and design.levels is not None and analysis.groups is not None:
        groups = analysis.groups[analysis.samples]
        for level, sign in zip(design.levels, (1, -1), strict=True):
            if not np.array_equal(_has_label(values, level), groups == sign):
                return False
    for coefficient, stored in zip(design.coefficients, matrix.T, strict=True):
        is_number = coefficient == name and not is_factor(values)
        if is_number and not np.array_equal(values.to_numpy(dtype=float, na_value=np.nan), stored):
            return False
        indicated = _level_of(coefficient, name)
        if indicated is not None and not np.array_equal(_has_label(values, indicated), stored == 1):
            return False
    return True


def _level_of(coefficient: str, name: str) -> str | None:
    """The level in a coefficient such as `batch[T.b]`, unless it is another column's or an interaction."""
    for start in (f"{name}[T.", f"{name}[", f"C({name})[T.", f"C({name})["):
        if coefficient.startswith(start) and coefficient.endswith("]") and "]:" not in coefficient:
            return coefficient.removeprefix(start).removesuffix("]")
    return None


def _has_label(values: pd.Series, level: str) -> Array:
    # C() of a column of numbers names its levels as floats, so 2 is '2.0' there.
    return values.astype(object).map(lambda value: level in (as_label(value), f"{as_label(value)}.0")).to_numpy(bool)
