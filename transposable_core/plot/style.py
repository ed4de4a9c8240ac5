"""The look that the plots share, and text that stays text."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from transposable_core.contracts.arrays import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# Okabe and Ito's colours, and Paul Tol's muted ones: each set stays distinct to colour-blind readers.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
MUTED = ("#332288", "#DDCC77", "#44AA99", "#CC6677", "#88CCEE", "#117733", "#882255", "#999933", "#AA4499")
BLUE, RED = PALETTE[:2]
INK, GREY, PALE = "#222222", "#9AA0A6", "#DDDDDD"

_MOST_VECTOR_POINTS = 300
_LABEL_SIZE = 8


def plain(text: object, most: int = 28) -> str:
    """A user's text on one line of at most `most` characters, which matplotlib does not read as mathematics."""
    line = "".join(character if character.isprintable() else " " for character in str(text))
    if len(line) > most:
        end = "" if " " in line else line[-(most // 3) :]  # IDs and paths tend to differ at their ends
        line = f"{line[: most - len(end) - 1]}…{end}"
    return line.replace("$", r"\$")


def axes(ax: Axes | None, xlabel: str, ylabel: str, title: str = "", size: tuple[float, float] = (5.2, 3.8)) -> Axes:
    """The given axes or those of a new figure, labelled."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    _set_title(ax, title)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _set_title(ax: Axes, title: str, pad: float | None = None) -> None:
    """A heading is bold. A title that is a sentence, as its full stop shows, is small and plain."""
    look: dict[str, Any] = {"fontsize": "medium", "fontweight": "bold"}
    if title.endswith("."):
        look = {"fontsize": "small", "fontweight": "normal"}
    ax.set_title(title, loc="left", pad=pad, **look)


def stage(before: bool, changed: bool) -> str:
    """The title of one of a pair of plots; none where the two are the same."""
    return f"{'Before' if before else 'After'} adjustment" if changed else ""


def dots(ax: Axes, x: Array, y: Array, color: str, size: float) -> Artist:
    """Points of one colour. Many become a bitmap, which keeps a vector file small."""
    many = len(x) > _MOST_VECTOR_POINTS
    return ax.plot(x, y, "o", color=color, markersize=size, markeredgewidth=0, alpha=0.8, rasterized=many)[0]


def sample_points(ax: Axes, x: Array, y: Array, colors: Array, total: int, marker: str = "o") -> None:
    """Points of a colour each, sized for a plot of `total` samples."""
    size, many = np.clip(2500 / total, 10, 44), total > _MOST_VECTOR_POINTS
    ax.scatter(x, y, size, colors, marker=marker, edgecolors="white", linewidths=0 if many else 0.4, rasterized=many)


def mark_samples(ax: Axes, x: Array, y: Array, names: Sequence[str]) -> None:
    """Ring and name the samples whose quality is in question."""
    if names:
        ax.scatter(x, y, 90, facecolors="none", edgecolors=INK, linewidths=0.8)
        ax.margins(0.1)
        name_points(ax, x, y, names, clearance=0.9)


def swatch(color: Any, marker: str = "o") -> Artist:
    """A mark for a legend."""
    from matplotlib.lines import Line2D

    return Line2D([], [], linestyle="", marker=marker, color=color, markeredgewidth=0, markersize=7)


def add_legend(ax: Axes, entries: Sequence[tuple[Artist | None, str]], where: str = "beside") -> None:
    """A legend `beside` the axes or `above` them, so that it covers nothing. An entry with no mark is a heading."""
    if not entries:
        return
    places: dict[str, dict[str, Any]] = {
        "beside": {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0},
        "above": {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0, "ncols": 2, "columnspacing": 1},
    }
    marks = [mark or swatch("none") for mark, _ in entries]
    legend = ax.legend(
        marks, [" "] * len(marks), frameon=False, fontsize="small", handlelength=1.4, labelspacing=0.3, **places[where]
    )
    legend.set_gid(where)
    if where == "above" and (title := ax.get_title("left")):
        # The legend lies between the axes and the title, whose distance is in points.
        row_height = 1.35 * legend.get_texts()[0].get_fontproperties().get_size_in_points()
        _set_title(ax, title, pad=9 + row_height * math.ceil(len(entries) / 2))
    # Set afterwards, since matplotlib drops a label that starts with an underscore.
    for text, (mark, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, fontweight="bold" if mark is None else "normal")


def name_points(ax: Axes, x: Array, y: Array, names: Iterable[object], clearance: float = 0.5) -> None:
    """Write each name `clearance` ems from its point, in turn. One that finds no free place is left out."""
    from matplotlib.transforms import Bbox

    ax.autoscale_view()
    em = _LABEL_SIZE * ax.figure.dpi / 72
    centres = ax.transData.transform(np.column_stack([x, y]))
    taken = [Bbox([centre - em / 4, centre + em / 4]) for centre in centres]
    for point, centre, name in zip(zip(x, y, strict=True), centres, names, strict=True):
        text = plain(name, 18)
        half = np.array([0.32 * len(text), 0.55]) * em
        for side in ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)):
            shift = (half + clearance * em / np.hypot(*side)) * side
            box = Bbox([centre + shift - half, centre + shift + half])
            if not box.count_overlaps(taken) and ax.bbox.count_contains(box.corners()) == 4:
                taken.append(box)
                ax.annotate(
                    text,
                    point,
                    xytext=tuple(np.array(side) * clearance * _LABEL_SIZE / np.hypot(*side)),
                    textcoords="offset points",
                    ha=("center", "left", "right")[side[0]],
                    va=("center", "bottom", "top")[side[1]],
                    fontsize=_LABEL_SIZE,
                    color=INK,
                    bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5},
                    in_layout=False,
                )
                break
