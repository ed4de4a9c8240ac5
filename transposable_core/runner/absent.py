"""Samples that have no values, and features that have values in one group alone."""

from dataclasses import replace

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.results import Note
from transposable_core.design.formula import Contrast, Model, build_model
from transposable_core.errors import InputError, listing
from transposable_core.metadata.labels import as_factor, column, is_factor
from transposable_core.prepare.guess import guess_scale
from transposable_core.runner.transform_step import TransformChoice
from transposable_core.storage import statuses

# Among fewer features, a sample may well measure zero in all.
_FEWEST_FOR_ALL_ZEROS = 50
_FEATURES_AT_A_GLANCE = 100


def empty_samples(raw: Array, model: Model, transform: TransformChoice) -> Array:
    """A mask of the samples in the design that have no values, and so cannot take part in any test."""
    # The first features nearly always show that no sample is empty, which saves a pass over the data.
    if (np.abs(raw[:_FEATURES_AT_A_GLANCE]) > 0).any(axis=0).all():
        return np.zeros(raw.shape[1], dtype=bool)
    high = np.fmax.reduce(raw, axis=0)
    empty = np.isnan(high)
    if transform.method is None and len(raw) >= _FEWEST_FOR_ALL_ZEROS and (high == 0).any():
        empty |= (high == 0) & (np.fmin.reduce(raw, axis=0) == 0)
    empty &= model.samples
    # If all are empty, the features' statuses say so.
    if not empty.any() or empty.sum() == model.samples.sum():
        return np.zeros_like(empty)
    # A library with no reads has failed, and the transform for counts refuses it by name.
    of_counts = guess_scale(raw[:, model.samples], model.design).transform == "counts"
    return np.zeros_like(empty) if of_counts else empty


def model_without(
    empty: Array, formula: str | None, contrast: Contrast, sheet: pd.DataFrame, drop_missing: bool
) -> Model:
    """The design on the samples that have values."""
    named = f"No values at all in {listing(sheet.index[empty])}"
    try:
        model = build_model(formula, contrast, sheet[~empty], drop_missing=drop_missing)
    except InputError as error:
        raise InputError(f"{named}, and the other samples are not enough. {error}") from error
    samples = ~empty
    samples[~empty] = model.samples
    note = Note(f"{named}, so the tests rest on the other samples.", warning=True)
    return replace(model, samples=samples, notes=[note, *model.notes])


def only_in_one_group(values: Array, model: Model, sheet: pd.DataFrame) -> dict[str, Array]:
    """For each compared group, a status and a mask of the features that have values there and in no other."""
    seen = ~np.isnan(values)
    if model.levels is not None and model.design.groups is not None:
        groups = {level: model.design.groups == side for level, side in zip(model.levels, (1, -1), strict=True)}
    elif model.factor is not None and is_factor(column(sheet, model.factor)):
        labels = as_factor(column(sheet, model.factor))[model.samples]
        groups = {level: (labels == level).to_numpy() for level in labels.unique()}
    else:
        return {}
    present = {level: seen[:, members].any(axis=1) for level, members in groups.items()}
    alone = np.sum(list(present.values()), axis=0) == 1
    return {f"{statuses.ONLY_IN} ({level})": alone & mask for level, mask in present.items()}
