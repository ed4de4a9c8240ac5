"""A table that a program wrote, whose columns are taken by their headings."""

import csv
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError
from transposable_core.io.formats.delimited import EXACT_FLOATS, parse_body
from transposable_core.io.notes import note
from transposable_core.io.text.fields import Notation
from transposable_core.io.text.headings import has_total_row, names_total
from transposable_core.io.text.quantities import heading_key
from transposable_core.io.text.rows import SHOWN_NAME, Layout, numbered_body, split, trimmed

# MaxQuant lists a protein's every spectrum in one cell, far past what the csv module takes by default.
_LONGEST_CELL = 100_000_000

_COPY_AGAIN = "Correct it, or copy the file again from its source."


@dataclass(frozen=True)
class NamedColumns:
    """The rows of a table, under the file's own headings."""

    table: pd.DataFrame
    notation: Notation

    def has(self, key: str) -> bool:
        """Whether there is a column with this heading, as `heading_key` spells it."""
        return key in map(heading_key, self.table.columns)

    def heading(self, key: str) -> str:
        """The file's own spelling of a heading that it has."""
        return next(heading for heading in self.table.columns if heading_key(heading) == key)

    def first_heading(self, keys: Iterable[str]) -> str:
        """The file's own spelling of the first of these headings that it has."""
        return self.heading(next(filter(self.has, keys)))

    def labels(self, heading: str) -> pd.Index:
        """A column as trimmed text, blank where a cell is empty."""
        return pd.Index([str(cell).strip() for cell in self._column(heading).fillna("").tolist()], dtype=object)

    def numbers(self, heading: str, rows: pd.Index) -> Array:
        """A column as floats, with NaN for an empty cell. A word is refused, under its name in `rows`."""
        cells = self._column(heading)
        if cells.dtype.kind in "iuf":
            return cells.to_numpy(dtype=float)
        return self.notation.numbers(cells, rows, _COPY_AGAIN)

    def amounts(self, heading: str, rows: pd.Index) -> Array:
        """A column in which every cell must be a number from 0 up, as counts and lengths are."""
        values = self.numbers(heading, rows)
        check_amounts(values, rows, heading)
        return values

    def _column(self, heading: str) -> pd.Series:
        found = self.table[heading]
        if isinstance(found, pd.DataFrame):
            raise InputError(f"more than one column is named {heading!r}. Give each its own name.")
        return found


def check_amounts(values: Array, rows: pd.Index, heading: str | None = None) -> None:
    """Refuse a column of counts or lengths with a missing, infinite or negative value."""
    impossible = ~np.isfinite(values) | (values < 0)
    if impossible.any():
        row = int(impossible.argmax())
        found = "no value" if np.isnan(values[row]) else f"{values[row]:g}"
        column = f" in column {heading!r}" if heading else ""
        raise InputError(f"row {rows[row]!r} has {found}{column}, where a number from 0 up is needed. {_COPY_AGAIN}")


def parse_columns(text: bytes, layout: Layout, *, n_text: int = 1, decimal: str | None = None) -> NamedColumns:
    """The table below a header that `find_header` found. The first `n_text` columns stay text."""
    untouched = _as_written(text, layout, n_text)
    if untouched is not None:
        return NamedColumns(untouched, Notation())
    with _long_cells():
        layout = _with_every_column(text, layout)
        _check_last_row(text, layout)
        # Under its own heading, a column such as `Length` would be kept as text, which is slow to convert.
        numbered = replace(layout, names=[f"#{position}" for position in range(len(layout.names))])
        # These programs write decimal points, so 1.234 is in doubt only where a spreadsheet may have been at work.
        if decimal is None and b"," not in text and layout.delimiter != ";":
            decimal = "."
        table, notation = parse_body(text, numbered, n_text=n_text, decimal=decimal)
    is_total = table.iloc[:, 0].map(names_total).astype(bool)
    if is_total.any():
        note("A row of totals was left out.")
        table = table[~is_total].reset_index(drop=True)
    return NamedColumns(table.set_axis(pd.Index(layout.names, dtype=object), axis=1), notation)


def _as_written(text: bytes, layout: Layout, n_text: int) -> pd.DataFrame | None:
    """The table, if it is just as a quantifier writes it: tabs, names, and then a number in every cell.

    A study has hundreds of such files, and this spares them the checks that go line by line.
    """
    if layout.delimiter != "\t" or not text.endswith(b"\n") or any(mark in text for mark in (b'"', b"#", b"\r")):
        return None
    if has_total_row(text):
        return None
    try:
        table = pd.read_csv(
            io.BytesIO(text),
            sep="\t",
            header=None,
            skiprows=layout.start,
            dtype=dict.fromkeys(range(n_text), object),
            na_filter=False,
            low_memory=False,
            **EXACT_FLOATS,
        )
    except ValueError:
        return None
    all_numbers = all(dtype.kind in "if" for dtype in table.dtypes.iloc[n_text:])
    if table.shape[1] != len(layout.names) or not all_numbers:
        return None
    return table.set_axis(pd.Index(layout.names, dtype=object), axis=1)


@contextmanager
def _long_cells() -> Iterator[None]:
    """Raise the csv module's limit on a cell's length for a while."""
    before = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _with_every_column(text: bytes, layout: Layout) -> Layout:
    """The layout without blank headings at its end, and with one for the row numbers that R writes."""
    headings = trimmed(layout.names)
    first_line = next((line for _, line in numbered_body(text, layout) if line.strip()), b"")
    first_row = split([first_line], layout.delimiter)
    if len(first_row) == len(layout.names) + 1 and first_row[0].isdigit():
        headings = ["", *headings]
    return replace(layout, names=headings)


def _check_last_row(text: bytes, layout: Layout) -> None:
    """Refuse a file that stops within a row, which among other tables might be a footnote."""
    last_line = text[max(text.rfind(b"\n"), text.rfind(b"\r")) + 1 :]
    cells = split([last_line], layout.delimiter)
    name = cells[0][:SHOWN_NAME] if cells else ""
    if any(cells) and len(cells) < len(layout.names) and not last_line.startswith(b"#"):
        raise InputError(
            f"it is cut short: its last line ({name!r}) has {len(cells)} of {len(layout.names)} cells. "
            "Copy the file again from its source."
        )
    if len(cells) == len(layout.names):
        note(f"No line break follows the row {name!r}. If a file is cut short, its last number is wrong.")
