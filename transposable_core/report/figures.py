"""The plots of the report, each with a line on how to read it."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from transposable_core import plot
from transposable_core.errors import InputError, TransposableWarning
from transposable_core.metadata.annotation import symbol_column
from transposable_core.plot.hidden import explained_shares
from transposable_core.plot.view import View
from transposable_core.report.contrasts import current_analyses
from transposable_core.views.answers import ASSUMPTIONS

# Text stays text, so that the browser's fonts draw any script; the salt makes the file repeat.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "transposable", "font.size": 9.5, "axes.edgecolor": "#555555"}
_WIDTH = 5.3
_MOST_OTHER_CONTRASTS = 12
# A column gets its own plot if it explains this share of a leading pattern, and this many samples' worth.
_FOLLOWED, _BY_CHANCE = 0.25, 8


@dataclass(frozen=True)
class Picture:
    """A plot to draw: once, or as a pair before and after the adjustment."""

    title: str
    caption: str
    function: Callable[..., Any]
    options: dict[str, Any] = field(default_factory=dict)
    paired: bool = False
    height: float = 3.5


def draw_sections(view: View, alpha: float) -> dict[str, list[tuple[Picture, str]]]:
    """The pictures that apply, each with its image as a data URL, under the title of their section."""
    from matplotlib import style

    wanted = {
        "Effects": _effects(view, alpha),
        "Samples": _samples(view),
        "Tests": _tests(view),
        "Noise model": _model(view, alpha),
        "Other contrasts": _other_contrasts(view, alpha),
    }
    sections: dict[str, list[tuple[Picture, str]]] = {}
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        # The report warns once if its analysis is stale, and every picture would repeat that.
        warnings.simplefilter("ignore", TransposableWarning)
        for title, pictures in wanted.items():
            for picture in pictures:
                with suppress(InputError):
                    drawn = picture, _draw(view, picture)
                    sections.setdefault(title, []).append(drawn)
    return sections


def _effects(view: View, alpha: float) -> Iterator[Picture]:
    named = {"label": symbol_column(view.te.row_data)}
    calls = {**named, "alpha": alpha}
    caption = "Stronger evidence lies higher, and larger effects further out."
    drawn: list[str | None] = [*view.analysis.answers]
    for answer in drawn or [None]:
        title = "Volcano plot" if answer is None else f"Volcano plot, {ASSUMPTIONS[answer]}"
        yield Picture(title, caption, plot.volcano, {**calls, "answer": answer}, height=3.5 if answer is None else 4.1)
    yield Picture("MA plot", "The cloud should lie along zero; a bend points to poor normalisation.", plot.ma, calls)
    yield Picture(
        "The top feature",
        "The feature with the smallest p-value, a point per sample. Check that no single sample makes the difference.",
        plot.feature,
        named,
        view.values_changed,
        3.0,
    )
    alike = [each.key for each in current_analyses(view) if each.design.comparison == view.design.comparison]
    if len(alike) > 1:
        caption = "Each analysis of this comparison. More calls are better only if the error rate holds."
        yield Picture("Calls by FDR level", caption, plot.fdr_curves, {"key": alike})


def _other_contrasts(view: View, alpha: float) -> Iterator[Picture]:
    others = [each for each in current_analyses(view) if each.design.comparison != view.design.comparison]
    for other in others[:_MOST_OTHER_CONTRASTS]:
        title = other.key if other.leading_answer is None else f"{other.key}, {ASSUMPTIONS[other.leading_answer]}"
        if other.is_signed:
            options = {"key": other.key, "alpha": alpha, "label": symbol_column(view.te.row_data)}
            yield Picture(title, other.design.comparison, plot.volcano, options, height=4.1)
        else:
            yield Picture(title, other.design.comparison, plot.p_values, {"key": other.key})


def _samples(view: View) -> Iterator[Picture]:
    paired = view.values_changed
    yield Picture(
        "Correlation between samples",
        "Red blocks are samples that resemble each other. Those that do not follow the design are hidden structure.",
        plot.sample_correlation,
        paired=paired,
        height=4.6,
    )
    caption = "Similar samples lie close. Clusters that the colours do not explain point to a batch or a subtype."
    if view.analysis.named_samples:
        caption += " Ringed samples stood out in the checks of quality; the summary says why."
    if paired:
        caption += " The adjustment keeps the fitted comparison, so a gap after it proves nothing."
    yield Picture("Principal components", caption, plot.pca, paired=paired)
    with suppress(InputError):
        shares = explained_shares(view).drop(index=[view.design.factor], errors="ignore")
        clear = max(_FOLLOWED, _BY_CHANCE / len(view.samples))
        for name in shares.index[shares.iloc[:, :2].max(axis=1) > clear][:1]:
            caption = "The same, by the column that hidden structure follows most. Where it is removed, colours mix."
            yield Picture(f"Principal components, by {name}", caption, plot.pca, {"color": name}, paired)
        yield Picture(
            "What the hidden structure follows",
            "Near 1, a column accounts for that hidden pattern: consider it for the design. Few samples make it noisy.",
            plot.hidden_structure,
            height=min(4.4, 1.4 + 0.55 * len(shares)),
        )


def _tests(view: View) -> Iterator[Picture]:
    captions = {
        "Statistics against their null": (
            plot.statistics,
            "The middle should fit the curve. Wider means false calls or widespread effects; narrower, lost power.",
        ),
        "P-values": (
            plot.p_values,
            "Flat with a peak at zero is healthy. A slope or a hump means that the null is off.",
        ),
        "QQ plot": (plot.qq, "Points should follow the line at first, and rise above it where features truly differ."),
    }
    for title, (function, caption) in captions.items():
        yield Picture(title, caption, function, paired=view.tests_changed, height=3.0)


def _model(view: View, alpha: float) -> Iterator[Picture]:
    caption = "Lower is better. A minimum at either end means that the best penalty may lie beyond those tried."
    yield Picture("Choice of the penalty", caption, plot.cross_validation, height=4.2)
    caption = "The top features (large) and their closest neighbours. A line joins two whose noise moves together."
    yield Picture(
        "Feature network", caption, plot.network, {"alpha": alpha, "label": symbol_column(view.te.row_data)}, height=4.2
    )


def _draw(view: View, picture: Picture) -> str:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    figure = Figure((_WIDTH * (1 + picture.paired), picture.height))
    options = {"key": view.analysis.key, **picture.options}
    if picture.paired:
        # A pair of plots of the samples needs one legend; a pair of plots of the tests, one scale.
        of_samples = picture.function in (plot.pca, plot.sample_correlation, plot.feature)
        left, right = figure.subplots(1, 2, sharey=not of_samples, gridspec_kw={"wspace": 0.06})
        picture.function(view.te, ax=left, before=True, **options, **({"legend": False} if of_samples else {}))
        picture.function(view.te, ax=right, **options)
    else:
        picture.function(view.te, ax=figure.subplots(), **options)
    # Laid out here, since savefig would draw the whole figure an extra time to do it.
    ConstrainedLayoutEngine().execute(FigureCanvasAgg(figure).figure)
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
