"""Stand-ins for missing cells, for steps that need complete rows."""

from collections.abc import Callable

import numpy as np

from transposable_core import Array

_STEPS = 10


def fill_from_fit(values: Array, missing: Array, fit: Callable[[Array], Array]) -> None:
    """Move the missing cells from a first guess toward the fit of the other cells, in place."""
    for _ in range(_STEPS):
        np.copyto(values, fit(values), where=missing)


def filled(data: Array, basis: Array) -> Array:
    """The data with each missing cell near its least-squares fit on an orthonormal basis."""
    missing = np.isnan(data)
    data = np.where(missing, np.nanmean(data, axis=1, keepdims=True), data)
    fill_from_fit(data, missing, lambda values: (values @ basis) @ basis.T)
    return data
