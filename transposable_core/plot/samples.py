"""How the samples relate to each other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError
from transposable_core.plot import bars, style
from transposable_core.plot.hidden import most_followed
from transposable_core.plot.layout import is_crossed
from transposable_core.plot.metadata import chosen
from transposable_core.plot.view import MOST_SAMPLES, Source, View, principal_components

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

MOST_IN_MAP = 200
_MOST_NAMED = 24
_USUAL_BARS = 3
# Below this correlation, a component after the adjustment is not the one that had its number before.
_SAME_COMPONENT = 0.2
_MARKERS = "o^sDvP"


def sample_correlation(
    te: Source,
    *,
    key: str | None = None,
    ax: Axes | None = None,
    before: bool = False,
    color: str | Sequence[str] | None = None,
    legend: bool = True,
) -> Axes:
    """A heat map of the correlations between samples, over standardised features, under bars of metadata.

    The order of the samples and the colour scale come from the uncorrected values, so a pair can be compared.
    Samples that `sample_quality()` names are labelled in bold.

    Args:
        before: Draw the values as they were before the correction.
        color: The columns of the sample sheet to draw as bars. By default all those of the design, and the
            others that the samples' structure follows most.
        legend: Whether to explain the colours.

    Returns:
        The axes.

    Examples:
        >>> te = tx.datasets.golub()[:200].analyze(contrast=("leukemia", "AML", "ALL"))
        >>> tx.plot.sample_correlation(te).images[0].get_array().shape
        (38, 38)
    """
    view = View.of(te, key, needs_analysis=False)
    samples = view.some_samples(MOST_IN_MAP)
    original = correlations_of(view, samples, before=True)
    shown = original if before else correlations_of(view, samples, before=False)
    if color is None:
        hidden = [name for name in most_followed(view) if name not in view.design_columns]
        color = [*view.design_columns, *hidden[: max(1, _USUAL_BARS - len(view.design_columns))]]
    shown_bars = bars.bars_of(view, color, samples)
    order = _clustered(original)
    count = len(samples)
    reach = max(0.1, np.ceil(10 * np.quantile(np.abs(original[np.triu_indices(count, 1)]), 0.99)) / 10)

    title = style.stage(before, view.values_changed)
    ax = style.axes(ax, "Samples, clustered" + view.shown_of(samples), "", title, (6.6, 4.8))
    bars.draw_map(ax, shown[np.ix_(order, order)], reach)
    questioned, _ = view.named_among(samples[order])
    rows = _row_labels(view.adata.obs_names[samples[order]], questioned)
    bars.draw_bars(ax, shown_bars, order, count, rows)
    for row, label in zip(rows, ax.get_yticklabels()[len(shown_bars) :], strict=True):
        if row in questioned:
            label.set_fontweight("bold")
    if legend:
        bars.explain_bars(ax, shown_bars)
        bars.draw_scale(ax, reach, "correlation")
    return ax


def pca(
    te: Source,
    *,
    key: str | None = None,
    ax: Axes | None = None,
    before: bool = False,
    color: str | None = None,
    components: tuple[int, int] = (1, 2),
    legend: bool = True,
) -> Axes:
    """The samples on two principal components of the standardised features.

    Those that `sample_quality()` names are ringed and labelled. Each axis points the way that it did before the
    adjustment, so a pair can be compared.

    Args:
        before: Draw the values as they were before the correction.
        color: The column of the sample sheet to colour by; by default the compared one. With another,
            the points' shapes show the compared groups.
        components: Which two to draw, counted from 1.
        legend: Whether to explain the colours and shapes.

    Returns:
        The axes.

    Examples:
        >>> te = tx.datasets.golub()[:200].analyze(contrast=("leukemia", "AML", "ALL"))
        >>> ax = tx.plot.pca(te, before=True)
    """
    view = View.of(te, key, needs_analysis=False)
    samples = view.some_samples(MOST_SAMPLES)
    # In a factorial design the first factor gives the colours, and the second the shapes.
    factors = [view.design.factor, *(name for name in view.design_columns if is_crossed(view, name))]
    factors = [name for name in dict.fromkeys(factors) if name is not None]
    colored = chosen(view, next(iter(factors), None) if color is None else color, samples)
    groups = chosen(view, next((name for name in factors if name != colored.name), None), samples)
    scores, shares = principal_components(view.standardized(samples, before=before), len(samples))
    if view.values_changed and not before:
        scores = _facing(scores, principal_components(view.standardized(samples, before=True), len(samples))[0])
    if len(components) != 2 or not all(number in range(1, len(shares) + 1) for number in components):
        raise InputError(f"components must be two numbers from 1 to {len(shares)}, not {components!r}.")
    x, y = (scores[:, number - 1] for number in components)
    xlabel, ylabel = (f"PC{number}, {shares[number - 1]:.0%} of the variance" for number in components)
    ax = style.axes(ax, xlabel + view.shown_of(samples), ylabel, style.stage(before, view.values_changed), (6, 3.8))

    entries: list[tuple[Artist | None, str]] = colored.legend()
    shapes = np.zeros(len(samples))
    if groups.name != colored.name and 1 < len(groups.levels or ()) <= len(_MARKERS) and groups.known.all():
        shapes = groups.values
        entries.append((None, style.plain(groups.name, 20)))
        for level, marker in zip(groups.levels or (), _MARKERS, strict=False):
            entries.append((style.swatch(style.GREY, marker), style.plain(level, 20)))
    colors = colored.colors()
    for code in np.unique(shapes):
        these = shapes == code
        style.sample_points(ax, x[these], y[these], colors[these], len(samples), _MARKERS[int(code)])
    questioned, names = view.named_among(samples)
    style.mark_samples(ax, x[questioned], y[questioned], names)
    if legend:
        style.add_legend(ax, entries)
    return ax


def _facing(scores: Array, earlier: Array) -> Array:
    """Turn each component to agree with the earlier one of its number, or else with the one most like it."""
    alike = (scores / np.linalg.norm(scores, axis=0)).T @ (earlier / np.linalg.norm(earlier, axis=0))
    numbers = np.arange(len(alike))
    own = np.minimum(numbers, alike.shape[1] - 1)
    partners = np.where(np.abs(alike[numbers, own]) >= _SAME_COMPONENT, own, np.abs(alike).argmax(axis=1))
    return scores * np.where(alike[numbers, partners] < 0, -1, 1)


def _row_labels(names: pd.Index, questioned: Array) -> dict[int, str]:
    """Every name if there is room, and otherwise those in question. Rows too close together share a label."""
    if len(names) <= _MOST_NAMED:
        return {row: style.plain(name, 16) for row, name in enumerate(names)}
    clusters: dict[int, list[str]] = {}
    first = -len(names)
    for row in map(int, questioned):
        if row - first >= len(names) / _MOST_NAMED:
            first = row
        clusters.setdefault(first, []).append(style.plain(names[row], 16))
    return {row: near[0] + (f" +{len(near) - 1}" if near[1:] else "") for row, near in clusters.items()}


def correlations_of(view: View, samples: Array, *, before: bool) -> Array:
    """Those between some samples, over the standardised features."""
    values = view.standardized(samples, before=before)
    values = values - values.mean(axis=0)
    norms = np.linalg.norm(values, axis=0)
    values /= np.where(norms > 0, norms, 1)
    return values.T @ values


def _clustered(correlations: Array) -> Array:
    from scipy.cluster.hierarchy import leaves_list, linkage

    distances = np.maximum(1 - correlations[np.triu_indices(len(correlations), 1)], 0)
    return leaves_list(linkage(distances, "average"))
