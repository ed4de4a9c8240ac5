"""Pivot a long table, which has a row for each feature and sample."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError, counted
from transposable_core.io.assembly import assemble
from transposable_core.io.formats.quantity_choice import choose_quantity, record_quantity
from transposable_core.io.metadata.ids import best_match, labels_of
from transposable_core.io.notes import note
from transposable_core.io.text.columns import typed_table
from transposable_core.io.text.fields import Notation, mostly_numbers
from transposable_core.io.text.headings import names_annotation, names_ids
from transposable_core.io.text.quantities import heading_key, kind_of_quantity

_SAMPLES = re.compile(r"(\w{1,2} )?(sample|run|(raw )?file|library|array|specimen) ?(id|name)?")
_FEATURES = re.compile(r"gene|protein|feature|probe|transcript|assay|analyte|metabolite|peptide|symbol|id$|name$")
_CELLS_TO_JUDGE = 200
# In a long table each name comes once for every sample. More than this share of distinct ones rules that out.
_DISTINCT = 0.75
_WHICH = ["feature_column", "sample_column", "quantity"]
# With few samples for each feature, the columns were mistaken, and the matrix might not fit in memory.
_MOST_CELLS_PER_ROW = 100


def column_of_samples(table: pd.DataFrame, sheet: pd.DataFrame | None) -> str | None:
    """The column that names each row's sample, if the table is long: its labels repeat, and the sheet lists them."""
    if sheet is not None and 2 * len(best_match(list(table.columns), sheet).pairs) > min(len(sheet), table.shape[1]):
        return None
    scores = {}
    for heading, cells in _labels(table):
        is_named = _SAMPLES.fullmatch(heading_key(heading)) is not None
        if not is_named and (sheet is None or pd.api.types.is_numeric_dtype(cells)):
            continue
        labels = [label for label in labels_of(cells.unique().tolist()) if label]
        if not 0 < len(labels) <= len(table) / 2:
            continue
        n_listed = 0 if sheet is None else _n_rows_named(labels, sheet)
        is_listed = sheet is not None and n_listed > (0 if is_named else max(1, len(sheet) / 2))
        # A wide table may say on which array or in which run each feature was measured. It has a column of names.
        if is_listed or (is_named and not any(_names_each_row(*column) for column in _labels(table))):
            scores[heading] = (n_listed, is_named, len(labels))
    return max(scores, key=scores.__getitem__, default=None)


def _names_each_row(heading: str, cells: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(cells) or cells.nunique() < _DISTINCT * len(cells):
        return False
    return (bool(heading) and names_ids(heading)) or not mostly_numbers(labels_of(cells.iloc[:_CELLS_TO_JUDGE]))


def _n_rows_named(labels: list[str], sheet: pd.DataFrame) -> int:
    try:
        return len(best_match(labels, sheet).pairs)
    except InputError:  # Labels of groups may be in several of the sheet's columns.
        return 0


def _labels(table: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    """The columns that can be asked for by name."""
    repeated = set(table.columns[table.columns.duplicated()])
    return ((str(heading), cells) for heading, cells in table.items() if heading not in repeated)


def pivot(table: pd.DataFrame, notation: Notation, sample: str, feature: str | None, quantity: str | None) -> AnnData:
    """Features by samples. A column with one value for each sample, or for each feature, becomes its metadata.

    Args:
        table: The file's columns.
        notation: That of its numbers.
        sample: The heading over the samples' names.
        feature: The one over the features' names; by default the first that leaves one value in each cell.
        quantity: The one over the values; by default the most suitable.
    """
    layout = f"it is a long table, with a row for each feature and {sample!r}"
    columns = dict(_labels(table))
    sample_codes, samples = _codes(columns.pop(sample))
    of_samples = [heading for heading, cells in columns.items() if _has_one_value(cells, sample_codes)]
    varying = {heading: cells for heading, cells in columns.items() if heading not in of_samples}
    numeric = [heading for heading, cells in varying.items() if heading != feature and _is_quantity(heading, cells)]
    if not numeric:
        raise InputError(
            f"{layout}, but no column holds values. Name the columns with {'=, '.join(_WHICH)}=.", reader_options=_WHICH
        )
    quantity = choose_quantity(numeric, quantity, layout)
    rows = pd.RangeIndex(1, len(table) + 1)
    cells = varying.pop(quantity)
    values = (
        cells.to_numpy(float)
        if cells.dtype.kind in "iuf"
        else notation.numbers(cells, rows, "Correct it, or write NA.")
    )

    def leaves_one_value(heading: str) -> bool:
        return _has_one_value(pd.Series(values), _codes(columns[heading])[0] * len(samples) + sample_codes)

    if feature is None:
        # A column that differs in every row, such as the rows' numbers, would leave one value in any case.
        labelled = [heading for heading in varying if heading not in numeric and varying[heading].duplicated().any()]
        labelled.sort(key=lambda heading: _FEATURES.search(heading_key(heading)) is None)
        feature = next(filter(leaves_one_value, labelled), next(iter(labelled), None))
    if feature is None:
        raise InputError(
            f"{layout}, but no column names the features. Choose one with feature_column=.", reader_options=_WHICH
        )
    feature_codes, features = _codes(columns[feature])
    if not leaves_one_value(feature) or len(features) * len(samples) > _MOST_CELLS_PER_ROW * len(table):
        raise InputError(
            f"{layout}, but {quantity!r} does not have one value for each {feature!r} there. Say which columns are "
            f"which with {'=, '.join(_WHICH)}=, or keep one row for each pair.",
            reader_options=_WHICH,
        )

    matrix = np.full((len(features), len(samples)), np.nan)
    matrix[feature_codes, sample_codes] = values
    note(f"The features are named by {feature!r}. For another column, set feature_column=.")
    if n_absent := matrix.size - len(np.unique(feature_codes * len(samples) + sample_codes)):
        text = f"{counted(n_absent, 'pair')} of a feature and a sample had no row, and became missing values."
        is_counts = kind_of_quantity(quantity) == "counts"
        note(text + (" If those are counts of zero, add their rows." if is_counts else ""), warning=is_counts)
    of_features = [name for name, cells in varying.items() if name != feature and _has_one_value(cells, feature_codes)]
    adata = assemble(
        matrix,
        _first_rows(table[of_samples], sample_codes, samples),
        _first_rows(table[of_features], feature_codes, features),
    )
    record_quantity(adata, quantity)
    return adata


def _codes(cells: pd.Series) -> tuple[Array, pd.Index]:
    """Each row's label as a number, and the labels in the order in which they first appear."""
    return pd.Index(labels_of(cells.tolist()), dtype=object).factorize()


def _has_one_value(cells: pd.Series, groups: Array) -> bool:
    return bool(cells.groupby(groups).nunique(dropna=False).max() == 1)


def _is_quantity(heading: str, cells: pd.Series) -> bool:
    """Whether a column holds numbers that could be measurements, and not the rows' numbers or IDs."""
    some = labels_of(cells.iloc[:: max(1, len(cells) // _CELLS_TO_JUDGE)].tolist())
    is_measured = kind_of_quantity(heading) or not (names_ids(heading) or names_annotation(heading))
    return bool(is_measured and any(some) and mostly_numbers(some))


def _first_rows(table: pd.DataFrame, codes: Array, names: pd.Index) -> pd.DataFrame:
    described = typed_table(table.iloc[np.unique(codes, return_index=True)[1]]).set_axis(names)
    return described.dropna(axis=1, how="all")
