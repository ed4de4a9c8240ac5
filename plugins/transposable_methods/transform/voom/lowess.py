"""Robust locally weighted regression (Cleveland 1979, JASA 74:829), with the usual shortcuts of its kind."""

import numpy as np

from transposable_core import Array

_ROBUST_ROUNDS = 3
# Lines are fitted at points about this share of the range apart, and joined by interpolation.
_SPACING = 0.01
# A residual of this many median absolute residuals gets no weight.
_OUTLIER = 6.0
# Relative distances this near to 0 or 1 are rounded to it, and a spread this small a share of the range has no slope.
_NEAR = 0.001
# A median residual this far below the mean one shows a perfect fit to most points.
_PERFECT = 1e-7


def lowess(x: Array, y: Array, span: float) -> tuple[Array, Array]:
    """Smooth y against x.

    Args:
        x: `(n_points,)`, in any order.
        y: `(n_points,)`.
        span: The share of the points that each local line is fitted to.

    Returns:
        The corners of the curve, as increasing x and the smoothed y there. `numpy.interp` evaluates it.
    """
    order = np.argsort(x, kind="stable")
    x = x[order]
    y = y[order]
    n_neighbours = min(len(x), max(2, int(span * len(x))))
    corners = _corners(x)
    robustness = np.ones(len(x))
    for _ in range(_ROBUST_ROUNDS + 1):
        smooth = np.array([_local_line(x, y, robustness, corner, n_neighbours) for corner in corners])
        residuals = np.abs(y - np.interp(x, x[corners], smooth))
        limit = _OUTLIER * np.median(residuals)
        if limit <= _PERFECT * residuals.mean():
            break
        robustness = _kernel(residuals / limit, power=2)
    return x[corners], smooth


def _corners(x: Array) -> list[int]:
    """The first point, and from each corner the furthest one within the spacing, or else the next distinct one."""
    spacing = _SPACING * (x[-1] - x[0])
    corners = [0]
    while x[corners[-1]] < x[-1]:
        next_distinct, first_beyond = np.searchsorted(x, x[corners[-1]] + np.array([0, spacing]), side="right")
        corners.append(int(max(next_distinct, first_beyond - 1)))
    return corners


def _local_line(x: Array, y: Array, robustness: Array, point: int, n_neighbours: int) -> float:
    """The value at `x[point]` of a line through its nearest neighbours, weighted by their distance."""
    offsets = x - x[point]
    # The nearest neighbours are the run of sorted points whose two ends are the most evenly placed.
    first = np.searchsorted(offsets[:-n_neighbours] + offsets[n_neighbours:], 0)
    radius = max(-offsets[first], offsets[first + n_neighbours - 1])
    near = slice(np.searchsorted(offsets, -radius), np.searchsorted(offsets, radius, side="right"))
    offsets = offsets[near]
    weights = robustness[near] * _kernel(np.abs(offsets) / (radius or 1.0), power=3)
    if not weights.any():
        return float(y[point])
    weights /= weights.sum()
    centre = weights @ offsets
    spread = weights @ np.square(offsets - centre)
    if np.sqrt(spread) > _NEAR * (x[-1] - x[0]):
        weights *= 1 - centre * (offsets - centre) / spread
    return float(weights @ y[near])


def _kernel(distance: Array, power: int) -> Array:
    """(1 − |u|ᵖ)ᵖ within one: the bisquare for p = 2, and the tricube for p = 3."""
    weights = (1 - distance**power) ** power
    weights[distance <= _NEAR] = 1.0
    weights[distance > 1 - _NEAR] = 0.0
    return weights
