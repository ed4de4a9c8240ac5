"""Turn options that point into the object (a column, some features, a matrix) into plain arrays."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.method import THRESHOLD_OPTION
from transposable_core.errors import InputError, listing
from transposable_core.metadata.labels import as_factor, as_label, column
from transposable_core.runner.call import Call
from transposable_core.runner.workspace import Workspace

if TYPE_CHECKING:
    from anndata import AnnData


def with_count_defaults(call: Call, work: Workspace) -> Call:
    """Apply the defaults that a method declares for log counts. Weights already model what those allow for."""
    if not work.analysis.design.from_counts or work.before("covariance").has_weights:
        return call
    return replace(call, options={**call.method.count_defaults, **call.options})


def resolve_options(call: Call, work: Workspace, rows: Array) -> dict[str, Any]:
    """The options as the method's function takes them, on the features and samples that it is given."""
    resolved = resolve_pointers(call, work.analysis.adata, rows, work.samples)
    unit = work.analysis.design.unit
    # Extreme data reach the methods divided by a unit, and so must a threshold.
    if unit != 1 and "threshold" in call.method.supports and isinstance(resolved.get(THRESHOLD_OPTION), Real):
        resolved[THRESHOLD_OPTION] /= unit
    return resolved


def resolve_pointers(call: Call, adata: AnnData, rows: Array | slice, samples: Array) -> dict[str, Any]:
    """The options, with each that names a column, features or a matrix replaced by the values that it names."""
    method = call.method
    resolved = dict(call.options)
    # A default that names a column points into the object just as a given value does.
    defaults = {name: method.options[name] for name in method.feature_columns}
    for name, value in {**defaults, **call.options}.items():
        if value is None:
            continue
        if name in method.sample_columns:
            resolved[name] = _sample_labels(name, value, adata.obs[samples])
        elif name in method.sample_matrices:
            resolved[name] = _sample_matrix(name, value, adata)[np.ix_(samples, samples)]
        elif name in method.feature_columns:
            resolved[name] = _feature_values(name, value, adata.var)[rows]
        elif name in method.feature_sets:
            resolved[name] = _feature_mask(name, value, adata.var)[rows]
            if not resolved[name].any():
                raise InputError(f"{name}= picks no feature that can be tested.")
    return resolved


def _feature_values(name: str, value: Any, table: pd.DataFrame) -> Array:
    if not isinstance(value, str):
        raise InputError(f"{name}= must name a column of row_data, not be a {type(value).__name__}.")
    values = column(table, value, "feature table")
    if pd.api.types.is_numeric_dtype(values):
        return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
    return np.array(["" if pd.isna(label) else as_label(label) for label in values], dtype=str)


def _sample_labels(name: str, value: Any, sheet: pd.DataFrame) -> Array:
    if not isinstance(value, str):
        raise InputError(f"{name}= must name a column of the sample sheet, not be a {type(value).__name__}.")
    labels = as_factor(column(sheet, value))
    if labels.isna().any():
        raise InputError(
            f"No value of {value!r} for the samples {listing(labels.index[labels.isna()])}. "
            "Fill it in, or leave those samples out."
        )
    return labels.to_numpy(dtype=str)


def _sample_matrix(name: str, value: Any, adata: AnnData) -> Array:
    if isinstance(value, str):
        if value not in adata.obsp:
            raise InputError(f"{name}={value!r} is no key of obsp, which has {listing(adata.obsp) or 'none'}.")
        value = adata.obsp[value]
    if isinstance(value, pd.DataFrame):
        table = value.rename(index=str, columns=str)
        if absent := [s for s in adata.obs_names if s not in table.index or s not in table.columns]:
            raise InputError(f"{name}= has no row and column for the samples {listing(absent)}.")
        value = table.loc[adata.obs_names, adata.obs_names]
    try:
        matrix = np.asarray(value.toarray() if sparse.issparse(value) else value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}= must be a matrix of numbers: {error}") from error
    if matrix.shape != (adata.n_obs, adata.n_obs):
        raise InputError(f"{name}= has the shape {matrix.shape}, and there are {adata.n_obs} samples.")
    return matrix


def _feature_mask(name: str, value: Any, table: pd.DataFrame) -> Array:
    if isinstance(value, str):
        if value in table.index and value not in table.columns:
            raise InputError(f"{name}= takes a column or a list of features. For one feature, give {[value]}.")
        flags = column(table, value, "feature table")
        if not flags.dropna().isin([0, 1]).all():
            raise InputError(f"{name}={value!r} must be a column of true and false.")
        return flags.isin([1]).to_numpy()
    if isinstance(value, pd.Series) and pd.api.types.is_bool_dtype(value):
        labelled = not isinstance(value.index, pd.RangeIndex) and not value.index.equals(table.index)
        value = value.index[value] if labelled else value.to_numpy(dtype=bool)
    picked = np.atleast_1d(np.asarray(list(value) if isinstance(value, set | frozenset) else value))
    if picked.dtype == bool:
        if picked.shape != (len(table),):
            raise InputError(f"{name}= is a mask of {picked.size:,} values for {len(table):,} features.")
        return picked
    wanted = pd.Index(picked.astype(str))
    if len(unknown := wanted[~wanted.isin(table.index)]):
        raise InputError(f"{name}= names features that the data lacks: {listing(unknown)}.")
    return table.index.isin(wanted)
