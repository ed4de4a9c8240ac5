"""An analysis together with the data that it is being run on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from transposable_core.contracts.arrays import Array, read_only
from transposable_core.contracts.design import Design
from transposable_core.contracts.results import Covariance
from transposable_core.runner.sharing import NOTHING_SHARED, Shared
from transposable_core.storage import staleness
from transposable_core.storage import values as stored
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.arrays import take
from transposable_core.storage.statuses import OK

if TYPE_CHECKING:
    from anndata import AnnData


@dataclass(frozen=True, eq=False)
class Workspace:
    """Gives a stored analysis back in the forms that plugins take.

    Attributes:
        values: The prepared data, all features by all samples.
        given: The same before the transform.
        shared: What the other contrasts of the same call have worked out.
    """

    adata: AnnData
    analysis: Analysis
    values: Array
    given: Array
    shared: Shared = NOTHING_SHARED

    @classmethod
    def resume(cls, adata: AnnData, analysis: Analysis) -> Workspace:
        """Take up a stored analysis, unless the object has changed since."""
        given = stored.dense_values(stored.stored_matrix(adata, analysis.design.layer))
        staleness.check_resumable(adata, analysis, given)
        values = stored.dense_values(analysis.arrays["prepared"]) if "prepared" in analysis.arrays else given
        return cls(adata, analysis, values, given)

    def then(self, step: str, record: dict[str, Any], **arrays: Any) -> Workspace:
        """With one more step."""
        record = staleness.with_column_digests(record, self.adata)
        return replace(self, analysis=self.analysis.then(step, record, **arrays))

    def before(self, step: str) -> Workspace:
        """As it was before a step."""
        return replace(self, analysis=self.analysis.before(step))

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
        complete = self.analysis.n_missing == 0
        return (self.analysis.status == OK) & (complete | ("missing" in supports))

    def data(self, rows: Array) -> Array:
        """The data for the next step: sphered if that has been done."""
        sphered = self.analysis.arrays.get("sphered")
        return self._cut(self.values if sphered is None else np.asarray(sphered).T, rows)

    def design(self, rows: Array) -> Design:
        """The design that goes with `data(rows)`."""
        arrays = self.analysis.arrays
        role, step = ("sphered_design", "sphering") if "sphered_design" in arrays else ("design", "design")
        table = arrays.get("sphered_features", {})
        groups = self.analysis.groups
        return Design(
            read_only(np.asarray(arrays[role])[self.samples]),
            read_only(np.array(self.analysis.steps[step]["contrast"], dtype=float)),
            None if groups is None else read_only(groups[self.samples]),
            max_prior_df=self.analysis.steps[step].get("max_prior_df"),
            **{name: table[name].to_numpy()[rows] for name in ("variance_factor", "lost_df") if name in table},
        )

    def covariance(self, rows: Array) -> Covariance:
        """The fitted covariance, on those features."""
        return self.analysis.covariance(rows, self.samples)

    @property
    def has_counts(self) -> bool:
        """Whether the input was raw counts, which still stand for the data since no sphering has changed it."""
        return "size_factors" in self.analysis.arrays and "sphered" not in self.analysis.arrays

    @property
    def has_weights(self) -> bool:
        """Whether there are weights that go with the data for the next step."""
        return self._weights is not None

    def offers(self, rows: Array) -> dict[str, Callable[[], Array | None]]:
        """What a method may ask for about these features. Each is worked out only if it is asked for."""
        arrays = self.analysis.arrays

        def weights() -> Array | None:
            return self._cut(np.asarray(self._weights).T, rows) if self.has_weights else None

        def counts() -> Array | None:
            return self._cut(self.given, rows) if self.has_counts else None

        def size_factors() -> Array | None:
            return read_only(np.asarray(arrays["size_factors"])[self.samples, 0]) if self.has_counts else None

        def feature_means() -> Array:
            return read_only(arrays["features"]["mean"].to_numpy()[rows])

        return {offer.__name__: offer for offer in (weights, counts, size_factors, feature_means)}

    @property
    def _weights(self) -> Any:
        # A sphering may have mixed the samples, and then the transform's weights say nothing of its values.
        arrays = self.analysis.arrays
        return arrays.get("sphered_weights", None if "sphered" in arrays else arrays.get("weights"))

    def _cut(self, values: Array, rows: Array) -> Array:
        return read_only(np.ascontiguousarray(take(values, rows, self.samples)))
