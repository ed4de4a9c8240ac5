"""The calls that survive each amount of confounding."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from transposable_core.contracts.results import CAUTIOUS
from transposable_core.errors import InputError
from transposable_core.plot import style
from transposable_core.plot.view import Source, View
from transposable_core.runner.imbalance import SPLITS, robust_to
from transposable_core.views.answers import ASSUMPTIONS, as_ratio
from transposable_core.views.summary import check_level

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


def robustness(te: Source, *, key: str | None = None, ax: Axes | None = None, alpha: float = 0.1) -> Axes:
    """How many features are called, against the worst split that a hidden batch may have. Known batches are marked.

    Args:
        alpha: The FDR level.

    Returns:
        The axes.

    Examples:
        >>> te = tx.datasets.golub()[:200].analyze(contrast=("leukemia", "AML", "ALL"))
        >>> tx.plot.robustness(te).get_ylabel()
        'Features called at FDR 0.1'
    """
    check_level(alpha)
    view = View.of(te, key)
    analysis = view.analysis
    analysis.require("fdr")
    if (limits := robust_to(analysis, alpha)) is None:
        raise InputError(f"The analysis {analysis.key!r} has no robust_to. Run the default workflow on these features.")
    ax = style.axes(ax, "Worst split of a hidden batch between the groups", f"Features called at FDR {alpha:g}")
    calls = (limits[:, None] >= SPLITS).sum(axis=0)
    ax.plot(SPLITS, calls, color=style.BLUE, clip_on=False)
    n_cautious = int(view.called(alpha, CAUTIOUS).sum())
    (point,) = ax.plot([1], [n_cautious], "o", color=style.INK, clip_on=False)
    entries: list[tuple[Artist | None, str]] = [(point, f"{n_cautious:,} {ASSUMPTIONS[CAUTIOUS]}")]
    marks = {style.plain(name, 20): split for name, split in analysis.batch_splits.items()}
    if analysis.max_imbalance is not None:
        marks["max_imbalance"] = analysis.max_imbalance
    for (name, split), color in zip(marks.items(), style.PALETTE[1:], strict=False):
        line = ax.axvline(split, color=color, linestyle="--", linewidth=1, clip_on=False)
        entries.append((line, f"{name}, {as_ratio(round(split, 2))}"))
    ax.set_xticks(SPLITS[::10], [as_ratio(split) for split in SPLITS[::10]])
    ax.set_xlim(SPLITS[0], SPLITS[-1])
    ax.set_ylim(0, 1.05 * np.max([calls[0], n_cautious, 1]))
    style.add_legend(ax, entries, "above")
    return ax
