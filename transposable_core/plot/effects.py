"""Every feature's effect, with the calls marked."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.results import BOUNDED
from transposable_core.errors import InputError
from transposable_core.plot import style
from transposable_core.plot.view import Source, View
from transposable_core.views import answers
from transposable_core.views.ranking import ranked_limits

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_LONGEST_COMPARISON = 28
# In the order of drawing, so that the rarer and the more certain calls lie on top.
_LABEL_COLORS = {
    answers.ONLY_UNCONFOUNDED: style.PALETTE[4],
    answers.ONLY_CAUTIOUS: style.PALETTE[3],
    answers.BOTH: style.BLUE,
    answers.CONFLICT: style.INK,
}


def volcano(
    te: Source,
    *,
    key: str | None = None,
    ax: Axes | None = None,
    alpha: float = 0.1,
    top: int = 8,
    label: str | None = None,
    answer: str | None = None,
    observed: bool | None = None,
) -> Axes:
    """Each feature's p-value against its effect. With both answers, its colour says which of them call it.

    Args:
        alpha: The FDR level at which features are coloured.
        top: How many of the strongest calls to name, where there is room.
        label: A column of `row_data` to name them by.
        answer: Whose p-values to draw, `cautious` or `unconfounded`; by default the leading answer's.
        observed: Whether to draw the observed effects, or that answer's adjusted ones. By default they are the
            observed ones unless `answer` is given.

    Returns:
        The axes.

    Examples:
        >>> te = tx.datasets.golub()[:200].analyze(contrast=("leukemia", "AML", "ALL"))
        >>> ax = tx.plot.volcano(te, answer="unconfounded")
    """
    view = View.of(te, key)
    effects = _effects(view, answer, observed)
    heights = -np.log10(np.maximum(view.table(answer)["p_value"].to_numpy(), np.finfo(float).tiny))
    coordinates = {**effects, f"−log₁₀ p{_assumption(view, answer)}": heights}
    ax = _cloud(view, answer, ax, coordinates, alpha, top, label, with_counts=True)
    _mark_threshold(view, ax.axvline)
    return ax


def ma(
    te: Source,
    *,
    key: str | None = None,
    ax: Axes | None = None,
    alpha: float = 0.1,
    top: int = 8,
    label: str | None = None,
    answer: str | None = None,
    observed: bool | None = None,
) -> Axes:
    """Each feature's effect against its mean. The options are those of `volcano`.

    Returns:
        The axes.

    Examples:
        >>> te = tx.datasets.golub()[:200].analyze(contrast=("leukemia", "AML", "ALL"))
        >>> ax = tx.plot.ma(te, alpha=0.05)
    """
    view = View.of(te, key)
    coordinates = {f"Mean {view.value_label.lower()}": view.analysis.means, **_effects(view, answer, observed)}
    ax = _cloud(view, answer, ax, coordinates, alpha, top, label, with_counts=False)
    ax.axhline(0, color=style.INK, linewidth=0.8)
    _mark_threshold(view, ax.axhline)
    return ax


def _mark_threshold(view: View, draw_line: Callable[..., object]) -> None:
    if threshold := view.analysis.min_log_fc:
        for position in (-threshold, threshold):
            draw_line(position, color=style.INK, linewidth=0.8, linestyle="--")


def _effects(view: View, answer: str | None, observed: bool | None) -> dict[str, Array]:
    """The effects to draw, under the label of their axis."""
    if view.table(answer)["log_fc"].isna().all():
        raise InputError(
            "This analysis has no single effect per feature to draw, as a joint (F) test has none. "
            "Compare two levels, with contrast=(column, level, reference)."
        )
    observed = answer is None if observed is None else observed
    return {_effect_label(view, observed): view.effects(answer, observed=observed)}


def _assumption(view: View, answer: str | None) -> str:
    words = answers.assumption(view.analysis, answer)
    threshold = f" of |effect| > {view.analysis.min_log_fc:g}" if view.analysis.min_log_fc else ""
    if words is None:
        return threshold
    # Both together are too long for one line of the axis.
    separator = ",\n" if threshold or view.analysis.max_imbalance else ", "
    return f"{threshold}{separator}{words}"


def _effect_label(view: View, observed: bool) -> str:
    unit = view.effect_label(observed=observed)
    if view.design.levels:
        sides = " vs ".join(style.plain(level, 18) for level in view.design.levels)
        named = f"{style.plain(view.design.factor)}: {sides}"
        return f"{unit}, {named if len(named) <= _LONGEST_COMPARISON else sides}"
    subject = style.plain(view.design.comparison.partition(": ")[0], 26)
    return f"{unit}{' per unit of' if view.design.is_slope else ','} {subject}"


def _cloud(
    view: View,
    answer: str | None,
    ax: Axes | None,
    coordinates: dict[str, Array],
    alpha: float,
    top: int,
    label: str | None,
    *,
    with_counts: bool,
) -> Axes:
    (xlabel, x), (ylabel, y) = coordinates.items()
    table = view.table(answer)
    called = view.called(alpha, answer)
    names = view.names(label)
    # Under a bound that the user chose, its own calls are the ones to show.
    is_bounded = (answer or view.analysis.leading_answer) == BOUNDED
    both = None if is_bounded else answers.Answers.of(view.analysis, alpha)
    groups = _by_direction(table, called, alpha) if both is None else _by_answer(both)

    title = "" if both is None else _both_counts(both) if with_counts else f"Calls at FDR {alpha:g}."
    ax = style.axes(ax, xlabel, ylabel, title)
    marked = np.any([members for _, _, members in groups], axis=0)
    style.dots(ax, x[~marked], y[~marked], style.GREY, _size(len(x)))
    for color, _, members in groups:
        style.dots(ax, x[members], y[members], color, _size(members.sum()))
    entries: list[tuple[Artist | None, str]] = [(style.swatch(color), words) for color, words, _ in groups]
    if view.analysis.has("fdr"):
        style.add_legend(ax, entries, "above")
    ax.margins(0.08)
    if answer is None and (limits := ranked_limits(view.analysis, alpha)) is not None:
        called |= ~np.isnan(limits)
    order = view.top(len(x), alpha, answer)
    named = order[called[order]][: max(top, 0)]
    style.name_points(ax, x[named], y[named], names[named])
    return ax


def _by_direction(table: pd.DataFrame, called: Array, alpha: float) -> list[tuple[str, str, Array]]:
    """The colour, the legend's words and the mask of each group of calls."""
    down = called & (table["log_fc"].to_numpy() < 0)
    up = called & ~down
    return [(style.BLUE, f"{down.sum():,} down", down), (style.RED, f"{up.sum():,} up at FDR {alpha:g}", up)]


def _by_answer(both: answers.Answers) -> list[tuple[str, str, Array]]:
    shown = [label for label in _LABEL_COLORS if label == answers.BOTH or both.count(label)]
    return [(_LABEL_COLORS[label], f"{both.count(label):,} {label}", both.labels == label) for label in shown]


def _both_counts(both: answers.Answers) -> str:
    return (
        f"FDR {both.alpha:g}: {both.n_cautious:,} beyond any hidden batch, {both.n_unconfounded:,} if there is none.\n"
        "Take the second if the groups were randomised or processed together."
    )


def _size(count: int) -> float:
    return float(np.clip(150 / np.sqrt(count + 1), 2, 4.5))
