"""The page's data on the samples: their sheet, their values, and how they compare."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array, row_chunks
from transposable_core.errors import InputError, counted
from transposable_core.plot.hidden import adjusted_r2
from transposable_core.plot.layout import Layout, as_time
from transposable_core.plot.metadata import Variable
from transposable_core.plot.samples import MOST_IN_MAP, correlations_of
from transposable_core.plot.view import MOST_SAMPLES, View, principal_components, thinned
from transposable_core.report.packing import Block, Packer, listed
from transposable_core.storage.staleness import stale_warnings
from transposable_core.storage.statuses import OK
from transposable_core.storage.store import Store
from transposable_core.storage.values import dense_values, stored_matrix

_COMPONENTS = 6
_PERCENTILES = (5, 25, 50, 75, 95)
# The distributions and the patterns' features are taken from at most this many values.
_MOST_READ = 20_000_000
_MOST_COLUMNS_SHOWN = 12
_CAPTIONS = {
    "Library size": "The sum of each sample's counts. A very small one is noisy.",
    "Features seen": "Those with any count. Far fewer than in other samples points to a poor library.",
    "Cells": "The number in each sample. Few cells give noisy proportions.",
    "Cell types seen": "Those with any cell.",
    "Missing values": "Many more in one sample, or in one group, can bias the comparison.",
    "Distance to similar samples": "Over the usual distance, so a typical sample is near 1.",
}


@dataclass(eq=False)
class Samples:
    """The prepared values that some analyses share.

    Attributes:
        view: The first of those analyses.
        reasons: By position in the object, why any of them named a sample.
        kept: The features whose values go into the page.
    """

    view: View
    reasons: dict[int, str] = field(default_factory=dict)
    kept: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    _block: Block | None = None

    def __post_init__(self) -> None:
        self.matrix = self.view.analysis.derived_matrix("prepared")
        self.reasons |= self.view.analysis.named_samples

    def are_those_of(self, view: View) -> bool:
        """Whether another analysis has the same samples and values."""
        if view.adata is not self.view.adata or not np.array_equal(view.samples, self.view.samples):
            return False
        other = view.analysis.derived_matrix("prepared")
        are_dense = isinstance(other, np.ndarray) and isinstance(self.matrix, np.ndarray)
        return other is self.matrix or (are_dense and np.array_equal(other, self.matrix, equal_nan=True))

    @cached_property
    def shown(self) -> Array:
        """The positions of the samples on the page."""
        return self.view.some_samples(MOST_SAMPLES)

    @cached_property
    def variables(self) -> list[Variable]:
        """Every column of the sheet that tells any of those samples apart, or is compared."""
        names = self.view.adata.obs.columns.map(str).drop_duplicates(keep=False)
        found = (Variable.of(self.view, name, self.shown) for name in names)
        return [each for each in found if each.compared or (each.known.any() and pd.unique(each.values).size > 1)]

    @cached_property
    def usable(self) -> tuple[Array, Array]:
        """The features that can be tested, or a spread of them, and their values. An infinite value is NaN."""
        rows = thinned(np.flatnonzero(self.view.analysis.status == OK), max(_MOST_READ // len(self.shown), 1))
        return rows, self._values(rows)

    def _values(self, rows: Array) -> Array:
        return self.view.values(rows, self.shown, before=True)

    def block(self, pack: Packer) -> Block:
        """All that does not depend on the contrast."""
        if self._block is None:
            self._block = pack.json(self._data(pack))
        return self._block

    def _data(self, pack: Packer) -> dict[str, Any]:
        view = self.view
        is_whole = len(self.kept) == view.adata.n_vars
        values = None
        if len(self.kept):
            values = {"rows": None if is_whole else pack.integers(self.kept), **pack.matrix(self._values(self.kept))}
        data = {
            "names": list(view.adata.obs_names[self.shown]),
            "reasons": [self.reasons.get(position, "") for position in self.shown],
            "columns": [_column(each) for each in self.variables],
            "colour": self.place(next(iter(view.design_columns), None), self._first_informative),
            "valueLabel": view.value_label,
            "values": values,
            "measures": [
                {"title": title, "caption": _CAPTIONS[title], "values": listed(each)}
                for title, each in self._measures().items()
            ],
            "distributions": _percentiles(self.usable[1]),
        }
        notes = ["The plots show the values before any correction for batches."]
        if not view.analysis.n_missing.any():
            notes.append("No value is missing.")
        try:
            data |= self._comparisons(pack)
        except InputError as error:
            notes.append(str(error))
        return data | {"note": " ".join(notes)}

    @property
    def values_note(self) -> str:
        """Whose values the page has, if not all."""
        count, total = len(self.kept), self.view.adata.n_vars
        words = f"To stay small, this page has the samples' values for the top {count:,} of {total:,} features only."
        return words if count < total else ""

    @property
    def were_checked(self) -> bool:
        """Whether the checks of quality were run."""
        return self.view.analysis.sample_quality is not None

    @property
    def _first_informative(self) -> int | None:
        return next((place for place, each in enumerate(self.variables) if each.is_informative), None)

    def place(self, name: str | None, otherwise: int | None = None) -> int | None:
        """Where a column stands among the variables, under its own name or that which it has as time."""
        return next((place for place, pair in enumerate(self._names) if name in pair), otherwise)

    @cached_property
    def _names(self) -> list[tuple[str, str]]:
        return [(each.name, (as_time(each) or each).name) for each in self.variables]

    def _measures(self) -> dict[str, Array]:
        """Numbers with one value for each sample."""
        analysis = self.view.analysis
        measures: dict[str, Any] = {}
        if analysis.design.from_counts or analysis.is_composition:
            with suppress(InputError):  # The counts have been removed since.
                counts = stored_matrix(analysis.adata, analysis.design.layer)
                parts = (
                    dense_values(counts[self.shown[some]]) for some in row_chunks(len(self.shown), counts.shape[1])
                )
                totals = np.hstack([[np.nansum(part, axis=0), (part > 0).sum(axis=0)] for part in parts])
                titles = ("Cells", "Cell types seen") if analysis.is_composition else ("Library size", "Features seen")
                measures |= dict(zip(titles, totals, strict=True))
        if len(incomplete := np.flatnonzero(analysis.n_missing)):
            chunks = row_chunks(len(incomplete), len(self.shown))
            measures["Missing values"] = sum(np.isnan(self._values(incomplete[some])).sum(axis=0) for some in chunks)
        if (quality := analysis.sample_quality) is not None and "distance" in quality:
            measures["Distance to similar samples"] = quality["distance"].to_numpy()[self.shown]
        return {title: values for title, values in measures.items() if np.isfinite(values).any()}

    def _comparisons(self, pack: Packer) -> dict[str, Any]:
        """The principal components, the correlations, and what the sheet explains."""
        standardized = self.view.standardized(self.shown, before=True)
        scores, shares = principal_components(standardized, _COMPONENTS)
        mapped = thinned(np.arange(len(self.shown)), MOST_IN_MAP)
        correlations = correlations_of(self.view, self.shown[mapped], before=True)
        constant = np.ones((len(self.shown), 1))
        explained = self.explained(np.hstack([scores, standardized.T]), constant)
        of_features = {name: each[len(shares) :] for name, each in explained.items()}
        names = sorted(explained, key=lambda name: -of_features[name].mean())[:_MOST_COLUMNS_SHOWN]
        return {
            "components": {"scores": [listed(each.round(3)) for each in scores.T], "shares": listed(shares)},
            "correlations": {"samples": mapped.tolist(), "values": pack.numbers(correlations, 2)},
            "followed": {"names": names, "shares": [listed(explained[name][: len(shares)]) for name in names]},
            "shares": self._stored_shares() or _boxes({name: of_features[name] for name in names}, is_joint=False),
        }

    def explained(self, values: Array, given: Array) -> dict[str, Array]:
        """By column of the sheet, its adjusted R² for each column of the values."""
        shares = {each.name: adjusted_r2(values, given, each) for each in self.variables if each.is_informative}
        return {name: each for name, each in shares.items() if not np.isnan(each).any()}

    def _stored_shares(self) -> dict[str, Any] | None:
        with suppress(InputError):
            stored = Store(self.view.adata).shares()
            if not stale_warnings(stored) and not (table := stored.shares.dropna()).empty:
                return _boxes({name: each.to_numpy() for name, each in table.items()}, is_joint=True)
        return None

    def for_analysis(self, view: View, pack: Packer) -> dict[str, Any]:
        """These samples, and how one analysis's design lays them out."""
        along = series = pairs = None
        with suppress(InputError):  # The compared column is gone, and a warning says so.
            layout = Layout.of(view, None, None)
            along, series, pairs = (
                each and self.place(each.name) for each in (layout.along, layout.series, layout.pairs)
            )
        groups = view.analysis.groups
        return {
            "samples": self.block(pack),
            "layout": {"along": along, "series": series, "pairs": pairs},
            "compared": None if groups is None else (groups[self.shown] != 0).tolist(),
        }

    @property
    def standing_out(self) -> list[tuple[str, str]]:
        """The name of each sample that the checks named, with the reason."""
        return [(self.view.adata.obs_names[position], reason) for position, reason in sorted(self.reasons.items())]

    @property
    def size(self) -> str:
        """How many samples there are, and how many are drawn if that is not all."""
        total = len(self.view.samples) + self.view.n_left_out
        drawn = f", of which an even spread of {len(self.shown):,} is drawn" if len(self.shown) < total else ""
        checked = f", from {len(self.view.samples):,} that were checked" if self.view.n_left_out else ""
        return counted(total, "sample") + drawn + checked


def _column(variable: Variable) -> dict[str, Any]:
    time = as_time(variable)
    return {
        "name": variable.name,
        "levels": variable.levels,
        "values": listed(variable.values),
        "time": time and {"name": time.name, "values": listed(time.values)},
    }


def _percentiles(values: Array) -> list[list[float | None]]:
    """For each column, the `_PERCENTILES` of its finite values. One sort is much quicker than NumPy's own."""
    columns = np.sort(np.ascontiguousarray(values.T), axis=1)
    found: list[Any] = []
    for column in columns:
        finite = column[np.isfinite(column)]
        places = np.array(_PERCENTILES) / 100 * (len(finite) - 1)
        found.append(listed(np.interp(places, np.arange(len(finite)), finite)) if len(finite) else [None] * len(places))
    return found


def _boxes(shares: dict[str, Array], *, is_joint: bool) -> dict[str, Any]:
    boxes = _percentiles(np.column_stack(list(shares.values()))) if shares else []
    how = "The terms were fitted together." if is_joint else "Each column is taken alone, so shares can overlap."
    return {"names": list(shares), "boxes": boxes, "caption": f"The median and quartiles over the features. {how}"}
