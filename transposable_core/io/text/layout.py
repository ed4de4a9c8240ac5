"""Find a text table's delimiter and header."""

from collections import Counter
from collections.abc import Iterable
from itertools import pairwise

from transposable_core.errors import InputError, listing
from transposable_core.io.notes import note
from transposable_core.io.text.fields import MISSING, is_number
from transposable_core.io.text.headings import names_ids
from transposable_core.io.text.rows import SHOWN_NAME, Layout, head, lines_of, split, trimmed

_DELIMITERS = "\t;,| "  # a tie goes to the first

# The delimiter is judged by the start of each of the last lines of the head, which lie below any titles.
_LINES_TO_JUDGE = 20
_BYTES_TO_JUDGE = 5000


def find_sheet_layout(data: bytes) -> Layout:
    """The layout of a table of labels. A note says which titles above it were passed over."""
    layout = locate_table(data, numeric=False)
    note_titles(layout)
    return layout


def note_titles(layout: Layout) -> None:
    """Say which lines above the table were passed over."""
    if layout.titles:
        note(f"Lines above the table were passed over: {listing(layout.titles.values(), 3)}.")


def locate_table(data: bytes, *, numeric: bool, delimiter: str | None = None, header: bool = True) -> Layout:
    """The layout of a table of numbers, or of labels, below any titles and comments."""
    lines = head(lines_of(data))
    delimiter = _find_delimiter(lines, numeric) if delimiter is None else _checked_delimiter(delimiter)
    rows = {i: row for i, line in enumerate(lines) if any(row := split([line], delimiter))}
    plain = {i: row for i, row in rows.items() if not row[0].startswith("#")}
    if not plain:
        raise InputError("it holds no table, only comments or empty cells.")

    # A row has `width` cells, of which those after the first `filled` are always empty.
    width = _usual_width(plain.values())
    filled = max(len(trimmed(row)) for row in plain.values() if len(row) == width)
    first = _first_row(plain, filled)
    last_row = plain[max(plain)]
    titles = {i: next(filter(None, row))[:SHOWN_NAME] for i, row in plain.items() if i < first}
    if not header:
        return Layout(delimiter, [""] * filled, first, titles)

    above = max((i for i in rows if i < first), default=first)
    if above not in plain and not _is_header(rows[first], last_row) and (names := _commented(rows[above], filled)):
        return Layout(delimiter, names, above + 1, titles)

    names, start = _header_at(lines, first, delimiter)
    given = trimmed(names)
    is_one_short = len(names) < width and len(given) == filled - 1 and bool(names[0])
    if is_one_short and not (numeric and _heads_the_names(names[0], last_row)):
        return Layout(delimiter, ["", *given], start, titles)  # as R's write.table saves it
    if len(names) < filled:
        found = f"the header on line {first + 1} has {len(names)} cells, and the rows below it {filled}."
        if not numeric:  # the reader's options do not reach a sheet
            raise InputError(f"{found} Give every column a name, and save it with commas or tabs.")
        raise InputError(
            f"{found} Give every column a name, or name the delimiter with delimiter=.", reader_options=["delimiter"]
        )
    return Layout(delimiter, names[: max(filled, len(given))], start, titles)


def _checked_delimiter(given: str) -> str:
    delimiter = given.replace("\\t", "\t")  # a tab is hard to type in a shell
    if len(delimiter) != 1 or delimiter in '"\r\n' or not delimiter.isascii():
        raise InputError(f"delimiter= must be one character, such as ',', not {delimiter!r}.")
    return delimiter


def _usual_width(rows: Iterable[list[str]]) -> int:
    """The most common number of cells, above one. A tie goes to the later rows, since titles come first."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(reversed(widths), key=widths.__getitem__, default=1)


def _header_at(lines: list[bytes], first: int, delimiter: str) -> tuple[list[str], int]:
    """The headings that start on a line, and the number of lines up to their end. A heading may hold a line break."""
    unread = iter(lines[first:])
    names = [name.replace("\n", " ") for name in split(unread, delimiter)]
    return names, len(lines) - len(list(unread))


def _heads_the_names(heading: str, row: list[str]) -> bool:
    """Whether a heading such as `gene` belongs over a row's name. A short header then lacks a sample's name."""
    return names_ids(heading) and len(row) > 1 and is_number(row[1]) and not row[0].isdigit()


def _find_delimiter(head_lines: list[bytes], numeric: bool) -> str:
    """The delimiter that scores best. Each part of the score only breaks the ties of the parts before it."""
    lines = [line for line in head_lines if line.strip() and not line.startswith(b"#")][-_LINES_TO_JUDGE:]

    def score(delimiter: str) -> tuple[int, ...]:
        rows = [row for line in lines if len(row := split([_start_of(line)], delimiter)) > 1]
        splits_most = bool(rows) and 2 * len(rows) >= len(lines)
        is_tab = splits_most and delimiter == "\t"
        n_numbers = sum(is_number(cell) for row in rows for cell in row[1:]) if numeric else 0
        splits_all = delimiter != " " and len(rows) >= len(lines) - 1  # spaces are in titles and labels too
        n_of_one_width = max(Counter(map(len, rows)).values(), default=0)
        return splits_most, is_tab, n_numbers, splits_all, n_of_one_width

    return max(_DELIMITERS, key=score)


def _start_of(line: bytes) -> bytes:
    """The first bytes of a line, without a character that the cut would leave in half."""
    return line[:_BYTES_TO_JUDGE].decode(errors="ignore").encode()


def _first_row(rows: dict[int, list[str]], width: int) -> int:
    """The line on which the table starts, below any titles."""
    last = rows[max(rows)]

    def fits(row: list[str]) -> bool:
        alone = not any(row[1:]) and len(row) >= width > 1  # a title that a spreadsheet padded
        return len(row) >= width - 1 and 2 * sum(map(bool, row)) >= width - 1 and not alone

    def is_title(row: list[str], below: list[str]) -> bool:
        if not _is_header(below, last) or any(map(is_number, below)):
            return False
        return len(trimmed(row)) != width or (names_ids(below[0]) and not names_ids(row[0]))

    wide = [i for i, row in rows.items() if fits(row)] or [min(rows)]
    at = next((i for i, below in pairwise(wide) if not is_title(rows[i], rows[below])), wide[-1])
    # A header that is too short for its rows is still the header, and is refused as such.
    short = [i for i, row in rows.items() if i < at and row[0] and names_ids(row[0]) and any(row[1:])]
    return short[-1] if short and not _is_header(rows[at], last) else at


def _is_header(row: list[str], last: list[str]) -> bool:
    """Whether a row starts as headers do, or has only words where the last row has numbers."""
    over_numbers = [cell for cell, below in zip(row[1:], last[1:], strict=False) if is_number(below)]
    words = [cell for cell in over_numbers if cell not in MISSING and not is_number(cell)]
    return (names_ids(row[0]) and row != last and bool(row[0] or words)) or len(words) == len(over_numbers) > 1


def _commented(row: list[str], width: int) -> list[str]:
    """The headings in a comment such as `#gene s1 s2`; none if it reads as a remark."""
    first = row[0].lstrip("# ")
    remark = row[0].startswith("# ") and not names_ids(first)
    return [first, *row[1:width]] if len(trimmed(row)) == width and row[0] != "#" and not remark else []
