"""One feature's values, sample by sample."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError
from transposable_core.plot import style
from transposable_core.plot.metadata import Variable, chosen
from transposable_core.plot.view import MOST_SAMPLES, View, scattered, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from transposable_core.experiment import TransposableExperiment

_MOST_GROUPS = 50


def feature(
    te: TransposableExperiment,
    name: str | int | None = None,
    *,
    key: str | None = None,
    ax: Axes | None = None,
    before: bool = False,
    by: str | None = None,
    color: str | None = None,
    label: str | None = None,
    legend: bool = True,
) -> Axes:
    """One feature's values by group, with each group's mean, or against a numeric column.

    Args:
        name: The feature's name or position; by default the one with the smallest p-value.
        before: Draw the values as they were before the correction.
        by: The column of the sample sheet to lay them out by; by default the compared one.
        color: Another column to colour them by.
        label: A column of `row_data` to name the feature by.
        legend: Whether to explain the colours of `color`.
    """
    view = View(te, key)
    position = int(view.ranking[0]) if name is None else view.position(name)
    title = style.plain(view.names(label)[position])
    values = view.values(np.array([position]), view.samples, before=before)[0]
    along = chosen(view, by, view.samples)
    colored = along if color is None else Variable.of(view, color, view.samples)
    present = np.isfinite(values) & along.known
    if not present.any():
        raise InputError(
            f"No sample has both {along.name!r} and a value of {te.adata.var_names[position]!r}. "
            "For a feature that was not tested, pass before=True."
        )
    if len(along.levels or ()) > _MOST_GROUPS:
        raise InputError(f"{along.name!r} has more than {_MOST_GROUPS} levels. Choose another column with by=.")

    shown = thinned(np.flatnonzero(present), MOST_SAMPLES)
    xlabel = style.plain(along.name) + (view.shown_of(shown) if len(shown) < present.sum() else "")
    ax = style.axes(ax, xlabel, title, style.stage(before, view.values_changed))
    x = along.values[shown]
    if along.levels is not None:
        x = x + 0.4 * (scattered(len(shown)) - 0.5)
        _mark_groups(ax, along.levels, along.values[present].astype(int), values[present])
    style.sample_points(ax, x, values[shown], colored.colors(colored.values[shown]), len(shown))
    questioned, names = view.named_among(view.samples[shown])
    style.mark_samples(ax, x[questioned], values[shown][questioned], names)
    if legend and colored is not along:
        style.add_legend(ax, colored.legend())
    return ax


def _mark_groups(ax: Axes, levels: list[str], codes: Array, values: Array) -> None:
    seen = np.unique(codes)
    ax.hlines([values[codes == code].mean() for code in seen], seen - 0.3, seen + 0.3, color=style.INK, zorder=3)
    labels = [style.plain(level, 18) for level in levels]
    crowded = len(labels) * max(map(len, labels)) > 40
    ax.set_xticks(range(len(labels)), labels, rotation=40 * crowded, ha="right" if crowded else "center")
    ax.set_xlim(-0.6, len(labels) - 0.4)
