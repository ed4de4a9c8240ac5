"""Read a header of several rows: one names the samples, and the others give their groups or batches."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import takewhile

import pandas as pd

from transposable_core.io.notes import note
from transposable_core.io.text.fields import MISSING, is_number, mostly_numbers
from transposable_core.io.text.headings import names_annotation, names_ids, names_labels, names_total
from transposable_core.io.text.quantities import kind_of_quantity
from transposable_core.io.text.rows import Layout, head, lines_of, padded, split, trimmed
from transposable_core.metadata.labels import distinct_names

_Row = list[str]
_NO_LABEL = re.compile(r"[#<>?-]|n\.?[da]\.?$|missing$", re.I)  # an error, a limit of detection, or a blank
_ROWS_LOOKED_AT = 30
_NEARLY_ALL = 0.8


def with_label_rows(
    data: bytes, layout: Layout, n_listed: Callable[[Sequence[str]], int]
) -> tuple[Layout, pd.DataFrame | None, list[str]]:
    """The layout under the row of names; the other header rows, as a table by those names; and the annotation.

    That is the few columns of numbers that a row of IDs leaves blank, such as those of quality control.

    Args:
        data: The text.
        layout: As found for a header of one row.
        n_listed: How many of some names the sample sheet lists.
    """
    width = len(layout.names)
    rows = [split([line], layout.delimiter) for line in head(lines_of(data))]
    body = [row[:width] for row in rows[layout.start :] if len(row) >= width][-_ROWS_LOOKED_AT:]
    samples = _sample_columns(layout.names, body)
    if len(samples) < 2:
        return layout, None, []
    if not layout.names[0]:  # R leaves out the cell above the names
        rows = [["", *row] if len(row) == width - 1 else row for row in rows]
    rows = [padded(row, width) for row in rows]
    unlabelled = _left_blank(rows[layout.start :], samples)
    samples = [j for j in samples if j not in unlabelled]
    lacks_names = not _is_distinct(layout.names, samples)
    # `above` holds rows, the nearest first; `below` holds the numbers of lines.
    above = list(takewhile(lambda row: _labels_above(row, samples), rows[: layout.start - 1][::-1]))
    following = [i for i in range(layout.start, len(rows) - 1) if any(rows[i])]
    below = list(takewhile(lambda i: _labels_below(rows[i], samples, lacks_names), following))
    if not above and not below:
        return layout, None, []

    header = [*above[::-1], layout.names, *(rows[i] for i in below)]
    start = below[-1] + 1 if below else layout.start
    names, labels = _names_and_labels(header, layout.names, samples, n_listed)
    if names_ids(rows[start][0]) and not any(rows[start][1:]):  # pandas gives the features' heading a row of its own
        start += 1
    titles = distinct_names("group" if names_ids(row[0]) else row[0] for row in labels)
    table = pd.DataFrame(dict(zip(titles, (_spread(row, samples) for row in labels), strict=True)), dtype=object)
    note(f"The header has {len(header)} rows.")
    passed_over = {line: text for line, text in layout.titles.items() if line < layout.start - 1 - len(above)}
    layout = replace(layout, names=names, start=start, titles=passed_over)
    return layout, table.set_axis([names[j] for j in samples]), [names[j] for j in unlabelled]


def _left_blank(below: list[_Row], samples: list[int]) -> list[int]:
    """The few columns that have no ID in one of the rows of words under the header, where all others have their own."""
    for row in takewhile(lambda row: not any(is_number(row[j]) for j in samples), below):
        labelled = [j for j in samples if row[j]]
        if _NEARLY_ALL * len(samples) <= len(labelled) < len(samples) and _is_distinct(row, labelled):
            return [j for j in samples if not row[j]]
    return []


def _sample_columns(names: _Row, body: list[_Row]) -> list[int]:
    """The columns of numbers. The first rows of `body` may still be the header's."""
    columns = enumerate(zip(*body[len(body) // 2 :], strict=True))
    return [j for j, cells in columns if j and not names_annotation(names[j]) and any(cells) and mostly_numbers(cells)]


def _is_distinct(row: _Row, samples: list[int]) -> bool:
    """Whether a row gives each sample a name of its own."""
    return len({row[j] for j in samples} - {""}) == len(samples)


def _labels_above(row: _Row, samples: list[int]) -> bool:
    """Whether a row above the header labels the samples, and is no title."""
    cells = [row[j] for j in samples if not names_annotation(row[j])]
    if row[0].startswith("#") or names_total(row[0]) or len(set(cells) - {""}) < 2:
        return False
    is_headed = names_ids(row[0]) or names_labels(row[0])
    # Merged cells leave gaps between the labels, where a title's cells stand together.
    return all(cells) or (bool(cells[0]) and (is_headed or "" in trimmed(cells)))


def _labels_below(row: _Row, samples: list[int], lacks_names: bool) -> bool:
    """Whether a row below the header labels or names the samples, and is no feature with a word among its values."""
    cells = [row[j] for j in samples if row[j] not in MISSING]
    words = [cell for cell in cells if not is_number(cell)]
    if row[0].startswith("#") or not cells or any(map(_NO_LABEL.match, words)):
        return False
    if names_labels(row[0]):
        return bool(words) or len(set(cells)) < len(cells)
    if lacks_names and names_ids(row[0]) and _is_distinct(row, samples):
        return True
    is_full = len(cells) == len(samples) or names_ids(row[0])
    return is_full and words == cells and (len(set(words)) > 1 or kind_of_quantity(words[0]) is not None)


def _names_and_labels(
    header: list[_Row], found: _Row, samples: list[int], n_listed: Callable[[Sequence[str]], int]
) -> tuple[_Row, list[_Row]]:
    """A heading for each column, and the rows that do not name the samples. A tie goes to the row `found`."""

    def rank(row: _Row) -> tuple[int, ...]:
        cells = [row[j] for j in samples]
        is_headed_as_ids = bool(row[0]) and names_ids(row[0])
        has_no_numbers = not any(map(is_number, cells))
        return n_listed(cells), is_headed_as_ids, has_no_numbers, row is found

    naming = max((row for row in header if _is_distinct(row, samples)), key=rank, default=None)
    # A column of annotation may have its heading in any of the rows.
    names = [next(filter(None, reversed(cells)), "") for cells in zip(*header, strict=True)]
    names[0] = ""
    if naming is None:  # as with groups above replicates' numbers
        for j, parts in zip(samples, zip(*(_spread(row, samples) for row in header), strict=True), strict=True):
            names[j] = "_".join(filter(None, parts))
        return names, header
    names[1:] = [own or other for own, other in zip(naming[1:], names[1:], strict=True)]
    return names, [row for row in header if row is not naming]


def _spread(row: _Row, samples: list[int]) -> list[str]:
    """A row's label for each sample. One that is written once stands for the empty cells after it, as merged."""
    cells = [row[j] for j in samples]
    given = [cell for cell in cells if cell]
    is_merged = len(set(given)) == len(given) and 2 * len(given) <= len(cells) + 1
    if is_merged:
        for j in range(1, len(cells)):
            cells[j] = cells[j] or cells[j - 1]
    return cells
