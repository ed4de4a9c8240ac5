"""Which column of the features' metadata to show beside their names."""

import re
from itertools import chain

import pandas as pd

from transposable_core.metadata.labels import is_factor

_SYMBOL = re.compile(r"symbol|^(genes?|feature|protein)[ _.]?(names?)?$|^identifier$", re.IGNORECASE)
_DESCRIPTION = re.compile(r"descr|title|name", re.IGNORECASE)


def symbol_column(row_data: pd.DataFrame) -> str | None:
    """The column that holds short names such as gene symbols, if there is one."""
    return next(filter(_SYMBOL.search, _text_columns(row_data)), None)


def annotation_column(row_data: pd.DataFrame) -> str | None:
    """The symbols, or else a description, or else the first column whose text differs for most features."""
    names = _text_columns(row_data)
    varied = (name for name in names if row_data[name].astype(str).nunique() > len(row_data) / 2)
    return next(chain(filter(_SYMBOL.search, names), filter(_DESCRIPTION.search, names), varied), None)


def plain_columns(row_data: pd.DataFrame) -> list[str]:
    """The columns that can be asked for by name: those whose heading is text, and is not repeated."""
    return [name for name in row_data.columns.drop_duplicates(keep=False) if isinstance(name, str)]


def _text_columns(row_data: pd.DataFrame) -> list[str]:
    """The columns of text that say more than the features' names do."""
    return [name for name in plain_columns(row_data) if _adds_text(row_data[name])]


def _adds_text(values: pd.Series) -> bool:
    if not is_factor(values) or pd.api.types.is_bool_dtype(values):
        return False
    differs_from_name = values.astype(str).to_numpy() != values.index.to_numpy()
    return bool((values.notna() & differs_from_name).any())
