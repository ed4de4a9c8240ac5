"""What the heat maps share: bars of metadata above them, and a scale of colours below."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.plot import style
from transposable_core.plot.metadata import Variable
from transposable_core.plot.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLORS = "RdBu_r"
_UNSIGNED_COLORS = "Reds"

# A bar's height, as a share of the map's.
_BAR_HEIGHT = 0.05
_SCALE_STEPS = 15
_LEGEND_ROWS = 21
_FEWEST_LEGEND_ROWS = 3


def bars_of(view: View, names: str | Sequence[str], samples: Array) -> list[Variable]:
    """The columns to draw as bars. Each starts its colours where the one before it stopped."""
    bars = []
    used = 0
    for name in [names] if isinstance(names, str) else names:
        bar = replace(Variable.of(view, name, samples), first_color=used)
        used += 0 if bar.compared else len(bar.levels or ())
        bars.append(bar)
    return bars


def draw_map(ax: Axes, values: Array, reach: float, *, signed: bool = True) -> None:
    """Cells from blue at `-reach`, or else from white at zero, to red at `reach`. A missing one is grey."""
    from matplotlib import colormaps

    colors = colormaps[COLORS if signed else _UNSIGNED_COLORS].with_extremes(bad=style.PALE)
    ax.imshow(values, cmap=colors, vmin=-reach if signed else 0, vmax=reach, aspect="auto", interpolation="none")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def draw_bars(ax: Axes, bars: Sequence[Variable], order: Array, n_rows: int, rows: Mapping[int, str]) -> None:
    """Put the bars above a map whose columns are the samples in that `order`, and label them and the `rows`."""
    height = _BAR_HEIGHT * n_rows
    right = len(order) - 0.5
    middles = [-0.5 - height * (len(bars) - number - 0.2) for number in range(len(bars))]
    for middle, bar in zip(middles, bars, strict=True):
        extent = (-0.5, right, middle + 0.42 * height, middle - 0.42 * height)
        ax.imshow(bar.colors()[None, order], extent=extent, aspect="auto", interpolation="none")
    labels = [style.plain(bar.name, 16) for bar in bars]
    ax.set_yticks([*middles, *rows], [*labels, *rows.values()], fontsize="small")
    ax.set(xticks=[], xlim=(-0.5, right), ylim=(n_rows - 0.5, -0.5 - height * (len(bars) + 0.3)))


def explain_bars(ax: Axes, bars: Sequence[Variable]) -> None:
    """A legend beside the map. If all levels do not fit, the columns with most of them show only three."""
    most = len(style.MUTED)
    while True:
        entries = [entry for bar in bars for entry in bar.legend("s", most)]
        if len(entries) <= _LEGEND_ROWS or most == _FEWEST_LEGEND_ROWS:
            break
        most -= 1
    style.add_legend(ax, entries)


def draw_scale(ax: Axes, reach: float, meaning: str, *, signed: bool = True) -> None:
    """The scale of the map's colours, at the foot of its right side. A colour bar's own axes would cost far more."""
    from matplotlib.transforms import ScaledTranslation

    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    # Places are in inches from the map's lower right corner, so the scale has one size beside any map.
    corner = ax.figure.dpi_scale_trans + ScaledTranslation(1, 0, ax.transAxes)  # type: ignore[arg-type]
    outside: dict[str, Any] = {"transform": corner, "clip_on": False}
    left = 0.15
    right = 1.1
    steps = np.linspace(left, right, _SCALE_STEPS + 1)
    ax.pcolormesh(steps, [0.14, 0.24], steps[None, 1:], cmap=COLORS if signed else _UNSIGNED_COLORS, **outside)
    ax.text(left, 0.28, meaning, fontsize="small", fontweight="bold", va="bottom", gid="scale", **outside)
    ax.text(left, 0, f"−{reach:.2g}" if signed else "0", fontsize="x-small", ha="left", va="bottom", **outside)
    ax.text(right, 0, f"{reach:.2g}", fontsize="x-small", ha="right", va="bottom", **outside)
    ax.set(**limits)
