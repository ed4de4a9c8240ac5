"""Walk the rows of a text table."""

import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

from transposable_core.errors import InputError

_HEAD_LINES = 200
_HEAD_BYTES = 300_000


@dataclass(frozen=True)
class Layout:
    """Where a table is in a text.

    Attributes:
        delimiter: A space stands for any run of spaces.
        names: A heading for each column; blank where the file has none.
        start: The number of lines before the first row of values.
        titles: The start of each line above the table, by its number from 0.
    """

    delimiter: str
    names: list[str]
    start: int
    titles: dict[int, str] = field(default_factory=dict)


def lines_of(data: bytes) -> Iterator[bytes]:
    """The lines of a text, whichever way they end."""
    first = data[:_HEAD_BYTES]
    return io.BytesIO(data.replace(b"\r", b"\n") if b"\r" in first and b"\n" not in first[:-1] else data)


def split(lines: Iterable[bytes], delimiter: str) -> list[str]:
    """The trimmed cells of the first row, which takes more than one line if a quoted cell does."""
    texts = (line.decode().rstrip("\r\n").replace("\r", " ") for line in lines)
    if delimiter == " ":
        texts = (text.replace("\t", " ").strip() for text in texts)
    try:
        row = next(csv.reader((f"{text}\n" for text in texts), delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"a quotation mark is never closed, or this is not a table ({error}).") from error
    return [cell.strip() for cell in row]


def read_row(number: int, line: bytes, rest: Iterator[tuple[int, bytes]], layout: Layout) -> list[str] | None:
    """The cells of the row that starts at a numbered line; None for a blank line or a comment."""
    width = len(layout.names)
    if line.startswith(b"#") and (line.startswith(b"# ") or len(trimmed(split([line], layout.delimiter))) < width):
        return None
    row = split(chain([line], (text for _, text in rest)), layout.delimiter)
    if any("\n" in cell and cell.count(layout.delimiter) >= width - 1 for cell in row):
        raise InputError(f"a quotation mark on line {number} is not closed on that line. Remove it, or close it.")
    if len(trimmed(row)) > width:
        raise InputError(
            f"line {number} ({row[0][:40]!r}) has {len(trimmed(row))} cells, and the header {width}. "
            f"Put quotation marks around any cell that holds a {layout.delimiter!r}."
        )
    return row[:width] if any(row) else None


def numbered_body(data: bytes, layout: Layout) -> Iterator[tuple[int, bytes]]:
    """The lines below the header, each with its number in the file."""
    return islice(enumerate(lines_of(data), 1), layout.start, None)


def trimmed(row: list[str]) -> list[str]:
    """A row without the empty cells at its end."""
    return row[: next((i for i in range(len(row), 0, -1) if row[i - 1]), 0)]


def head(lines: Iterable[bytes]) -> list[bytes]:
    """The first lines: enough to see the table under any titles, and few where they are long."""
    found, size = [], 0
    for line in islice(lines, 10 * _HEAD_LINES):
        found.append(line)
        size += not line.startswith(b"#") and len(line)
        if len(found) >= 20 and (size > _HEAD_BYTES or (len(found) >= _HEAD_LINES and size > _HEAD_BYTES / 100)):
            break
    return found
