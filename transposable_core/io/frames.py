"""Turn a table into an AnnData: tell the samples from the annotation, and check the values."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError, listing
from transposable_core.io.assembly import assemble, check_names
from transposable_core.io.metadata.ids import best_match, labels_of
from transposable_core.io.metadata.join import check_match, join_features, join_samples
from transposable_core.io.notes import collecting, note, record
from transposable_core.io.text.fields import Notation, mostly_numbers
from transposable_core.io.text.headings import names_annotation

_CELLS_TO_JUDGE = 1000  # about this many, evenly spread, decide whether a column of text holds numbers


def frame_to_anndata(frame: pd.DataFrame, *, col_data: pd.DataFrame | None, row_data: pd.DataFrame | None) -> AnnData:
    """Join a table of features by samples with its metadata. Nothing is shared with the tables given."""
    for name, table in {"frame": frame, "col_data": col_data, "row_data": row_data}.items():
        if not isinstance(table, pd.DataFrame) and (table is not None or name == "frame"):
            raise InputError(f"{name} must be a pandas DataFrame, not a {type(table).__name__}.")
    if frame.index.nlevels > 1 or frame.columns.nlevels > 1:
        raise InputError("The table has several levels of names. Keep one, and pass the others as metadata.")
    with collecting() as notes:
        adata = table_to_anndata(frame, col_data)
        if col_data is not None:
            adata = join_samples(adata, col_data)
        if row_data is not None:
            join_features(adata, row_data)
        check_names(adata)
    if notes:
        record(adata, {"format": "frame"}, notes)
    return adata


def table_to_anndata(
    table: pd.DataFrame,
    sheet: pd.DataFrame | None,
    notation: Notation | None = None,
    *,
    annotations: Collection[str] = (),
    samples_in_rows: bool | None = None,
) -> AnnData:
    """Split a table into values and annotation. The sheet's IDs say which is which, and which way round."""
    table = table.copy(deep=False)
    table.index = pd.Index(labels_of(table.index.tolist()))
    table.columns = pd.Index(labels_of(table.columns.tolist()))
    if unknown := set(annotations) - set(table.columns):
        raise InputError(f"annotations= names {listing(unknown)}, and the columns are {listing(table.columns, 20)}.")
    names = [name for name in table.columns if name not in annotations]
    listed = {} if sheet is None else best_match(names, sheet).pairs
    if samples_in_rows is None and sheet is not None:
        samples_in_rows = _lists_rows(sheet, table.index, len(names), len(listed))

    if samples_in_rows:
        note("The samples are in the rows, so the table was transposed.")
        chosen = _feature_columns(table, annotations, sheet)
        if sheet is not None:
            table = _without_footer(table, chosen, sheet, notation)
    else:
        chosen = _sample_columns(table, annotations)
        if sheet is not None:
            chosen = _listed_columns(table.columns, chosen, listed, sheet)
    if not chosen.any() or not len(table):
        raise InputError(f"The table has no samples with numbers. Its columns are {listing(table.columns) or 'none'}.")

    of_rows = table.loc[:, ~chosen].copy()
    if of_rows.shape[1]:
        note(f"Kept as {'sample' if samples_in_rows else 'feature'} annotation: {listing(of_rows.columns, 20)}.")
    of_columns = pd.DataFrame(index=table.columns[chosen])
    values = numbers_of(table if chosen.all() else table.iloc[:, chosen], notation)
    return assemble(values.T, of_rows, of_columns) if samples_in_rows else assemble(values, of_columns, of_rows)


def _lists_rows(sheet: pd.DataFrame, rows: pd.Index, n_columns: int, n_listed_columns: int) -> bool:
    """Whether the sheet's IDs are mostly those of the table's rows, and not of its columns."""
    if 2 * n_listed_columns > min(len(sheet), n_columns):
        return False
    n_listed_rows = len(best_match(list(rows), sheet).pairs)
    return n_listed_rows > n_listed_columns and 2 * n_listed_rows > min(len(sheet), len(rows))


def _without_footer(
    table: pd.DataFrame, features: Array, sheet: pd.DataFrame, notation: Notation | None
) -> pd.DataFrame:
    """Drop the rows below the sheet's last sample, if they hold words, such as a share of missing values in percent."""
    listed = np.flatnonzero(table.index.isin(list(best_match(list(table.index), sheet).pairs)))
    if len(listed) < len(sheet) or listed[-1] + 1 == len(table):
        return table
    footer = table.iloc[listed[-1] + 1 :, features]
    if not (notation or Notation()).parse(pd.Series(footer.to_numpy().ravel()))[1].any():
        return table
    note(f"Rows below the sheet's samples were left out: {listing(footer.index, 20)}.", warning=True)
    return table.iloc[: listed[-1] + 1]


def _sample_columns(table: pd.DataFrame, annotations: Collection[str]) -> Array:
    """Which columns look like samples, in a table of features by samples."""
    is_annotation = [name in annotations or names_annotation(name) for name in table.columns]
    return _numeric_columns(table) & ~np.array(is_annotation, dtype=bool)


def _feature_columns(table: pd.DataFrame, annotations: Collection[str], sheet: pd.DataFrame | None) -> Array:
    """Which columns are features, in a table of samples by features."""
    numeric = _numeric_columns(table)
    numeric |= [pd.api.types.is_float_dtype(dtype) for dtype in table.dtypes]  # a feature may have no values
    in_sheet = [] if sheet is None else labels_of(sheet.columns)
    return numeric & ~table.columns.isin([*annotations, *in_sheet])


def _numeric_columns(table: pd.DataFrame) -> Array:
    """Which columns hold numbers, even with a stray word among them. An empty one does not."""
    numeric = np.array([dtype.kind in "iuf" for dtype in table.dtypes], dtype=bool)
    may_be_empty = table.iloc[:1].isna().all().to_numpy()
    for i in np.flatnonzero(~numeric | may_be_empty).tolist():
        values = table.iloc[:, i].dropna()
        cells = labels_of(values.iloc[:: max(1, len(values) // _CELLS_TO_JUDGE)].tolist())
        numeric[i] = any(cells) and mostly_numbers(cells)
    return numeric


def _listed_columns(names: pd.Index, likely: Array, listed: Collection[str], sheet: pd.DataFrame) -> Array:
    """Which columns the sheet lists. Any other that is `likely` to be a sample is reported."""
    chosen = names.isin(list(listed))
    if (likely & ~chosen).any():
        candidates = list(names[likely | chosen])
        check_match(candidates, best_match(candidates, sheet), sheet)
        absent = listing(names[likely & ~chosen], 20)
        note(
            f"Columns of numbers that are not in the sample sheet were left out of the samples: {absent}.", warning=True
        )
    return chosen


def numbers_of(table: pd.DataFrame, notation: Notation | None) -> Array:
    """A copy of the values: floats from text in a `notation`, or else as they are. A word is refused."""
    plain = [isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in table.dtypes]
    if notation is None and all(plain):
        return table.to_numpy(copy=True)
    values = np.empty(table.shape, order="F")
    remedy = (
        "Correct it, or write NA for a missing value. If the column is no sample, leave it out of "
        "the sample sheet or name it in annotations=."
    )
    for i, (_, cells) in enumerate(table.items()):
        if plain[i]:
            values[:, i] = cells.to_numpy()
        else:
            values[:, i] = (notation or Notation()).numbers(cells, table.index, remedy, ["annotations"])
    return values
