"""The statistics and p-values against what the null predicts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from transposable_core.contracts.arrays import Array
from transposable_core.plot import style
from transposable_core.plot.view import Source, View

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def statistics(te: Source, *, key: str | None = None, ax: Axes | None = None, before: bool = False) -> Axes:
    """A histogram of the statistics, under the curve of their null.

    They are drawn as the z-scores with the same p-values, so that one curve serves t and F at any degrees
    of freedom. The outermost bars hold everything beyond them.

    Args:
        before: Draw the ordinary test's statistics.

    Returns:
        The axes.

    Examples:
        >>> te = tx.datasets.golub()[:200].analyze(contrast=("leukemia", "AML", "ALL"))
        >>> tx.plot.statistics(te, before=True).get_title("left")
        'Before adjustment'
    """
    view = View.of(te, key)
    scores = _z_scores(view, before)
    reach = float(np.clip(np.quantile(np.abs(np.append(scores, _z_scores(view, not before))), 0.995), 4, 12))
    edges = np.linspace(-reach, reach, int(np.clip(np.sqrt(len(scores)), 4 * reach, 70)) + 1)
    density = np.histogram(np.clip(scores, -reach, reach), edges, density=True)[0]
    ax = style.axes(ax, "Statistic, as a z-score", "Density", style.stage(before, view.tests_changed))
    bars = ax.stairs(density, edges, fill=True, color=_color(before), alpha=0.75)
    grid = np.linspace(-reach, reach, 200)
    (curve,) = ax.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), color=style.INK, linewidth=1.3)
    width = np.ptp(np.quantile(scores, [0.25, 0.75])) / (2 * special.ndtri(0.75))
    style.add_legend(ax, [(bars, f"width {width:.2f}"), (curve, "null, width 1")], "above")
    return ax


def p_values(te: Source, *, key: str | None = None, ax: Axes | None = None, before: bool = False) -> Axes:
    """A histogram of the p-values, with the level that it would have if no feature differed.

    Args:
        before: Draw the ordinary test's p-values.

    Returns:
        The axes.

    Examples:
        >>> te = tx.datasets.golub()[:200].analyze(contrast=("leukemia", "AML", "ALL"))
        >>> tx.plot.p_values(te).get_xlabel()
        'p-value'
    """
    view = View.of(te, key)
    counts, edges = np.histogram(view.tests(before)["p_value"], np.linspace(0, 1, 21))
    ax = style.axes(ax, "p-value", "Features", style.stage(before, view.tests_changed))
    ax.stairs(counts, edges, fill=True, color=_color(before), alpha=0.75)
    level = ax.axhline(counts.mean(), color=style.INK, linewidth=1.3)
    ax.margins(0, 0.15)
    ax.locator_params(axis="y", integer=True)
    style.add_legend(ax, [(level, _null_words(view))], "above")
    return ax


def qq(te: Source, *, key: str | None = None, ax: Axes | None = None, before: bool = False) -> Axes:
    """The sorted p-values against uniform ones, with the 95% band of independent null features.

    Args:
        before: Draw the ordinary test's p-values.

    Returns:
        The axes.

    Examples:
        >>> te = tx.datasets.golub()[:200].analyze(contrast=("leukemia", "AML", "ALL"))
        >>> ax = tx.plot.qq(te)
    """
    view = View.of(te, key)
    observed = np.sort(view.tests(before)["p_value"].to_numpy())
    count = len(observed)
    # Every one of the smallest p-values, and fewer where the points would overlap.
    ranks = np.unique(np.geomspace(1, count, 500).round().astype(int))
    expected = -np.log10(ranks / (count + 1))
    low, high = (-np.log10(special.betaincinv(ranks, count + 1 - ranks, share)) for share in (0.975, 0.025))
    ax = style.axes(ax, "Expected −log₁₀ p", "Observed −log₁₀ p", style.stage(before, view.tests_changed))
    band = ax.fill_between(expected, low, high, color=style.PALE, linewidth=0)
    (line,) = ax.plot([0, expected[0]], [0, expected[0]], color=style.INK, linewidth=1.3)
    style.dots(ax, expected, -np.log10(observed[ranks - 1]), _color(before), 4)
    style.add_legend(ax, [(line, _null_words(view)), (band, "95% band")], "above")
    return ax


def _z_scores(view: View, before: bool) -> Array:
    statistic, p_value = view.tests(before).to_numpy().T
    return (
        -special.ndtri(np.minimum(p_value, 1 - 1e-16))
        if view.is_joint
        else -np.sign(statistic) * special.ndtri(p_value / 2)
    )


def _null_words(view: View) -> str:
    """The case in which p-values are uniform. Smaller effects than a threshold give larger ones."""
    return "if all were at the threshold" if view.analysis.min_log_fc else "if no feature differed"


def _color(before: bool) -> str:
    return style.GREY if before else style.BLUE
