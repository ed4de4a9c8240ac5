"""The first step: build the design, prepare the values, and find the features that cannot be tested."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.contracts.method import Method
from transposable_core.contracts.results import Note
from transposable_core.design.formula import Contrast, Model, build_model
from transposable_core.errors import InputError
from transposable_core.prepare.choice import AUTO
from transposable_core.runner import screening
from transposable_core.runner.absent import empty_samples, model_without, only_in_one_group
from transposable_core.runner.early_limits import check_before_reading
from transposable_core.runner.quality_step import check_samples, for_all_samples, grouping_of
from transposable_core.runner.sharing import NOTHING_SHARED, Shared
from transposable_core.runner.transform_step import Prepared, TransformChoice, run_transform
from transposable_core.runner.workspace import Workspace
from transposable_core.storage import statuses
from transposable_core.storage import values as stored
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.arrays import pad, take
from transposable_core.storage.fingerprints import take_fingerprint
from transposable_core.storage.raw import features_left_in_raw
from transposable_core.storage.record import findings, to_json

if TYPE_CHECKING:
    from anndata import AnnData


def run_design(
    adata: AnnData,
    formula: str | None,
    contrast: Contrast,
    *,
    key: str,
    layer: str | None,
    transform: TransformChoice,
    drop_missing: bool,
    diagnose: bool = True,
    methods: Iterable[Method] = (),
    shared: Shared = NOTHING_SHARED,
) -> Workspace:
    """Start an analysis.

    Args:
        diagnose: Whether to check the quality of the samples.
        methods: Those that are to follow. If one cannot take the study, that is said before any work.
        shared: What other contrasts of the same call have worked out.
    """
    if not isinstance(key, str) or not key:
        raise InputError(f"The key must be some text, not {key!r}.")
    if 0 in adata.shape:
        raise InputError(f"The object has {adata.n_vars} features and {adata.n_obs} samples: nothing to test.")
    model = build_model(formula, contrast, adata.obs, drop_missing=drop_missing)
    matrix = stored.stored_matrix(adata, layer)
    check_before_reading(methods, model.design, matrix)
    raw = shared.once(_dense, adata, layer)
    empty = empty_samples(raw, model, transform)
    if empty.any():
        model = model_without(empty, formula, contrast, adata.obs, drop_missing)
    design = model.design

    given = shared.once(_of_samples, raw, model.samples)
    prepared = run_transform(transform, given, design, adata, layer, model.samples, shared)
    result = prepared.result
    unit, values = shared.once(_in_safe_units, result.data)
    features = _features(values, model, result.skipped, adata, shared)
    usable = (features["status"] == statuses.OK).to_numpy()
    copies = screening.duplicate_notes(given, usable, adata.obs_names[model.samples])
    notes = [*model.notes, *features_left_in_raw(adata, layer), *result.notes, *copies]

    quality = None
    if diagnose:
        sheet = adata.obs[model.samples]
        grouping = grouping_of(sheet, model.factor, design.groups)
        quality, warnings = check_samples(given, prepared, usable, design, sheet, grouping, shared)
        quality = for_all_samples(quality, model.samples, empty, adata.obs_names)
        notes += warnings

    everything = np.ones(adata.n_vars, dtype=bool)
    full = raw if values is given else pad(values, everything, model.samples)
    fingerprint, digests = shared.once(take_fingerprint, raw)
    asked = AUTO if transform.method is None else transform.method.name
    options = {"layer": layer, "transform": asked, "drop_missing": bool(drop_missing)}
    return Workspace(adata, Analysis(key), read_only(full), raw, shared).then(
        "design",
        {"options": options, **_record(model, prepared, notes), "unit": unit, "fingerprint": fingerprint},
        design=pad(design.matrix, model.samples),
        groups=None if design.groups is None else pad(design.groups, model.samples, fill=0),
        features=features,
        quality=quality,
        **digests,
        prepared=None if full is raw else full.T,
        weights=None if result.weights is None else pad(result.weights, everything, model.samples).T,
        size_factors=None if result.size_factors is None else pad(result.size_factors, model.samples),
    )


def _dense(adata: AnnData, layer: str | None) -> Array:
    return stored.dense_values(stored.stored_matrix(adata, layer))


def _of_samples(raw: Array, samples: Array) -> Array:
    return read_only(take(raw, np.ones(len(raw), dtype=bool), samples))


def _in_safe_units(values: Array) -> tuple[float, Array]:
    unit = screening.unit_of(values)
    return unit, values if unit == 1 else values / unit


def _features(
    values: Array, model: Model, skipped: Mapping[str, Array], adata: AnnData, shared: Shared
) -> pd.DataFrame:
    """The table of the features' statuses and means. At least one can be tested."""
    sums, doubtful = shared.once(screening.quick_look, values, model.design.basis)
    # A sum is NaN if its feature lacks a value.
    one_sided = only_in_one_group(values, model, adata.obs) if np.isnan(sums).any() else {}
    features = screening.screen(values, model.design, {**skipped, **one_sided}, sums, doubtful)
    if not (features["status"] == statuses.OK).any():
        counts = features["status"].value_counts()
        raise InputError("No feature can be tested: " + ", ".join(f"{n:,} {s}" for s, n in counts.items()) + ".")
    features.index = adata.var_names
    return features


def _record(model: Model, prepared: Prepared, notes: list[Note]) -> dict[str, Any]:
    """What is stored about the model and the transform."""
    design = model.design
    reads = prepared.step.columns_read()
    return {
        "formula": model.formula,
        "coefficients": model.coefficients,
        "contrast": to_json(design.contrast.tolist()),
        "comparison": model.comparison,
        "factor": model.factor,
        "levels": model.levels,
        "transform": prepared.step.method.name,
        "transform_step": prepared.step.identity(),
        "transform_description": prepared.result.description,
        "from_counts": prepared.result.size_factors is not None,
        "reads": {**reads, "obs": [*model.columns, *reads["obs"]]},
        **findings({**prepared.result.info, "n_samples": design.n_samples, "df": design.df}, notes),
    }
