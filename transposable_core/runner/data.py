"""The data of a fit: the values on the methods' scale, with their counts, weights and statuses. Decided once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from transposable_core.contracts.arrays import Array, as_dense, is_sparse, read_only
from transposable_core.contracts.results import Note, Transformed
from transposable_core.contracts.scale import RecordedScale
from transposable_core.design.formula import NamedDesign
from transposable_core.errors import InputError
from transposable_core.registry import get_method
from transposable_core.runner import screening, validation
from transposable_core.runner.call import Call, Once
from transposable_core.runner.compatibility import check_fits, stays_sparse
from transposable_core.runner.options import resolve_pointers
from transposable_core.runner.plan import AUTO, Plan
from transposable_core.runner.scale import guess_scale, last_pseudobulk, recorded_scale
from transposable_core.runner.workspace import Workspace
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.arrays import pad, store_terms, take
from transposable_core.storage.fingerprints import take_fingerprint
from transposable_core.storage.record import findings, to_json
from transposable_core.storage.values import dense_values, features_left_in_raw, sparse_values, stored_matrix

if TYPE_CHECKING:
    from anndata import AnnData

_FEATURES_LOOKED_AT = 100


@dataclass(frozen=True, eq=False)
class Data:
    """The prepared values under one design.

    Attributes:
        values: All features by all samples, with NaN for a sample outside the design.
        given: The same before the transform.
        record: The fields of the design step's record that are about the values.
        arrays: The same of its arrays. Every contrast holds these very objects, which is how they are stored once.
        skipped: The features that the transform left out, by reason.
        screened_for: The contrast that the features' statuses in `arrays` are for.
        for_any_contrast: Whether the transform would give the same for the design's other contrasts.
    """

    adata: AnnData
    values: Array
    given: Array
    record: dict[str, Any]
    arrays: dict[str, Any]
    notes: list[Note]
    skipped: Mapping[str, Array]
    screened_for: NamedDesign
    for_any_contrast: bool

    def start(self, key: str, named: NamedDesign, once: Once) -> Workspace:
        """An analysis of one contrast, with its first step."""
        design = named.design
        comparison = named.comparison
        reads = self.record["reads"]
        record = {
            "formula": named.formula,
            "coefficients": named.coefficients,
            "contrast": design.contrast.tolist(),
            "comparison": comparison.words,
            "compared": comparison.compared,
            "direction": comparison.direction,
            "within": comparison.within,
            "factor": named.factor,
            "levels": comparison.levels,
            **self.record,
            "reads": {**reads, "obs": [*named.columns, *reads["obs"]]},
            **findings(self.record["info"], [*named.notes, *self.notes]),
        }
        groups = None if design.groups is None else pad(design.groups, named.samples, fill=0)
        arrays = {**self.arrays, "groups": groups}
        if design.random:
            record["random"], arrays["design_random"] = store_terms(design.random, named.samples)
        if arrays["features"]["n_missing"].any():
            compared = screening.compared_groups(named, self.adata.obs)
            record["group_sizes"] = {level: int(members.sum()) for level, members in compared.items()}
            # With missing cells, a feature may be able to answer one contrast and not another.
            if named is not self.screened_for:
                values = take(self.values, np.ones(len(self.values), dtype=bool), named.samples)
                arrays["features"] = screening.screen(values, named, self.skipped, self.adata)
        work = Workspace(Analysis(self.adata, key), self.values, self.given, design, once)
        return work.then("design", record, **arrays)


def prepare(adata: AnnData, layer: str | None, named: NamedDesign, plan: Plan, drop_missing: bool) -> Data:
    """Read a layer, transform it, and find the features that cannot be tested."""
    matrix = stored_matrix(adata, layer)
    is_kept_sparse = stays_sparse(plan.methods, matrix)
    raw = sparse_values(matrix) if is_kept_sparse else dense_values(matrix)
    samples = named.samples
    everything = np.ones(adata.n_vars, dtype=bool)
    given = read_only(take(raw, everything, samples))
    decides = plan.transform.method is None
    recorded, notes = recorded_scale(adata, layer, _looked_at(given), named.design, samples, decides=decides)
    call, result, guessed = _transform(adata, layer, given, named, plan, recorded)
    unit = screening.unit_of(result.data)
    values = result.data if unit == 1 else result.data / unit
    features = screening.screen(values, named, result.skipped, adata)

    full = raw if values is given else pad(values, everything, samples)
    fingerprint, digests = take_fingerprint(raw)
    asked = AUTO if plan.transform.method is None else plan.transform.method.name
    record = {
        "options": {"layer": layer, "transform": asked, "drop_missing": drop_missing},
        "transform": call.method.name,
        "transform_step": call.identity(),
        "transform_description": result.description,
        "from_counts": result.size_factors is not None,
        "count_unit": float(result.count_unit),
        "are_cells": False if result.are_cells is None and recorded.bulk else result.are_cells,
        "true_zeros": recorded.true_zeros,
        "scale_step": guessed,
        "checks": [check.identity() for check in plan.checks],
        "reads": call.columns_read(),
        "unit": unit,
        "fingerprint": fingerprint,
        "info": to_json({**result.info, "n_samples": named.design.n_samples, "df": named.design.df}),
    }
    arrays = {
        "design": pad(named.design.matrix, samples),
        "features": features,
        **digests,
        "prepared": None if full is raw else full.T,
        "weights": None if result.weights is None else pad(result.weights, everything, samples).T,
        "size_factors": None if result.size_factors is None else pad(result.size_factors, samples),
    }
    is_held = type(matrix) is np.ndarray or (is_kept_sparse and is_sparse(matrix))
    return Data(
        adata,
        values=raw if full is raw else read_only(full),
        # Once the values have been transformed, an array that the user holds anyway can stand for their copy.
        given=matrix.T if full is not raw and is_held else raw,
        record=record,
        arrays=arrays,
        notes=[*features_left_in_raw(adata, layer), *notes, *result.notes],
        skipped=result.skipped,
        screened_for=named,
        for_any_contrast=result.for_any_contrast,
    )


def _transform(
    adata: AnnData, layer: str | None, values: Array, named: NamedDesign, plan: Plan, recorded: RecordedScale
) -> tuple[Call, Transformed, dict[str, Any] | None]:
    """Run the transform that was asked for, or else the one that the scale calls for, with the record of that guess."""
    design = named.design
    names = read_only(adata.obs_names[named.samples].to_numpy(dtype=str))
    choice = plan.transform
    notes: list[Note] = []
    guessed = None
    if choice.method is None:
        _refuse_summed_logs(adata, layer)
        some = _looked_at(values)
        guess = guess_scale(plan.scale, some, design, recorded, names, adata.var_names)
        if guess.data is not some and some is not values:
            # Something in the values is to be put right, which takes them all.
            return _transform(adata, layer, dense_values(values.T), named, plan, recorded)
        values = values if guess.data is some else read_only(guess.data)
        notes += guess.notes
        guessed = {**plan.scale.identity(), "info": to_json(guess.info)}
        call = replace(choice, options={**guess.options, **choice.options}).call(
            get_method("transform", guess.transform)
        )
    else:
        call = choice.call(choice.method)
    check_fits(call.method, design, values.shape[0], ())
    options = resolve_pointers(call, adata, slice(None), named.samples)
    returned = call.run(values, design, options=options, sample_names=lambda: names, recorded_scale=lambda: recorded)
    result = validation.checked_transformed(call, returned, values)
    return call, replace(result, notes=[*notes, *result.notes]), guessed


def _looked_at(values: Any) -> Array:
    """The values to tell the scale from: all, or of sparse ones some features, from the rarest to the commonest."""
    if not is_sparse(values):
        return values
    ascending = np.argsort(np.diff(values.indptr), kind="stable")
    return read_only(as_dense(values[ascending[:: -max(1, len(ascending) // _FEATURES_LOOKED_AT)]]))


def _refuse_summed_logs(adata: AnnData, layer: str | None) -> None:
    if layer in (None, "X") and (last_pseudobulk(adata) or {}).get("summed_logs"):
        raise InputError(
            "These samples are sums of logged or scaled values, which grow with the number of cells and are no "
            "counts. Run pseudobulk on the layer that holds the counts, or with how='mean'. To test the sums all "
            "the same, set transform.",
            options=["layer", "transform"],
        )
