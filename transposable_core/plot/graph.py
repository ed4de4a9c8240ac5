"""The features' network, as a sparse precision gives it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError
from transposable_core.plot import style
from transposable_core.plot.view import Source, View
from transposable_core.views.ranking import ranking

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_SEEDS = 6
_LAYOUT_STEPS = 200


def network(
    te: Source,
    *,
    key: str | None = None,
    ax: Axes | None = None,
    features: str | int | Sequence[str | int] | None = None,
    neighbors: int = 4,
    alpha: float = 0.1,
    label: str | None = None,
) -> Axes:
    """Some features and their closest neighbours in the sparse precision of the noise.

    A line joins two features that are correlated given all others, and is thicker the more they are.

    Args:
        features: Names, symbols or positions, drawn larger. By default the most significant that have neighbours,
            or before the test the best connected.
        neighbors: How many of each one's links to draw, the strongest first.
        alpha: The FDR level at which features are coloured.
        label: A column of `row_data` to name them by.

    Returns:
        The axes.

    Examples:
        >>> from scipy import sparse
        >>> @tx.method("covariance")
        ... def chain(data, design):
        ...     links = sparse.diags_array([-0.4, 1.0, -0.4], offsets=[-1, 0, 1], shape=(len(data), len(data)))
        ...     return tx.Covariance(feature=tx.SparsePrecision(links.tocsr()))
        >>> te = tx.datasets.golub()[:40].set_design(contrast=("leukemia", "AML", "ALL"))
        >>> te = te.estimate_covariance(chain)
        >>> ax = tx.plot.network(te, neighbors=2)
    """
    from matplotlib.collections import LineCollection

    view = View.of(te, key)
    partial, tested = _partial_correlations(view), view.analysis.has("fdr")
    seeds = _seeds(view, partial, features, label)
    nodes, links = _neighborhood(partial, seeds, neighbors)
    names = view.names(label)[nodes]
    colors = np.full(len(nodes), style.GREY)
    entries: list[tuple[Artist | None, str]] = []
    if tested:
        colors[view.called(alpha)[nodes]] = style.RED
        entries += [(style.swatch(style.RED), f"called at FDR {alpha:g}"), (style.swatch(style.GREY), "not called")]

    ax = style.axes(ax, "", "", size=(6.4, 4.8))
    points = _layout(links != 0)
    for sign, word, color, dashes in ((1, "positive", style.GREY, "-"), (-1, "negative", style.BLUE, "--")):
        pairs = np.argwhere(np.triu(sign * links) > 0)
        if len(pairs):
            widths = 0.5 + 2.5 * np.abs(links[*pairs.T]) / np.abs(links).max()
            lines = LineCollection(list(points[pairs]), linewidths=widths, colors=color, linestyles=dashes, alpha=0.55)
            entries.append((ax.add_collection(lines), f"{word} link"))
    sizes = np.where(np.isin(nodes, seeds), 110, 40)
    ax.scatter(points[:, 0], points[:, 1], sizes, list(colors), edgecolors="white", zorder=3)
    ax.set_axis_off()
    ax.margins(0.14, 0.08)
    style.name_points(ax, points[:, 0], points[:, 1], names)
    style.add_legend(ax, entries, "above")
    return ax


def _partial_correlations(view: View) -> Any:
    if view.analysis.feature_precision is None:
        raise InputError(
            f"The analysis {view.analysis.key!r} has no sparse precision of the features, so no network. "
            "The workflow 'sphering' fits one."
        )
    precision = sparse.csr_array(view.analysis.feature_precision)
    diagonal = precision.diagonal()
    scale = sparse.diags_array(np.where(diagonal > 0, diagonal, 1) ** -0.5)
    partial = sparse.csr_array(scale @ (sparse.diags_array(diagonal) - precision) @ scale)
    partial.eliminate_zeros()
    if not partial.nnz:
        raise InputError("The fitted precision links no two features. A smaller penalty gives more links.")
    return partial


def _seeds(view: View, partial: Any, features: str | int | Sequence[str | int] | None, label: str | None) -> list[int]:
    if features is None:
        degrees = np.diff(partial.indptr)
        order = ranking(view.analysis) if view.analysis.has("test") else np.argsort(-degrees, kind="stable")
        return order[degrees[order] > 0][:_SEEDS].tolist()
    return view.positions(features, label)


def _neighborhood(partial: Any, seeds: list[int], count: int) -> tuple[Array, Array]:
    """The features to draw, the seeds first, and the matrix of each seed's `count` strongest links."""
    pairs = []
    for seed in seeds:
        row = partial[[seed]]
        pairs += [(seed, other) for other in row.indices[np.argsort(-np.abs(row.data), kind="stable")[: max(count, 0)]]]
    nodes = list(dict.fromkeys([*seeds, *(other for _, other in pairs)]))
    links = np.zeros((len(nodes), len(nodes)))
    for seed, other in pairs:
        ends = nodes.index(seed), nodes.index(other)
        links[ends] = links[ends[::-1]] = partial[seed, other]
    return np.array(nodes), links


def _layout(linked: Array) -> Array:
    """Points whose distances follow the lengths of the paths between them, by stress majorization."""
    from scipy.sparse.csgraph import shortest_path

    distances = shortest_path(sparse.csr_array(linked), unweighted=True)
    distances = np.minimum(distances, distances[np.isfinite(distances)].max() + 1)
    weights = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    angles = np.arange(len(linked)) * 2.4
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    for _ in range(_LAYOUT_STEPS):
        pulls = weights * distances / np.maximum(np.linalg.norm(points[:, None] - points, axis=2), 1e-9)
        points = inverse @ (pulls.sum(axis=1)[:, None] * points - pulls @ points)
    return points
