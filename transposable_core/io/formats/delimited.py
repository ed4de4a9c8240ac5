"""Parse the body of a text table of numbers, once, with pandas' C engine."""

import io
import warnings
from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError
from transposable_core.io.frames import numbers_of
from transposable_core.io.metadata.ids import labels_of
from transposable_core.io.notes import note, parsing
from transposable_core.io.text.fields import MISSING, Notation, find_notation, mostly_numbers
from transposable_core.io.text.headings import names_annotation
from transposable_core.io.text.rows import SHOWN_NAME, Layout, head, numbered_body, read_row, split, wrong_width

_PANDAS_VERSION = tuple(map(int, pd.__version__.split(".")[:2]))

EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS_VERSION < (3, 1) else {}
"""The options with which `read_csv` rounds every number correctly. From pandas 3.1 on it always does."""

# Those options double the time, so a larger table goes without them.
_MOST_EXACT_BYTES = 20_000_000

_LOWER_CASE = 0x20  # the bit that makes an ASCII letter a small one
_ROWS_TO_JUDGE = 30  # the rows that decide whether a column holds numbers


def parse_body(
    data: bytes,
    layout: Layout,
    *,
    n_text: int = 1,
    decimal: str | None = None,
    is_text: Callable[[str], bool] = names_annotation,
) -> tuple[pd.DataFrame, Notation]:
    """The table, and its notation. Words, the first `n_text` columns and those whose heading `is_text` stay text."""
    body = _plain_body(data, layout) or _regular_body(data, layout)
    numeric = _first_numbers(body, layout, n_text, is_text)
    notation = find_notation(chain.from_iterable(numeric.values()), layout.delimiter, decimal)
    if notation.decimal == ",":
        note("Commas were read as decimal marks.")
    width = len(layout.names)
    missing: dict[Any, list[str]] = {i: list(MISSING) for i in numeric}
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
            **(EXACT_FLOATS if len(data) < _MOST_EXACT_BYTES and _has_long_numbers(data, notation) else {}),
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


def _has_long_numbers(data: bytes, notation: Notation) -> bool:
    """Whether pandas' quick parser could round any number wrongly.

    It divides the digits by a power of ten. That is exact if floats can hold both, which they can for at most 15
    digits and an exponent of one digit. Names that only look like long numbers cost time, and do no harm.
    """
    text = np.frombuffer(data + b"  ", dtype=np.uint8)
    is_digit = (text - ord("0") < 10) | (text == ord(notation.decimal))
    after_e = 2 + np.flatnonzero(is_digit[:-1] & ((text[1:] | _LOWER_CASE) == ord("e")))
    if (np.isin(text[after_e], list(b"+-")) | (is_digit[after_e] & is_digit[after_e + 1])).any():
        return True
    for length in (1, 2, 4, 8):  # Each pass doubles the run of digits that an entry stands for, up to 16.
        is_digit = is_digit[:-length] & is_digit[length:]
    return bool(is_digit.any())


def _first_numbers(
    body: io.BytesIO, layout: Layout, n_text: int, is_text: Callable[[str], bool]
) -> dict[int, tuple[str, ...]]:
    """The first cells of each column that holds numbers, by its position. The body is left where it was."""
    start = body.tell()
    rows = [split([line], layout.delimiter) for line in head(body)]
    body.seek(start)
    columns = zip(*(row for row in rows if len(row) == len(layout.names)), strict=True)
    return {
        i: cells
        for i, cells in enumerate(columns)
        if i >= n_text and not is_text(layout.names[i]) and mostly_numbers(cells[:_ROWS_TO_JUDGE])
    }


def _plain_body(data: bytes, layout: Layout) -> io.BytesIO | None:
    """The text itself from its first row on, if no line needs repair. That spares a copy of it."""
    if b"\r" in data:
        return None
    mark = layout.delimiter.encode()
    width = len(layout.names)
    body = io.BytesIO(data)
    start = sum(len(body.readline()) for _ in range(layout.start))
    if start == len(data) or not all(_is_regular(line.rstrip(b"\n"), mark, width) for line in body):
        return None
    body.seek(start)
    return body


def _regular_body(data: bytes, layout: Layout) -> io.BytesIO:
    """The rows alone, all of one width: pandas would silently pad a short row."""
    mark = layout.delimiter.encode()
    width = len(layout.names)
    body = io.BytesIO()
    lines = numbered_body(data, layout)
    # Short rows may be footnotes if they end the file. Once a whole row follows them, they are damage.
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
        name = row[0][:SHOWN_NAME]
        note(f"Line {number}, {name!r}, has no values and was left out. Is the file whole?", warning=True)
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
    last_quote = line.rfind(b'"')
    if last_quote < 0:
        return True
    quoted = line[: last_quote + 1]  # most often the name alone
    parts = quoted.split(b'"')
    are_paired = len(parts) % 2 == 1
    within_quotes = b"".join(parts[1::2])
    # pandas does not take a quotation mark for one if a space comes before it.
    return are_paired and mark not in within_quotes and mark + b' "' not in quoted


def _too_short(number: int, row: list[str], width: int) -> InputError:
    return InputError(f"{wrong_width(number, row, width)} The file may be cut short. Write a missing value as NA.")
