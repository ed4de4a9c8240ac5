"""Every feature's effect, with the calls marked."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError, listing
from transposable_core.plot import style
from transposable_core.plot.view import View
from transposable_core.views import answers
from transposable_core.views.summary import check_level

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

    from transposable_core.experiment import TransposableExperiment

# In the order of drawing, so that the rarer and the more certain calls lie on top.
_LABEL_COLORS = {
    answers.ONLY_UNCONFOUNDED: style.PALETTE[4],
    answers.ONLY_CAUTIOUS: style.PALETTE[3],
    answers.BOTH: style.BLUE,
    answers.CONFLICT: style.INK,
}


def volcano(
    te: TransposableExperiment,
    *,
    key: str | None = None,
    ax: Axes | None = None,
    alpha: float = 0.1,
    top: int = 8,
    label: str | None = None,
    answer: str | None = None,
) -> Axes:
    """Each feature's p-value against its effect. With both answers, its colour says which of them call it.

    Args:
        alpha: The FDR level at which features are coloured.
        top: How many of the strongest calls to name, where there is room.
        label: A column of `row_data` to name them by.
        answer: Whose effects and p-values to draw, `cautious` or `unconfounded`; by default the leading answer's.

    Returns:
        The axes.

    Examples:
        >>> te = tx.datasets.golub().analyze(contrast=("leukemia", "AML", "ALL"))
        >>> tx.plot.volcano(te, answer="unconfounded").figure.savefig("volcano.png")
    """
    view = View(te, key)
    table = _table(view, answer)
    heights = -np.log10(np.maximum(table["p_value"].to_numpy(), np.finfo(float).tiny))
    coordinates = {_effect_label(view): table["log_fc"].to_numpy(), f"−log₁₀ p{_assumption(view, answer)}": heights}
    return _cloud(view, table, ax, coordinates, alpha, top, label)


def ma(
    te: TransposableExperiment,
    *,
    key: str | None = None,
    ax: Axes | None = None,
    alpha: float = 0.1,
    top: int = 8,
    label: str | None = None,
    answer: str | None = None,
) -> Axes:
    """Each feature's effect against its mean. The options are those of `volcano`."""
    view = View(te, key)
    table = _table(view, answer)
    coordinates = {"Mean value": view.analysis.means, _effect_label(view): table["log_fc"].to_numpy()}
    ax = _cloud(view, table, ax, coordinates, alpha, top, label)
    ax.axhline(0, color=style.INK, linewidth=0.8)
    return ax


def _table(view: View, answer: str | None) -> pd.DataFrame:
    """The results to draw."""
    tables = view.analysis.answers
    if answer is not None and answer not in tables:
        choices = f"Choose from {listing(tables)}." if tables else "It has only one; leave answer out."
        raise InputError(f"The analysis {view.analysis.key!r} has no answer {answer!r}. {choices}")
    table = view.results if answer is None else tables[answer]
    if table["log_fc"].isna().all():
        raise InputError(
            "This analysis has no single effect per feature to draw, as a joint (F) test has none. "
            "Compare two levels, with contrast=(column, level, reference)."
        )
    return table


def _assumption(view: View, answer: str | None) -> str:
    answer = answer or view.analysis.leading_answer
    return "" if answer is None else f", {answers.ASSUMPTIONS[answer]}"


def _effect_label(view: View) -> str:
    comparison = " minus ".join(view.design.levels or [view.design.comparison])
    return f"Effect: {style.plain(comparison, 36)}"


def _cloud(
    view: View,
    table: pd.DataFrame,
    ax: Axes | None,
    coordinates: dict[str, Array],
    alpha: float,
    top: int,
    label: str | None,
) -> Axes:
    check_level(alpha)
    (xlabel, x), (ylabel, y) = coordinates.items()
    called = table["adj_p_value"].to_numpy() <= alpha
    names = view.names(label)
    both = answers.Answers.of(view.analysis, alpha) if view.analysis.has("fdr") else None
    groups = _by_direction(table, called, alpha) if both is None else _by_answer(both)

    ax = style.axes(ax, xlabel, ylabel)
    marked = np.any([members for _, _, members in groups], axis=0)
    style.dots(ax, x[~marked], y[~marked], style.GREY, _size(len(x)))
    for color, _, members in groups:
        style.dots(ax, x[members], y[members], color, _size(marked.sum()))
    entries: list[tuple[Artist | None, str]] = [(style.swatch(color), words) for color, words, _ in groups]
    if both is not None:
        _title_with_both_counts(ax, both, n_legend_rows=(len(entries) + 1) // 2)
    if view.analysis.has("fdr"):
        style.add_legend(ax, entries, "above")
    ax.margins(0.08)
    ranking = np.lexsort((-np.abs(table["statistic"].to_numpy()), table["p_value"].to_numpy()))
    named = ranking[called[ranking]][: max(top, 0)]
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


def _title_with_both_counts(ax: Axes, both: answers.Answers, n_legend_rows: int) -> None:
    title = (
        f"FDR {both.alpha:g}: {both.n_cautious:,} beyond any hidden batch, {both.n_unconfounded:,} if there is none.\n"
        "Take the second if the groups were randomised or processed together."
    )
    # The legend lies between the axes and the title, whose distance is in points.
    ax.set_title(title, loc="left", fontsize="small", fontweight="normal", pad=10 + 12 * n_legend_rows)


def _size(count: int) -> float:
    return float(np.clip(150 / np.sqrt(count + 1), 2, 4.5))
