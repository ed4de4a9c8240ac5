"""How alike the cell types, or the contrasts, respond."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError
from transposable_core.plot import bars, style
from transposable_core.plot.view import Source
from transposable_core.runner.further import LFSR, SHRUNKEN
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.staleness import warn_if_stale
from transposable_core.storage.store import Store
from transposable_core.views.summary import check_level

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Two effects are alike if they have one sign, and neither is more than this many times the other (Urbut et al. 2019).
_FACTOR = 2
_MOST_WITH_NUMBERS = 14
# White text reads better than black on cells from this share up.
_DARK = 0.6


def effect_similarity(
    te: Source, *, key: str | Sequence[str] | None = None, ax: Axes | None = None, alpha: float = 0.1
) -> Axes:
    """A heat map of how alike each two cell types or contrasts respond, after `shrink_effects(across=...)`.

    Of the features that both tested and either calls, it shows the share whose shrunken effects have the same sign
    and lie within a factor of two. Those that respond alike stand together.

    Args:
        key: The key of what `analyze_each` kept, or a list of contrasts. By default the latest of either.
        alpha: The local false sign rate up to which an effect is called.

    Returns:
        The axes.

    Examples:
        >>> te = tx.datasets.bladder()[:500]
        >>> table = te.analyze_contrasts(contrasts=[("cancer", "each", "Normal")], workflow="moderated")
        >>> tx.plot.effect_similarity(te.shrink_effects(across="contrast")).images[0].get_array().shape
        (2, 2)
    """
    store = Store(te.adata)
    results = store.select_several(key, None)
    if not any(LFSR in analysis.further_columns for analysis in results.analyses):
        results = store.select_several(key, "level")
    warn_if_stale(*results.analyses, stacklevel=2)
    labels, shares = shares_alike(results.labelled, alpha)

    side = max(3.2, 1.8 + 0.3 * len(labels))
    ax = style.axes(ax, "", "", f"Effects called in either (lfsr {alpha:g})", (side + 2, side + 0.4))
    bars.draw_map(ax, shares, 1.0, signed=False)
    names = [style.plain(label, 32) for label in labels]
    ax.set_yticks(range(len(names)), names)
    ax.set_xticks(range(len(names)), names, rotation=30, ha="right")
    for row, column in np.argwhere(~np.isnan(shares)) if len(names) <= _MOST_WITH_NUMBERS else ():
        color = "white" if shares[row, column] > _DARK else style.INK
        ax.text(column, row, f"{shares[row, column]:.2f}", ha="center", va="center", color=color, fontsize="x-small")
    bars.draw_scale(ax, 1.0, "Share alike", signed=False)
    if np.isnan(shares).any():
        style.add_legend(ax, [(style.swatch(style.PALE, "s"), "nothing to compare")])
    return ax


def shares_alike(analyses: Mapping[str, Analysis], alpha: float) -> tuple[list[str], Array]:
    """The labels of the analyses that were shrunk together, clustered, and the share of each two that is alike."""
    check_level(alpha)
    shrunk = {name: each.further_columns for name, each in analyses.items() if LFSR in each.further_columns}
    if len(shrunk) < 2:
        raise InputError("No effects were shrunk together. Call shrink_effects(across='level'), or 'contrast', first.")
    effects, lfsr = (np.array([columns[name] for columns in shrunk.values()]) for name in (SHRUNKEN, LFSR))
    called = lfsr <= alpha
    if not called.any():
        raise InputError(f"No effect has an lfsr of {alpha:g} or less, so there is no response to compare.")
    effects, called = effects[:, called.any(axis=0)], called[:, called.any(axis=0)]
    shares = np.empty((len(shrunk), len(shrunk)))
    with np.errstate(divide="ignore", invalid="ignore"):
        for row, (own, own_called) in enumerate(zip(effects, called, strict=True)):
            counted = (called | own_called) & ~np.isnan(effects + own)
            ratios = effects / own
            shares[row] = (counted & (ratios >= 1 / _FACTOR) & (ratios <= _FACTOR)).sum(axis=1) / counted.sum(axis=1)

    from scipy.cluster import hierarchy

    distances = 1 - np.nan_to_num(shares)[np.triu_indices(len(shares), 1)]
    order = hierarchy.leaves_list(hierarchy.linkage(distances, "average", optimal_ordering=True))
    return [list(shrunk)[place] for place in order], shares[np.ix_(order, order)]
