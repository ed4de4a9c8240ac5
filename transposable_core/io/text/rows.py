"""Walk the rows of a text table."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

from transposable_core.errors import InputError

FORMULA = re.compile(r"\s*[=+\-@].*\w", re.S)
"""Text that a spreadsheet would run. It is written with an apostrophe before it."""

SHOWN_NAME = 40
"""How many characters of a row's name, or of a title, a message quotes."""

# The head of a text has about this many lines, or fewer if they reach this size.
_HEAD_LINES = 200
_HEAD_BYTES = 300_000
_FEWEST_HEAD_LINES = 20
# Where the lines are nearly all comments, the head goes on until it holds this much else, within a limit.
_FEWEST_HEAD_BYTES = 3000
_MOST_HEAD_LINES = 2000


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
    ends_lines_in_cr = b"\r" in first and b"\n" not in first[:-1]
    return io.BytesIO(data.replace(b"\r", b"\n") if ends_lines_in_cr else data)


def filled_lines(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The lines that are not blank, each with its number in the file."""
    return ((number, line) for number, line in enumerate(lines_of(data), 1) if line.strip())


def split(lines: Iterable[bytes], delimiter: str) -> list[str]:
    """The trimmed cells of the first row, which takes more than one line if a quoted cell does."""
    texts = (line.decode().rstrip("\r\n").replace("\r", " ") for line in lines)
    if delimiter == " ":
        texts = (text.replace("\t", " ").strip() for text in texts)
    try:
        row = next(csv.reader((f"{text}\n" for text in texts), delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"a quotation mark is never closed, or this is not a table ({error}).") from error
    return [unguarded(cell.strip()) for cell in row]


def unguarded(cell: str) -> str:
    """A cell without the apostrophe that keeps a spreadsheet from running it."""
    return cell[1:].strip() if cell.startswith("'") and FORMULA.match(cell, 1) else cell


def read_row(number: int, line: bytes, rest: Iterator[tuple[int, bytes]], layout: Layout) -> list[str] | None:
    """The cells of the row that starts at a numbered line; None for a blank line or a comment."""
    width = len(layout.names)
    # A feature's name may start with a '#', but then no space follows it, and its row is whole.
    if line.startswith(b"#") and (line.startswith(b"# ") or len(trimmed(split([line], layout.delimiter))) < width):
        return None
    row = split(chain([line], (text for _, text in rest)), layout.delimiter)
    if any("\n" in cell and cell.count(layout.delimiter) >= width - 1 for cell in row):
        raise InputError(f"a quotation mark on line {number} is not closed on that line. Remove it, or close it.")
    if len(trimmed(row)) > width:
        raise InputError(
            f"{wrong_width(number, trimmed(row), width)} "
            f"Put quotation marks around any cell that holds a {layout.delimiter!r}."
        )
    return row[:width] if any(row) else None


def wrong_width(number: int, row: list[str], width: int) -> str:
    """The sentence that says that a row has too many or too few cells."""
    return f"line {number} ({row[0][:SHOWN_NAME]!r}) has {len(row)} cells, and the header {width}."


def numbered_body(data: bytes, layout: Layout) -> Iterator[tuple[int, bytes]]:
    """The lines below the header, each with its number in the file."""
    return islice(enumerate(lines_of(data), 1), layout.start, None)


def trimmed(row: list[str]) -> list[str]:
    """A row without the empty cells at its end."""
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return row[:end]


def padded(row: list[str], width: int) -> list[str]:
    """A row of just this width: cut, or filled up with empty cells."""
    return row[:width] + [""] * (width - len(row))


def head(lines: Iterable[bytes]) -> list[bytes]:
    """The first lines: enough to see the table under any titles, and few where they are long."""
    found = []
    size = 0
    for line in islice(lines, _MOST_HEAD_LINES):
        found.append(line)
        if not line.startswith(b"#"):
            size += len(line)
        has_enough_bytes = size > _HEAD_BYTES and len(found) >= _FEWEST_HEAD_LINES
        has_enough_lines = len(found) >= _HEAD_LINES and size > _FEWEST_HEAD_BYTES
        if has_enough_bytes or has_enough_lines:
            break
    return found
