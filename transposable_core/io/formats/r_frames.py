"""Name the rows of R's data frames, and join a workspace's metadata to a bare matrix."""

import re

import pandas as pd
from anndata import AnnData

from transposable_core.io.formats.r_values import RValue
from transposable_core.io.metadata.ids import labels_of
from transposable_core.io.metadata.join import side_by_side
from transposable_core.io.notes import note
from transposable_core.io.text.headings import names_ids

# A row that was selected twice gets a name such as 7.1. Seven digits are an ID, as Entrez has them.
_ROW_NUMBER = re.compile(r"[1-9]\d{0,5}(\.\d+)?")


def with_names(table: pd.DataFrame) -> pd.DataFrame:
    """A data frame under its row names, or under its column of names where the rows are only numbered."""
    if not _is_numbered(table):
        return table
    first = table.columns[0]
    headed = [name for name in table.columns if names_ids(name) and not pd.api.types.is_numeric_dtype(table[name])]
    if not pd.api.types.is_numeric_dtype(table[first]) or names_ids(first):
        chosen = first
    elif headed:
        chosen = headed[0]
    elif isinstance(table.index, pd.RangeIndex):
        note("The data frame's rows have no names, and were numbered from 1.")
        return table.set_axis(table.index + 1)
    else:
        return table
    if not isinstance(table.index, pd.RangeIndex):
        note(f"The data frame's row names are numbers, so the names were taken from {chosen!r}.")
    return table.set_index(chosen)


def _is_numbered(table: pd.DataFrame) -> bool:
    """Whether the row names are R's own. After filtering or sorting, they are the rows' earlier positions."""
    return isinstance(table.index, pd.RangeIndex) or all(map(_ROW_NUMBER.fullmatch, table.index))


def add_companions(adata: AnnData, objects: dict[str, RValue]) -> None:
    """Take the vectors and tables that fit one of the matrix's axes as its metadata."""
    for name, item in objects.items():
        table = _as_table(name, item)
        for axis, what, n_other in (("obs", "samples", adata.n_vars), ("var", "features", adata.n_obs)):
            own = getattr(adata, axis)
            if len(table) != len(own) or set(table.columns) & set(own.columns):
                continue
            # Without names, a table that is as long as both axes could belong to either.
            rows, how = _aligned(table, own.index, by_position=len(table) != n_other)
            if rows is not None:
                setattr(adata, axis, side_by_side(own, rows.add_prefix(f"{name}_") if item.slot("dim") else rows))
                note(f"The object {name!r} was joined to the {what} by {how}.")


def _as_table(name: str, item: RValue) -> pd.DataFrame:
    """A data frame or character matrix as it is, and a vector as a table of one column."""
    if "data.frame" in item.classes or (item.kind == "STR" and len(item.slot("dim").column()) == 2):
        return item.table()
    table = item.column().to_frame(name)
    names = item.slot("names").names()
    return table.set_axis(names) if len(names) == len(table) else table


def _aligned(table: pd.DataFrame, names: pd.Index, *, by_position: bool) -> tuple[pd.DataFrame | None, str]:
    """The table's rows in the order of `names`, and how they were paired; None if they cannot be."""
    holders = [table.index] if not isinstance(table.index, pd.RangeIndex) else []
    holders += [cells for _, cells in table.items() if not pd.api.types.is_numeric_dtype(cells)]
    for holder in holders:
        ids = pd.Index(labels_of(holder.tolist()))
        if ids.is_unique and set(ids) == set(names):
            return table.set_axis(ids).loc[names], "name"
    if by_position and isinstance(table.index, pd.RangeIndex) and not table.isin(list(names)).all().any():
        return table, "position"
    return None, ""
