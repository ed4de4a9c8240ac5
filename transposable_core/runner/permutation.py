"""Repeat a test with the samples in another order, for FDR methods that ask for `permuted`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design
from transposable_core.contracts.results import Statistics
from transposable_core.errors import InputError
from transposable_core.runner.call import Step
from transposable_core.runner.options import resolve_options
from transposable_core.runner.test_step import call_test
from transposable_core.runner.workspace import Workspace


def permuter(work: Workspace, test: Step, rows: Array) -> Callable[[Array], Statistics]:
    """A function from an order of the samples to the test's statistics (Freedman and Lane 1983).

    What is permuted is the residual of the model without the contrast, so covariates keep their part.
    """
    data, design = work.data(rows), work.design(rows)
    options = resolve_options(test, work, rows)
    offers: dict[str, Any] = {name: cache(offer) for name, offer in work.offers(rows).items()}
    moves_counts = work.has_counts and bool(test.method.asks & {"counts", "size_factors"})
    if moves_counts and design.nuisance_basis.shape[1] > 1:
        raise InputError(
            f"The {test.method} takes raw counts, which cannot be permuted beside covariates or further groups. "
            "Choose an FDR method that does not permute."
        )
    fitted = _fitted_without_contrast(data, design)
    # Residuals of unequal precision can be exchanged only once they have one variance. The weights stay in place.
    weighted = work.has_weights and "weights" in test.method.asks
    precision = np.sqrt(offers["weights"]()) if weighted else 1.0
    residuals = (data - fitted) * precision

    def permuted(order: Array) -> Statistics:
        moved = dict(offers)
        if moves_counts:
            moved["counts"] = lambda: offers["counts"]()[:, order]
            moved["size_factors"] = lambda: offers["size_factors"]()[order]
        shuffled = fitted + np.take(residuals, order, axis=1) / precision
        result, tested = call_test(test, shuffled, design, options, moved)
        return replace(result, statistic=np.where(tested, result.statistic, np.nan))

    return permuted


def _fitted_without_contrast(data: Array, design: Design) -> Array:
    basis = design.nuisance_basis
    missing = np.isnan(data)
    fitted = (np.nan_to_num(data) @ basis) @ basis.T
    for row in np.flatnonzero(missing.any(axis=1)):
        seen = ~missing[row]
        fitted[row] = basis @ np.linalg.lstsq(basis[seen], data[row, seen], rcond=None)[0]
    return fitted
