"""Give the columns of a table their types and their names."""

import re

import pandas as pd

from transposable_core.errors import InputError
from transposable_core.io.text.fields import MISSING, find_notation, is_number
from transposable_core.io.text.rows import unguarded
from transposable_core.metadata.labels import distinct_names

# These parse as numbers, and are meant as names: 007, 1e5, a long accession, or "inf" for infected.
_NAME = re.compile(r"[-+]?0\d.*|\d+e\d+|[-+]?\d{16,}|inf.*", re.I)
_WHOLE = re.compile(r"[-+]?\d+")


def typed_table(table: pd.DataFrame) -> pd.DataFrame:
    """The table under distinct names, with each column of plain numbers numeric and the others trimmed text."""
    columns = {name: _typed(table.iloc[:, i]).array for i, name in enumerate(distinct_names(table.columns))}
    return pd.DataFrame(columns, index=table.index)


def _typed(values: pd.Series) -> pd.Series:
    if pd.api.types.is_numeric_dtype(values):
        return values
    text = values.astype(object).map(lambda cell: "" if pd.isna(cell) else unguarded(str(cell).strip()))
    cells = set(text)
    number_of = _plain_numbers(list(cells - MISSING))
    if not number_of:
        return text.where(text != "")
    numbers = text.map(number_of).astype(float)
    return numbers.astype(int) if all(map(_WHOLE.fullmatch, cells)) else numbers


def _plain_numbers(cells: list[str]) -> dict[str, float]:
    """The value of each distinct cell; nothing unless all are numbers beyond doubt."""
    if not all(is_number(cell) and not _NAME.fullmatch(cell) for cell in cells):
        return {}
    try:
        notation = find_notation(cells, ",")
    except InputError:  # 1,234 could be read both ways, so it stays text
        return {}
    values, is_word = notation.parse(pd.Series(cells, dtype=object))
    if is_word.any() or not values.is_unique:  # 1.1 and 1.10 are two labels
        return {}
    return dict(zip(cells, values, strict=True))


def numbered(count: int) -> list[str]:
    """The names '1', '2' and so on, for rows or columns that have none."""
    return [str(number) for number in range(1, count + 1)]
