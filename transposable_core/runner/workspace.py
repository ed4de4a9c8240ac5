"""An analysis together with the data that it is being run on."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from transposable_core.contracts.arrays import Array, as_dense, is_sparse, read_only, row_chunks
from transposable_core.contracts.design import Design
from transposable_core.contracts.results import Covariance
from transposable_core.runner.call import Once
from transposable_core.storage import staleness
from transposable_core.storage.analysis import NOT_STORED, Analysis
from transposable_core.storage.arrays import load_terms, pad, take
from transposable_core.storage.statuses import OK
from transposable_core.storage.values import dense_values, stored_matrix


@dataclass(frozen=True, eq=False)
class Workspace:
    """Gives an analysis in the forms that plugins take.

    Attributes:
        values: The prepared data, all features by all samples.
        given: The same before the transform, in any type of number and any order in memory.
        plain_design: The design as the user gave it.
        layers: What the sphering has just made, of the features `sphered_rows` alone. They are as large as the data,
            so they are padded only by `finished`, and until then the analysis has them as `NOT_STORED`.
        restored: The arrays that the store did not hold, and that were worked out again.
    """

    analysis: Analysis
    values: Array
    given: Array
    plain_design: Design
    once: Once = field(default_factory=Once)
    layers: dict[str, Array] = field(default_factory=dict)
    sphered_rows: Array | None = None
    restored: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of_stored(cls, analysis: Analysis) -> Workspace:
        """Take up a stored analysis as it is, unless the object has changed since."""
        given = dense_values(stored_matrix(analysis.adata, analysis.design.layer))
        staleness.check_resumable(analysis, given)
        values = dense_values(analysis.arrays["prepared"]) if "prepared" in analysis.arrays else given
        return cls(analysis, values, given, stored_design(analysis))

    def then(self, step: str, record: dict[str, Any], **arrays: Any) -> Workspace:
        """With one more step."""
        record = staleness.with_column_digests(record, self.analysis.adata)
        return replace(self, analysis=self.analysis.then(step, record, **arrays))

    def before(self, step: str) -> Workspace:
        """As it was before a step."""
        analysis = self.analysis.before(step)
        return replace(self, analysis=analysis, layers=self.layers if analysis.has("sphering") else {})

    def finished(self) -> Analysis:
        """The analysis as it is to be stored. This uses the workspace up."""
        arrays: dict[str, Any] = {
            role: NOT_STORED for role, array in self.restored.items() if self.analysis.arrays.get(role) is array
        }
        for role in list(self.layers):
            assert self.sphered_rows is not None
            # Each layer is let go as soon as it has been padded.
            arrays[role] = pad(self.layers.pop(role), self.sphered_rows, self.samples).T
        return self.analysis.with_arrays(**arrays)

    @property
    def samples(self) -> Array:
        """A mask of the samples in the design."""
        return self.analysis.samples

    @property
    def traits(self) -> set[str]:
        """All that the methods run so far declare in `gives`."""
        return {trait for record in self.analysis.methods.values() for trait in record.gives}

    def eligible(self, supports: frozenset[str]) -> Array:
        """A mask of the features that a method with these declarations is given."""
        usable = self.analysis.status == OK
        return usable if "missing" in supports else usable & (self.analysis.n_missing == 0)

    def data(self, rows: Array) -> Array:
        """The data for the next step: sphered if that has been done."""
        if "sphered" in self.analysis.arrays:
            return self._layer("sphered", rows)
        return self.once(cut, self.values, rows, self.samples)

    def given_data(self, rows: Array) -> Array:
        """The values before the transform."""
        return self.data(rows) if self._is_untouched else self.once(_cut_given, self.given, rows, self.samples)

    def design(self, rows: Array) -> Design:
        """The design that goes with `data(rows)`."""
        arrays = self.analysis.arrays
        if "sphered_design" not in arrays:
            return self.plain_design
        record = self.analysis.steps["sphering"]
        table = arrays["sphered_features"]
        matrix = read_only(np.asarray(arrays["sphered_design"])[self.samples])
        contrast = read_only(np.array(record["contrast"], dtype=float))
        per_feature = {name: table[name].to_numpy()[rows] for name in ("variance_factor", "lost_df") if name in table}
        random = load_terms(record, arrays.get("sphered_random"), self.samples)
        groups = self.plain_design.groups
        return Design(matrix, contrast, groups, max_prior_df=record.get("max_prior_df"), random=random, **per_feature)

    def covariance(self, rows: Array) -> Covariance | None:
        """The fitted covariance on those features, if there is one."""
        return self.analysis.covariance(rows, self.samples) if self.analysis.has("covariance") else None

    @property
    def has_counts(self) -> bool:
        """Whether the input was raw counts, which still stand for the data since no sphering has changed it."""
        return "size_factors" in self.analysis.arrays and "sphered" not in self.analysis.arrays

    @property
    def has_weights(self) -> bool:
        """Whether there are weights that go with the data for the next step."""
        # A sphering may have mixed the samples, and then the transform's weights say nothing of its values.
        arrays = self.analysis.arrays
        return "sphered_weights" in arrays or ("weights" in arrays and "sphered" not in arrays)

    def offers(self, rows: Array) -> dict[str, Callable[[], Any]]:
        """What a method may ask for about these features. Each is worked out only if it is asked for."""
        arrays = self.analysis.arrays
        weights = "sphered_weights" if "sphered_weights" in arrays else "weights"
        return {
            "data": lambda: self.data(rows),
            "design": lambda: self.design(rows),
            "covariance": lambda: self.covariance(rows),
            "weights": lambda: self._layer(weights, rows) if self.has_weights else None,
            "counts": lambda: self._counts(rows) if self.has_counts and not is_sparse(self.values) else None,
            "size_factors": lambda: (
                read_only(np.asarray(arrays["size_factors"])[self.samples, 0]) if self.has_counts else None
            ),
            "feature_means": lambda: read_only(arrays["features"]["mean"].to_numpy()[rows]),
            "are_cells": lambda: self.analysis.steps["design"].get("are_cells"),
            "is_composition": lambda: self.analysis.is_composition,
            "once": lambda: self.once,
        }

    def _counts(self, rows: Array) -> Array:
        unit = self.analysis.steps["design"].get("count_unit", 1)
        return self.given_data(rows) if unit == 1 else read_only(self.given_data(rows) / unit)

    @property
    def _is_untouched(self) -> bool:
        return self.values is self.given and "sphered" not in self.analysis.arrays

    def _layer(self, role: str, rows: Array) -> Array:
        if role not in self.layers:
            return cut(np.asarray(self.analysis.arrays[role]).T, rows, self.samples)
        return cut(self.layers[role], rows[self.sphered_rows], self.samples[self.samples])


def stored_design(analysis: Analysis) -> Design:
    """The design as the user gave it."""
    samples = analysis.samples
    groups = None if analysis.groups is None else read_only(analysis.groups[samples])
    contrast = read_only(np.array(analysis.design.contrast, dtype=float))
    random = load_terms(analysis.steps["design"], analysis.arrays.get("design_random"), samples)
    return Design(read_only(analysis.design_matrix[samples]), contrast, groups, random=random)


def cut(values: Array, rows: Array, columns: Array) -> Array:
    """The masked part of a matrix as plugins take it: read-only float64 in rows. It is copied at most once."""
    if is_sparse(values):
        return read_only(take(values, rows, columns))
    if rows.all() and columns.all():
        return read_only(np.ascontiguousarray(values, dtype=float))
    positions = np.flatnonzero(rows)
    part = np.empty((len(positions), np.count_nonzero(columns)))
    for chunk in row_chunks(*part.shape):
        some = values[positions[chunk]]
        part[chunk] = some if columns.all() else some.compress(columns, axis=1)
    return read_only(part)


def _cut_given(values: Array, rows: Array, columns: Array) -> Array:
    return read_only(np.ascontiguousarray(as_dense(cut(values, rows, columns))))
