"""Read a sample sheet from text or a workbook."""

import re

import pandas as pd

from transposable_core.errors import InputError, listing
from transposable_core.io.notes import note
from transposable_core.io.text.fields import MISSING, find_notation, is_number
from transposable_core.io.text.headings import names_ids
from transposable_core.io.text.layout import find_sheet_layout
from transposable_core.io.text.rows import numbered_body, padded, read_row
from transposable_core.metadata.labels import distinct_names

# Chromosomes are mostly numbers, and are meant as labels all the same.
_CHROMOSOME = re.compile(r"(chr|chrom|chromosome|seqnames?)([ _.]?name)?$", re.IGNORECASE)
# With this many distinct values for each word, a column was probably meant as numbers.
_VALUES_PER_STRAY_WORD = 5


def parse_sheet(data: bytes) -> pd.DataFrame:
    """The sheet as text, since the column that holds the IDs is not known yet."""
    layout = find_sheet_layout(data)
    width = len(layout.names)
    rows = []
    lines = numbered_body(data, layout)
    for number, line in lines:
        if (row := read_row(number, line, lines, layout)) is None:
            continue
        if 1 < len(row) < width and layout.delimiter == " ":
            raise InputError(
                f"line {number} has {len(row)} cells, and the header {width}. Save it with commas or tabs."
            )
        rows.append(padded(row, width))
    if not rows:
        raise InputError("it has no rows below its header.")
    table = pd.DataFrame(rows, columns=layout.names, dtype=object)
    table = table.loc[:, (table.columns != "") | (table != "").any().to_numpy()]
    names = [name or (f"column_{i + 1}" if i else "") for i, name in enumerate(table.columns)]
    if (distinct := distinct_names(names)) != names:
        renamed = [new for new, old in zip(distinct, names, strict=True) if new != old]
        note(f"Columns of the sheet share a name. The later ones are now {listing(renamed)}.", warning=True)
    sheet = table.set_axis(distinct, axis=1)
    for name, cells in sheet.items():
        _note_doubts(str(name), cells, layout.delimiter)
    return sheet


def _note_doubts(name: str, cells: pd.Series, delimiter: str) -> None:
    """Say where a column may have been meant otherwise than it is read."""
    if _CHROMOSOME.match(name):
        return
    words = sorted(cell for cell in set(cells) - MISSING if not is_number(cell))
    if words and cells.nunique() >= _VALUES_PER_STRAY_WORD * len(words) and not names_ids(name):
        note(f"The sheet's {name!r} is read as labels, not numbers, because of {listing(words)}.", warning=True)
    elif words and (cells == "NA").any() and not names_ids(name):
        note(f"'NA' in the sheet's {name!r} is kept as a label. For a missing value, leave the cell empty.")
    elif not words and delimiter == ";" and any("." in cell for cell in cells):
        try:
            find_notation(set(cells), delimiter)
        except InputError:
            text = f"The points in the sheet's {name!r} are read as decimal marks. Remove them if they mark thousands."
            note(text, warning=True)
