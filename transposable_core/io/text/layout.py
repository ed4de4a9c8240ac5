"""Find a text table's delimiter and header."""

from collections import Counter
from itertools import pairwise

from transposable_core.errors import InputError, listing
from transposable_core.io.notes import note
from transposable_core.io.text.fields import MISSING, is_number
from transposable_core.io.text.headings import names_ids
from transposable_core.io.text.rows import Layout, head, lines_of, split, trimmed

_DELIMITERS = "\t;,| "


def find_layout(data: bytes, *, numeric: bool, delimiter: str | None = None, header: bool = True) -> Layout:
    """The layout of a table of numbers, or of labels. Titles and comments above it are passed over."""
    layout = locate_table(data, numeric=numeric, delimiter=delimiter, header=header)
    note_titles(layout)
    return layout


def note_titles(layout: Layout) -> None:
    """Say which lines above the table were passed over."""
    if layout.titles:
        note(f"Lines above the table were passed over: {listing(layout.titles.values(), 3)}.")


def locate_table(data: bytes, *, numeric: bool, delimiter: str | None = None, header: bool = True) -> Layout:
    """As `find_layout`, without a note."""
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
    at, last = _first_row(plain, filled), plain[max(plain)]
    titles = {i: next(filter(None, row))[:40] for i, row in plain.items() if i < at}
    if not header:
        return Layout(delimiter, [""] * filled, at, titles)
    above = max((i for i in rows if i < at), default=at)
    if above not in plain and not _is_header(rows[at], last) and (names := _commented(rows[above], filled)):
        return Layout(delimiter, names, above + 1, titles)
    rest = enumerate(lines[at:], at + 1)
    names = [name.replace("\n", " ") for name in split((line for _, line in rest), delimiter)]
    start = next(rest, (len(lines) + 1,))[0] - 1  # a heading may hold a line break
    given = trimmed(names)
    # Where `gene` would come to stand over values, it is a sample's name that is missing.
    shifted = numeric and names_ids(names[0]) and len(last) > 1 and is_number(last[1]) and not last[0].isdigit()
    if len(names) < width and len(given) == filled - 1 and names[0] and not shifted:
        return Layout(delimiter, ["", *given], start, titles)  # as R's write.table saves it
    if len(names) < filled:
        found = f"the header on line {at + 1} has {len(names)} cells, and the rows below it {filled}."
        if not numeric:  # the reader's options do not reach a sheet
            raise InputError(f"{found} Give every column a name, and save it with commas or tabs.")
        raise InputError(
            f"{found} Give every column a name, or name the delimiter with delimiter=.", reader_options=["delimiter"]
        )
    return Layout(delimiter, names[: max(filled, len(given))], start, titles)


def _find_delimiter(lines: list[bytes], numeric: bool) -> str:
    def score(delimiter: str) -> tuple[float, ...]:
        rows = [row for line in lines if len(row := split([line[:5000]], delimiter)) > 1]
        common = 2 * len(rows) >= len(lines) and bool(rows)
        numbers = sum(is_number(cell) for row in rows for cell in row[1:]) if numeric else 0
        regular = max(Counter(map(len, rows)).values(), default=0)
        return common, delimiter == "\t" and common, numbers, delimiter != " " and len(rows) >= len(lines) - 1, regular

    return max(_DELIMITERS, key=score)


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
