"""Find out whether an object has changed since one of its analyses was run, and say so."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError, TransposableWarning, listing
from transposable_core.storage import fingerprints, staleness_of_format_1
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.values import stored_matrix

if TYPE_CHECKING:
    from anndata import AnnData


def with_column_digests(record: Mapping[str, Any], adata: AnnData) -> dict[str, Any]:
    """A step's record, with a digest beside each column that it `reads` in `obs` and `var`."""
    reads = {
        slot: {name: fingerprints.column_digest(_named(getattr(adata, slot), name)[0]) for name in names}
        for slot, names in record.get("reads", {}).items()
    }
    return {**record, "reads": reads}


def stale_warnings(adata: AnnData, analysis: Analysis) -> list[str]:
    """A sentence if the analysis no longer describes the object; otherwise none.

    Results stay true for a subset of the features, in any order and under any names.
    """
    what = _change(adata, analysis, _quick_values(adata, analysis))
    return [] if what is None else [f"{_was_run_on(analysis, what)}, so it is stale. Run analyze() again."]


def warn_if_stale(adata: AnnData, analysis: Analysis, stacklevel: int) -> None:
    """Warn someone who reads a stale analysis. `stacklevel` counts from the caller, as in `warnings.warn`."""
    for text in stale_warnings(adata, analysis):
        warnings.warn(text, TransposableWarning, stacklevel=stacklevel + 1)


def check_resumable(adata: AnnData, analysis: Analysis, values: Array) -> None:
    """Refuse to build on an analysis unless the object is as it was. `values` is its input, features by samples."""
    if _is_format_1(analysis):
        what = staleness_of_format_1.change(adata, analysis, values.T, features_count=True)
    else:
        what = _moved_axis(analysis) or _change(adata, analysis, values.T, in_full=True)
    if what is not None:
        raise InputError(
            f"{_was_run_on(analysis, what)}, so it is stale: a fit does not carry over to a subset or to "
            "changed data. Run analyze() or set_design() again."
        )


def has_other_features(adata: AnnData, analysis: Analysis) -> bool:
    """Whether features have been left out since the run, so that its FDR is that of a larger set."""
    if _is_format_1(analysis):
        return fingerprints.format_1_names(adata.var_names) != analysis.design.fingerprint["features"]
    return not has_all_features(analysis)


def has_all_features(analysis: Analysis) -> bool:
    """Whether an analysis of format 2 or later still has every feature that it was run on, in any order."""
    return _original_order(analysis, "var") is not None


def _was_run_on(analysis: Analysis, what: str) -> str:
    return f"The analysis {analysis.key!r} was run on other {what} than this object now has"


def _is_format_1(analysis: Analysis) -> bool:
    return "feature_digests" not in analysis.arrays


def _quick_values(adata: AnnData, analysis: Analysis) -> Any | None:
    """The analysed matrix, unless it is on disk or has been removed, which changes no result."""
    try:
        matrix = None if adata.isbacked else stored_matrix(adata, analysis.design.layer)
    except InputError:
        return None
    if isinstance(matrix, np.ma.MaskedArray):
        return np.ma.filled(matrix.astype(float), np.nan)
    is_in_memory = isinstance(matrix, np.ndarray) or sparse.issparse(matrix)
    return matrix if is_in_memory and matrix.dtype.kind in "biuf" else None  # type: ignore[union-attr]


def _change(adata: AnnData, analysis: Analysis, matrix: Any | None, *, in_full: bool = False) -> str | None:
    """What differs from the time of the run, if anything does. `matrix` is samples by features."""
    if _is_format_1(analysis):
        return staleness_of_format_1.change(adata, analysis, matrix, features_count=False)
    if _original_order(analysis, "obs") is None:
        return "samples"
    if columns := _changed_columns(adata, analysis):
        return f"labels in {listing(columns)}"
    if matrix is not None and not _has_same_values(analysis, matrix, in_full):
        return "values"
    return None


def _positions(analysis: Analysis, slot: str) -> tuple[Array, int]:
    """Where each sample (`obs`) or feature (`var`) stood in the run, and how many there were."""
    role, count = ("sample_positions", "n_samples") if slot == "obs" else ("feature_digests", "n_features")
    return np.asarray(analysis.arrays[role])[:, fingerprints.POSITION], analysis.design.fingerprint[count]


def _original_order(analysis: Analysis, slot: str) -> Array | None:
    """The order that puts an axis back as it was in the run; None if it has lost or gained members."""
    positions, count = _positions(analysis, slot)
    order = np.argsort(positions, kind="stable")
    return order if np.array_equal(positions[order], np.arange(count)) else None


def _moved_axis(analysis: Analysis) -> str | None:
    for slot, what in {"obs": "samples", "var": "features"}.items():
        positions, count = _positions(analysis, slot)
        if not np.array_equal(positions, np.arange(count)):
            return what if _original_order(analysis, slot) is None else f"{what} in each place"
    return None


def _changed_columns(adata: AnnData, analysis: Analysis) -> list[str]:
    changed = []
    for slot in ("obs", "var"):
        reads = [item for step in analysis.steps.values() for item in step.get("reads", {}).get(slot, {}).items()]
        order = _original_order(analysis, slot) if reads else None
        if order is None:
            continue
        table = getattr(adata, slot)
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
