"""Make one row for each ID of a sheet that repeats them, as one with a row for each lane or run does."""

import re

import pandas as pd

from transposable_core.errors import InputError, listing
from transposable_core.io.metadata.ids import labels_of
from transposable_core.io.notes import note
from transposable_core.io.text.fields import is_number
from transposable_core.metadata.labels import several

_LANE = re.compile(r"lane|fastq|flow.?cell|file|path|(^|[\W_])(run|unit|fq\d?|r[12]|read[12]|bam)($|[\W_])", re.I)


def one_row_each(rows: pd.DataFrame) -> pd.DataFrame:
    """A sample sheet, indexed by ID, with the rows of each ID merged.

    A cell in which a sample's lanes differ says so, and its column is refused if an analysis asks for it.
    Rows that differ, and are no lanes, are refused here.
    """
    if not rows.index.has_duplicates:
        return rows
    repeated = rows[rows.index.duplicated(keep=False)]
    labels = {j: pd.Series(labels_of(repeated.iloc[:, j].tolist()), repeated.index) for j in range(rows.shape[1])}
    differing = {j: cells for j, cells in labels.items() if _ids_that_differ(cells)}
    merged = rows[~rows.index.duplicated()].copy()
    if not differing:
        return merged
    lanes = [j for j, cells in differing.items() if _tells_lanes_apart(str(rows.columns[j]), cells, len(merged))]
    if not lanes:
        ids = [name for cells in differing.values() for name in _ids_that_differ(cells)]
        raise InputError(
            f"The sample sheet lists {listing(dict.fromkeys(ids))} more than once, with different values of "
            f"{listing(rows.columns[list(differing)])}. Keep one row for each."
        )
    mixed = []
    for j, cells in differing.items():
        column, ids = _merged_column(rows.iloc[:, j], cells)
        merged.isetitem(j, column.array)
        if ids:
            mixed.append(rows.columns[j])
        # A column with few levels, such as the group, is no property of a lane.
        if ids and j not in lanes and 2 * rows.iloc[:, j].nunique() <= len(merged):
            text = f"The sheet's {rows.columns[j]!r} differs between the rows of {listing(ids)}. Is that a mistake?"
            note(text, warning=True)
    note(f"The sheet has several rows for a sample, which were merged. They differ in {listing(mixed)}.")
    return merged


def _ids_that_differ(cells: pd.Series) -> list[str]:
    """The IDs whose rows have more than one value in a column."""
    n_values = cells.groupby(level=0).nunique()
    return list(n_values.index[n_values > 1])


def _tells_lanes_apart(heading: str, cells: pd.Series, n_samples: int) -> bool:
    """Whether a column, over the rows of repeated samples, is headed or filled as one of lanes or files is."""
    if _LANE.search(heading):
        return True
    n_values = cells.groupby(level=0).nunique()
    if (n_values == 1).any() or len(n_values) < 2:
        return False
    return 2 * len(n_values) > n_samples or (cells.is_unique and not any(map(is_number, cells)))


def _merged_column(values: pd.Series, repeated: pd.Series) -> tuple[pd.Series, list[str]]:
    """One value for each ID, and the IDs whose rows differ. A blank differs from nothing."""
    given = values[[label != "" for label in labels_of(values.tolist())]]
    column = given[~given.index.duplicated()].reindex(values.index.unique())
    distinct = repeated[repeated != ""].groupby(level=0).unique()
    clashes = {str(name): several(labels) for name, labels in distinct.items() if len(labels) > 1}
    if clashes:
        column = column.astype(object)
        column[list(clashes)] = list(clashes.values())
    return column, list(clashes)
