"""Find the table among a worksheet's cells, and leave out the legends and notes around it."""

import re
from collections.abc import Sequence
from itertools import groupby
from typing import TypeAlias

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError
from transposable_core.io.text.fields import MISSING, is_number
from transposable_core.io.text.headings import names_ids
from transposable_core.io.text.workbooks.xlsx import UNCOMPUTED

Rows: TypeAlias = list[list[str]]

_REMARK = re.compile(r"^[*†]|:$|: |( \S+){3}")  # a footnote's mark, a colon, or four words
_MOST_LOOKED_AT = 200  # rows, to tell what a column holds


def find_table(rows: Rows) -> tuple[Rows, list[str]]:
    """The table's rows, and the text of the cells outside it."""
    filled = np.array([[cell != "" for cell in row] for row in rows], dtype=bool, ndmin=2)
    if not filled.any():
        return [], []
    columns = _table_columns(rows, filled)
    inside = [[row[j] for j in columns] for row in rows]
    span = _table_rows(inside, filled[:, columns])
    filled[span.start : span.stop, columns] = False
    return inside[span.start : span.stop], [rows[i][j] for i, j in np.argwhere(filled)]


def holds_numbers(cells: Sequence[str]) -> bool:
    """Whether more than half of the cells that are not missing are numbers."""
    present = [cell for cell in cells if cell not in MISSING]
    return 2 * sum(is_number(cell) or cell.startswith(UNCOMPUTED) for cell in present) > len(present)


def _runs(flags: Array) -> list[range]:
    """The stretches of consecutive true flags."""
    groups = [list(places) for flag, places in groupby(range(len(flags)), flags.__getitem__) if flag]
    return [range(places[0], places[-1] + 1) for places in groups]


def _wide_rows(filled: Array) -> Array:
    """Which rows have more than half as many cells as the row that the typical cell lies in."""
    counts = filled.sum(axis=1)
    typical = np.median(np.repeat(counts, counts))
    return 2 * counts > typical


def _table_columns(rows: Rows, filled: Array) -> list[int]:
    """The fullest stretch of columns, with those beyond an empty column that carry the table on."""
    runs = _runs(_any_along(filled[_wide_rows(filled)], axis=0))
    main = max(runs, key=lambda run: filled[:, run].sum())
    body = np.flatnonzero(_wide_rows(filled[:, main]))
    header = body[0]
    looked_at = [rows[i] for i in body[:_MOST_LOOKED_AT]]
    is_of_labels = not any(holds_numbers([row[j] for row in looked_at[1:]]) for j in main[-2:])

    def carries_on(run: range) -> bool:
        has_rows = _any_along(filled[:, run], axis=1)
        # A legend covers few of the table's rows, or many rows that are not the table's.
        if 2 * has_rows[body].sum() > max(len(body), has_rows.sum()):
            return True
        # So does a sample with few values, or a sheet's column of remarks, but those have their headings.
        is_headed = filled[header, run].all() and not has_rows[:header].any()
        return bool(is_headed) and (is_of_labels or holds_numbers([row[run[0]] for row in looked_at[1:]]))

    kept = [run for run in runs if run == main or carries_on(run)]
    for run in kept[1:]:
        _check_same_rows([row[kept[0][0]] for row in looked_at], [row[run[0]] for row in looked_at])
    # A column with a heading alone, or that only a short row reaches, is still the table's.
    reached = _runs(_any_along(filled[header : body[-1] + 1], axis=0))
    return [j for run in reached if any(each[0] in run for each in kept) for j in run]


def _any_along(filled: Array, axis: int) -> Array:
    return np.asarray(filled.any(axis=axis))


def _check_same_rows(first: list[str], second: list[str]) -> None:
    """Refuse two stretches of columns whose first columns have one heading and different names."""
    if first[0] and first[0] == second[0] and first != second:
        raise InputError(
            f"two tables stand side by side, each with its own rows under {first[0]!r}. Put them on two worksheets."
        )


def _table_rows(rows: Rows, filled: Array) -> range:
    """From the header's block of rows to the last block of values. Empty rows separate the blocks."""
    blocks = _runs(_any_along(filled, axis=1))
    wide = _wide_rows(filled)
    main = max(blocks, key=lambda block: filled[block.start : block.stop].sum())
    looked_at = [rows[i] for i in main if wide[i]][-_MOST_LOOKED_AT:]
    numeric = [j for j, cells in enumerate(zip(*looked_at, strict=True)) if j and holds_numbers(cells)]
    is_of_values = 2 * len(numeric) >= filled.shape[1]

    def is_body(i: int) -> bool:
        if not is_of_values:
            return bool(wide[i])
        cells = [rows[i][j] for j in numeric]
        # A feature may have few values, so below the header one number will do.
        return (bool(wide[i]) or i > main.start) and any(cells) and (holds_numbers(cells) or set(cells) <= MISSING)

    def has_body(block: range) -> bool:
        return block == main or is_body(block.start) or 2 * sum(map(is_body, block)) >= len(block)

    bodies = list(filter(has_body, blocks))
    stop = bodies[-1].stop
    while is_of_values and stop - 1 > main.start and not wide[stop - 1] and _is_footnote(rows[stop - 1], numeric):
        stop -= 1
    starts = [block.start for block in blocks if block.start <= main.start]
    if headers := [i for i in starts if wide[i] and rows[i][0] and names_ids(rows[i][0])]:
        # A legend may have a header of its own, and a table may repeat its header above each block.
        return range(next(i for i in headers if rows[i] == rows[headers[-1]]), stop)
    first = blocks.index(bodies[0])
    if first and is_of_values and is_body(bodies[0].start):  # the header stands alone, above an empty row
        first -= 1
    return range(blocks[first].start, stop)


def _is_footnote(row: list[str], numeric: list[int]) -> bool:
    """Whether a short row at a table's foot is a remark, and no feature that lacks its values."""
    return _REMARK.search(row[0]) is not None and not any(is_number(row[j]) for j in numeric)
