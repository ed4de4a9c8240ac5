"""Refuse a method that cannot take a study, before its matrix is made dense."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from transposable_core.contracts.design import Design
from transposable_core.contracts.method import Method
from transposable_core.runner.compatibility import check_fits
from transposable_core.storage.values import check_size

# A limit on features counts those that pass the transform's filter, which needs the dense matrix. So the filter
# gets its chance, unless the matrix is this large or it would have to leave out nine in ten features with values.
_COSTLY_VALUES = 100_000_000
_HOPELESS_EXCESS = 10


def check_before_reading(methods: Iterable[Method], design: Design, matrix: Any) -> None:
    """Refuse what can be told from the design and the stored matrix, samples by features."""
    check_size(matrix)
    for method in methods:
        check_fits(method, design, _features_that_count(matrix, method.max_features), ())


def _features_that_count(matrix: Any, limit: int | None) -> int:
    """The features to hold against a limit now; none where that is left to the exact check after the filter."""
    n_samples, n_features = matrix.shape
    if limit is None or n_features <= limit:
        return 0
    if sparse.issparse(matrix):
        n_features = len(np.unique(matrix.nonzero()[1]))
    elif isinstance(matrix, np.ndarray):
        n_features = int(np.count_nonzero(matrix.any(axis=0)))
    is_decided = n_samples * matrix.shape[1] > _COSTLY_VALUES or n_features > _HOPELESS_EXCESS * limit
    return n_features if is_decided else 0
