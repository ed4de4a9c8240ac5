"""Digests of what an analysis was run on. They follow the data through subsets, reorderings and renamings.

A sample is known by its position at the time of the run, which is stored beside it, and not by its name.
A feature's digest is Σᵢ wᵢ · mix(xᵢ) modulo 2⁶⁴, where wᵢ depends on sample i's position alone. Being whole numbers,
the sums are the same on every machine and in any order; and a zero adds nothing, so sparse data stays sparse.
"""

from __future__ import annotations

import hashlib
import json
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from transposable_core.contracts.arrays import Array, row_chunks
from transposable_core.metadata.labels import as_label

QUICK_VALUES = 20_000_000
"""Reading an analysis looks at no more of the matrix than this."""

# The columns of the array that is stored for the features.
POSITION, ALL_SAMPLES, SOME_SAMPLES = range(3)


def take_fingerprint(values: Array) -> tuple[dict[str, int], dict[str, Array]]:
    """The record and the arrays, by role, that identify a matrix of features by samples."""
    n_features, n_samples = values.shape
    positions = np.arange(n_samples)
    stride = -(-values.size // QUICK_VALUES)
    digests = feature_digests(values.T, positions)
    quick = digests if stride == 1 else feature_digests(values.T[::stride], positions[::stride])
    record = {"n_samples": n_samples, "n_features": n_features, "stride": stride}
    arrays = {
        "sample_positions": positions[:, None],
        "feature_digests": np.column_stack([np.arange(n_features), digests, quick]),
    }
    return record, arrays


def feature_digests(matrix: Any, positions: Array) -> Array:
    """A digest for each feature of a matrix of samples by features, dense or sparse, given the samples' positions."""
    weights = _sample_weights(positions)
    n_samples, n_features = matrix.shape
    digests = np.zeros(n_features, dtype=np.uint64)
    # The chunks follow the order of the memory.
    if matrix.format == "csr" if sparse.issparse(matrix) else matrix.strides[0] >= matrix.strides[1]:
        for samples in row_chunks(n_samples, n_features):
            digests += _weighted_sums(weights[samples], matrix[samples])
    else:
        for features in row_chunks(n_features, n_samples):
            digests[features] = _weighted_sums(weights, matrix[:, features])
    return digests.view(np.int64)


def column_digest(values: pd.Series) -> str:
    """A digest of a column's labels, in order. Its type plays no part: 1, 1.0 and '1' are the same label."""
    codes, distinct = pd.factorize(values)
    # A missing value has the code -1, which picks the blank at the end.
    labels = np.array([*map(as_label, distinct), ""], dtype=object)
    codes, used = pd.factorize(labels[codes])
    return short_digest(json.dumps(list(used)).encode() + codes.astype("<i8").tobytes())


def short_digest(content: bytes | memoryview) -> str:
    """The start of a SHA-256."""
    return hashlib.sha256(content).hexdigest()[:16]


def _weighted_sums(weights: Array, part: Any) -> Array:
    """Σᵢ wᵢ · mix(xᵢ) over a slice of the matrix. That of a sparse one is a copy, and may be put in order."""
    if not sparse.issparse(part):
        return np.einsum("i,ij->j", weights, _mixed(part))
    part.sum_duplicates()
    return type(part)((_mixed(part.data), part.indices, part.indptr), shape=part.shape).T @ weights


def _mixed(values: Array) -> Array:
    """The bits of each value as a 64-bit float, with the upper half folded into the lower, which counts leave empty."""
    # Adding zero makes a copy in which -0.0 has become 0.0.
    bits = np.add(values, 0.0, dtype=np.float64).view(np.uint64)
    bits ^= bits >> np.uint64(32)
    return bits


def _sample_weights(positions: Array) -> Array:
    """An odd number for each position, with no pattern. These are the steps of the generator SplitMix64."""
    state = (positions.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (state ^ (state >> np.uint64(31))) | np.uint64(1)
