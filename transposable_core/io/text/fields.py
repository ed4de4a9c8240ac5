"""What the text of a cell means: a number, a missing value or a label."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from transposable_core.errors import InputError

MISSING = frozenset({"", "NA", "N/A", "n/a", "na", "NaN", "nan", "NAN", "null", "NULL", "None", "#N/A", "<NA>"})
"""What stands for a missing value among numbers. Among names and labels, only an empty cell does."""

_NUMBER = re.compile(r"[-+−]?(\d+([.,'’ \xa0\u202f]\d{3})*([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?|[-+]?inf(inity)?", re.I)
_NAME = re.compile(r"[-+]?0\d.*|\d+e\d+|[-+]?\d{16,}|inf.*", re.I)  # 007, 1e5, a long accession, or "infected"
_WHOLE = re.compile(r"[-+]?\d+")
_EITHER = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_OTHER = {".": ",", ",": "."}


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
        marks = "'’ \xa0\u202f" + (_OTHER[self.decimal] if self.grouped else "")
        thousands = re.compile(rf"[-+]?[1-9]\d{{0,2}}([{marks}]\d{{3}})+([{self.decimal}]\d*)?")
        ungroup, to_point = str.maketrans("", "", marks), str.maketrans({self.decimal: ".", _OTHER[self.decimal]: "?"})

        def number(cell: object) -> float | None:
            if not isinstance(cell, str):
                real = isinstance(cell, int | float | np.number) and not isinstance(cell, bool | complex)
                return float(cell) if real else np.nan if cell is None or cell is pd.NA else None  # type: ignore[arg-type]
            text = cell.strip().replace("−", "-")
            if text in MISSING:
                return np.nan
            text = text.translate(ungroup) if thousands.fullmatch(text) else text
            try:
                return float(text.translate(to_point)) if is_number(text) else None
            except ValueError:
                return None

        parsed = [number(cell) for cell in values.tolist()]
        return pd.Series(parsed, dtype=float), pd.Series([cell is None for cell in parsed], dtype=bool)


def find_notation(cells: Iterable[str], delimiter: str, decimal: str | None = None) -> Notation:
    """The notation that the cells show. Where `1,234` could be read both ways, the user must say."""
    if decimal is not None:
        if decimal not in _OTHER:
            raise InputError(f"decimal= must be '.' or ',', not {decimal!r}.")
        return Notation(decimal, grouped=True)
    numbers = [cell for cell in cells if is_number(cell)]
    marked = [cell for cell in numbers if "." in cell or "," in cell]
    if telling := [_notation_of(cell) for cell in marked if not _EITHER.fullmatch(cell)]:
        mark = max(".,", key=[each.decimal for each in telling].count)
        # Without a cell such as 1,234.5, a cell such as 1,234 may be a slip and is not taken for thousands.
        return Notation(mark, Notation(mark, grouped=True) in telling)
    marks = {cell[-4] for cell in marked}
    # Beside whole numbers, 1.234 may be a count. Between commas it is not: those files come with decimal points.
    whole = any(cell.isdigit() and int(cell[:9]) for cell in numbers)
    if len(marks) <= 1 and (not whole or not marks or (marks == {"."} and delimiter == ",")):
        return Notation(min(marks, default="."))
    raise InputError(
        f"{marked[0]!r} could be a decimal or a number of thousands. Name the decimal mark with decimal='.' or ','.",
        reader_options=["decimal"],
    )


def _notation_of(cell: str) -> Notation:
    marks = re.findall("[.,]", cell)
    return Notation(_OTHER[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1], len(marks) > 1)


def typed(values: pd.Series) -> pd.Series:
    """A column of text as numbers if all are plain ones; otherwise as trimmed text, with blanks missing."""
    if pd.api.types.is_numeric_dtype(values):
        return values
    text = values.astype(object).map(lambda cell: "" if pd.isna(cell) else str(cell).strip())
    distinct = set(text) - MISSING
    if distinct and all(is_number(cell) and not _NAME.fullmatch(cell) for cell in distinct):
        with suppress(InputError):  # 1,234 alone stays text
            parsed, words = find_notation(distinct, ",").parse(pd.Series(list(distinct)))
            if not words.any() and parsed.is_unique:  # 1.1 and 1.10 are two labels
                numbers = text.map(dict(zip(distinct, parsed, strict=True))).astype(float)
                return numbers.astype(int) if all(_WHOLE.fullmatch(cell) for cell in set(text)) else numbers
    return text.where(text != "")


def typed_table(table: pd.DataFrame) -> pd.DataFrame:
    """Every column `typed`, under distinct names."""
    columns = {name: typed(table.iloc[:, i]).array for i, name in enumerate(distinct_names(table.columns))}
    return pd.DataFrame(columns, index=table.index)


def distinct_names(names: Iterable[str]) -> list[str]:
    """The names, with `_2`, `_3` and so on after those that repeat."""
    taken: dict[str, None] = {}
    for name in names:
        free, number = name, 1
        while free in taken:
            number += 1
            free = f"{name}_{number}"
        taken[free] = None
    return list(taken)
