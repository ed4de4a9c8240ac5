"""Between a method's arrays, on the features and samples it was given, and full-size stored ones."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from transposable_core.contracts.arrays import Array, is_sparse, read_only
from transposable_core.contracts.design import RandomTerm
from transposable_core.contracts.matrices import Blocks, CovarianceMatrix, Dense, LowRank, SparsePrecision
from transposable_core.contracts.results import Covariance
from transposable_core.storage.record import findings
from transposable_core.storage.roles import ROLES, of_answer

# The fields of a covariance that hold one number for each feature, or sample. Each is stored under its own name.
_PER_FEATURE = ("feature_scale", "effect_offset", "variance_factor")
_PER_SAMPLE = ("offset", "counting_variance")
# Those that hold one value, which is kept in the record.
SCALARS = ("answer", "df", "imbalance", "max_imbalance")


def take(values: Array, rows: Array, columns: Array) -> Array:
    """The masked rows and columns, with no copy when that is all of them."""
    values = values if rows.all() else values[rows]
    if columns.all():
        return values
    return values[:, columns] if is_sparse(values) else np.compress(columns, values, axis=1)


def pad(values: Array, rows: Array, columns: Array | None = None, fill: float = np.nan) -> Array:
    """Undo a mask on the rows, and on the columns if given. A vector comes back as one column."""
    if is_sparse(values):
        return _pad_with_zeros(values, rows, columns)
    values = values[:, None] if values.ndim == 1 else values
    columns = np.ones(values.shape[1], dtype=bool) if columns is None else columns
    if rows.all() and columns.all():
        return values if values.flags.writeable else values.copy()
    out = np.full((len(rows), len(columns)), fill)
    out[rows if columns.all() else np.ix_(rows, columns)] = values
    return out


def _pad_with_zeros(values: Any, rows: Array, columns: Any) -> Any:
    lengths = np.zeros(len(rows) + 1, dtype=values.indptr.dtype)
    lengths[1:][rows] = np.diff(values.indptr)
    places = values.indices if columns.all() else np.flatnonzero(columns).astype(values.indices.dtype)[values.indices]
    return sparse.csr_array((values.data, places, lengths.cumsum(dtype=lengths.dtype)), (len(rows), len(columns)))


def full_column(values: Any, rows: Array) -> Any:
    """A value for every feature, missing outside the mask. Text becomes categorical, which every format stores."""
    values = np.asarray(values)
    if values.dtype.kind != "U":
        return pad(values.astype(float, copy=False), rows)[:, 0]
    labels = np.full(len(rows), None, dtype=object)
    labels[rows] = values
    return pd.Categorical(labels)


def store_terms(terms: Sequence[RandomTerm], samples: Array) -> tuple[list[dict[str, Any]], Array]:
    """The record of some random terms, and one array in which each has its levels and then its matrix."""
    record = [{"name": term.name, "effects": list(term.effects)} for term in terms]
    return record, pad(np.column_stack([part for term in terms for part in (term.levels, term.matrix)]), samples)


def load_terms(record: Mapping[str, Any], stored: Any, samples: Array) -> tuple[RandomTerm, ...]:
    """The random terms of a step, given its record and that array, on the masked samples."""
    terms = []
    start = 0
    for term in record.get("random", ()):
        stop = start + 1 + len(term["effects"])
        columns = read_only(np.asarray(stored)[samples, start:stop])
        levels = np.unique(columns[:, 0], return_inverse=True)[1]
        terms.append(RandomTerm(term["name"], levels, columns[:, 1:], tuple(term["effects"])))
        start = stop
    return tuple(terms)


def store_covariance(fitted: Covariance, features: Array, samples: Array) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields of the record, and the arrays by role, of a noise model fitted on the masked features and samples."""
    record: dict[str, Any] = {}
    arrays: dict[str, Any] = {}
    for side, mask in (("sample", samples), ("feature", features)):
        if (matrix := getattr(fitted, side)) is not None:
            record[side], stored = store_matrix(side, matrix, mask)
            arrays.update(stored)
    for name in _PER_SAMPLE:
        if (values := getattr(fitted, name)) is not None:
            arrays[name] = pad(values, samples)
    for name in _PER_FEATURE:
        if (values := getattr(fitted, name)) is not None:
            arrays[name] = pad(values, features)
    if fitted.blocks is not None:
        arrays["repeats"] = pad(fitted.blocks, samples)
    if fitted.random:
        record["random"], arrays["random"] = store_terms(fitted.random, samples)
    record |= {name: value for name in SCALARS if (value := getattr(fitted, name)) is not None}
    if fitted.other is not None:
        other_record, other_arrays = store_covariance(fitted.other, features, samples)
        record["other"] = {**other_record, **findings(fitted.other.info, fitted.other.notes)}
        # Those of the answers further down the chain have been named already.
        arrays |= {
            of_answer(fitted.other.answer, role) if role in ROLES else role: array
            for role, array in other_arrays.items()
        }
    return record, arrays


def load_covariance(
    record: Mapping[str, Any], arrays: Mapping[str, Any], features: Array, samples: Array
) -> Covariance:
    """A stored noise model, on the masked features and samples."""
    masks = {"sample": samples, "feature": features}
    sides = {side: load_matrix(side, record[side], arrays, masks[side]) for side in masks if side in record}
    per_feature: dict[str, Any] = {
        name: _vector_if_one_column(np.asarray(arrays[name])[features]) for name in _PER_FEATURE if name in arrays
    }
    per_sample: dict[str, Any] = {name: np.asarray(arrays[name])[samples, 0] for name in _PER_SAMPLE if name in arrays}
    scalars: dict[str, Any] = {name: record.get(name) for name in SCALARS}
    return Covariance(
        sample=sides.get("sample"),
        feature=sides.get("feature"),
        blocks=np.asarray(arrays["repeats"])[samples, 0].astype(int) if "repeats" in arrays else None,
        random=load_terms(record, arrays.get("random"), samples) or None,
        info=record["info"],
        **scalars,
        **per_feature,
        **per_sample,
    )


def _vector_if_one_column(values: Array) -> Array:
    """Undo what `pad` does to a vector. The effect offsets of a joint test have a column for each contrast."""
    return values[:, 0] if values.shape[1] == 1 else values


def store_matrix(side: str, matrix: CovarianceMatrix, mask: Array) -> tuple[dict[str, Any], dict[str, Any]]:
    """The record and the array of a covariance. Rows outside the mask are independent of all others."""
    outside = np.flatnonzero(~mask)
    if isinstance(matrix, SparsePrecision):
        spread = sparse.eye_array(len(mask), format="csr")[:, np.flatnonzero(mask)]
        full = spread @ sparse.csr_array(matrix.precision) @ spread.T + sparse.diags_array(1.0 * ~mask)
        return {"form": "precision"}, {f"{side}_precision": sparse.csr_matrix(full)}
    if isinstance(matrix, LowRank):
        record = {"form": "factors", "variance": float(matrix.variance)}
        return record, {f"{side}_factors": pad(matrix.factors, mask, fill=0.0)}
    if isinstance(matrix, Blocks):
        labels = pad(np.unique(matrix.labels, return_inverse=True)[1], mask, fill=0)
        labels[outside, 0] = -1 - outside
        return {"form": "blocks", "correlation": float(matrix.correlation)}, {f"{side}_blocks": labels}
    dense = matrix.covariance if isinstance(matrix, Dense) else matrix.to_dense()
    full = pad(np.array(dense, dtype=float), mask, mask, fill=0.0)
    full[outside, outside] = 1.0
    return {"form": "covariance"}, {f"{side}_covariance": full}


def load_matrix(side: str, record: Mapping[str, Any], arrays: Mapping[str, Any], mask: Array) -> CovarianceMatrix:
    """The stored covariance, on the rows of the mask."""
    form = record["form"]
    stored = arrays[f"{side}_{form}"]
    if form == "precision":
        rows = np.flatnonzero(mask)
        return SparsePrecision(sparse.csr_array(stored)[rows][:, rows])
    if form == "factors":
        return LowRank(np.asarray(stored)[mask], record["variance"])
    if form == "blocks":
        return Blocks(np.asarray(stored)[mask, 0], record["correlation"])
    return Dense(take(np.asarray(stored), mask, mask))
