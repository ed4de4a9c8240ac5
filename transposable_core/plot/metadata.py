"""Columns of the sample sheet as things to colour and group by."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.metadata.labels import as_label, column, is_factor, looks_like_codes
from transposable_core.plot.style import MUTED, PALE, PALETTE, plain, swatch
from transposable_core.plot.view import View

if TYPE_CHECKING:
    from matplotlib.artist import Artist

_MOST_LEVELS = 100


@dataclass(frozen=True, eq=False)
class Variable:
    """One column, on some of the samples.

    Attributes:
        values: The numbers, or each sample's position in `levels`; NaN where missing.
        levels: The labels, or None for numbers.
        compared: Whether it is the column that the analysis compares.
        first_color: Where in the palette its levels start, unless it is compared.
    """

    name: str
    values: Array
    levels: list[str] | None
    compared: bool
    first_color: int = 0

    @classmethod
    def of(cls, view: View, name: str, samples: Array) -> Variable:
        """Read a column. Small whole numbers are labels, unless the analysis took their slope."""
        series = column(view.adata.obs, name).iloc[samples]
        compared = name == view.design.factor
        pair = view.design.levels if compared else None
        if not (is_factor(series) or pair):
            numbers = series.to_numpy(dtype=float, na_value=np.nan)
            series = pd.Series(np.where(np.isfinite(numbers), numbers, np.nan))
            slope = compared and np.ndim(view.design.contrast) == 1
            if slope or not (series.nunique() <= 2 or looks_like_codes(series)):
                return cls(name, series.to_numpy(), None, compared)
        # Not as_factor, which refuses labels that differ only in case: a picture should show them.
        labels = series.astype(object).map(as_label, na_action="ignore")
        order = labels.dropna().sort_values() if series.dtype == object else labels.iloc[_sorting(series)]
        present = [label for label in order.unique() if label]
        levels = sorted(present, key=lambda label: pair[::-1].index(label) if pair and label in pair else 2)
        codes = pd.Index(levels, dtype=object).get_indexer(pd.Index(labels, dtype=object))
        return cls(name, np.where(codes < 0, np.nan, codes), levels, compared)

    @property
    def known(self) -> Array:
        """A mask of the samples that have a value."""
        return ~np.isnan(self.values)

    @property
    def is_informative(self) -> bool:
        """Whether it varies, and is no mere ID."""
        distinct = len(np.unique(self.values[self.known]))
        return distinct > 1 and (self.levels is None or distinct <= min(_MOST_LEVELS, self.known.sum() / 2))

    def colors(self, values: Array | None = None) -> Array:
        """An RGBA colour for each sample, or for each of some other values."""
        from matplotlib import colormaps
        from matplotlib.colors import to_rgba, to_rgba_array

        values = self.values if values is None else values
        palette = PALETTE if self.compared else MUTED
        first = 0 if self.compared else self.first_color
        if self.levels is not None and len(self.levels) <= len(palette):
            colors = to_rgba_array(palette)[(np.nan_to_num(values).astype(int) + first) % len(palette)]
        elif (steps := self._few_values()) is not None:
            # Doses and times are often bunched at one end, so their colours go by rank.
            colors = colormaps["viridis"](np.searchsorted(steps, values) / max(len(steps) - 1, 1))
        else:
            low, high = np.nanmin(self.values), np.nanmax(self.values)
            colors = colormaps["viridis"]((values - low) / (high - low or 1))
        return np.where(np.isnan(values)[:, None], to_rgba(PALE), colors)

    def _few_values(self) -> Array | None:
        """The distinct values, if a legend could list them all."""
        distinct = np.unique(self.values[self.known])
        return distinct if len(distinct) <= len(PALETTE) else None

    def legend(self, marker: str = "o", most: int = len(MUTED)) -> list[tuple[Artist | None, str]]:
        """A heading, then the levels or the range of the numbers."""
        if self.levels is None:
            shown = self._few_values()
            if shown is None:
                shown = np.linspace(np.nanmin(self.values), np.nanmax(self.values), 3)
            elif len(shown) > most:
                shown = shown[[0, len(shown) // 2, -1]]
            heading, labels = plain(self.name, 20), [f"{value:.3g}" for value in shown]
        else:
            count = len(self.levels)
            shown = np.arange(count) if count <= most else np.linspace(0, count - 1, 3).round()
            heading = plain(self.name, 20) + (f" (3 of {count:,})" if count > most else "")
            labels = [plain(self.levels[int(code)], 20) for code in shown]
        if not self.known.all():
            shown, labels = np.append(shown, np.nan), [*labels, "missing"]
        marks = [swatch(color, marker) for color in self.colors(shown)]
        return [(None, heading), *zip(marks, labels, strict=True)]


def _sorting(series: pd.Series) -> Array:
    """The positions of the values that are present, in the column's own order."""
    return series.reset_index(drop=True).dropna().sort_values().index.to_numpy()


def informative(view: View, samples: Array) -> list[Variable]:
    """The columns worth showing, the compared one first."""
    names = view.adata.obs.columns.map(str).drop_duplicates(keep=False)
    variables = (Variable.of(view, name, samples) for name in names)
    return sorted((v for v in variables if v.compared or v.is_informative), key=lambda v: not v.compared)


def chosen(view: View, name: str | None, samples: Array) -> Variable:
    """The named column; by default the compared one, else the first worth showing, else one blank level."""
    name = view.design.factor if name is None else name
    if name is not None:
        return Variable.of(view, name, samples)
    return next(iter(informative(view, samples)), Variable("samples", np.zeros(len(samples)), ["all"], True))
