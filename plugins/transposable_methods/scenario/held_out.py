"""A real contrast, scored against the samples that were not analysed."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

import transposable_core as tx
from transposable_methods.numerics.option_checks import check_whole
from transposable_methods.scenario.shared.real_data import (
    at_level,
    check_labelled,
    chosen_samples,
    labels_of,
    load_experiment,
)
from transposable_methods.scenario.shared.simulation import FEWEST_FEATURES, some_rows

# A group has at least this many samples in the draw, and as many in the rest.
_FEWEST = 2


@tx.method("scenario")
def held_out(
    rng: np.random.Generator,
    *,
    data: Any = None,
    samples: Any = None,
    contrast: Any = None,
    design: str | None = None,
    subset: Any = None,
    block: str | None = None,
    n_samples: int | None = None,
    n_features: int | None = None,
    layer: str | None = None,
    transform: str = "auto",
) -> tx.Simulation:
    """Some samples of two real groups; a call is wrong if all the other samples differ the other way.

    Workflows get the values as they are, counts and missing cells included. False calls point the wrong
    way half of the time, so an FDR of 0.1 allows a share of about 0.05.

    Args:
        data: A path, `bladder` or `golub`, an experiment, an AnnData, or a table or array of features
            by samples. By default the Golub study, with AML against ALL.
        samples: The sample sheet of a path, table or array.
        contrast: `COLUMN:LEVEL:REFERENCE`, or those three in a tuple as in `analyze`.
        design: The formula, for the workflows and for the held-out samples; by default the contrast's column.
        subset: The samples to use, as `COLUMN:LEVEL` or a dict of such pairs.
        block: A column, such as the donor, whose samples are drawn or held out together.
        n_samples: The number to analyse, half from each group; by default as many as the smaller group has.
        n_features: The number of features to draw; by default all.
        layer: As in `analyze`.
        transform: As in `analyze`.
    """
    if data is None:
        data = "golub"
        contrast = contrast or ("leukemia", "AML", "ALL")
    contrast = _parsed(contrast)
    column, level, reference = contrast
    design = design or f"~ `{column}`"
    source = load_experiment(data, samples)
    sheet = source.col_data
    groups = np.column_stack([at_level(sheet, column, each) for each in (level, reference)])
    groups &= chosen_samples(sheet, subset)[:, None]
    blocks = np.arange(len(sheet))
    if block is not None:
        blocks = labels_of(sheet, block)
        check_labelled(sheet[groups.any(axis=1)], block)
    drawn = _draw(rng, groups, blocks, _group_size(groups, n_samples))
    rest = groups.any(axis=1) & ~drawn

    rows = np.arange(source.shape[0])
    if n_features is not None:
        check_whole(FEWEST_FEATURES, len(rows), n_features=n_features)
        rows = some_rows(rng, len(rows), n_features)
    truth, chosen_transform = _difference(source[rows, rest], design, contrast, layer, transform)
    text = f"Each draw analyses {drawn.sum()} samples, and scores the calls' directions against the other {rest.sum()}."
    return tx.Simulation(
        source[rows, drawn].layer(layer or "X").to_numpy().astype(float),
        sheet[drawn].copy(),
        truth,
        design=design,
        contrast=contrast,
        features=source.row_data.iloc[rows].copy(),
        transform=chosen_transform,
        held_out=True,
        notes=[tx.Note(text)],
    )


def _parsed(contrast: Any) -> tuple[str, str, str]:
    parts = contrast.split(":") if isinstance(contrast, str) else contrast
    if not isinstance(parts, Sequence) or len(parts) != 3 or str(parts[1]) == str(parts[2]):
        raise tx.InputError(
            f"contrast must name a column and two of its levels, as in 'group:treated:control', not {contrast!r}."
        )
    return str(parts[0]), str(parts[1]), str(parts[2])


def _group_size(groups: tx.Array, n_samples: int | None) -> int:
    """The number to draw from each group, given a mask of samples by the two groups."""
    smaller = int(groups.sum(axis=0).min())
    if smaller < 2 * _FEWEST:
        raise tx.InputError(
            f"Each group needs {2 * _FEWEST} samples, {_FEWEST} to analyse and {_FEWEST} to hold out, and one has "
            f"{smaller}. The scenario 'planted' needs fewer."
        )
    if n_samples is None:
        return smaller // 2
    check_whole(2 * _FEWEST, 2 * (smaller - _FEWEST), n_samples=n_samples)
    if n_samples % 2:
        raise tx.InputError(f"n_samples must be even, since half come from each group, not {n_samples}.")
    return n_samples // 2


def _draw(rng: np.random.Generator, groups: tx.Array, blocks: tx.Array, size: int) -> tx.Array:
    """A mask of whole blocks, taken in random order as long as neither group gets more than `size` samples."""
    members = pd.DataFrame(groups).groupby(blocks).sum()
    members = members.iloc[rng.permutation(len(members))]
    # Blocks that hold both groups go first, or one full group would bar them from the other.
    members = members.iloc[np.argsort(~members.to_numpy().all(axis=1), kind="stable")]
    taken = []
    counts = np.zeros(2, dtype=int)
    for label, held in zip(members.index, members.to_numpy(), strict=True):
        if (counts + held <= size).all():
            taken.append(label)
            counts += held
    if counts.min() < _FEWEST:
        raise tx.InputError(f"Whole blocks do not fit into {size} samples a group. Raise n_samples.")
    return np.isin(blocks, taken) & groups.any(axis=1)


def _difference(
    rest: tx.TransposableExperiment, design: str, contrast: tuple[str, str, str], layer: str | None, transform: Any
) -> tuple[tx.Array, Any]:
    """Each feature's centred difference, or zero where it is unknown; and the transform that was used."""
    with warnings.catch_warnings():
        # Only the signs are used, and each workflow gives its own warnings about the samples that it gets.
        warnings.simplefilter("ignore", tx.TransposableWarning)
        rest.analyze(design, contrast=contrast, workflow="moderated", layer=layer, transform=transform)
        tested = rest.results()["p_value"].notna().to_numpy()
        chosen = rest.steps()["design"]["transform"] if transform == "auto" else transform
        # A feature that was filtered out here may pass the filter in the draw, and needs a direction too.
        logged = tx.TransposableExperiment.from_frame(rest.layer("prepared").to_pandas(), col_data=rest.col_data)
        logged.analyze(design, contrast=contrast, workflow="moderated", transform="none")
    difference = logged.results()["log_fc"].to_numpy()
    return np.nan_to_num(difference - np.nanmedian(difference[tested])), chosen
