"""Curves over a setting: the FDR level, and the penalty."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle, product
from typing import TYPE_CHECKING

import numpy as np

from transposable_core.contracts.tuning import Tuning
from transposable_core.errors import InputError
from transposable_core.plot import style
from transposable_core.plot.view import Source, View
from transposable_core.storage.staleness import warn_if_stale
from transposable_core.storage.store import Store
from transposable_core.views.summary import check_level

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_WIDEST_LINEAR = 20


def fdr_curves(
    te: Source, *, key: str | Sequence[str] | None = None, ax: Axes | None = None, up_to: float = 0.25
) -> Axes:
    """How many features each of several analyses calls, at every FDR level.

    Args:
        key: The analyses to draw, or the key of `analyze_each`; by default all that have adjusted p-values.
        up_to: The highest FDR level.

    Returns:
        The axes.

    Examples:
        >>> te = tx.datasets.golub()[:200].analyze(contrast=("leukemia", "AML", "ALL"))
        >>> tx.plot.fdr_curves(te, up_to=0.2).get_xlabel()
        'FDR level'
    """
    check_level(up_to)
    store = Store(te.adata)
    if key is None:
        key = [name for name in store.keys if store.analysis(name).has("fdr")]
        key = store.keys_of_levels[-1] if store.keys_of_levels and not store.keys else key
    if not len(key):
        raise InputError("No analysis has adjusted p-values yet. Call analyze() or adjust() first.")
    results = store.select(key)
    warn_if_stale(*results.analyses, stacklevel=2)
    for analysis in results.analyses:
        analysis.require("fdr")
    ax = style.axes(ax, "FDR level", "Features called")
    levels, totals = np.linspace(0, up_to, 251), []
    entries: list[tuple[Artist | None, str]] = []
    styles = cycle(product(("-", "--", ":"), style.PALETTE[:-1]))
    for (label, analysis), (dashes, color) in zip(results.labelled.items(), styles, strict=False):
        calls = np.searchsorted(np.sort(analysis.results["adj_p_value"].to_numpy()), levels, side="right")
        (line,) = ax.plot(levels, calls, drawstyle="steps-post", color=color, linestyle=dashes, clip_on=False)
        entries.append((line, style.plain(label, 20)))
        totals.append(max(1, calls[-1]))
    if max(totals) > _WIDEST_LINEAR * min(totals):
        ax.set_yscale("symlog", linthresh=1, linscale=0.3)
        ax.yaxis.set_major_formatter("{x:,.0f}")
    else:
        ax.locator_params(axis="y", integer=True)
    ax.set(xlim=(0, up_to), ylim=(0, 1.05 * max(totals)))
    if len(entries) > 1:
        style.add_legend(ax, entries)
    return ax


def cross_validation(te: Source, *, key: str | None = None, ax: Axes | None = None) -> Axes:
    """The cross-validated error of each penalty that the covariance estimator tried, and the one it chose.

    It draws any estimator whose `info` has `cv`, with the lists `penalty`, `error` and, if known, `se`.

    Returns:
        The axes.

    Examples:
        >>> @tx.method("covariance")
        ... def tuned(data, design):
        ...     return tx.Covariance(info={"cv": {"penalty": [0.4, 0.2, 0.1], "error": [3, 1, 2]}, "penalty": 0.2})
        >>> te = tx.datasets.golub()[:40].set_design(contrast=("leukemia", "AML", "ALL"))
        >>> te = te.estimate_covariance(tuned)
        >>> tx.plot.cross_validation(te).get_xlabel()
        'Penalty'
    """
    view = View.of(te, key)
    tuning = Tuning.of(view.analysis.info("covariance"))
    if tuning is None:
        raise InputError(
            f"The analysis {view.analysis.key!r} chose no penalty by cross-validation. "
            "The workflow 'sphering' does, with penalty='cv'."
        )
    penalties = tuning.penalties
    ax = style.axes(ax, "Penalty", "Cross-validated error ± standard error")
    ax.errorbar(
        penalties,
        tuning.errors,
        tuning.standard_errors,
        marker="o",
        markersize=4,
        color=style.BLUE,
        elinewidth=0.8,
        capsize=2,
    )
    if (penalties > 0).all():
        ax.set_xscale("log")
        ticks = penalties[:: -(-len(penalties) // 7)]
        ax.set_xticks(ticks, [f"{tick:.2g}" for tick in ticks])
        ax.minorticks_off()
    if (choice := tuning.chosen) is not None:
        line = ax.axvline(choice, color=style.RED, linestyle="--", linewidth=1.2)
        style.add_legend(ax, [(line, f"chosen: {choice:.3g}")], "above")
    return ax
