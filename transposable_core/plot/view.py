"""A stored analysis, cut down to what a picture can show."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError, listing
from transposable_core.metadata.labels import column
from transposable_core.storage.slots import load
from transposable_core.storage.staleness import warn_if_stale
from transposable_core.storage.statuses import OK
from transposable_core.storage.values import dense_values
from transposable_core.views.layers import derived_matrix
from transposable_core.views.summary import check_level

if TYPE_CHECKING:
    from transposable_core.experiment import TransposableExperiment

MOST_SAMPLES = 1_000
_MOST_FEATURES = 2_000
_MOST_NAMED = 30
_FEWEST = 3


def scattered(count: int) -> Array:
    """Numbers that cover [0, 1) evenly and follow no period, so they stand in for random ones."""
    return np.arange(count) * (np.sqrt(5) - 1) / 2 % 1


def thinned(positions: Array, most: int) -> Array:
    """At most `most` of the positions, spread over all of them and in their order."""
    return positions[np.sort(np.argsort(scattered(len(positions)))[:most])]


def principal_components(values: Array, count: int) -> tuple[Array, Array]:
    """The samples' scores on the leading components of centred values, and each one's share of the variance."""
    products = values.T @ values
    variances, vectors = np.linalg.eigh(products)
    count = min(count, int((variances > 1e-10 * variances[-1]).sum()))
    variances, vectors = variances[::-1][:count], vectors[:, ::-1][:, :count]
    signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(count)])
    return vectors * signs * np.sqrt(variances), variances / np.trace(products)


class View:
    """One analysis of an experiment. It only reads, so it serves a subset as well."""

    def __init__(self, te: TransposableExperiment, key: str | None) -> None:
        self.te = te
        self.analysis = load(te.adata, key)
        self.design = self.analysis.design
        warn_if_stale(te.adata, self.analysis, stacklevel=3)

    @property
    def results(self) -> pd.DataFrame:
        """The stored results."""
        return self.analysis.results

    @property
    def is_joint(self) -> bool:
        """Whether the statistic is an F, which has no sign."""
        return not self.analysis.is_signed

    @property
    def values_changed(self) -> bool:
        """Whether the analysis made corrected values."""
        return self.analysis.changes_values

    @property
    def tests_changed(self) -> bool:
        """Whether the p-values differ from the unadjusted ones."""
        after, before = self.results["p_value"], self.analysis.unadjusted["p_value"]
        return not np.allclose(after, before, rtol=1e-6, atol=0, equal_nan=True)

    def tests(self, before: bool) -> pd.DataFrame:
        """The `statistic` and `p_value` of the features tested. No p-value is zero, so all have a logarithm."""
        results = self.results
        table = self.analysis.unadjusted if before else results
        table = table.loc[table["p_value"].notna().to_numpy(), ["statistic", "p_value"]]
        if table.empty:
            raise InputError(f"The analysis {self.analysis.key!r} tested none of these features.")
        return table.assign(p_value=np.maximum(table["p_value"].to_numpy(), np.finfo(float).tiny))

    def called(self, alpha: float) -> Array:
        """A mask of the features called at an FDR level."""
        check_level(alpha)
        return self.results["adj_p_value"].to_numpy() <= alpha

    @cached_property
    def ranking(self) -> Array:
        """The features' positions, the smallest p-value first and the untested last."""
        return np.lexsort((-np.abs(self.results["statistic"].to_numpy()), self.results["p_value"].to_numpy()))

    def names(self, label: str | None) -> Array:
        """What to call each feature: its value in a column of `row_data` where it has one, or its name."""
        names = self.te.adata.var_names.to_numpy(dtype=object)
        if label is None:
            return names
        labels = column(self.te.row_data, label, "feature table").astype("string").fillna("").to_numpy(dtype=object)
        return np.where(labels == "", names, labels)

    def position(self, feature: str | int) -> int:
        """Where a feature is, given its name or its position."""
        names = self.te.adata.var_names
        if isinstance(feature, int | np.integer) and 0 <= feature < len(names):
            return int(feature)
        found = np.flatnonzero(names == feature)
        if len(found) > 1:
            raise InputError(
                f"{len(found)} features are named {feature!r}. Give the position of one, such as {found[0]}."
            )
        if not len(found):
            raise InputError(f"There is no feature {feature!r}. The features are {listing(names, 3)}.")
        return int(found[0])

    @cached_property
    def samples(self) -> Array:
        """The positions of the samples in the design."""
        return np.flatnonzero(self.analysis.samples)

    def some_samples(self, most: int) -> Array:
        """About `most` of the samples in the design, spread over all, and those whose quality is in question."""
        named = [position for position in self.analysis.named_samples if position in self.samples]
        return np.union1d(thinned(self.samples, most), np.array(named[:_MOST_NAMED], dtype=int))

    def named_among(self, samples: Array) -> tuple[Array, list[str]]:
        """Which of these samples have their quality in question, as places among them, and their names."""
        places = np.flatnonzero(np.isin(samples, list(self.analysis.named_samples)))[:_MOST_NAMED]
        return places, list(self.te.adata.obs_names[samples[places]])

    def values(self, features: Array, samples: Array, *, before: bool) -> Array:
        """Some of the prepared values, or of the corrected ones: features by samples."""
        matrix = derived_matrix(self.te.adata, self.analysis, "prepared" if before else "corrected")
        in_memory = isinstance(matrix, np.ndarray)
        return dense_values(matrix[np.ix_(samples, features)] if in_memory else matrix[samples][:, features])

    def standardized(self, samples: Array, *, before: bool) -> Array:
        """A spread of the usable features, each at mean 0 and variance 1. A missing cell is 0."""
        features = thinned(np.flatnonzero(self.analysis.status == OK), _MOST_FEATURES)
        values = np.ma.masked_invalid(self.values(features, samples, before=before) / self.design.unit)
        values = (values - values.mean(axis=1, keepdims=True)).filled(0)
        values = values[values.any(axis=1)]
        if min(values.shape) < _FEWEST:
            raise InputError(
                f"Comparing samples needs {_FEWEST} of them and {_FEWEST} features that vary. "
                f"There are {len(samples)} and {len(values)}."
            )
        return values / values.std(axis=1, keepdims=True)

    def shown_of(self, samples: Array) -> str:
        """Words to add to a label when these are only some of the samples."""
        return f" ({len(samples):,} of {len(self.samples):,} samples)" if len(samples) < len(self.samples) else ""
