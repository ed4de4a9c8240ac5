"""Values for plots and clustering, with the known and the hidden batches removed. docs/matrices.md explains them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design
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
# The samples' quiet patterns are the ones that whitening stretches most. Their gain is read at this quantile.
_QUIET_QUANTILE = 0.75


def batch_free(analysis: Analysis) -> tuple[Array, str]:
    """Features by samples, with NaN only where the prepared values have none; and a sentence on what was removed."""
    analysis.require("sphering")
    work = resume(analysis)
    analysis = work.analysis
    samples = analysis.samples
    prepared = work.values[:, samples] * analysis.design.unit
    prepared[~np.isfinite(prepared)] = np.nan
    matrix = analysis.design_matrix[samples]

    values = prepared
    if analysis.changes_values:
        corrected = np.asarray(analysis.derived_layer("corrected")).T[:, samples]
        values = _without_hidden(prepared, corrected, Design(matrix, np.array(analysis.design.contrast, dtype=float)))
    kept, batches, names = _split_design(matrix, analysis, analysis.adata.obs)
    if names:
        values = values - _fitted_part(values, kept, batches)

    removed = [f"the design's {listing(names)}"] if names else []
    if analysis.changes_values:
        removed.append(f"what the sphering {analysis.method('sphering').method!r} found")
    words = f"Removed: {', and '.join(removed)}." if removed else "The analysis knows of no batch, so none was removed."
    return pad(values, np.ones(len(values), dtype=bool), samples), words


def _without_hidden(prepared: Array, corrected: Array, design: Design) -> Array:
    """The sphering's correction, extended to the features that it was not given, and with the noise at its own size."""
    missing = np.isnan(prepared)
    means = np.nansum(prepared, axis=1, keepdims=True) / np.maximum((~missing).sum(axis=1, keepdims=True), 1)
    centred = np.where(missing, 0.0, prepared - means)
    is_constant = np.abs(centred).max(axis=1) <= _ROUNDING * np.abs(means[:, 0])
    was_corrected = (np.isnan(corrected) == missing).all(axis=1) & ~is_constant
    complete = was_corrected & ~missing.any(axis=1)
    # The correction is learnt from the complete features, if there are enough of them.
    examples = complete if complete.sum() > design.n_samples else was_corrected
    change = np.where(missing | ~was_corrected[:, None], 0.0, corrected - prepared)

    # A correction mixes each feature's samples in the same way, and shifts them. Regression over features finds how.
    others = ~was_corrected & ~is_constant
    if others.any():
        predictors = np.column_stack([centred, np.ones(len(centred))])
        mixing = np.linalg.lstsq(predictors[examples], change[examples], rcond=_ROUNDING)[0]
        change[others] = predictors[others] @ mixing

    values = prepared + change
    before = design.residuals(centred[examples])
    gain = _gain_of_noise(before, before + design.residuals(change[examples]))
    if gain > 1:
        residuals = values - _fitted_part(values, np.empty((design.n_samples, 0)), design.basis, centre=False)
        values -= (1 - 1 / gain) * residuals * ~is_constant[:, None]
    return values


def _gain_of_noise(before: Array, after: Array) -> float:
    """How much a correction stretches plain noise.

    Whitening keeps the total variance, so what it takes from a batch's pattern is added to all the other patterns.
    """
    if len(before) < 2:
        return 1.0
    _, sizes, patterns = np.linalg.svd(before - before.mean(axis=0), full_matrices=False)
    present = sizes > _ROUNDING * sizes[0]
    gains = np.linalg.norm((after - after.mean(axis=0)) @ patterns[present].T, axis=0) / sizes[present]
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


def _fitted_part(values: Array, others: Array, wanted: Array, *, centre: bool = True) -> Array:
    """The part of each feature's least-squares fit that is due to the columns `wanted`, on its observed samples."""
    wanted = wanted - wanted.mean(axis=0) if centre else wanted
    columns = np.column_stack([wanted, others])
    lengths = np.linalg.norm(columns, axis=0)
    columns /= np.where(lengths > _ROUNDING, lengths, np.inf)
    count = wanted.shape[1]
    part = np.zeros_like(values)
    for rows, seen in _alike_in_missing_cells(values):
        coefficients = values[np.ix_(rows, seen)] @ _solver(columns[seen], count).T
        part[rows] = coefficients @ columns[:, :count].T
    return part


def _solver(columns: Array, count: int) -> Array:
    """Maps values to the first `count` coefficients. What the other columns can explain as well is left to them."""
    wanted = columns[:, :count]
    others = columns[:, count:]
    own = wanted - others @ (np.linalg.pinv(others, rcond=_ROUNDING) @ wanted)
    left, sizes, right = np.linalg.svd(own, full_matrices=False)
    present = sizes > _ROUNDING
    return (right[present].T / sizes[present]) @ left[:, present].T


def _alike_in_missing_cells(values: Array) -> Iterator[tuple[Array, Array]]:
    """Each group of features that have the same samples, with a mask of those."""
    seen = ~np.isnan(values)
    groups: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(seen.any(axis=1)):
        groups.setdefault(seen[row].tobytes(), []).append(int(row))
    for rows in groups.values():
        yield np.array(rows), seen[rows[0]]
