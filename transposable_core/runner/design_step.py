"""The first step: build the design, prepare the values, and find the features that cannot be tested."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.contracts.design import Design
from transposable_core.contracts.method import Method
from transposable_core.contracts.results import Note
from transposable_core.design.formula import Contrast, build_model
from transposable_core.errors import InputError, listing
from transposable_core.prepare.choice import AUTO
from transposable_core.runner.absent import empty_samples, model_without, only_in_one_group
from transposable_core.runner.early_limits import check_before_reading
from transposable_core.runner.quality_step import check_samples, for_all_samples, grouping_of
from transposable_core.runner.sharing import Shared
from transposable_core.runner.transform_step import TransformChoice, run_transform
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
    shared: Shared | None = None,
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
    shared = shared or Shared()
    raw = shared.dense(matrix)
    empty = empty_samples(raw, model, transform)
    if empty.any():
        model = model_without(empty, formula, contrast, adata.obs, drop_missing)
    everything = np.ones(adata.n_vars, dtype=bool)
    design = model.design
    given = read_only(take(raw, everything, model.samples))
    names = adata.obs_names[model.samples]
    transformed = run_transform(transform, given, design, adata, layer, model.samples, shared)
    step = transformed.step
    prepared = transformed.result
    unit = _unit(prepared.data)
    values = prepared.data if unit == 1 else prepared.data / unit
    features = _screen(values, design, {**prepared.skipped, **only_in_one_group(values, model, adata.obs)})
    features.index = adata.var_names
    usable = (features["status"] == statuses.OK).to_numpy()
    if not usable.any():
        counts = features["status"].value_counts()
        raise InputError("No feature can be tested: " + ", ".join(f"{n:,} {s}" for s, n in counts.items()) + ".")
    notes = [*model.notes, *features_left_in_raw(adata, layer), *prepared.notes, *_duplicates(given, usable, names)]
    quality = None
    if diagnose:
        sheet = adata.obs[model.samples]
        grouping = grouping_of(sheet, model.factor, design.groups)
        quality, warnings = check_samples(given, transformed, usable, design, sheet, grouping)
        quality = for_all_samples(quality, model.samples, empty, adata.obs_names)
        notes += warnings
    full = raw if values is given else pad(values, everything, model.samples)
    asked = AUTO if transform.method is None else transform.method.name
    fingerprint, digests = take_fingerprint(raw)
    reads = step.columns_read()
    record = {
        "options": {"layer": layer, "transform": asked, "drop_missing": bool(drop_missing)},
        "formula": model.formula,
        "coefficients": model.coefficients,
        "contrast": to_json(design.contrast.tolist()),
        "comparison": model.comparison,
        "factor": model.factor,
        "levels": model.levels,
        "transform": step.method.name,
        "transform_step": step.identity(),
        "transform_description": prepared.description,
        "from_counts": prepared.size_factors is not None,
        "unit": unit,
        "fingerprint": fingerprint,
        "reads": {**reads, "obs": [*model.columns, *reads["obs"]]},
        **findings({**prepared.info, "n_samples": design.n_samples, "df": design.df}, notes),
    }
    return Workspace(adata, Analysis(key), read_only(full), raw).then(
        "design",
        record,
        design=pad(design.matrix, model.samples),
        groups=None if design.groups is None else pad(design.groups, model.samples, fill=0),
        features=features,
        quality=quality,
        **digests,
        prepared=None if full is raw else full.T,
        weights=None if prepared.weights is None else pad(prepared.weights, everything, model.samples).T,
        size_factors=None if prepared.size_factors is None else pad(prepared.size_factors, model.samples),
    )


def _unit(values: Array) -> float:
    """A power of two to divide by, for data whose fourth powers would overflow or vanish."""
    some = np.abs(values[:: max(1, len(values) // 200)])
    some = some[np.isfinite(some) & (some > 0)]
    exponent = int(np.round(np.log2(np.median(some)))) if some.size else 0
    return 2.0**exponent if abs(exponent) > 100 else 1.0


def _screen(values: Array, design: Design, skipped: dict[str, Array]) -> pd.DataFrame:
    n_missing = np.isnan(values).sum(axis=1)
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    infinite = np.isinf(low) | np.isinf(high)
    if infinite.any():
        values = np.where(infinite[:, None], 0.0, values)
    fit = design.fit(values)
    reasons = {
        statuses.INFINITE: infinite,
        **skipped,
        statuses.TOO_FEW_VALUES: np.isnan(fit.variance),
        statuses.CONSTANT: low == high,
        statuses.NO_RESIDUAL_VARIANCE: np.sqrt(fit.variance) <= 1e-13 * np.maximum(np.abs(low), np.abs(high)),
    }
    codes = np.select(list(reasons.values()), range(1, len(reasons) + 1), 0)
    total = np.nansum(values, axis=1) if n_missing.any() else values.sum(axis=1)
    with np.errstate(invalid="ignore"):
        mean = np.where(infinite, np.nan, total / (values.shape[1] - n_missing))
    status = pd.Categorical.from_codes(codes, [statuses.OK, *reasons]).remove_unused_categories()
    return pd.DataFrame({"status": status, "mean": mean, "n_missing": n_missing})


def _duplicates(values: Array, usable: Array, names: pd.Index) -> list[Note]:
    """Name samples that are copies of each other."""
    rows = np.flatnonzero(usable)
    if len(rows) < 20:  # too few values to tell a copy from chance
        return []
    some = np.nan_to_num(values[rows[:: max(1, len(rows) // 500)]])
    digest = pd.Series((some * np.cos(np.arange(len(some)))[:, None]).sum(axis=0))
    suspects = np.flatnonzero(digest.duplicated(keep=False))
    groups: dict[bytes, list[str]] = {}
    for index in suspects:
        groups.setdefault(values[rows, index].tobytes(), []).append(str(names[index]))
    copies = [" = ".join(group[:4]) for group in groups.values() if len(group) > 1]
    if not copies:
        return []
    text = f"Some samples are duplicates, with identical values: {listing(copies)}. Keep one of each."
    return [Note(text, warning=True)]
