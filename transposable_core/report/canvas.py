"""Turn a figure into an image for the page, cheaply.

Most of matplotlib's time goes into measuring text in order to place it. The page's text is drawn in the browser's fonts
anyway, so here its size is estimated from its length, and every axis, title and label is given a fixed place.
"""

from __future__ import annotations

import base64
import io
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING
from unicodedata import east_asian_width

from transposable_core.errors import TransposableWarning

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.text import Text

_STYLE = {
    # Text stays text, so that the browser's fonts draw any script; the salt makes the file repeat.
    "svg.fonttype": "none",
    "svg.hashsalt": "transposable",
    "font.size": 9.5,
    "axes.edgecolor": "#555555",
    # With a given height, a title is not moved clear of the ticks.
    "axes.titley": 1.0,
    "image.composite_image": False,
}
_DOTS_PER_INCH = 130
_TICK_INTERVALS = 6

# Lengths are in points. A character's width and a line's height are in multiples of the font's size.
_POINTS_PER_INCH = 72
_CHARACTER = 0.66
_LINE = 1.25
_GAP = 5
_TICK = 7
_LEGEND_MARK = 30
_SCALE_OF_COLORS = 90
_SMALLEST_SHARE = 0.3


@contextmanager
def drawing() -> Iterator[None]:
    """The settings under which a report's figures are drawn, whatever the user's own are."""
    from matplotlib import style

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        # The report warns once if its analysis is stale, and every picture would repeat that.
        warnings.simplefilter("ignore", TransposableWarning)
        yield


def as_image(figure: Figure) -> str:
    """Lay out a figure's axes in one row, and give it as a data URL."""
    from matplotlib.transforms import ScaledTranslation

    width, height = figure.get_size_inches() * _POINTS_PER_INCH
    margins = [_margins(ax) for ax in figure.axes]
    bottom = max(margin.bottom for margin in margins)
    inner_height = max(height - bottom - max(margin.top for margin in margins), _SMALLEST_SHARE * height)
    room = width - sum(margin.left + margin.right for margin in margins)
    inner_width = max(room, _SMALLEST_SHARE * width) / len(margins)
    left = 0.0
    for ax, margin in zip(figure.axes, margins, strict=True):
        left += margin.left
        ax.set_position((left / width, bottom / height, inner_width / width, inner_height / height))
        below = ScaledTranslation(0, -margin.below_ticks / _POINTS_PER_INCH, figure.dpi_scale_trans)
        beside = ScaledTranslation(-margin.beside_ticks / _POINTS_PER_INCH, 0, figure.dpi_scale_trans)
        ax.xaxis.set_label_coords(0.5, 0, ax.transAxes + below)
        ax.yaxis.set_label_coords(0, 0.5, ax.transAxes + beside)
        left += inner_width + margin.right
    image = io.BytesIO()
    figure.savefig(
        image, format="svg", dpi=_DOTS_PER_INCH, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


@dataclass(frozen=True)
class _Margins:
    """The room around one axes, and how much of it the ticks and their labels take."""

    left: float
    right: float
    top: float
    bottom: float
    beside_ticks: float
    below_ticks: float


def _margins(ax: Axes) -> _Margins:
    from matplotlib.ticker import AutoLocator

    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(locator := axis.get_major_locator(), AutoLocator):
            locator.set_params(nbins=_TICK_INTERVALS)
    x_ticks = ax.get_xticklabels() if ax.axison else []
    y_ticks = ax.get_yticklabels() if ax.axison else []
    beside_ticks = _TICK + _widest(y_ticks) + _GAP
    below_ticks = (_TICK + max(map(_drop, x_ticks)) if x_ticks else 0) + _GAP
    left = beside_ticks + _height(ax.yaxis.label) + _GAP
    # A slanted label hangs to the left of its tick.
    if x_ticks and x_ticks[0].get_rotation():
        left = max(left, 0.75 * _widest(x_ticks[:1]))

    right = 3.0 * _GAP
    top = 2.0 * _GAP
    title = ax.get_title("left")
    if title:
        top = ax.titleOffsetTrans.get_matrix()[1, 2] * _POINTS_PER_INCH / ax.figure.dpi  # type: ignore[attr-defined]
        top += _LINE * _size(ax.xaxis.label) * (1 + title.count("\n"))
    if (legend := ax.get_legend()) is not None:
        if legend.get_gid() == "beside":
            right = _LEGEND_MARK + _widest(legend.get_texts()) + 2 * _GAP
        else:
            top = max(top, _height(legend.get_texts()[0]) * math.ceil(len(legend.get_texts()) / 2) + 3 * _GAP)
    if outside := [text for text in ax.texts if text.get_gid() == "scale"]:
        right = max(right, _widest(outside) + 4 * _GAP, _SCALE_OF_COLORS)
    bottom = below_ticks + max(_height(ax.xaxis.label), 2 * _GAP * (not x_ticks)) + _GAP
    return _Margins(left, right, top, bottom, beside_ticks, below_ticks)


def _size(text: Text) -> float:
    return text.get_fontproperties().get_size_in_points()


def _widest(texts: Iterable[Text]) -> float:
    lengths = (_size(text) * _length(line) for text in texts for line in text.get_text().splitlines())
    return _CHARACTER * max(lengths, default=0)


def _length(line: str) -> int:
    """In Latin letters. Chinese, Japanese and Korean characters take two."""
    return sum(2 if east_asian_width(character) in "WF" else 1 for character in line)


def _height(text: Text) -> float:
    return _LINE * _size(text) * len(text.get_text().splitlines())


def _drop(text: Text) -> float:
    """How far a tick's label reaches down, slanted or not."""
    return _height(text) + math.sin(math.radians(text.get_rotation())) * _widest([text])
