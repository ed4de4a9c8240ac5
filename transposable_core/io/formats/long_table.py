"""Pivot a long table, which has a row for each feature and sample."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError, counted, listing
from transposable_core.io.assembly import assemble
from transposable_core.io.formats.quantity_choice import choose_quantity, record_quantity
from transposable_core.io.metadata.ids import best_match, labels_of
from transposable_core.io.notes import note
from transposable_core.io.text.columns import typed_table
from transposable_core.io.text.fields import Notation, mostly_numbers
from transposable_core.io.text.headings import names_annotation, names_ids
from transposable_core.io.text.quantities import heading_key, kind_of_quantity
from transposable_core.io.text.rows import unguarded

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
    if sheet is not None and (_names_samples(table.columns, sheet) or _names_samples(table.iloc[:, 0], sheet)):
        return None
    scores = {}
    for heading, cells in _labels(table):
        is_named = _SAMPLES.fullmatch(heading_key(heading)) is not None
        if not is_named and (sheet is None or cells.dtype.kind == "f"):
            continue
        labels = [label for label in labels_of(cells.unique().tolist()) if label]
        if not 0 < len(labels) <= len(table) / 2:
            continue
        n_listed = len(_listed(labels, sheet))
        is_listed = sheet is not None and n_listed > max(1, len(sheet) / 2)
        # Counts take the values of numeric IDs by chance, but other values too.
        is_listed &= n_listed == len(labels) or cells.dtype.kind not in "iu"
        # A wide table may say on which array or in which run each feature was measured. It has a column of names.
        if is_listed or (is_named and not any(_names_each_row(*column) for column in _labels(table))):
            scores[heading] = (n_listed, is_named, len(labels))
    return max(scores, key=scores.__getitem__, default=None)


def of_listed_samples(table: pd.DataFrame, sample: str, sheet: pd.DataFrame | None) -> pd.DataFrame:
    """The rows that name a sample, and one that the sheet lists. Controls may well repeat, where samples must not."""
    codes, names = _codes(table[sample])
    listed = _listed(list(names), sheet)
    # A sheet with rows to spare may be misspelt, which joining it will show.
    is_kept = names.isin(listed) if sheet is not None and len(listed) == len(sheet) else names != ""
    if is_kept.all():
        return table
    if "" in names:
        note(f"Rows with no {sample!r} were left out.")
    if absent := [name for name in names[~is_kept] if name]:
        note(f"Samples that are not in the sheet were left out: {listing(absent, 20)}.", warning=True)
    return table[is_kept[codes]]


def _names_samples(labels: pd.Index | pd.Series, sheet: pd.DataFrame) -> bool:
    """Whether headings, or the cells of a column, are mostly the sheet's samples, each once."""
    names = labels.unique().tolist()
    if len(names) < _DISTINCT * len(labels):
        return False
    return 2 * len(_listed(labels_of(names), sheet)) > min(len(sheet), len(names))


def _names_each_row(heading: str, cells: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(cells) or cells.nunique() < _DISTINCT * len(cells):
        return False
    return (bool(heading) and names_ids(heading)) or not mostly_numbers(labels_of(cells.iloc[:_CELLS_TO_JUDGE]))


def _listed(labels: list[str], sheet: pd.DataFrame | None) -> list[str]:
    try:
        return [] if sheet is None else list(best_match(labels, sheet).pairs)
    except InputError:  # Labels of groups may be in several of the sheet's columns.
        return []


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
    which = f"Say which columns are which with {'=, '.join(_WHICH)}="
    columns = dict(_labels(table))
    sample_codes, samples = _codes(columns.pop(sample))
    of_samples = [name for name, cells in columns.items() if name != feature and _has_one_value(cells, sample_codes)]
    varying = {heading: cells for heading, cells in columns.items() if heading not in of_samples}
    numeric = [
        name for name, cells in varying.items() if name == quantity or (name != feature and _is_quantity(name, cells))
    ]
    # A column that differs in every row, such as the rows' numbers, would leave one value in any case.
    labelled = [name for name in varying if name not in numeric and varying[name].duplicated().any()]
    labelled.sort(key=lambda name: _FEATURES.search(heading_key(name)) is None)
    if feature is not None:
        labelled = [feature] if feature not in (sample, quantity) else []
    if not numeric or not labelled:
        raise InputError(
            f"{layout}, but no column holds {'features' if numeric else 'values'}. {which}.", reader_options=_WHICH
        )
    if quantity is None and len(samples) > 1:  # Such as a feature's mean, which is the same in every sample.
        first = _codes(columns[labelled[0]])[0]
        numeric = [name for name in numeric if not _has_one_value(varying[name], first)] or numeric
    quantity = choose_quantity(numeric, quantity, layout)
    cells = varying.pop(quantity)
    is_plain = cells.dtype.kind in "iuf"
    values = cells.to_numpy(float) if is_plain else notation.numbers(cells, table.index + 1, "Correct it, or write NA.")

    def rows_at_odds(heading: str) -> Array:
        return _differs_in_group(pd.Series(values), _codes(columns[heading])[0] * len(samples) + sample_codes)

    feature = next((heading for heading in labelled if not rows_at_odds(heading).any()), None)
    if feature is None:
        example = table.iloc[rows_at_odds(labelled[0]).argmax()][[labelled[0], sample]]
        raise InputError(
            f"{layout}, but {quantity!r} has more than one value for a {labelled[0]!r} there, as for "
            f"{listing(example)}. Keep one row for each pair, or add a column that tells them apart. {which}.",
            reader_options=_WHICH,
        )
    feature_codes, features = _codes(columns[feature])
    if len(features) * len(samples) > _MOST_CELLS_PER_ROW * len(table):
        raise InputError(f"{layout}, but the samples share hardly any {feature!r}. {which}.", reader_options=_WHICH)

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
    codes, distinct = cells.factorize(use_na_sentinel=False)
    # Cells that differ only in spaces are one label.
    merged, labels = pd.Index([unguarded(label) for label in labels_of(distinct.tolist())], dtype=object).factorize()
    return merged[codes], labels


def _differs_in_group(cells: pd.Series, groups: Array) -> Array:
    """Which cells differ from some one cell of their group."""
    codes, groups = cells.factorize()[0], pd.factorize(groups)[0]
    some = np.empty(groups.max() + 1, dtype=codes.dtype)
    some[groups] = codes
    return np.asarray(codes != some[groups])


def _has_one_value(cells: pd.Series, groups: Array) -> bool:
    return not _differs_in_group(cells, groups).any()


def _is_quantity(heading: str, cells: pd.Series) -> bool:
    """Whether a column holds numbers that could be measurements, and not the rows' numbers or IDs."""
    some = labels_of(cells.iloc[:: max(1, len(cells) // _CELLS_TO_JUDGE)].tolist())
    has_fractions = any("." in cell for cell in some)
    is_label = names_ids(heading) or (names_annotation(heading) and not has_fractions)
    return bool((kind_of_quantity(heading) or not is_label) and any(some) and mostly_numbers(some))


def _first_rows(table: pd.DataFrame, codes: Array, names: pd.Index) -> pd.DataFrame:
    described = typed_table(table.iloc[np.unique(codes, return_index=True)[1]]).set_axis(names)
    return described.dropna(axis=1, how="all")
