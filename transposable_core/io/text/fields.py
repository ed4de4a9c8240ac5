"""What the text of a cell means: a number, a missing value or a label."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError

MISSING = frozenset(
    {"", "NA", "N/A", "n/a", "na", "NaN", "nan", "NAN", "null", "NULL", "None", "#N/A", "<NA>", "Filtered"}
)
"""What stands for a missing value among numbers. Among names and labels, only an empty cell does."""

_NUMBER = re.compile(r"[-+−]?(\d+([.,'’ \xa0\u202f]\d{3})*([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?|[-+]?inf(inity)?", re.I)
_AMBIGUOUS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a decimal or a number of thousands
_NOT_A_MARK = re.compile(r"[^.,\n]+")
_OTHER_MARK = {".": ",", ",": "."}
_THOUSANDS_MARKS = "'’ \xa0\u202f"  # apostrophes and spaces, which are never decimal marks

SHOWN_CELL = 60
"""How many characters of a cell a message quotes."""


def is_number(cell: str) -> bool:
    """Whether a cell is a number in any spelling."""
    return _NUMBER.fullmatch(cell) is not None


def mostly_numbers(cells: Iterable[str]) -> bool:
    """Whether at least half of the distinct values are numbers."""
    found = [is_number(cell) for cell in set(cells) - MISSING]
    return 2 * sum(found) >= len(found)


@dataclass(frozen=True)
class Notation:
    """How numbers are spelt: the decimal mark, and whether the other mark groups thousands."""

    decimal: str = "."
    grouped: bool = False

    def parse(self, values: pd.Series) -> tuple[pd.Series, pd.Series]:
        """A column as floats, and a mask of the cells that are neither numbers nor missing."""
        other_mark = _OTHER_MARK[self.decimal]
        marks = _THOUSANDS_MARKS + (other_mark if self.grouped else "")
        thousands = re.compile(rf"[-+]?[1-9]\d{{0,2}}([{marks}]\d{{3}})+([{self.decimal}]\d*)?")
        ungroup = str.maketrans("", "", marks)
        # Where the other mark is still there after ungrouping, the '?' makes `float` refuse the cell.
        to_point = str.maketrans({self.decimal: ".", other_mark: "?"})

        def from_text(cell: str) -> float | None:
            text = cell.strip().replace("−", "-")
            if text in MISSING:
                return np.nan
            if thousands.fullmatch(text):
                text = text.translate(ungroup)
            try:
                return float(text.translate(to_point)) if is_number(text) else None
            except ValueError:
                return None

        parsed = [from_text(cell) if isinstance(cell, str) else _from_object(cell) for cell in values.tolist()]
        return pd.Series(parsed, dtype=float), pd.Series([cell is None for cell in parsed], dtype=bool)

    def numbers(self, cells: pd.Series, rows: pd.Index, remedy: str, reader_options: Iterable[str] = ()) -> Array:
        """A column as floats. A word is refused, under its name in `rows` and with the `remedy`."""
        values, is_word = self.parse(cells)
        if is_word.any():
            row = int(is_word.argmax())
            word = str(cells.iloc[row])[:SHOWN_CELL]
            raise InputError(
                f"{word!r} in row {rows[row]!r}, column {cells.name!r}, is not a number. {remedy}",
                reader_options=reader_options,
            )
        return values.to_numpy()


def _from_object(cell: Any) -> float | None:
    """A cell that is no text as a float: NaN if it is missing, and None if it is no real number."""
    if cell is None or cell is pd.NA:
        return np.nan
    is_real = isinstance(cell, int | float | np.number) and not isinstance(cell, bool | complex)
    return float(cell) if is_real else None


def find_notation(cells: Iterable[str], delimiter: str, decimal: str | None = None) -> Notation:
    """The notation that the cells show. Where `1,234` could be read both ways, the user must say."""
    if decimal is not None:
        if decimal not in _OTHER_MARK:
            raise InputError(f"decimal= must be '.' or ',', not {decimal!r}.")
        return Notation(decimal, grouped=True)
    numbers = list(filter(is_number, cells))
    marked = [cell for cell in numbers if "." in cell or "," in cell]
    if telling := [cell for cell in marked if not _AMBIGUOUS.fullmatch(cell)]:
        return _usual_notation(telling)

    # Each cell with a mark now has just three digits after it.
    marks = {cell[-4] for cell in marked}
    if not marks:
        return Notation()
    # Beside whole numbers, 1.234 may be a count. Between commas it is not: those files come with decimal points.
    has_whole = any(cell.isdigit() and cell.strip("0") for cell in numbers)
    if len(marks) == 1 and (not has_whole or (marks == {"."} and delimiter == ",")):
        return Notation(marks.pop())
    raise InputError(
        f"{marked[0]!r} could be a decimal or a number of thousands. Name the decimal mark with decimal='.' or ','.",
        reader_options=["decimal"],
    )


def _usual_notation(cells: list[str]) -> Notation:
    """The notation of most of these numbers, each of which shows its decimal mark."""
    # Only the marks matter, so each sequence of them is judged once, however many cells have it.
    sequences = Counter(_NOT_A_MARK.sub("", "\n".join(cells)).split("\n"))
    votes: Counter[str] = Counter()
    seen_grouped = set()
    for marks, n_cells in sequences.items():
        last = marks[-1]
        decimal = _OTHER_MARK[last] if marks.count(last) > 1 else last  # a mark that repeats groups thousands
        votes[decimal] += n_cells
        if len(marks) > 1:
            seen_grouped.add(decimal)
    decimal = "," if votes[","] > votes["."] else "."
    # Without a cell such as 1,234.5, a cell such as 1,234 may be a slip and is not taken for thousands.
    return Notation(decimal, grouped=decimal in seen_grouped)
