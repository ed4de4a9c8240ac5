"""What drives the variance."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from transposable_core.errors import InputError
from transposable_core.plot import style
from transposable_core.plot.view import Source
from transposable_core.storage.staleness import warn_if_stale
from transposable_core.storage.store import Store

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WHISKERS = (5, 95)


def variance_shares(te: Source, *, ax: Axes | None = None) -> Axes:
    """For each term of the latest `te.variance_shares()`, a box of its shares over the features, the largest on top.

    The whiskers run from the 5th to the 95th percentile. The points beyond them are features that the term drives.

    Returns:
        The axes.

    Examples:
        >>> te = tx.datasets.bladder()[:200]
        >>> shares = te.variance_shares("~ (1|cancer) + (1|batch)")
        >>> ax = tx.plot.variance_shares(te)
    """
    stored = Store(te.adata).shares()
    warn_if_stale(stored, stacklevel=2)
    table = 100 * stored.shares.dropna()
    if table.empty:
        raise InputError("None of these features has shares of variance.")
    medians = table.median()
    # The residual is the last term, and goes to the bottom.
    names = [table.columns[-1], *medians.iloc[:-1].sort_values(kind="stable").index]
    ax = style.axes(
        ax, "Share of a feature's variance (%)", "", "What drives the variance", (5.6, 1.3 + 0.4 * len(names))
    )
    for place, name in enumerate(names):
        low, first, third, high = np.percentile(table[name], [_WHISKERS[0], 25, 75, _WHISKERS[1]])
        color = style.BLUE if place else style.GREY
        beyond = table[name][table[name] > high]
        ax.plot(beyond, np.full(len(beyond), place), "|", color=color, alpha=0.25, markersize=5, rasterized=True)
        ax.plot([low, high], [place, place], color=color, linewidth=1)
        ax.barh(place, third - first, left=first, height=0.55, color=color, zorder=2)
        ax.plot([medians[name]] * 2, [place - 0.33, place + 0.33], color=style.INK, zorder=3)
    ax.set_yticks(range(len(names)), [f"{style.plain(name, 20)} ({medians[name]:.0f}%)" for name in names])
    ax.set_xlim(-1, 101)
    return ax
