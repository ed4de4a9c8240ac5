"""Parse the body of a text table of numbers, once, with pandas' C engine."""

import io
import warnings
from typing import Any

import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError
from transposable_core.io.frames import numbers_of
from transposable_core.io.metadata.ids import labels_of
from transposable_core.io.notes import note, parsing
from transposable_core.io.text.fields import MISSING, Notation, find_notation, mostly_numbers
from transposable_core.io.text.headings import names_annotation
from transposable_core.io.text.rows import Layout, head, numbered_body, read_row, split

# Before pandas 3.1, rounding exactly is an option that doubles the time, so large files go without it.
_EXACT_BYTES = 20_000_000 if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else 0


def parse_body(
    data: bytes, layout: Layout, *, n_text: int = 1, decimal: str | None = None
) -> tuple[pd.DataFrame, Notation]:
    """The table, and its notation. Words, and the first `n_text` columns, are left as text."""
    body, width = _plain_body(data, layout) or _regular_body(data, layout), len(layout.names)
    start = body.tell()
    rows = [row for line in head(body) if len(row := split([line], layout.delimiter)) == width]
    columns = dict(enumerate(zip(*rows, strict=True)))
    numeric = {
        i: cells
        for i, cells in columns.items()
        if i >= n_text and not names_annotation(layout.names[i]) and mostly_numbers(cells[:30])
    }
    notation = find_notation((cell for cells in numeric.values() for cell in cells), layout.delimiter, decimal)
    if notation.decimal == ",":
        note("Commas were read as decimal marks.")
    missing: dict[Any, list[str]] = {i: list(MISSING) for i in numeric}
    rounding: dict[str, Any] = {"float_precision": "round_trip"} if len(data) < _EXACT_BYTES else {}
    body.seek(start)
    with parsing("a table"), warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # a word among numbers is reported later
        table = pd.read_csv(
            body,
            sep=layout.delimiter,
            header=None,
            names=range(width),
            index_col=False,
            dtype={i: object for i in range(width) if i not in numeric},
            na_values=missing,
            keep_default_na=False,
            decimal=notation.decimal,
            lineterminator="\n",
            **rounding,
        )
    table.columns = pd.Index(layout.names, dtype=object)
    return table, notation


def parse_values(data: bytes, layout: Layout, *, n_text: int, decimal: str | None) -> tuple[Array, pd.DataFrame]:
    """The values and the features' annotation, where names and annotation are the first `n_text` columns."""
    if len(layout.names) <= n_text:
        raise InputError("its header names no samples.")
    table, notation = parse_body(data, layout, n_text=n_text, decimal=decimal)
    table.index = pd.Index(labels_of(table.iloc[:, 0].tolist()))
    return numbers_of(table.iloc[:, n_text:], notation), table.iloc[:, 1:n_text]


def _plain_body(data: bytes, layout: Layout) -> io.BytesIO | None:
    """The text itself from its first row on, if no line needs repair. That spares a copy of it."""
    if b"\r" in data:
        return None
    mark, width, body = layout.delimiter.encode(), len(layout.names), io.BytesIO(data)
    start = sum(len(body.readline()) for _ in range(layout.start))
    if start == len(data) or not all(_is_regular(line.rstrip(b"\n"), mark, width) for line in body):
        return None
    body.seek(start)
    return body


def _regular_body(data: bytes, layout: Layout) -> io.BytesIO:
    """The rows alone, all of one width: pandas would pad a short row without a word."""
    mark, width = layout.delimiter.encode(), len(layout.names)
    body, lines = io.BytesIO(), numbered_body(data, layout)
    short: list[tuple[int, list[str]]] = []
    for number, whole in lines:
        line = whole.rstrip(b"\r\n")
        if not _is_regular(line, mark, width):
            row = read_row(number, line, lines, layout)
            if row is None:
                continue
            if len(row) < width:
                short.append((number, row))
                continue
            line = mark.join(b'"%s"' % cell.replace('"', '""').encode() for cell in row)
        if short:
            raise _too_short(*short[0], width)
        body.write(line + b"\n")
    for number, row in short:
        if len(row) > 1 and mostly_numbers(row[1:]):
            raise _too_short(number, row, width)
        note(f"Line {number}, {row[0][:40]!r}, has no values and was left out. Is the file whole?", warning=True)
    if not body.tell():
        raise InputError("it has no rows of values below its header.")
    body.seek(0)
    return body


def _is_regular(line: bytes, mark: bytes, width: int) -> bool:
    """Whether a line is a whole row, as far as can be told without splitting it."""
    if line.count(mark) != width - 1 or line[:1] in (b"", b"#", b" ", mark):
        return False
    if mark == b" " and (b"  " in line or line.endswith(b" ")):
        return False
    quoted = line[: line.rfind(b'"') + 1]  # most often the name alone
    parts = quoted.split(b'"')
    return len(parts) % 2 == 1 and mark not in b"".join(parts[1::2]) and mark + b' "' not in quoted


def _too_short(number: int, row: list[str], width: int) -> InputError:
    return InputError(
        f"line {number} ({row[0][:40]!r}) has {len(row)} cells, and the header {width}. "
        "The file may be cut short. Write a missing value as NA."
    )
