"""The table of the samples' quality: that of an analysis, or one made now without any."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from transposable_core.contracts.design import Design
from transposable_core.design.comparison import Comparison
from transposable_core.design.formula import NamedDesign
from transposable_core.errors import InputError
from transposable_core.metadata.labels import as_factor, column, is_factor
from transposable_core.runner.fit import Fit, Request
from transposable_core.runner.plan import TransformChoice, route_options
from transposable_core.runner.workspace import Workspace
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.values import dense_values, stored_matrix

if TYPE_CHECKING:
    from anndata import AnnData

_GROUP_COLUMNS = ("group", "condition", "treatment")


def sample_quality(adata: AnnData, analysis: Analysis | None, group: str | None, layer: str | None) -> pd.DataFrame:
    """An analysis's table if that still describes the object, and otherwise a new one."""
    table = None
    if analysis is not None:
        if group is None and layer is None and _is_current(analysis):
            table = analysis.sample_quality
        factor = analysis.design.factor
        if group is None and factor in adata.obs and is_factor(adata.obs[factor]):
            group = factor
        layer = layer or analysis.design.layer
    if table is None:
        table = without_contrast(adata, group, layer).sample_quality
    assert table is not None
    return table.astype({"reason": str})


def _is_current(analysis: Analysis) -> bool:
    try:
        Workspace.of_stored(analysis)
    except InputError:
        return False
    return True


def without_contrast(adata: AnnData, group: str | None = None, layer: str | None = None) -> Analysis:
    """The first step of an analysis with a mean for each group: the prepared values, and the checks of the samples."""
    if 0 in adata.shape:
        raise InputError(f"The object has {adata.n_vars} features and {adata.n_obs} samples: nothing to check.")
    raw = dense_values(stored_matrix(adata, layer))
    empty = ~(np.isfinite(raw) & (raw != 0)).any(axis=0)
    if empty.all():
        raise InputError("No sample has any value other than zero, so there is nothing to compare.")
    if not (np.fmin.reduce(raw[:, ~empty], axis=1) < np.fmax.reduce(raw[:, ~empty], axis=1)).any():
        raise InputError("No feature varies between the samples, so there is nothing to compare.")
    sheet = adata.obs[~empty]
    group = group or _likely_group(sheet)
    codes = np.zeros(len(sheet), dtype=int)
    if group is not None:
        codes = pd.factorize(as_factor(column(sheet, group)), use_na_sentinel=False)[0]
    # One group stands in for groups that would leave no residuals.
    means = np.eye(codes.max() + 1)[codes] if codes.max() + 1 < len(codes) else np.ones((len(codes), 1))
    steps = np.diff(np.eye(means.shape[1]), axis=0)
    design = Design(means, steps if len(steps) else np.ones(1))
    # With `levels`, a column that is named is taken as labels even if they are numbers.
    comparison = Comparison(design.contrast, "any difference", [], levels=[])
    request = Request(None, {}, route_options(TransformChoice(), {}, rng=0), layer)
    named = NamedDesign(design, ~empty, "", [], [], comparison, group, [])
    return Fit(adata, request, empty).start("", named, request.plan).analysis


def _likely_group(sheet: pd.DataFrame) -> str | None:
    """A column with a usual name for the groups, or else the only one that puts the samples into groups."""
    grouped = [name for name, values in sheet.items() if 1 < values.astype(str).nunique() <= len(sheet) / 2]
    named = [name for usual in _GROUP_COLUMNS for name in grouped if str(name).lower() == usual]
    if named:
        return str(named[0])
    return str(grouped[0]) if len(grouped) == 1 else None
