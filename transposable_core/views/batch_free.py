"""Values for plots and clustering, with the known and the hidden batches removed. docs/matrices.md explains them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from transposable_core.contracts.arrays import Array, row_chunks
from transposable_core.contracts.design import Design
from transposable_core.contracts.least_squares import patterns_of_missing_cells
from transposable_core.design.terms import Formula
from transposable_core.errors import listing
from transposable_core.runner.model import resume
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.arrays import pad

if TYPE_CHECKING:
    import pandas as pd

BATCH_FREE = "batch_free"
# Singular values below this share of the largest are rounding error.
_ROUNDING = 1e-9
# The triangle is updated with this many features for each sample at a time.
_ROWS_PER_SAMPLE = 8
# The smallest principal components are the ones that whitening stretches most. Their gain is read at this quantile.
_QUIET_QUANTILE = 0.75


def batch_free(analysis: Analysis) -> tuple[Array, str]:
    """Features by samples, with NaN only where the prepared values have none; and a sentence on what was removed."""
    analysis.require("sphering")
    work = resume(analysis)
    analysis = work.analysis
    samples = analysis.samples
    # This one copy is changed in place, a few features at a time.
    values = work.values.compress(samples, axis=1)
    values[np.isinf(values)] = np.nan
    if analysis.changes_values:
        _remove_hidden(
            values, np.asarray(analysis.derived_layer("corrected", scaled=False)).T, samples, work.plain_design
        )
    kept, batches, names = _split_design(work.plain_design.matrix, analysis, analysis.adata.obs)
    if names:
        for rows, part in _fitted_parts(values, kept, batches - batches.mean(axis=0)):
            values[rows] -= part
    values *= analysis.design.unit

    removed = [f"the design's {listing(names)}"] if names else []
    if analysis.changes_values:
        removed.append(f"what the sphering {analysis.method('sphering').method!r} found")
    words = f"Removed: {', and '.join(removed)}." if removed else "The analysis knows of no batch, so none was removed."
    return pad(values, np.ones(len(values), dtype=bool), samples), words


def _remove_hidden(values: Array, corrected: Array, samples: Array, design: Design) -> None:
    """Make the sphering's correction, also in the features that it was not given, with the noise at its own size."""
    n_features, n_samples = values.shape
    is_constant, was_corrected, is_complete = np.empty((3, n_features), dtype=bool)
    means = np.empty((n_features, 1))
    for rows in row_chunks(n_features, n_samples):
        missing = np.isnan(values[rows])
        means[rows, 0] = np.nansum(values[rows], axis=1) / np.maximum((~missing).sum(axis=1), 1)
        spread = np.nan_to_num(np.abs(values[rows] - means[rows])).max(axis=1)
        is_constant[rows] = spread <= _ROUNDING * np.abs(means[rows, 0])
        was_corrected[rows] = (np.isnan(corrected[rows][:, samples]) == missing).all(axis=1) & ~is_constant[rows]
        is_complete[rows] = was_corrected[rows] & ~missing.any(axis=1)

    def predictors(rows: Array) -> Array:
        return np.column_stack([np.ones(len(rows)), np.nan_to_num(values[rows] - means[rows])])

    def change(rows: Array) -> Array:
        return np.nan_to_num(corrected[rows][:, samples] - values[rows])

    # A correction mixes each feature's samples in the same way, and shifts them. Regression over features finds how:
    # over the complete ones, if there are enough. The triangle R of their QR decomposition can stand for them all.
    examples = np.flatnonzero(is_complete if is_complete.sum() > n_samples else was_corrected)
    triangle: Array = np.empty((0, 1 + 2 * n_samples))
    for some in np.array_split(examples, max(1, len(examples) // (_ROWS_PER_SAMPLE * n_samples))):
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, np.hstack([predictors(some), change(some)])]), "r"))
    given, changes = np.hsplit(triangle, [1 + n_samples])
    others = ~was_corrected & ~is_constant
    mixing = np.linalg.lstsq(given, changes, rcond=_ROUNDING)[0] if others.any() else np.zeros((1 + n_samples, 1))
    for chunk in row_chunks(n_features, n_samples):
        positions = np.arange(n_features)[chunk]
        own, rest = positions[was_corrected[chunk]], positions[others[chunk]]
        values[own] += change(own)
        values[rest] += predictors(rest) @ mixing

    # Without its first row and column, which are the constant's, the triangle stands for the centred examples.
    before = design.residuals(given[1:, 1:])
    gain = _gain_of_noise(before, before + design.residuals(changes[1:]))
    if gain > 1:
        for some, fitted in _fitted_parts(values, np.empty((n_samples, 0)), design.basis):
            values[some] -= (1 - 1 / gain) * (values[some] - fitted) * ~is_constant[some, None]


def _gain_of_noise(before: Array, after: Array) -> float:
    """How much a correction stretches plain noise, given centred residuals before and after it.

    Whitening keeps the total variance, so what it takes from a batch's component is added to all the other ones.
    """
    if not len(before):
        return 1.0
    _, sizes, components = np.linalg.svd(before, full_matrices=False)
    present = sizes > _ROUNDING * sizes[0]
    gains = np.linalg.norm(after @ components[present].T, axis=0) / sizes[present]
    return float(np.quantile(gains, _QUIET_QUANTILE)) if present.any() else 1.0


def _split_design(matrix: Array, analysis: Analysis, sheet: pd.DataFrame) -> tuple[Array, Array, list[str]]:
    """The design's columns to keep, those of the known batches, and the names of the batches' columns in the sheet."""
    design = analysis.design
    uses = _columns_of_coefficients(design.coefficients, Formula.read(design.formula, sheet))
    weighed: Array = np.abs(np.atleast_2d(design.contrast)).max(axis=0) > 0
    if design.factor is not None:
        compared = {design.factor}
    else:
        compared = {name for names, is_weighed in zip(uses, weighed, strict=True) if is_weighed for name in names}
    is_batch = np.array([bool(names) and not names & compared for names in uses])
    is_interaction = np.array([bool(names & compared and names - compared) for names in uses])
    partners = {name for names in uses if names & compared for name in names}

    # An interaction's columns hold a part of its main effects that depends on the coding, so that part is taken out.
    intercept = np.ones(len(matrix))
    is_main_effect = ~is_interaction & [names <= partners for names in uses]
    main_effects = np.column_stack([matrix[:, is_main_effect], intercept])
    interactions = matrix[:, is_interaction]
    interactions = interactions - main_effects @ np.linalg.lstsq(main_effects, interactions, rcond=_ROUNDING)[0]
    kept = np.column_stack([matrix[:, ~is_batch & ~is_interaction], intercept, interactions])
    batch_names = sorted({name for names, removed in zip(uses, is_batch, strict=True) if removed for name in names})
    return kept, matrix[:, is_batch], batch_names


def _columns_of_coefficients(coefficients: list[str], formula: Formula) -> list[set[str]]:
    """For each coefficient, the columns of the sheet that its term uses. The intercept uses none."""
    patterns = {
        re.compile(":".join(re.escape(factor.name) + r"(\[.*\])?" for factor in term), re.DOTALL): term
        for term in sorted(formula.terms, key=len, reverse=True)
    }
    terms = [next((term for pattern, term in patterns.items() if pattern.fullmatch(name)), ()) for name in coefficients]
    return [{name for factor in term for name in factor.columns} for term in terms]


def _fitted_parts(values: Array, others: Array, wanted: Array) -> Iterator[tuple[Array, Array]]:
    """For a few features at a time, the part of each one's least-squares fit that is due to the columns `wanted`."""
    columns = np.column_stack([wanted, others])
    lengths = np.linalg.norm(columns, axis=0)
    columns /= np.where(lengths > _ROUNDING, lengths, np.inf)
    count = wanted.shape[1]
    for alike, seen in patterns_of_missing_cells(values, np.arange(len(values))):
        if not seen.any():
            continue
        solver = _solver(columns[seen], count)
        for chunk in row_chunks(len(alike), len(seen)):
            yield alike[chunk], (values[alike[chunk]][:, seen] @ solver.T) @ columns[:, :count].T


def _solver(columns: Array, count: int) -> Array:
    """Maps values to the first `count` coefficients. What the other columns can explain as well is left to them."""
    wanted = columns[:, :count]
    others = columns[:, count:]
    own = wanted - others @ (np.linalg.pinv(others, rcond=_ROUNDING) @ wanted)
    left, sizes, right = np.linalg.svd(own, full_matrices=False)
    present = sizes > _ROUNDING
    return (right[present].T / sizes[present]) @ left[:, present].T
