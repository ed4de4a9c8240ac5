"""Several analyses in one picture: the contrasts of a study, or its cell types."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from transposable_core.errors import InputError
from transposable_core.plot import bars, style
from transposable_core.plot.view import Feature, Source, View, check_top
from transposable_core.storage.staleness import warn_if_stale
from transposable_core.storage.store import Store
from transposable_core.views.answers import assumption
from transposable_core.views.ranking import in_turn

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def effect_map(
    te: Source,
    features: Feature | Sequence[Feature] | None = None,
    *,
    key: str | Sequence[str] | None = None,
    ax: Axes | None = None,
    alpha: float = 0.1,
    top: int = 25,
    answer: str | None = None,
    label: str | None = None,
) -> Axes:
    """A heat map of the top features' effects in each cell type, or in each contrast. A dot marks a call.

    Args:
        features: Names, symbols or positions. By default the analyses take turns to give their best.
        key: The key of what `analyze_each` kept, or the analyses to draw. By default all the object's analyses,
            or if it has none the latest of `analyze_each`.
        alpha: The FDR level of the dots.
        top: How many features to draw by default.
        answer: Whose effects and calls to draw, `cautious` or `unconfounded`; by default the leading answer's.
        label: A column of `row_data` to name the features by.

    Returns:
        The axes.

    Examples:
        >>> te = tx.datasets.golub()[:200]
        >>> te = te.analyze(contrast=("leukemia", "AML", "ALL"), key="adjusted")
        >>> te = te.analyze(contrast=("leukemia", "AML", "ALL"), key="plain", workflow="moderated")
        >>> tx.plot.effect_map(te, top=10).images[0].get_array().shape
        (10, 2)
    """
    store = Store(te.adata)
    if key is None and not (store.keys or store.keys_of_levels):
        raise InputError("There is no analysis to draw. Call analyze_each() or analyze_contrasts() first.")
    results = store.select((store.keys or None) if key is None else key)
    warn_if_stale(*results.analyses, stacklevel=2)
    views = {name: View(each) for name, each in results.labelled.items() if each.has("test") and each.is_signed}
    if not views:
        raise InputError("No analysis has a single effect per feature to draw, as a joint (F) test has none.")
    first = next(iter(views.values()))
    sizes = np.column_stack([view.effects(answer, observed=answer is None) for view in views.values()])
    called = np.column_stack([view.called(alpha, answer) for view in views.values()])
    if features is None:
        check_top(top)
        rows = in_turn((view.top(top, alpha, answer) for view in views.values()), top)
        rows = rows[np.argsort(-np.nanmean(sizes[rows], axis=1), kind="stable")]
    else:
        rows = np.array(first.positions(features, label))
    if np.isnan(sizes[rows]).all():
        raise InputError("No analysis tested any of these features.")
    reach = float(f"{np.nanquantile(np.abs(sizes[rows]), 0.95):.2g}") or 1.0

    assumptions = {assumption(view.analysis, answer) for view in views.values()}
    shared = assumptions.pop() if len(assumptions) == 1 else None
    title = f"Dots: calls at FDR {alpha:g}" + (f", {shared}" if shared else "") + "."
    ax = style.axes(ax, "", "", title, (max(5.4, 3.4 + 0.35 * len(views)), max(3.6, 1.8 + 0.16 * len(rows))))
    bars.draw_map(ax, sizes[rows], reach)
    y, x = np.nonzero(called[rows])
    ax.plot(x, y, "o", color=style.INK, markeredgecolor="white", markeredgewidth=0.5, markersize=4, scalex=False)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.set_yticks(range(len(rows)), [style.plain(name, 18) for name in first.names(label)[rows]], fontsize="small")
    ax.set_xticks(range(len(views)), [style.plain(name, 32) for name in views], rotation=30, ha="right")
    units = {view.effect_label(observed=answer is None) for view in views.values()}
    bars.draw_scale(ax, reach, units.pop() if len(units) == 1 else "Effect")
    if np.isnan(sizes[rows]).any():
        style.add_legend(ax, [(style.swatch(style.PALE, "s"), "not tested")])
    return ax
