"""Write tables as an Excel workbook in which text stays text."""

import math
import os
from collections.abc import Iterator, Mapping
from datetime import datetime
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.errors import InputError
from transposable_core.io.atomic import atomic_path

SUFFIX = ".xlsx"

# Excel's own limits. The headings take one of the rows.
_MOST_ROWS = 1_048_575
_MOST_COLUMNS = 16_384
_LONGEST_TEXT = 32_767

# A column is as wide as the text in its first rows and a margin, within limits. All count characters.
_NARROWEST = 11
_WIDEST = 60
_MARGIN = 3
_ROWS_MEASURED = 200
_LONGEST_LABEL = 4 * _WIDEST  # longer text is wrapped as prose

# A fixed date makes the same tables give the same file.
_CREATED = datetime(2000, 1, 1)


def write_workbook(tables: Mapping[str, pd.DataFrame], path: str | os.PathLike[str]) -> None:
    """Save each table, with its index, on a worksheet of that name. One that is too long goes on in further ones.

    Every name and label is stored and formatted as text, so Excel takes none for a formula, a date or a number.
    """
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    for table in tables.values():
        if table.shape[1] >= _MOST_COLUMNS:
            raise InputError(f"A worksheet cannot hold {table.shape[1] + 1:,} columns. Write a .tsv file instead.")
    with atomic_path(path) as draft:
        try:
            # Its parts are put beside the draft, and so are cleared away with it.
            with Workbook(draft, {"use_zip64": True, "tmpdir": draft.parent}) as book:
                book.set_properties({"created": _CREATED})
                for name, table in _pages(tables):
                    _fill(book, name, table)
        except FileCreateError as error:
            raise error.args[0] from error  # the OSError, which atomic_path puts into words


def _pages(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, pd.DataFrame]]:
    for name, table in tables.items():
        for number, start in enumerate(range(0, max(len(table), 1), _MOST_ROWS), 1):
            yield (name if number == 1 else f"{name} {number}"), table.iloc[start : start + _MOST_ROWS]


def _fill(book: Any, name: str, table: pd.DataFrame) -> None:
    sheet = book.add_worksheet(name)
    heading_style = book.add_format({"num_format": "@", "bold": True, "bottom": 1})
    text_style = book.add_format({"num_format": "@"})
    # Excel shows long text as #### under the format "@". It is stored as text all the same.
    prose_style = book.add_format({"text_wrap": True, "valign": "top"})
    columns = [(table.index.name or "", table.index), *table.items()]
    for place, (heading, values) in enumerate(columns):
        cells = values.tolist()
        sheet.set_column(place, place, _width(str(heading), cells))
        _write_text(sheet, 0, place, str(heading), heading_style)
        for row, cell in enumerate(cells, 1):
            if isinstance(cell, bool | np.bool_):
                sheet.write_boolean(row, place, bool(cell))
            elif isinstance(cell, float | Real) and math.isfinite(cell):
                sheet.write_number(row, place, cell)
            elif pd.isna(cell) is not True:
                text = str(cell)
                _write_text(sheet, row, place, text, prose_style if len(text) > _LONGEST_LABEL else text_style)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(table), table.shape[1])


def _width(heading: str, cells: list[Any]) -> int:
    longest = max(len(cell) for cell in [heading, *cells[:_ROWS_MEASURED]] if isinstance(cell, str))
    return min(max(_NARROWEST, longest + _MARGIN), _WIDEST)


def check_cell(text: str) -> None:
    """Refuse a text that is too long for a worksheet."""
    if len(text) > _LONGEST_TEXT:
        raise InputError(
            f"A cell cannot hold the {len(text):,} characters of {text[:20]!r}…. Shorten it, or write a .tsv file."
        )


def _write_text(sheet: Any, row: int, place: int, text: str, style: Any) -> None:
    check_cell(text)
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take this for its own markup, unless it comes in pieces.
        sheet.write_rich_string(row, place, text[:1], text[1:2], text[2:], style)
    else:
        sheet.write_string(row, place, text, style)
