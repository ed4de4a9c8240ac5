"""Features' values, sample by sample."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError
from transposable_core.plot import style
from transposable_core.plot.layout import Layout
from transposable_core.plot.metadata import Variable
from transposable_core.plot.view import MOST_SAMPLES, Feature, Source, View, scattered, thinned
from transposable_core.views.ranking import ranking

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_GROUPS = 50
_MOST_PANELS = 36
_PANELS_IN_ROW = 4
_MOST_TICKS = 8
# The part of the axis that one group's points and mean take, where groups lie one apart.
_GROUP_WIDTH = 0.6


def feature(
    te: Source,
    name: Feature | Sequence[Feature] | None = None,
    *,
    key: str | None = None,
    ax: Axes | Sequence[Axes] | None = None,
    before: bool = False,
    by: str | None = None,
    color: str | None = None,
    pairs: str | bool | None = None,
    label: str | None = None,
    legend: bool = True,
) -> Any:
    """A feature's values by group, with each group's mean, or against a numeric column.

    Where the design has them, time goes on the axis, a factor crossed with it gets colours, and pairs are joined.

    Args:
        name: The feature's name, symbol or position, or a list of them for a panel each. By default the top one.
        ax: For a list of features, as many axes.
        before: Draw the values as they were before the correction.
        by: The column of the sample sheet to lay them out by; by default time, or else the compared one.
        color: Another column to colour them by.
        pairs: The column whose samples are joined by lines, or False for none.
        label: A column of `row_data` to find and name the features by.
        legend: Whether to explain the colours.

    Returns:
        The axes; for a list of features, an array of `(n_features,)` axes.

    Examples:
        >>> te = tx.datasets.golub()[:200].analyze(contrast=("leukemia", "AML", "ALL"))
        >>> len(tx.plot.feature(te, te.results()["p_value"].nsmallest(2).index))
        2
    """
    view = View.of(te, key, needs_analysis=name is None)
    positions = [int(ranking(view.analysis)[0])] if name is None else view.positions(name, label)
    layout = Layout.of(view, by, pairs)
    colored = layout.series if color is None else Variable.of(view, color, view.samples)
    values = view.values(np.array(positions), view.samples, before=before)
    names = view.names(label)[positions]
    _check(layout.along, values, names)

    panels = _panels(ax, len(positions))
    stage = style.stage(before, view.values_changed)
    for panel, row, title in zip(panels, values, names, strict=True):
        heading = style.plain(title) + (f", {stage.lower()}" if stage else "")
        _draw(style.axes(panel, "", view.value_label, heading), view, layout, colored, row)
    if legend and colored is not None:
        style.add_legend(panels[min(len(panels), _columns(len(panels))) - 1], colored.legend())
    is_single = name is None or isinstance(name, str | int | np.integer)
    return panels[0] if is_single else panels


def _check(along: Variable, values: Array, names: Array) -> None:
    if len(names) > _MOST_PANELS:
        raise InputError(f"{len(names):,} features are more than {_MOST_PANELS} panels. Draw them with heatmap().")
    for row, name in zip(values, names, strict=True):
        if not (np.isfinite(row) & along.known).any():
            raise InputError(
                f"No sample has both {along.name!r} and a value of {name!r}. "
                "For a feature that was not tested, pass before=True."
            )
    if len(along.levels or ()) > _MOST_GROUPS:
        raise InputError(f"{along.name!r} has more than {_MOST_GROUPS} levels. Choose another column with by=.")


def _columns(count: int) -> int:
    """The number of panels in a row, such that the rows are about equally full."""
    return math.ceil(count / math.ceil(count / _PANELS_IN_ROW))


def _panels(given: Axes | Sequence[Axes] | None, count: int) -> Array:
    """The given axes, or those of a new figure."""
    if given is not None:
        panels = np.array(given, dtype=object).ravel()
        if len(panels) != count:
            raise InputError(f"Give as many axes as features, which is {count} and not {len(panels)}, or leave ax out.")
        return panels
    from matplotlib import pyplot

    columns = _columns(count)
    rows = math.ceil(count / columns)
    size = (5.2, 3.8) if count == 1 else (3.4 * columns + 1, 3.1 * rows)
    figure = pyplot.figure(figsize=size, layout="constrained")
    return np.array([figure.add_subplot(rows, columns, number + 1) for number in range(count)], dtype=object)


def _draw(ax: Axes, view: View, layout: Layout, colored: Variable | None, values: Array) -> None:
    along = layout.along
    present = np.isfinite(values) & along.known
    shown = thinned(np.flatnonzero(present), MOST_SAMPLES)
    ax.set_xlabel(style.plain(along.name) + (view.shown_of(shown) if len(shown) < present.sum() else ""))
    series = np.zeros(len(values)) if layout.series is None else np.nan_to_num(layout.series.values)

    centres = along.values
    x = centres
    if along.levels is not None:
        # The series stand side by side within a group.
        n_series = series.max() + 1
        width = _GROUP_WIDTH / n_series
        centres = centres + width * (series - (n_series - 1) / 2)
        # A pair's samples move alike, so that the slope of its line is true.
        units = np.searchsorted(shown, np.arange(len(values)))
        if layout.pairs is not None:
            units = np.unique(layout.pairs.values, return_inverse=True)[1]
        x = centres + 2 / 3 * width * (scattered(len(values) + 1)[units] - 0.5)
        places, means = _means(centres[present], values[present])
        ax.hlines(means, places - width / 2, places + width / 2, color=style.INK, zorder=3)
        _name_groups(ax, along.levels)
    elif layout.is_course:
        _draw_courses(ax, layout, series, values, present)
    if layout.pairs is not None:
        lines = np.column_stack([layout.pairs.values, series])
        _join(ax, lines, x, values, np.flatnonzero(present & layout.pairs.known))

    if colored is None and layout.is_course:
        colors = np.full(len(shown), style.BLUE)
    else:
        colors = (colored or along).colors()[shown]
    style.sample_points(ax, x[shown], values[shown], colors, len(shown))
    questioned, names = view.named_among(view.samples[shown])
    style.mark_samples(ax, x[shown][questioned], values[shown][questioned], names)


def _means(x: Array, values: Array) -> tuple[Array, Array]:
    """The distinct places on the axis, and the mean at each."""
    places, codes = np.unique(x, return_inverse=True)
    return places, np.bincount(codes, values) / np.bincount(codes)


def _draw_courses(ax: Axes, layout: Layout, series: Array, values: Array, present: Array) -> None:
    """A line through the means of each series, if its samples share their times."""
    times = layout.along.values
    for code in np.unique(series[present]):
        these = present & (series == code)
        places, means = _means(times[these], values[these])
        if len(places) <= max(_MOST_TICKS, these.sum() / 2):
            color = style.BLUE if layout.series is None else layout.series.colors(np.array([code]))[0]
            ax.plot(places, means, color=color, linewidth=1.6, zorder=0.9)
    ticks = np.unique(times[present])
    # Times that lie closer than this share of the axis would be printed over each other.
    if 1 < len(ticks) <= _MOST_TICKS and np.diff(ticks).min() > 0.06 * np.ptp(ticks):
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])


def _join(ax: Axes, lines: Array, x: Array, values: Array, usable: Array) -> None:
    """Join the samples that share a row of `lines`."""
    from matplotlib.collections import LineCollection

    _, codes = np.unique(lines[usable], axis=0, return_inverse=True)
    members = (usable[codes == code] for code in np.unique(codes)[:MOST_SAMPLES])
    paths = [np.column_stack(_means(x[these], values[these])) for these in members]
    ax.add_collection(LineCollection(paths, colors=style.GREY, linewidths=0.7, alpha=0.7, zorder=0.5))


def _name_groups(ax: Axes, levels: list[str]) -> None:
    labels = [style.plain(level, 18) for level in levels]
    crowded = len(labels) * max(map(len, labels)) > 30
    ax.set_xticks(range(len(labels)), labels, rotation=30 * crowded, ha="right" if crowded else "center")
    ax.set_xlim(-0.6, len(labels) - 0.4)
