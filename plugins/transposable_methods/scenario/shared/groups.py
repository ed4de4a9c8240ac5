"""Split real samples into two made-up groups, which may follow a batch and keep each donor's samples together."""

from typing import Any

import numpy as np
import pandas as pd

from transposable_core import Array, InputError
from transposable_methods.numerics.option_checks import check_range
from transposable_methods.scenario.shared.real_data import at_level, check_labelled, labels_of

BALANCED = 0.5
_FEWEST_IN_A_GROUP = 2


def made_up_groups(
    rng: np.random.Generator,
    sheet: pd.DataFrame,
    n_samples: int,
    *,
    batch: str | None,
    batch_level: Any,
    confounding: float,
    block: str | None = None,
) -> tuple[Array, Array]:
    """The positions of the samples drawn, in the sheet's order, and a mask of those among them that are treated.

    Half come from the batch, unless it or the other samples are too few. Of its blocks the share `confounding` is
    treated, and of the others the opposite share. Whole blocks may add up to fewer than `n_samples`.
    """
    check_range(0, 1, confounding=confounding)
    if batch is None and (confounding != BALANCED or batch_level is not None):
        raise InputError(
            "Confounding needs batch=, the column of the sample sheet that holds a known batch.", options=["batch"]
        )
    inside = np.zeros(len(sheet), dtype=bool) if batch is None else _in_batch(sheet, batch, batch_level)
    blocks = _blocks(sheet, block)
    sizes = np.bincount(blocks)
    n_in_batch = np.bincount(blocks, inside)
    if (split := (n_in_batch > 0) & (n_in_batch < sizes)).any():
        name = labels_of(sheet, str(block))[split[blocks]][0]
        raise InputError(
            f"The {block} {str(name)!r} lies in more than one {batch}, so its group cannot follow that. "
            "Leave batch= out, or subset the samples."
        )

    room_inside = int(np.clip(n_samples // 2, n_samples - (~inside).sum(), inside.sum()))
    of_batch = _as_many_as_fit(rng.permutation(np.flatnonzero(n_in_batch > 0)), sizes, room_inside)
    others = _as_many_as_fit(rng.permutation(np.flatnonzero(n_in_batch == 0)), sizes, n_samples - room_inside)
    treated = [*of_batch[: round(confounding * len(of_batch))], *others[round(confounding * len(others)) :]]
    n_drawn = len(of_batch) + len(others)
    if n_drawn < 2 * _FEWEST_IN_A_GROUP:
        raise InputError(
            f"Each group needs two whole blocks of {block!r}, and {n_drawn} fit into {n_samples} samples. "
            "Raise n_samples, or set it to None for all."
        )
    if not _FEWEST_IN_A_GROUP <= len(treated) <= n_drawn - _FEWEST_IN_A_GROUP:
        what = "samples" if block is None else "blocks"
        raise InputError(
            f"confounding={confounding} would treat {len(treated)} of {n_drawn} {what}, and each group needs two."
        )
    columns = np.flatnonzero(np.isin(blocks, [*of_batch, *others]))
    return columns, np.isin(blocks[columns], treated)


def _in_batch(sheet: pd.DataFrame, batch: str, level: Any) -> Array:
    """A mask of the samples in that batch, or in the largest."""
    levels, counts = np.unique(labels_of(sheet, batch), return_counts=True)
    if len(levels) < 2:
        raise InputError(f"Every sample is in the batch {str(levels[0])!r}. Leave batch= out, or use more samples.")
    check_labelled(sheet, batch)
    return at_level(sheet, batch, levels[counts.argmax()] if level is None else level)


def _blocks(sheet: pd.DataFrame, block: str | None) -> Array:
    """Each sample's block, as a code. Without a column, each is a block of its own."""
    if block is None:
        return np.arange(len(sheet))
    labels = labels_of(sheet, block)
    check_labelled(sheet, block)
    return np.unique(labels, return_inverse=True)[1]


def _as_many_as_fit(blocks: Array, sizes: Array, room: int) -> list[int]:
    taken = []
    for block in blocks:
        if sizes[block] <= room:
            taken.append(block)
            room -= sizes[block]
    return taken
