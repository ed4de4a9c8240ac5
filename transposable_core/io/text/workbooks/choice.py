"""Choose the worksheet that holds the values."""

from collections.abc import Sequence

from transposable_core.errors import InputError, listing
from transposable_core.io.notes import note
from transposable_core.io.text.workbooks.book import Worksheet
from transposable_core.io.text.workbooks.region import holds_numbers

_RIVAL_SHARE = 0.25  # a table with less than this share of the chosen one's numbers is no rival
_HEADER_ROWS = 3  # the samples' names are looked for in this many rows
_FAR_FEWER = 3  # values have at least this many times as many columns of numbers as their annotation


def visible(worksheets: Sequence[Worksheet]) -> list[Worksheet]:
    """The worksheets that a spreadsheet shows; there must be one."""
    if shown := [each for each in worksheets if each.is_visible]:
        return shown
    hidden = f", but for the hidden {listing(each.name for each in worksheets)}" if worksheets else ""
    raise InputError(f"it is empty{hidden}.")


def values_worksheet(worksheets: Sequence[Worksheet], name: str | None) -> Worksheet:
    """The worksheet named, or else the first with a table of numbers that is no sheet for another's samples."""
    if name is not None:
        return _named(worksheets, str(name))
    shown = visible(worksheets)
    if len(shown) == 1:
        return shown[0]

    def rank(worksheet: Worksheet) -> tuple[bool, ...]:
        n_numeric = worksheet.n_numeric_columns
        is_table = len(worksheet.preview) > 1 and len(worksheet.preview[0]) > 1
        is_sheet = any(lists_columns_of(worksheet, other) or _lists_rows_of(worksheet, other) for other in shown)
        return is_table, not is_sheet, n_numeric > 1, n_numeric > 0

    ranks = {each: rank(each) for each in shown}
    chosen = max(shown, key=ranks.__getitem__)
    equals = [each for each in shown if each is not chosen and ranks[each] == ranks[chosen]]
    said = f"Of the worksheets {listing(each.name for each in shown)}, {chosen.name!r} was read."
    if rivals := [each.name for each in equals if _size(each) > _RIVAL_SHARE * _size(chosen)]:
        note(f"{said} There are values in {listing(rivals)} too. Choose with worksheet=.", warning=True)
    else:
        note(said)
    return chosen


def lists_columns_of(sheet: Worksheet, table: Worksheet) -> bool:
    """Whether a column of one worksheet holds the headings of another, as a sample sheet does."""
    for row in table.preview[:_HEADER_ROWS]:
        headings = set(row[1:]) - {""}
        if holds_numbers(row[1:]) and row is not table.preview[0]:
            break
        for cells in zip(*sheet.preview[1:], strict=True):
            shared = headings.intersection(cells)
            # Counts may equal headings that are numbers, but only among many other values.
            n_to_cover = len(cells) if holds_numbers(cells) else min(len(headings), len(cells))
            if sheet is not table and len(shared) > 1 and 2 * len(shared) >= n_to_cover:
                return True
    return False


def _lists_rows_of(sheet: Worksheet, table: Worksheet) -> bool:
    """Whether one worksheet has the row names of another with far fewer numbers, as annotation has."""
    names = {row[0] for row in sheet.preview[1:]}
    has_same_rows = 2 * len(names.intersection(row[0] for row in table.preview[1:])) > len(names)
    has_far_fewer = _FAR_FEWER * sheet.n_numeric_columns <= table.n_numeric_columns
    return has_same_rows and has_far_fewer and table.n_numeric_columns > 0


def _size(worksheet: Worksheet) -> int:
    return int(worksheet.cells.height) * worksheet.n_numeric_columns


def _named(worksheets: Sequence[Worksheet], name: str) -> Worksheet:
    for worksheet in worksheets:
        if worksheet.name == name:
            return worksheet
    present = listing((each.name for each in worksheets), 20) or "empty ones"
    raise InputError(f"it has no worksheet {name!r} with values, only {present}.", reader_options=["worksheet"])
