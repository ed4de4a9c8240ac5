"""The plots of the report, each with a line on how to read it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

from transposable_core import plot
from transposable_core.contracts.tuning import Tuning
from transposable_core.errors import InputError
from transposable_core.plot.hidden import explained_shares
from transposable_core.plot.side_by_side import draw_effects
from transposable_core.plot.similarity import draw_similarity
from transposable_core.plot.view import View
from transposable_core.report import canvas
from transposable_core.storage.analysis import Analysis
from transposable_core.views.answers import assumption

_WIDTH = 5.3
_MOST_SMALL_PLOTS = 12
_MOST_MAPPED = 30
# A column gets its own plot if it explains this share of a leading factor, and this many samples' worth.
_FOLLOWED = 0.25
_BY_CHANCE = 8


@dataclass(frozen=True)
class Picture:
    """A plot to draw: once, or as a pair before and after the adjustment.

    Attributes:
        function: Draws on the axes `ax`, for the report's analysis unless it is a `partial` that has its own.
        fills_row: Whether a single plot takes the page's whole width, as a pair does.
    """

    title: str
    caption: str
    function: Callable[..., Any]
    options: dict[str, Any] = field(default_factory=dict)
    paired: bool = False
    height: float = 3.5
    fills_row: bool = False

    @property
    def is_wide(self) -> bool:
        """Whether it has a row of the page to itself."""
        return self.paired or self.fills_row


Sections: TypeAlias = dict[str, list[tuple[Picture, str]]]
"""The pictures that apply, each with its image as a data URL, under the title of their section."""


def draw_sections(view: View, analyses: Sequence[Analysis], alpha: float) -> Sections:
    """The pictures of one analysis, and of the other contrasts among the object's current `analyses`."""
    with canvas.drawing():
        current = {each.key: View(each) for each in analyses}
        others = {key: each for key, each in current.items() if each.design.comparison != view.design.comparison}
        wanted = {
            "Effects": _effects(view, alpha, [key for key in current if key not in others]),
            "Samples": _samples(view),
            "Tests": _tests(view),
            "Noise model": _model(view, alpha),
            "Other contrasts": _side_by_side({view.analysis.key: view, **others}, others, alpha),
        }
        return _draw_all(wanted, view)


def draw_levels(views: Mapping[str, View], alpha: float) -> Sections:
    """The pictures across the levels of a column."""
    with canvas.drawing():
        return _draw_all({"Effects": _side_by_side(views, views, alpha)}, next(iter(views.values())))


def _draw_all(wanted: Mapping[str, Iterator[Picture]], view: View) -> Sections:
    sections: Sections = {}
    for title, pictures in wanted.items():
        for picture in pictures:
            with suppress(InputError):
                drawn = picture, _draw(view, picture)
                sections.setdefault(title, []).append(drawn)
    return sections


def _effects(view: View, alpha: float, alike: list[str]) -> Iterator[Picture]:
    caption = "A call that lasts further to the right would need a more lopsided batch to explain it away."
    yield Picture("Calls by confounding", caption, plot.robustness, {"alpha": alpha}, height=3.0, fills_row=True)
    caption = "Stronger evidence lies higher, and larger effects further out."
    answers: list[str | None] = [*view.analysis.answers]
    for answer in answers[:2] or [None]:
        title = "Volcano plot" if answer is None else f"Volcano plot, {assumption(view.analysis, answer)}"
        options = {"alpha": alpha, "answer": answer, "observed": True}
        yield Picture(title, caption, plot.volcano, options, height=4.1 if answers else 3.5)
    # After two volcano plots, the MA plot shares its row with the heat map.
    shares_row = bool(answers) and not view.is_joint
    caption = "The cloud should lie along zero; a bend points to poor normalisation."
    yield Picture("MA plot", caption, plot.ma, {"alpha": alpha}, height=4.6 if shares_row else 3.5)
    caption = "They were chosen for differing, so the pattern is no further evidence."
    is_alone = view.values_changed and not shares_row
    yield Picture("Heat map of the top features", caption, plot.heatmap, height=4.6, fills_row=is_alone)
    caption = "A point for each sample; grey lines join any pairs. Check that no single one makes the difference."
    yield Picture("The top feature", caption, plot.feature, paired=view.values_changed, height=3.2)
    if len(alike) > 1:
        caption = "Each analysis of this comparison. More calls are better only if the error rate holds."
        yield Picture("Calls by FDR level", caption, plot.fdr_curves, {"key": alike})


def _side_by_side(mapped: Mapping[str, View], plotted: Mapping[str, View], alpha: float) -> Iterator[Picture]:
    """A map of the effects in some analyses, and then a small plot for each of some."""
    signed = [(label, view) for label, view in mapped.items() if not view.is_joint][:_MOST_MAPPED]
    if len(signed) > 1:
        caption = "The best features of each in turn. A missing dot is no evidence that a feature does not respond."
        function = partial(draw_effects, dict(signed), alpha=alpha)
        yield Picture("The top features side by side", caption, function, height=4.8, fills_row=len(signed) > 8)
        caption = "Two effects are alike if they have the same sign, and lie within a factor of two after shrinking."
        function = partial(draw_similarity, {label: view.analysis for label, view in signed}, alpha=alpha)
        yield Picture("How alike the responses are", caption, function, height=4.8, fills_row=len(signed) > 8)
    for label, view in list(plotted.items())[:_MOST_SMALL_PLOTS]:
        title = f"{label}, {words}" if (words := assumption(view.analysis)) else label
        function = partial(plot.p_values, view) if view.is_joint else partial(plot.volcano, view, alpha=alpha)
        yield Picture(title, view.design.comparison, function, height=4.1)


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
            "Near 1, a column accounts for that hidden factor: consider it for the design. Few samples make it noisy.",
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
    if Tuning.of(view.analysis.info("covariance")) is not None:
        yield Picture("Choice of the penalty", caption, plot.cross_validation, height=4.2)
    caption = "The top features (large) and their closest neighbours. A line joins two whose noise moves together."
    if view.analysis.feature_precision is not None:
        yield Picture("Feature network", caption, plot.network, {"alpha": alpha}, height=4.2)


def _draw(view: View, picture: Picture) -> str:
    from matplotlib.figure import Figure

    function = picture.function
    if not isinstance(function, partial):
        function = partial(function, view, **picture.options)
    figure = Figure((_WIDTH * (1 + picture.is_wide), picture.height))
    if picture.paired:
        # A pair of plots of the samples needs one legend; a pair of plots of the tests, one scale.
        of_samples = picture.function in (plot.pca, plot.sample_correlation, plot.feature)
        left, right = figure.subplots(1, 2, sharey=not of_samples)
        function(ax=left, before=True, **({"legend": False} if of_samples else {}))
        function(ax=right)
        if not of_samples:
            right.set_ylabel("")
    else:
        function(ax=figure.subplots())
    return canvas.as_image(figure)
