"""Turn a table into an AnnData: tell the samples from the annotation, and check the values and names."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError, listing
from transposable_core.io.metadata.ids import best_match, labels_of
from transposable_core.io.metadata.join import check_match, join_features, join_samples
from transposable_core.io.notes import collecting, note, record
from transposable_core.io.text.fields import Notation, mostly_numbers
from transposable_core.io.text.headings import names_annotation

_MONTH = "(jan|feb|mar|mär|mrz|apr|may|jun|jul|aug|sept?|oct|okt|nov|dec|dez)"
_DATE = re.compile(
    rf"\d\d?[-. ]+{_MONTH}(-\d+)?|{_MONTH}-\d\d|\d{{4}}-\d\d-\d\d( 00:00:00)?|\d\d?/\d\d?/\d{{2,4}}", re.I
)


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
    table.index, table.columns = (pd.Index(labels_of(axis.tolist())) for axis in table.axes)
    if unknown := set(annotations) - set(table.columns):
        raise InputError(f"annotations= names {listing(unknown)}, and the columns are {listing(table.columns, 20)}.")
    names = [name for name in table.columns if name not in annotations]
    listed = {} if sheet is None else best_match(names, sheet).pairs
    if samples_in_rows is None and sheet is not None and 2 * len(listed) <= min(len(sheet), len(names)):
        in_rows = best_match(list(table.index), sheet).pairs
        samples_in_rows = len(in_rows) > len(listed) and 2 * len(in_rows) > min(len(sheet), len(table))
    numeric = _numeric_columns(table)
    if samples_in_rows:
        note("The samples are in the rows, so the table was transposed.")
        numeric |= [pd.api.types.is_float_dtype(dtype) for dtype in table.dtypes]  # a feature may have no values
        chosen = numeric & ~table.columns.isin([*annotations, *labels_of(() if sheet is None else sheet.columns)])
    else:
        chosen = numeric & ~np.array(
            [name in annotations or names_annotation(name) for name in table.columns], dtype=bool
        )
        if sheet is not None:
            chosen = _listed_columns(table.columns, chosen, listed, sheet)
    if not chosen.any() or not len(table):
        raise InputError(f"The table has no samples with numbers. Its columns are {listing(table.columns) or 'none'}.")
    others = table.loc[:, ~chosen].copy()
    if others.shape[1]:
        note(f"Kept as {'sample' if samples_in_rows else 'feature'} annotation: {listing(others.columns, 20)}.")
    values = numbers_of(table if chosen.all() else table.iloc[:, chosen], notation)
    across = pd.DataFrame(index=table.columns[chosen])
    return assemble(values, across, others) if not samples_in_rows else assemble(values.T, others, across)


def _numeric_columns(table: pd.DataFrame) -> Array:
    """Which columns hold numbers, if with a stray word. An empty one does not."""
    numeric = np.array([dtype.kind in "iuf" for dtype in table.dtypes], dtype=bool)
    for i in np.flatnonzero(~numeric | table.iloc[:1].isna().all().to_numpy()).tolist():
        values = table.iloc[:, i].dropna()
        cells = labels_of(values.iloc[:: max(1, len(values) // 1000)].tolist())
        numeric[i] = any(cells) and mostly_numbers(cells)
    return numeric


def _listed_columns(names: pd.Index, likely: Array, listed: Collection[str], sheet: pd.DataFrame) -> Array:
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
    for i, (name, cells) in enumerate(table.items()):
        if plain[i]:
            values[:, i] = cells.to_numpy()
            continue
        values[:, i], words = (notation or Notation()).parse(cells)
        if words.any():
            row = int(words.argmax())
            raise InputError(
                f"{str(cells.iloc[row])[:60]!r} in row {table.index[row]!r}, column {name!r}, is not a "
                "number. Correct it, or write NA for a missing value. If the column is no sample, leave it out of "
                "the sample sheet or name it in annotations=.",
                reader_options=["annotations"],
            )
    return values


def checked_csc(values: Array, rows: Array, starts: Array, shape: Array) -> sparse.csc_matrix:
    """A sparse matrix from a file's arrays. An index out of range raises here, where later it would crash."""
    matrix = sparse.csc_matrix((values, rows, starts), shape=tuple(shape))
    matrix.check_format()
    return matrix


def assemble(values: Any, obs: pd.DataFrame, var: pd.DataFrame) -> AnnData:
    """An AnnData from features by samples, dense or sparse. Samples must have distinct names."""
    if "" in obs.index:
        raise InputError(f"Sample {list(obs.index).index('') + 1} has no name. Name it, or remove it.")
    if obs.index.has_duplicates:
        repeated = listing(obs.index[obs.index.duplicated()].unique())
        raise InputError(f"More than one sample is named {repeated}. Give each its own name.")
    # Features are named afterwards, since AnnData would add its own warning about repeats.
    adata = AnnData(values.T, obs=obs, var=var.set_axis(pd.RangeIndex(len(var)).astype(str)))
    adata.var_names = var.index
    return adata


def check_names(adata: AnnData) -> None:
    """Warn of names that repeat, are blank, or that a spreadsheet turned into dates."""
    for what, names in {"feature": adata.var_names, "sample": adata.obs_names}.items():
        if names.has_duplicates:
            repeated = names[names.duplicated()].unique()
            note(f"Duplicate {what} names, all kept: {listing(repeated, 20)}.", warning=True)
    if blank := int((adata.var_names == "").sum()):
        note(f"{blank:,} features have no name. They were kept.", warning=True)
    if dates := list(filter(_DATE.fullmatch, map(str, adata.var_names.tolist()))):
        note(
            f"Feature names that look like dates, as a spreadsheet makes of MARCH1 or SEPT2: {listing(dates, 20)}. "
            "They were kept; restore them from the source.",
            warning=True,
        )
