"""Find out whether an object has changed since one of its analyses was run, and say so.

There is one rule: an analysis is stale once its samples, the labels that it read, or its values are not what they were.
A level's analysis is also stale once the same is true of the samples and labels that the level was taken from.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError, TransposableWarning, listing
from transposable_core.storage import fingerprints, migration
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.values import dense_values, in_memory, stored_matrix

if TYPE_CHECKING:
    from anndata import AnnData


def column_digests(table: pd.DataFrame, names: Iterable[str]) -> dict[str, str]:
    """A digest of each of some columns of `obs` or `var`."""
    return {name: fingerprints.column_digest(_named(table, name)[0]) for name in names}


def with_column_digests(record: Mapping[str, Any], adata: AnnData) -> dict[str, Any]:
    """A step's record, with a digest beside each column that it `reads` in `obs` and `var`."""
    reads = {slot: column_digests(getattr(adata, slot), names) for slot, names in record.get("reads", {}).items()}
    return {**record, "reads": reads}


def stale_warnings(*analyses: Analysis) -> list[str]:
    """A sentence for each analysis, or run of levels, that no longer describes the object.

    Results stay true for a subset of the features, in any order and under any names.
    """
    sentences = []
    same_values: dict[int, bool] = {}
    for analysis in analyses:
        level = analysis.level
        what = (level and level.change) or _change(analysis, _quick_values(analysis), same_values)
        if what is not None and level is not None:
            sentences.append(
                f"The analyses of each {level.by} were run on other {what} than this object now has, "
                "so they are stale. Run analyze_each() again."
            )
        elif what is not None:
            call = "variance_shares" if analysis.has("shares") else "analyze"
            sentences.append(f"{_was_run_on(analysis, what)}, so it is stale. Run {call}() again.")
    return list(dict.fromkeys(sentences))


def warn_if_stale(*analyses: Analysis, stacklevel: int) -> None:
    """Warn someone who reads stale analyses. `stacklevel` counts from the caller, as in `warnings.warn`."""
    for text in stale_warnings(*analyses):
        warnings.warn(text, TransposableWarning, stacklevel=stacklevel + 1)


def check_resumable(analysis: Analysis, values: Array) -> None:
    """Refuse to build on an analysis unless its data is as it was. `values` is its input, features by samples."""
    level = analysis.level
    if level is not None and level.change is not None:
        what: str | None = level.change
    elif _is_format_1(analysis):
        what = migration.change_in_format_1(analysis, values, features_count=True)
    else:
        what = _moved_axis(analysis) or _change(analysis, values.T, {}, in_full=True)
    if what is not None:
        raise InputError(
            f"{_was_run_on(analysis, what)}, so it is stale: a fit does not carry over to a subset or to "
            f"changed data. Run {'analyze() or set_design()' if level is None else 'analyze_each()'} again."
        )


def change_of_source(adata: AnnData, source: Mapping[str, Any], positions: Array | None) -> str | None:
    """What differs in the samples that some levels were taken from, given where each stood at the time.

    Their values play no part. The levels keep their own, and cells are often normalised afterwards.
    """
    sheet = in_memory(adata.obs)
    if positions is None:
        is_same = migration.label_counts(sheet, source["columns"]) == source["label_counts"]
        return None if is_same else "samples or labels"
    if (order := _original_order(positions, source["n_samples"])) is None:
        return "samples"
    columns = _changed_columns(sheet, order, source["reads"].items())
    return f"labels in {listing(columns)}" if columns else None


def has_other_features(analysis: Analysis) -> bool:
    """Whether features have been left out since the run, so that its FDR is that of a larger set."""
    if _is_format_1(analysis):
        return not migration.has_features_of_format_1(analysis)
    return _original_order(*_positions(analysis, "var")) is None


def _was_run_on(analysis: Analysis, what: str) -> str:
    name = repr(analysis.key) if analysis.level is None else f"of {analysis.level.by} {analysis.level.name!r}"
    return f"The analysis {name} was run on other {what} than this object now has"


def _is_format_1(analysis: Analysis) -> bool:
    return "feature_digests" not in analysis.arrays


def _quick_values(analysis: Analysis) -> Any | None:
    """The analysed matrix, unless it is on disk or has been removed, which changes no result."""
    adata = analysis.adata
    try:
        matrix = None if adata.isbacked else stored_matrix(adata, analysis.design.layer)
    except InputError:
        return None
    if isinstance(matrix, np.ma.MaskedArray):
        return np.ma.filled(matrix.astype(float), np.nan)
    is_in_memory = isinstance(matrix, np.ndarray) or sparse.issparse(matrix)
    return matrix if is_in_memory and matrix.dtype.kind in "biuf" else None  # type: ignore[union-attr]


def _change(
    analysis: Analysis, matrix: Any | None, same_values: dict[int, bool], *, in_full: bool = False
) -> str | None:
    """What differs from the time of the run, if anything does.

    Args:
        matrix: The values now, samples by features.
        same_values: Verdicts so far, by the array of digests, which the contrasts of one call share.
    """
    adata = analysis.adata
    if _is_format_1(analysis):
        is_read = matrix is not None and adata.n_obs * adata.n_vars <= fingerprints.QUICK_VALUES
        return migration.change_in_format_1(analysis, dense_values(matrix) if is_read else None, features_count=False)
    columns = []
    for slot in ("obs", "var"):
        reads = [item for step in analysis.steps.values() for item in step.get("reads", {}).get(slot, {}).items()]
        order = _original_order(*_positions(analysis, slot)) if reads or slot == "obs" else None
        if order is not None:
            columns += _changed_columns(getattr(adata, slot), order, reads)
        elif slot == "obs":
            return "samples"
    if columns:
        return f"labels in {listing(columns)}"
    digests = id(analysis.arrays["feature_digests"])
    if digests not in same_values:
        same_values[digests] = matrix is None or _has_same_values(analysis, matrix, in_full)
    return None if same_values[digests] else "values"


def _positions(analysis: Analysis, slot: str) -> tuple[Array, int]:
    """Where each sample (`obs`) or feature (`var`) stood in the run, and how many there were."""
    role, count = ("sample_positions", "n_samples") if slot == "obs" else ("feature_digests", "n_features")
    return np.asarray(analysis.arrays[role])[:, fingerprints.POSITION], analysis.design.fingerprint[count]


def _original_order(positions: Array, count: int) -> Array | None:
    """The order that puts an axis back as it was in the run; None if it has lost or gained members."""
    order = np.argsort(positions, kind="stable")
    return order if np.array_equal(positions[order], np.arange(count)) else None


def _moved_axis(analysis: Analysis) -> str | None:
    for slot, what in {"obs": "samples", "var": "features"}.items():
        positions, count = _positions(analysis, slot)
        if not np.array_equal(positions, np.arange(count)):
            return what if _original_order(positions, count) is None else f"{what} in each place"
    return None


def _changed_columns(table: pd.DataFrame, order: Array, reads: Iterable[tuple[str, str]]) -> list[str]:
    changed = []
    for name, digest in dict.fromkeys(reads):
        # A column that was only renamed is still there, under another name.
        candidates = _named(table, name) or [values for _, values in table.items()]
        if not any(_has_digest(values.iloc[order], digest) for values in candidates):
            changed.append(name)
    return changed


def _named(table: pd.DataFrame, name: str) -> list[pd.Series]:
    return [table.iloc[:, index] for index, label in enumerate(table.columns) if str(label) == name]


def _has_digest(values: pd.Series, digest: str) -> bool:
    try:
        return fingerprints.column_digest(values) == digest
    except TypeError:  # A column of lists cannot have been a column of labels.
        return False


def _has_same_values(analysis: Analysis, matrix: Any, in_full: bool) -> bool:
    positions, _ = _positions(analysis, "obs")
    stored = np.asarray(analysis.arrays["feature_digests"])
    # A sparse matrix's size is its number of stored values.
    if in_full or matrix.size <= fingerprints.QUICK_VALUES:
        return np.array_equal(fingerprints.feature_digests(matrix, positions), stored[:, fingerprints.ALL_SAMPLES])
    some = np.flatnonzero(positions % analysis.design.fingerprint["stride"] == 0)
    digests = fingerprints.feature_digests(matrix[some], positions[some])
    return np.array_equal(digests, stored[:, fingerprints.SOME_SAMPLES])
