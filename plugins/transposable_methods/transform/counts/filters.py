"""Which features have enough counts to be tested."""

from dataclasses import dataclass

import numpy as np

from transposable_core import Array, Design, InputError

# Past this many samples in the smallest group, only this share of the further ones need enough counts.
_LARGE_GROUP = 10
_SHARE_OF_FURTHER_SAMPLES = 0.7
# A feature must be seen in this many cells, and in this share of the smallest group's number.
_FEWEST_DETECTIONS = 10
_SHARE_OF_CELLS = 0.05
# A value that lies on a threshold must pass it, whatever the rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Filtered:
    """A mask of the features kept, and the sentence that says why."""

    kept: Array
    sentence: str


def filter_bulk(counts: Array, sizes: Array, design: Design, min_count: float, min_total_count: float) -> Filtered:
    """The filter of Chen, Lun and Smyth (2016, F1000Research 5:1438), for libraries of those sizes."""
    group = _smallest_group(design)
    needed = _round_up(min(group, _LARGE_GROUP + _SHARE_OF_FURTHER_SAMPLES * (group - _LARGE_GROUP)))
    enough = counts >= min_count * sizes / np.median(sizes) - _ROUNDING
    kept = (enough.sum(axis=1) >= needed) & (counts.sum(axis=1) >= min_total_count - _ROUNDING)
    return _filtered(kept, f"about {min_count:g} counts in {needed:,} samples, and {min_total_count:g} in all")


def filter_cells(detected: Array, design: Design, min_detected: int | None) -> Filtered:
    """Few features reach many counts in a cell, so this asks only that they be seen in enough cells."""
    needed = min_detected
    if needed is None:
        needed = max(_FEWEST_DETECTIONS, _round_up(_SHARE_OF_CELLS * _smallest_group(design)))
    return _filtered(detected >= needed, f"a count in {needed:,} cells")


def _smallest_group(design: Design) -> float:
    """One over the largest leverage, which extends the size of the smallest group to any design."""
    return float(1 / np.square(design.basis).sum(axis=1).max())


def _round_up(value: float) -> int:
    return int(np.ceil(value - _ROUNDING))


def _filtered(kept: Array, rule: str) -> Filtered:
    if not kept.any():
        raise InputError(
            f"No feature has {rule}, so these counts are too low to test. If they are not counts, set "
            "transform (--transform) to 'log2' or 'none'."
        )
    return Filtered(kept, f"Kept the {kept.sum():,} of {len(kept):,} features with {rule}.")
