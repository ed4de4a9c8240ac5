"""The top features in every sample, as a heat map."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.results import UNCONFOUNDED
from transposable_core.errors import InputError
from transposable_core.plot import bars, style
from transposable_core.plot.layout import as_time
from transposable_core.plot.metadata import Variable
from transposable_core.plot.view import Feature, Source, View, check_top

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_COLUMNS = 300
_MOST_NAMED_ROWS = 100
# The colours end this many standard deviations from a feature's mean.
_REACH = 2.5


def heatmap(
    te: Source,
    features: Feature | Sequence[Feature] | None = None,
    *,
    key: str | None = None,
    ax: Axes | None = None,
    before: bool = False,
    top: int = 25,
    answer: str | None = None,
    color: str | Sequence[str] | None = None,
    label: str | None = None,
    legend: bool = True,
) -> Axes:
    """A heat map of features by samples, each feature standardised, under bars of metadata.

    The samples are sorted by the bars. The top features are chosen for differing, so the map is no evidence of that.

    Args:
        features: Names, symbols or positions, drawn in that order. By default the `top` features,
            those that go up above those that go down.
        before: Draw the values as they were before the correction.
        top: How many features to draw by default.
        answer: Whose p-values choose them, `cautious` or `unconfounded`; by default they are the top features.
        color: The columns of the sample sheet to draw as bars; by default those of the design.
        label: A column of `row_data` to name the features by.
        legend: Whether to explain the colours.

    Returns:
        The axes.

    Examples:
        >>> te = tx.datasets.golub()[:200].analyze(contrast=("leukemia", "AML", "ALL"))
        >>> tx.plot.heatmap(te, top=10).images[0].get_array().shape
        (10, 38)
    """
    view = View.of(te, key, needs_analysis=features is None)
    samples = view.some_samples(_MOST_COLUMNS)
    rows = _top_rows(view, top, answer, samples) if features is None else np.array(view.positions(features, label))
    scores = _standardized(view, rows, samples, before)
    names = view.names(label)[rows]
    if (empty := np.isnan(scores).all(axis=1)).any():
        raise InputError(
            f"{names[empty][0]!r} has no values here. For a feature that was not tested, pass before=True."
        )
    shown = bars.bars_of(view, view.design_columns if color is None else color, samples)
    order = np.lexsort([samples, *((as_time(bar) or bar).values for bar in reversed(_sorting(shown)))])

    size = (7.0, float(np.clip(1.2 + 0.16 * (len(rows) + len(shown)), 3.6, 18)))
    ax = style.axes(ax, "Samples" + view.shown_of(samples), "", style.stage(before, view.values_changed), size)
    bars.draw_map(ax, scores[:, order], _REACH)
    labels = dict(enumerate(style.plain(name, 18) for name in names)) if len(rows) <= _MOST_NAMED_ROWS else {}
    bars.draw_bars(ax, shown, order, len(rows), labels)
    if legend:
        bars.explain_bars(ax, shown)
        bars.draw_scale(ax, _REACH, "z-score")
    return ax


def _top_rows(view: View, top: int, answer: str | None, samples: Array) -> Array:
    check_top(top)
    rows = view.top(top, answer=answer)
    if not len(rows):
        raise InputError(f"The analysis {view.analysis.key!r} tested none of these features.")
    if not view.is_joint:
        # A feature that ranks by what it survives has its direction from the unconfounded answer.
        table = view.analysis.answers.get(answer or UNCONFOUNDED, view.results)
        return rows[np.argsort(table["statistic"].to_numpy()[rows] < 0, kind="stable")]
    # A joint test has no direction, so features with a like pattern are put together.
    from scipy.cluster.hierarchy import leaves_list, linkage

    patterns = np.nan_to_num(_standardized(view, rows, samples, before=True))
    return rows[leaves_list(linkage(patterns, "average"))] if len(rows) > 2 else rows


def _standardized(view: View, rows: Array, samples: Array, before: bool) -> Array:
    values = np.ma.masked_invalid(view.values(rows, samples, before=before) / view.design.unit)
    spread = values.std(axis=1, keepdims=True).filled(1)
    return ((values - values.mean(axis=1, keepdims=True)) / np.where(spread > 0, spread, 1)).filled(np.nan)


def _sorting(shown: list[Variable]) -> list[Variable]:
    """The bars in the order by which they sort the samples: the compared one, then those with few levels."""
    return sorted(shown, key=lambda bar: (not bar.compared, len(np.unique(bar.values))))
