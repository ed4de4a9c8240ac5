"""Open a workbook, and give each worksheet's table as rows of text."""

import datetime
import io
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from transposable_core.errors import InputError, counted, listing
from transposable_core.io.notes import note, parsing
from transposable_core.io.text.headings import names_annotation
from transposable_core.io.text.rows import SHOWN_NAME
from transposable_core.io.text.workbooks.region import Rows, find_table, holds_numbers
from transposable_core.io.text.workbooks.xlsx import UNCOMPUTED, repaired

_ZIP = b"PK\x03\x04"
_OLE = b"\xd0\xcf\x11\xe0"  # an .xls, or a locked workbook of any kind
_PREVIEW_ROWS = 300


class _ThreeDecimals(str):
    """The text of a cell that holds a number with three decimals."""


def is_workbook(data: bytes) -> bool:
    """Whether a file's content starts as a workbook's does."""
    return data.startswith((_ZIP, _OLE))


@dataclass(frozen=True, eq=False)
class Worksheet:
    """One worksheet that holds values.

    Attributes:
        name: Its title.
        is_visible: Whether a spreadsheet shows it.
        cells: calamine's own object.
    """

    name: str
    is_visible: bool
    cells: Any

    @cached_property
    def preview(self) -> Rows:
        """The first rows of its table, to choose a worksheet by."""
        rows = self._rows(_PREVIEW_ROWS)
        try:
            return find_table(rows)[0]
        except InputError:  # which is raised again if this worksheet is chosen
            return rows

    @cached_property
    def n_numeric_columns(self) -> int:
        """How many columns after the first hold numbers that could be a sample's."""
        columns = list(zip(*self.preview, strict=True))[1:]
        return sum(holds_numbers(cells[1:]) and not names_annotation(cells[0]) for cells in columns)

    def table(self, *, of_values: bool = False) -> Rows:
        """All rows of its table. Notes say what was left out.

        In a table `of_values`, the number 1.234 becomes 1.2340, which cannot be taken for thousands.
        """
        rows, outside = find_table(self._rows(None))
        if of_values:
            rows[1:] = [[name, *map(_unambiguous, cells)] for name, *cells in rows[1:]]
        if outside := [cell[:SHOWN_NAME] for cell in outside if not cell.startswith(UNCOMPUTED)]:
            note(f"Cells around the table of the worksheet {self.name!r} were passed over: {listing(outside, 3)}.")
        addresses = [cell.removeprefix(UNCOMPUTED) for row in rows for cell in row if cell.startswith(UNCOMPUTED)]
        if not addresses:
            return rows
        found = f"{counted(len(addresses), 'formula')} with no stored value ({listing(addresses, 3)})"
        remedy = "Open the workbook in a spreadsheet, and save it."
        if 2 * len(addresses) > (len(rows) - 1) * (len(rows[0]) - 1):
            raise InputError(f"the worksheet {self.name!r} has {found}. {remedy}")
        note(f"The worksheet {self.name!r} has {found}, read as missing. {remedy}", warning=True)
        return [["" if cell.startswith(UNCOMPUTED) else cell for cell in row] for row in rows]

    def _rows(self, most: int | None) -> Rows:
        """The worksheet's first rows as text, or all of them."""
        rows = [list(map(_text, row)) for row in self.cells.to_python(nrows=most)]
        top, left = self.cells.start
        # A label that is merged down a column holds for each of its rows.
        for (first, column), (last, last_column) in self.cells.merged_cell_ranges or ():
            if column == last_column and 0 <= first - top < len(rows) and 0 <= column - left < len(rows[0]):
                for row in rows[first - top : last - top + 1]:
                    row[column - left] = rows[first - top][column - left]
        return rows


def worksheets_of(data: bytes, most_bytes: int) -> list[Worksheet]:
    """The worksheets that are not empty, in their order."""
    import python_calamine as calamine

    is_zip = data.startswith(_ZIP)
    with parsing("an .xlsx workbook; a .zip must be unpacked first" if is_zip else "an .xls workbook"):
        try:
            book = calamine.load_workbook(io.BytesIO(repaired(data, most_bytes) if is_zip else data))
            found = [
                Worksheet(each.name, each.visible == calamine.SheetVisibleEnum.Visible, _cells_of(book, each.name))
                for each in book.sheets_metadata
                if each.typ == calamine.SheetTypeEnum.WorkSheet
            ]
        except BaseException as error:
            # A panic in calamine's Rust code is no Exception, and its class cannot be imported.
            is_panic = type(error).__name__ == "PanicException"
            if not is_zip and (is_panic or isinstance(error, calamine.CalamineError)):
                raise InputError(
                    f"it is damaged, locked or no workbook ({error}). Save it as .xlsx or .csv."
                ) from error
            if is_panic:
                raise ValueError(str(error)) from error
            raise
    return [worksheet for worksheet in found if worksheet.cells.start is not None and worksheet.preview]


def _cells_of(book: Any, name: str) -> Any:
    """A worksheet with its merged ranges. Recent versions of calamine must be asked for them, and older ones cannot."""
    from python_calamine import CalamineError

    try:
        return book.get_sheet_by_name(name, load_merged_cells=True)
    except (TypeError, CalamineError):
        return book.get_sheet_by_name(name)


def _unambiguous(cell: str) -> str:
    return f"{cell}0" if isinstance(cell, _ThreeDecimals) else cell


def _text(value: Any) -> str:
    """A cell as a spreadsheet would save it in a text file."""
    if isinstance(value, float):
        text = str(value).removesuffix(".0")
        return _ThreeDecimals(text) if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return str(value).strip()
