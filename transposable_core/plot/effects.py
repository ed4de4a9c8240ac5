"""Every feature's effect, with the calls marked."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError
from transposable_core.plot import style
from transposable_core.plot.view import View

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

    from transposable_core.experiment import TransposableExperiment


def volcano(
    te: TransposableExperiment,
    *,
    key: str | None = None,
    ax: Axes | None = None,
    alpha: float = 0.1,
    top: int = 8,
    label: str | None = None,
) -> Axes:
    """Each feature's p-value against its effect.

    Args:
        alpha: The FDR level at which features are coloured.
        top: How many of the strongest calls to name, where there is room.
        label: A column of `row_data` to name them by.
    """
    view = View(te, key)
    effects, effect_label = _effects(view)
    heights = -np.log10(np.maximum(view.results["p_value"].to_numpy(), np.finfo(float).tiny))
    return _cloud(view, ax, {effect_label: effects, "−log₁₀ p": heights}, alpha, top, label)


def ma(
    te: TransposableExperiment,
    *,
    key: str | None = None,
    ax: Axes | None = None,
    alpha: float = 0.1,
    top: int = 8,
    label: str | None = None,
) -> Axes:
    """Each feature's effect against its mean. The options are those of `volcano`."""
    view = View(te, key)
    effects, effect_label = _effects(view)
    means = view.analysis.means
    ax = _cloud(view, ax, {"Mean value": means, effect_label: effects}, alpha, top, label)
    ax.axhline(0, color=style.INK, linewidth=0.8)
    return ax


def _effects(view: View) -> tuple[Array, str]:
    effects = view.results["log_fc"].to_numpy()
    if np.isnan(effects).all():
        raise InputError(
            "This analysis has no single effect per feature to draw, as a joint (F) test has none. "
            "Compare two levels, with contrast=(column, level, reference)."
        )
    comparison = " minus ".join(view.design.levels or [view.design.comparison])
    return effects, f"Effect: {style.plain(comparison, 36)}"


def _cloud(
    view: View, ax: Axes | None, coordinates: dict[str, Array], alpha: float, top: int, label: str | None
) -> Axes:
    (xlabel, x), (ylabel, y) = coordinates.items()
    called, names, effects = view.called(alpha), view.names(label), view.results["log_fc"].to_numpy()
    ax = style.axes(ax, xlabel, ylabel)
    style.dots(ax, x[~called], y[~called], style.GREY, _size(len(x)))
    entries: list[tuple[Artist | None, str]] = []
    for color, word, side in ((style.BLUE, "down", effects < 0), (style.RED, "up", effects >= 0)):
        style.dots(ax, x[called & side], y[called & side], color, _size(called.sum()))
        entries.append((style.swatch(color), f"{(called & side).sum():,} {word}"))
    if view.analysis.has("fdr"):
        entries[-1] = (entries[-1][0], f"{entries[-1][1]} at FDR {alpha:g}")
        style.add_legend(ax, entries, "above")
    ax.margins(0.08)
    named = view.ranking[called[view.ranking]][: max(top, 0)]
    style.name_points(ax, x[named], y[named], names[named])
    return ax


def _size(count: int) -> float:
    return float(np.clip(150 / np.sqrt(count + 1), 2, 4.5))
