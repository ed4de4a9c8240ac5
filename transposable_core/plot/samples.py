"""How the samples relate to each other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError
from transposable_core.plot import style
from transposable_core.plot.hidden import most_followed
from transposable_core.plot.metadata import Variable, chosen
from transposable_core.plot.view import MOST_SAMPLES, View, principal_components

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

    from transposable_core.experiment import TransposableExperiment

_MOST_CELLS, _MOST_NAMED, _MOST_BARS = 200, 24, 3
_MARKERS = "o^sDvP"


def sample_correlation(
    te: TransposableExperiment,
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
        color: The columns of the sample sheet to draw as bars. By default the compared one, and those that
            the samples' structure follows most.
        legend: Whether to explain the colours.
    """
    view = View(te, key)
    samples = view.some_samples(_MOST_CELLS)
    original = _correlations(view, samples, before=True)
    shown = original if before else _correlations(view, samples, before=False)
    if color is None:
        color = list(dict.fromkeys(filter(None, [view.design.factor, *most_followed(view)])))[:_MOST_BARS]
    bars = [Variable.of(view, name, samples) for name in ([color] if isinstance(color, str) else color)]
    order, count = _clustered(original), len(samples)
    reach = max(0.1, np.ceil(10 * np.quantile(np.abs(original[np.triu_indices(count, 1)]), 0.99)) / 10)

    title = style.stage(before, view.values_changed)
    ax = style.axes(ax, "Samples, clustered" + view.shown_of(samples), "", title, (6.6, 4.8))
    image = ax.imshow(
        shown[np.ix_(order, order)], cmap="RdBu_r", vmin=-reach, vmax=reach, aspect="auto", interpolation="none"
    )
    height = 0.05 * count
    middles = [-0.5 - height * (len(bars) - number - 0.2) for number in range(len(bars))]
    for middle, bar in zip(middles, bars, strict=True):
        extent = (-0.5, count - 0.5, middle + 0.42 * height, middle - 0.42 * height)
        ax.imshow(bar.colors()[None, order], extent=extent, aspect="auto", interpolation="none")
    questioned, _ = view.named_among(samples[order])
    rows = _row_labels(te.adata.obs_names[samples[order]], questioned)
    labels = [style.plain(bar.name, 16) for bar in bars]
    ax.set_yticks([*middles, *rows], [*labels, *rows.values()], fontsize="small")
    for row, label in zip(rows, ax.get_yticklabels()[len(bars) :], strict=True):
        if row in questioned:
            label.set_fontweight("bold")
    ax.set(xticks=[], xlim=(-0.5, count - 0.5), ylim=(count - 0.5, -0.5 - height * (len(bars) + 0.3)))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    if legend:
        style.add_legend(ax, [entry for bar in bars for entry in bar.legend("s", max(3, 15 // len(bars)))])
        scale = ax.figure.colorbar(
            image, cax=ax.inset_axes((1.07, 0, 0.26, 0.03)), orientation="horizontal", ticks=[-reach, 0, reach]
        )
        scale.ax.set_title("correlation", fontsize="small", fontweight="bold", pad=3)
        scale.ax.tick_params(labelsize="x-small", length=2)
    return ax


def pca(
    te: TransposableExperiment,
    *,
    key: str | None = None,
    ax: Axes | None = None,
    before: bool = False,
    color: str | None = None,
    components: tuple[int, int] = (1, 2),
    legend: bool = True,
) -> Axes:
    """The samples on two principal components of the standardised features.

    Those that `sample_quality()` names are ringed and labelled.

    Args:
        before: Draw the values as they were before the correction.
        color: The column of the sample sheet to colour by; by default the compared one. With another,
            the points' shapes show the compared groups.
        components: Which two to draw, counted from 1.
        legend: Whether to explain the colours and shapes.
    """
    view = View(te, key)
    samples = view.some_samples(MOST_SAMPLES)
    colored, groups = chosen(view, color, samples), chosen(view, None, samples)
    scores, shares = principal_components(view.standardized(samples, before=before), len(samples))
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


def _correlations(view: View, samples: Array, *, before: bool) -> Array:
    values = view.standardized(samples, before=before)
    values -= values.mean(axis=0)
    norms = np.linalg.norm(values, axis=0)
    values /= np.where(norms > 0, norms, 1)
    return values.T @ values


def _clustered(correlations: Array) -> Array:
    from scipy.cluster.hierarchy import leaves_list, linkage

    distances = np.maximum(1 - correlations[np.triu_indices(len(correlations), 1)], 0)
    return leaves_list(linkage(distances, "average"))
