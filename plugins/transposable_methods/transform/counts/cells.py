"""Normalise and log the counts of single cells, a few features at a time, so that sparse counts stay sparse."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse, special

from transposable_core import Array, Design, Note, Transformed, row_chunks
from transposable_methods.numerics.depth_free import USUAL_DEPTH, Logs, common_depth, depth_free
from transposable_methods.numerics.rows import FEWEST_CELLS
from transposable_methods.transform.counts.filters import filter_cells
from transposable_methods.transform.counts.libraries import DESCRIPTION, LOW_EXPRESSION
from transposable_methods.transform.counts.tmm import tmm_factors

# In cells, most counts that are not zero are no larger than this.
_TINY_COUNT = 5
# A feature counts as expressed if this share of the samples has it.
_EXPRESSED_SHARE = 0.1
# Depth follows the comparison if its p-value is below this. Above it, the bias is a small part of a standard error.
_DEPTH_FOLLOWS = 0.01


@dataclass(frozen=True, eq=False)
class CellCounts:
    """What is needed of the counts to tell cells from bulk samples, and to normalise them.

    Attributes:
        detected: For each feature, the number of samples that have it.
        totals: Each sample's sum.
        groups: Each sample's group, as a code.
        group_sums: Features by groups.
    """

    detected: Array
    totals: Array
    groups: Array
    group_sums: Array

    @classmethod
    def if_cells(cls, usable: Any, design: Design, known: bool | None) -> CellCounts | None:
        """Unless it is `known`, cells are told as many samples with tiny counts, or mostly zeros in expressed genes."""
        n_features, n_samples = usable.shape
        if known is False or (known is None and n_samples < FEWEST_CELLS):
            return None
        groups = np.unique(np.zeros(n_samples) if design.groups is None else design.groups, return_inverse=True)[1]
        member = np.eye(groups.max() + 1)[groups]
        detected, sums = np.empty(n_features), np.empty((n_features, member.shape[1]))
        n_large, totals = 0, np.zeros(n_samples)
        for rows in row_chunks(n_features, n_samples):
            some = usable[rows].astype(float)
            detected[rows], sums[rows] = (some > 0).sum(axis=1), some @ member
            n_large += (some > _TINY_COUNT).sum()
            totals += some.sum(axis=0)
        expressed = detected[detected >= _EXPRESSED_SHARE * n_samples]
        are_cells = n_large < detected.sum() / 2 or expressed.sum() <= expressed.size * n_samples / 2
        return cls(detected, totals, groups, sums) if known or are_cells else None


def logs_of_cells(data: Any, cells: CellCounts, design: Design, min_detected: int | None) -> Transformed:
    """About log2(1 + count / size). TMM between two cells is mostly noise, so it only balances the groups' sums."""
    filtered = filter_cells(cells.detected, design, min_detected)
    sizes = cells.totals
    balanced = ""
    if design.groups is not None:
        # A few strongly induced features would otherwise make all the others look repressed.
        sizes = sizes * tmm_factors(cells.group_sums)[cells.groups]
        balanced = ", balanced the groups by TMM"
    sizes = sizes / np.median(sizes)
    text = (
        f"The samples were taken for single cells; for sums of cells, set cells=False. {filtered.sentence} "
        f"Scaled each cell to the median total{balanced}, and took log2(1 + count), which understates "
        "the fold changes of features with low counts."
    )
    name = "log2(1 + normalised count)"
    logs: Logs = partial(_plain_logs, sizes)
    stretch = np.ones(data.shape[0])
    if _follows_comparison(np.log(sizes), design):
        text += " The cells' depth follows the comparison, so the log was taken in a form that depth does not bias."
        name += ", in a form whose mean does not depend on a cell's depth"
        depth = common_depth(sizes)
        logs = depth_free(sizes, depth)
        # That form's mean has the slope 1 − exp(−aλ) in log λ. This gives each feature the slope of the usual a.
        rates = np.maximum(cells.group_sums.sum(axis=1), 1) / sizes.sum()
        stretch = np.expm1(-USUAL_DEPTH * rates) / np.expm1(-depth * rates)
    return Transformed(
        _mapped(data, logs, stretch),
        skipped={LOW_EXPRESSION: ~filtered.kept},
        size_factors=sizes,
        are_cells=True,
        description=DESCRIPTION.format(name),
        notes=[Note(text)],
    )


def _follows_comparison(log_sizes: Array, design: Design) -> bool:
    fit = design.fit(log_sizes[None])
    rank = design.tested_basis.shape[1]
    return bool(fit.explained[0] / rank > special.fdtri(rank, design.df, 1 - _DEPTH_FOLLOWS) * fit.variance[0])


def _plain_logs(sizes: Array, counts: Array, cell: Array) -> Array:
    return np.log2((counts + sizes[cell]) / sizes[cell])


def _mapped(data: Any, logs: Logs, stretch: Array) -> Any:
    """The data with the logs, times each feature's `stretch`, for the positive counts. NaN and infinity stay."""
    if sparse.issparse(data):
        # Single precision is far finer than the noise of a count, and spares a third of the memory.
        values = np.empty(data.nnz, dtype=np.float32)
        for row, own in enumerate(map(slice, data.indptr[:-1], data.indptr[1:])):
            values[own] = logs(data.data[own].astype(float), data.indices[own]) * stretch[row]
        return sparse.csr_array((values, data.indices, data.indptr), shape=data.shape)
    out = data.copy()
    for rows in row_chunks(*data.shape):
        places = np.nonzero((data[rows] > 0) & (data[rows] < np.inf))
        out[rows][places] = logs(data[rows][places], places[1]) * stretch[rows][places[0]]
    return out
