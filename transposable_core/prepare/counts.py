"""Filter, normalise and log raw counts, of bulk samples or of single cells."""

from collections.abc import Sequence

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design
from transposable_core.contracts.results import Note
from transposable_core.errors import InputError, listing
from transposable_core.prepare.prepared import Prepared
from transposable_core.prepare.tmm import tmm_factors

_LOW = "low expression"
_PRIOR_COUNT = 2
_ROUNDING = 1e-9


def prepare_counts(values: Array, design: Design, sample_names: Sequence[str]) -> Prepared:
    """Log-normalised counts. Missing and infinite values stay in place, and add nothing to any total."""
    counts = values
    if not np.isfinite(values).all():
        counts = np.where(np.isnan(values) | np.isinf(values).any(axis=1, keepdims=True), 0.0, values)
    if counts.min() < 0:
        raise InputError(
            f"Counts cannot be negative, but the samples {listing(np.asarray(sample_names)[counts.min(axis=0) < 0])} "
            f"have values down to {counts.min():g}. Set transform (--transform) to 'log2' or 'none'."
        )
    _refuse_empty(counts, sample_names)
    if _are_cells(counts):
        return _cells(values, counts, design)
    return _bulk(values, counts, design, sample_names)


def _bulk(values: Array, counts: Array, design: Design, sample_names: Sequence[str]) -> Prepared:
    """The filter of Chen, Lun and Smyth (2016, F1000Research 5:1438), TMM, and log2 counts per million."""
    totals, group = counts.sum(axis=0), _smallest_group(design)
    needed = int(np.ceil(min(group, 10 + 0.7 * (group - 10)) - _ROUNDING))
    enough = counts >= 10 * totals / np.median(totals) - _ROUNDING
    kept = (enough.sum(axis=1) >= needed) & (counts.sum(axis=1) >= 15 - _ROUNDING)
    filtered = _say_filter(kept, f"about 10 counts in {needed:,} samples, and 15 in all")
    counts = counts[kept]
    _refuse_empty(counts, sample_names)
    totals, factors = counts.sum(axis=0), tmm_factors(counts)
    sizes = totals * factors
    prior = _PRIOR_COUNT * sizes / sizes.mean()
    text = (
        f"{filtered} Normalised by TMM (library sizes {totals.min():,.0f} to {totals.max():,.0f}, factors "
        f"{factors.min():.2f} to {factors.max():.2f}), and took log2 counts per million."
    )
    info = {"library_sizes": totals, "norm_factors": factors}
    logs = _log2(values, prior, (sizes + 2 * prior) / 1e6)
    return Prepared(logs, "counts", {_LOW: ~kept}, info=info, notes=[Note(text)])


def _cells(values: Array, counts: Array, design: Design) -> Prepared:
    """Few features reach 10 counts in a cell, and TMM between two cells is mostly noise."""
    needed = max(10, int(np.ceil(0.05 * _smallest_group(design) - _ROUNDING)))
    kept = np.count_nonzero(counts, axis=1) >= needed
    filtered = _say_filter(kept, f"a count in {needed:,} cells")
    sizes, balanced = counts.sum(axis=0), ""
    if design.groups is not None:
        # A few strongly induced features would otherwise make all the others look repressed.
        labels, group = np.unique(design.groups, return_inverse=True)
        sizes *= tmm_factors(counts @ np.eye(len(labels))[group])[group]
        balanced = ", balanced the groups by TMM"
    text = (
        f"The samples look like single cells. {filtered} Scaled each cell to the median total{balanced}, and "
        "took log2(1 + count), which understates the fold changes of features with low counts."
    )
    sizes /= np.median(sizes)
    return Prepared(_log2(values, sizes, sizes), "counts", {_LOW: ~kept}, notes=[Note(text)])


def _are_cells(counts: Array) -> bool:
    """Many samples, with either tiny counts (UMIs) or mostly zeros even in the features that are expressed."""
    if counts.shape[1] < 50:
        return False
    detected = np.count_nonzero(counts, axis=1)
    expressed = detected[detected >= 0.1 * counts.shape[1]]
    tiny = np.count_nonzero(counts > 5) < detected.sum() / 2
    return bool(tiny or expressed.sum() <= 0.5 * expressed.size * counts.shape[1])


def _smallest_group(design: Design) -> float:
    """One over the largest leverage, which extends the size of the smallest group to any design."""
    return float(1 / np.square(design.basis).sum(axis=1).max())


def _say_filter(kept: Array, rule: str) -> str:
    if not kept.any():
        raise InputError(
            f"No feature has {rule}, so these counts are too low to test. If they are not counts, set "
            "transform (--transform) to 'log2' or 'none'."
        )
    return f"Kept the {kept.sum():,} of {len(kept):,} features with {rule}."


def _refuse_empty(counts: Array, sample_names: Sequence[str]) -> None:
    empty = ~counts.any(axis=0)
    if empty.any():
        raise InputError(
            f"The samples {listing(np.asarray(sample_names)[empty])} have no counts in any expressed feature, "
            "so they cannot be normalised. Remove them."
        )


def _log2(values: Array, prior: Array, sizes: Array) -> Array:
    out = values + prior
    out /= sizes
    return np.log2(out, out=out, where=np.isfinite(out))
