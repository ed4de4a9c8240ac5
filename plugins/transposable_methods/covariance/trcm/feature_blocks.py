"""Cut a genome into blocks of related features, without ever forming the features-by-features matrix."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from transposable_core import Array
from transposable_methods.numerics.glasso.passes import link
from transposable_methods.numerics.glasso.solver import groups

_TILE_ROWS = 256
# More samples give each feature more links, whose cost grows with their square. They also leave the statistics less
# to gain from any link. So past this many samples a component is cut smaller in proportion, down to this share.
_SAMPLES_AT_FULL_SIZE = 80
_SMALLEST_SHARE = 1 / 3
_AXIS_STEPS = 8


def find_blocks(rows: Array, threshold: float, size: int) -> list[Array]:
    """Blocks of at most `size` features, for the matrix `rows @ rows.T`.

    Connected components of the entries above the threshold stay whole where they fit. Larger ones are cut.
    """
    labels = np.arange(len(rows))
    for first, tile in _tiles(rows):
        link(tile, threshold, first, labels)
    unit = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    blocks: list[list[Array]] = []
    room = 0
    share = np.clip(_SAMPLES_AT_FULL_SIZE / rows.shape[1], _SMALLEST_SHARE, 1)
    part_size = math.ceil(share * size)
    for component in groups(labels):
        if len(component) > size:
            blocks += [[part] for part in _cut(unit, component, math.ceil(len(component) / part_size))]
            continue
        if len(component) > room:
            blocks.append([])
            room = size
        blocks[-1].append(component)
        room -= len(component)
    return [np.sort(np.concatenate(parts)) for parts in blocks]


def strong_pairs(rows: Array, threshold: float, blocks: Sequence[Array]) -> tuple[int, int]:
    """How many entries of `rows @ rows.T` pass the threshold, and how many of those join two blocks."""
    inside = 0
    across = 0
    first = 0
    ordered = rows[np.concatenate(blocks)].astype(np.float32)
    for block in blocks:
        last = first + len(block)
        own = ordered[first:last]
        inside += int(np.count_nonzero(np.tril(np.abs(own @ own.T) > threshold, -1)))
        for start in range(0, first, 4 * _TILE_ROWS):
            tile = own @ ordered[start : min(start + 4 * _TILE_ROWS, first)].T
            across += int(np.count_nonzero(np.abs(tile, out=tile) > threshold))
        first = last
    return inside + across, across


def _tiles(rows: Array) -> Iterator[tuple[int, Array]]:
    single = rows.astype(np.float32)
    for first in range(0, len(rows), _TILE_ROWS):
        yield first, single[first : first + _TILE_ROWS] @ single[: first + _TILE_ROWS].T


def _cut(unit: Array, members: Array, parts: int) -> list[Array]:
    """Halve again and again, each half gathered about an axis: the sign of a correlation plays no part."""
    if parts == 1:
        return [members]
    values = unit[members]
    n_first = len(members) * (parts // 2) // parts
    leading = np.linalg.eigh(values.T @ values)[1][:, ::-1]
    axes = leading[:, [0, min(1, values.shape[1] - 1)]]
    for _ in range(_AXIS_STEPS):
        closeness = values @ axes
        order = np.argsort(closeness[:, 1] ** 2 - closeness[:, 0] ** 2, kind="stable")
        halves = order[:n_first], order[n_first:]
        axes = np.column_stack([closeness[half, side] @ values[half] for side, half in enumerate(halves)])
        axes /= np.maximum(np.linalg.norm(axes, axis=0), np.finfo(float).tiny)
    return _cut(unit, members[halves[0]], parts // 2) + _cut(unit, members[halves[1]], parts - parts // 2)
