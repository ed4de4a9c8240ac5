"""Find a text table's delimiter and header, and walk its rows."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise

from transposable_core.errors import InputError
from transposable_core.io.cells import MISSING, is_number
from transposable_core.io.headings import names_ids

_DELIMITERS = "\t;,| "
_HEAD_LINES = 200
_HEAD_BYTES = 300_000


@dataclass(frozen=True)
class Layout:
    """Where a table is in a text.

    Attributes:
        delimiter: A space stands for any run of spaces.
        names: A heading for each column; blank where the file has none.
        start: The number of lines before the first row of values.
    """

    delimiter: str
    names: list[str]
    start: int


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


def find_layout(data: bytes, *, numeric: bool, delimiter: str | None = None, header: bool = True) -> Layout:
    """The layout of a table of numbers, or of labels. Titles and comments above it are passed over."""
    lines = head(lines_of(data))
    if delimiter is None:
        delimiter = _find_delimiter([line for line in lines if line.strip() and line[:1] != b"#"][-20:], numeric)
    elif len(delimiter := delimiter.replace("\\t", "\t")) != 1 or delimiter in '"\r\n' or not delimiter.isascii():
        raise InputError(f"delimiter= must be one character, such as ',', not {delimiter!r}.")
    rows = {i: row for i, line in enumerate(lines) if any(row := split([line], delimiter))}
    plain = {i: row for i, row in rows.items() if not row[0].startswith("#")}
    if not plain:
        raise InputError("it holds no table, only comments or empty cells.")
    widths = Counter(len(row) for row in plain.values() if len(row) > 1) or Counter([1])
    width = max(reversed(widths), key=widths.__getitem__)
    filled = max(len(trimmed(row)) for row in plain.values() if len(row) == width)
    at = _first_row(plain, filled)
    if not header:
        return Layout(delimiter, [""] * filled, at)
    above = max((i for i in rows if i < at), default=at)
    if len(trimmed(rows[above])) == filled and above not in plain and not _is_header(rows[at], plain.values()):
        marked = rows[above][0].lstrip("# ")
        if delimiter != " " or names_ids(marked):
            return Layout(delimiter, [marked, *rows[above][1:filled]], above + 1)
    rest = iter(enumerate(lines[at:], at + 1))
    names = split((line for _, line in rest), delimiter)  # a heading may hold a line break
    start = next(rest, (len(lines) + 1,))[0] - 1
    return Layout(delimiter, _headings([" ".join(name.split("\n")) for name in names], width, filled, at), start)


def _find_delimiter(lines: list[bytes], numeric: bool) -> str:
    def score(delimiter: str) -> tuple[float, ...]:
        rows = [row for line in lines if len(row := split([line[:5000]], delimiter)) > 1]
        common = 2 * len(rows) >= len(lines) and bool(rows)
        numbers = sum(is_number(cell) for row in rows for cell in row[1:]) if numeric else 0
        regular = max(Counter(map(len, rows)).values(), default=0)
        return common, delimiter == "\t" and common, numbers, delimiter != " " and len(rows) >= len(lines) - 1, regular

    return max(_DELIMITERS, key=score)


def _first_row(rows: dict[int, list[str]], width: int) -> int:
    """The line of the first row that is as wide as the table, or one cell short as R writes a header."""
    wide = [i for i, row in rows.items() if len(row) >= width - 1 and 2 * sum(map(bool, row)) >= width - 1]
    for at, following in pairwise(wide):
        complete = len(trimmed(rows[at])) == width and (rows[at][0] == "" or _is_header(rows[at], rows.values()))
        if (complete and names_ids(rows[at][0])) or not _is_header(rows[following], rows.values()):
            if sum(map(bool, rows[at])) > 1 or width <= 2:
                return at
        elif complete and not names_ids(rows[following][0]):
            return at
    return wide[-1] if wide else min(rows)


def _is_header(row: list[str], rows: Iterable[list[str]]) -> bool:
    """Whether a row starts as headers do, or has only words where the last row has numbers."""
    *_, last = rows
    over_numbers = [cell for cell, below in zip(row[1:], last[1:], strict=False) if is_number(below)]
    words = [cell for cell in over_numbers if cell not in MISSING and not is_number(cell)]
    return (names_ids(row[0]) and row != last and bool(row[0] or words)) or len(words) == len(over_numbers) > 1


def _headings(names: list[str], width: int, filled: int, line: int) -> list[str]:
    given = trimmed(names)
    if len(names) < width and len(given) == filled - 1 and given[0] and not names_ids(given[0]):
        return ["", *given]
    if len(names) < filled:
        raise InputError(
            f"the header on line {line + 1} has {len(names)} cells, and the rows below it {filled}. "
            "Give every column a name, or name the delimiter with delimiter=."
        )
    return names[: max(filled, len(given))]
