"""Delimited text and workbooks, featureCounts and HTSeq tables among them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.errors import InputError, listing
from transposable_core.io.formats.delimited import parse_body
from transposable_core.io.formats.joined_headings import split_headings
from transposable_core.io.formats.long_table import column_of_samples, of_listed_samples, pivot
from transposable_core.io.formats.quantity_choice import record_quantity
from transposable_core.io.formats.totals import summary_rows
from transposable_core.io.frames import table_to_anndata
from transposable_core.io.metadata.ids import best_match, labels_of
from transposable_core.io.metadata.join import join_samples, side_by_side
from transposable_core.io.metadata.sheet_files import own_sheet
from transposable_core.io.notes import note
from transposable_core.io.text.columns import numbered, typed_table
from transposable_core.io.text.fields import MISSING, Notation, is_number, mostly_numbers
from transposable_core.io.text.headings import names_annotation, names_ids, names_total
from transposable_core.io.text.label_rows import with_label_rows
from transposable_core.io.text.layout import locate_table, note_titles
from transposable_core.io.text.rows import Layout, unguarded
from transposable_core.io.text.source import load_text, load_worksheets, tab_separated
from transposable_core.io.text.workbooks.choice import values_worksheet
from transposable_core.storage.record import record_scale

_FEATURECOUNTS_COLUMNS = {"Chr", "Start", "End", "Strand", "Length"}

_SAMPLE_HEADING = re.compile(r"sample[\W_]?(id|name)?", re.I)
_ZERO_PADDED = re.compile(r"0\d+")

# A column with at most this share of distinct cells holds classes, and one with at least the second share names.
_CLASSES = 0.5
_DISTINCT = 0.9

_END_BYTES = 10_000
"""How much of a table's end is searched for HTSeq's summary rows."""


def read_table_file(
    path: Path, samples: pd.DataFrame | None, *, encoding: str | None, worksheet: str | None, **options: Any
) -> AnnData:
    """The table in a text file or a workbook. Without `samples`, a workbook's own sample sheet is joined."""
    worksheets = load_worksheets(path)
    if worksheets is None:
        return read_table(load_text(path, encoding=encoding), path.name, samples, **options)
    values = values_worksheet(worksheets, worksheet)
    try:
        adata = read_table(tab_separated(values.table(of_values=True)), path.name, samples, **options)
    except InputError as error:
        if len(worksheets) > 1:
            names = listing((each.name for each in worksheets), 20)
            error.args = (f"{error} That is in {values.name!r}, of the worksheets {names}; worksheet= reads another.",)
            error.reader_options += ("worksheet",)
        raise
    if samples is None:
        try:
            sheet = own_sheet(worksheets, values, list(adata.obs_names))
            return adata if sheet is None else join_samples(adata, sheet, text=True)
        except InputError as error:  # nobody asked for that sheet, so the values are read without it
            note(f"The workbook's own sample sheet could not be used: {error}", warning=True)
    return adata


def read_table(
    data: bytes,
    name: str,
    samples: pd.DataFrame | None = None,
    *,
    annotations: Sequence[str] = (),
    samples_in_rows: bool | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    quantity: str | Literal[False] | None = None,
    feature_column: str | None = None,
    sample_column: str | None = None,
) -> AnnData:
    """The table in the text of the file `name`. The options are those of the reader `table`."""
    layout = locate_table(data, numeric=True, delimiter=delimiter)
    if len(layout.names) < 2:
        raise InputError(
            "it has one column only. If it has more, name the delimiter with delimiter=.", reader_options=["delimiter"]
        )
    labels = None
    unlabelled: list[str] = []
    if header is not False:
        layout, labels, unlabelled = with_label_rows(data, layout, partial(_n_listed, samples))
    if header is False or (header is None and labels is None and _lacks_header(data, layout, samples)):
        layout = _with_made_up_names(locate_table(data, numeric=True, delimiter=layout.delimiter, header=False), name)
    note_titles(layout)

    feature_column = _heading_for("feature_column", feature_column, layout)
    sample_column = _heading_for("sample_column", sample_column, layout)

    def is_text(heading: str) -> bool:
        return names_annotation(heading) or names_ids(heading) or heading in (feature_column, sample_column)

    table, notation = parse_body(data, layout, decimal=decimal, is_text=is_text)
    if sample_column is not None and table[sample_column].is_unique:
        samples_in_rows = True
    elif long := sample_column or (
        samples_in_rows is None and quantity is not False and column_of_samples(table, samples)
    ):
        return pivot(of_listed_samples(table, long, samples), notation, long, feature_column, quantity or None)
    if samples is None and samples_in_rows is None and _SAMPLE_HEADING.fullmatch(layout.names[0]):
        note("The first column seems to name samples. If so, give a sheet or set samples_in_rows=True.", warning=True)
    table = _without_filler(_named_rows(table, samples, sample_column or feature_column), notation)
    totals = [heading for heading in table.columns if names_total(heading) and not _n_listed(samples, [heading])]
    annotations = [*annotations, *totals, *unlabelled]

    split = None
    if not samples_in_rows and quantity is not False:
        split = split_headings([heading for heading in table.columns if heading not in annotations], samples, quantity)
    if split is not None:
        table = table.loc[:, ~table.columns.isin(split.others)]
        annotations = [heading for heading in table.columns if heading not in split.samples]
        table = table.rename(columns=split.samples)
        labels = None if labels is None else _without_names(labels, split.samples)
    adata = table_to_anndata(table, samples, notation, annotations=annotations, samples_in_rows=samples_in_rows)
    if split is not None:
        record_quantity(adata, split.quantity)
    if labels is not None:
        _add_labels(adata, labels)
    adata.obs = typed_table(adata.obs)
    adata.var = typed_table(adata.var)
    _record_counts(adata, data)
    return adata


def _heading_for(option: str, wanted: str | None, layout: Layout) -> str | None:
    """The heading that an option names."""
    if wanted is not None and layout.names.count(str(wanted)) != 1:
        raise InputError(
            f"it has no one column {wanted!r}. Set {option}= to one of {listing(filter(None, layout.names), 20)}.",
            reader_options=[option],
        )
    return None if wanted is None else str(wanted)


def _without_names(labels: pd.DataFrame, samples: dict[str, str]) -> pd.DataFrame:
    """The header's other rows for one quantity's columns, less the two that name the sample and the quantity."""
    labels = labels[labels.index.isin(samples)].rename(index=samples)
    return labels.loc[:, [1 < cells.nunique() < len(cells) for _, cells in labels.items()]]


def _add_labels(adata: AnnData, labels: pd.DataFrame) -> None:
    """Add the header's other rows to the samples' metadata, or to the features' if the table was transposed."""
    if len(labels.columns):
        note(f"Further rows of the header were kept as metadata: {', '.join(map(repr, labels.columns))}.")
    labels = labels[~labels.index.duplicated()]
    if adata.obs_names.isin(labels.index).any():
        adata.obs = side_by_side(adata.obs, labels.reindex(adata.obs_names))
    else:
        adata.var = side_by_side(adata.var, labels.reindex(adata.var_names))


def _ends_as_htseq(data: bytes) -> bool:
    return b"no_feature" in data[-_END_BYTES:]


def _record_counts(adata: AnnData, data: bytes) -> None:
    """Record that a table of featureCounts or HTSeq holds counts. One with fractions may have been normalised."""
    if set(adata.var.columns) >= _FEATURECOUNTS_COLUMNS:
        program = "featureCounts"
    elif _ends_as_htseq(data):
        program = "HTSeq"
    else:
        return
    # featureCounts and HTSeq also count plates of single cells, so the samples are not said to be bulk.
    if np.array_equal(adata.X, np.round(adata.X)):
        record_scale(adata, "counts", program)


def _n_listed(sheet: pd.DataFrame | None, names: Sequence[str]) -> int:
    """How many of the names the sheet lists."""
    return 0 if sheet is None else len(best_match(names, sheet).pairs)


def _lacks_header(data: bytes, layout: Layout, sheet: pd.DataFrame | None) -> bool:
    """Whether the first row holds values. Numbers there may also be the samples' names."""
    first, *rest = layout.names
    numbers = [name for name in rest if is_number(name)]
    # The second column may hold words, as the gene names in some of HTSeq's tables are.
    is_value = [is_number(name) or name in MISSING for name in rest]
    if names_ids(first) or not all(is_value[1:]) or not (numbers or is_value[0]):
        return False
    if 2 * _n_listed(sheet, rest) > len(rest):
        return False
    if _ends_as_htseq(data):
        return True
    # Distinct numbers with leading zeros, such as 001 and 002, are names.
    if len(set(numbers)) == len(rest) and all(map(_ZERO_PADDED.fullmatch, numbers)):
        return False
    raise InputError(
        f"its first row ({listing(layout.names, 4)}) could be values or the samples' names. "
        "Say which with header=False or header=True, or give a sample sheet that lists those names.",
        reader_options=["header"],
    )


def _with_made_up_names(layout: Layout, name: str) -> Layout:
    """Name a lone column of values after its file, and several `sample_1`, `sample_2` and so on."""
    count = len(layout.names) - 1
    names = [name.removesuffix(".gz").rsplit(".", 1)[0]] if count == 1 else [f"sample_{i + 1}" for i in range(count)]
    note(f"The table has no header, so its columns were named {listing(names, 3)}.")
    return replace(layout, names=["", *names])


def _named_rows(table: pd.DataFrame, sheet: pd.DataFrame | None, chosen: str | None = None) -> pd.DataFrame:
    """Move the names to the index: the column `chosen`, or else the first unless that holds something else."""
    heading = table.columns[0]
    names = labels_of(table.iloc[:, 0].tolist())
    if chosen is not None:
        if not heading:  # R's or pandas' row names
            table = (
                table.iloc[:, 1:] if _counts_rows(names) else table.set_axis(["row name", *table.columns[1:]], axis=1)
            )
        return _with_index(table, list(table.columns).index(chosen))
    if not heading and table.shape[1] > 2 and _counts_rows(names):
        following = table.columns[1]
        if following and names_ids(following) and not pd.api.types.is_numeric_dtype(table.iloc[:, 1]):
            note(f"The first column only counts the rows, so the names were taken from {following!r}.")
            return _named_rows(table.iloc[:, 1:], sheet)
    if not (names_ids(heading) or names_annotation(heading)) and all(is_number(n) or n in MISSING for n in names):
        is_sample = sheet is not None and heading in best_match(list(table.columns), sheet).pairs
        may_be_ids = len(set(names)) == len(names) and all(map(str.isdigit, names))
        if (
            (is_sample or (sheet is None and not may_be_ids))
            and (better := _distinct_names(table))
            and names_ids(better)
        ):
            note(f"The first column holds numbers, so the names were taken from {better!r}. Or set feature_column=.")
            return _named_rows(table, sheet, better)
        if is_sample:
            note("The table has no column of feature names, so the features were numbered.")
            return table.set_axis(numbered(len(table)))
        if sheet is None:
            note(f"The numbers under {heading!r} were taken as names. If it is a sample, give a sheet.", warning=True)
    are_classes = len(set(names)) <= _CLASSES * len(names)
    if are_classes and (better := _distinct_names(table)):
        first = repr(heading) if heading else "The first column"
        note(f"{first} repeats its names, so they were taken from {better!r}. For another, set feature_column=.")
        return _named_rows(table, sheet, better)
    if are_classes and (table.dtypes.iloc[1:] == "object").any():
        text = "No column tells the rows apart. If the table is long, name its column of samples with sample_column=."
        note(text, warning=True)
    return _with_index(table, 0)


def _distinct_names(table: pd.DataFrame) -> str | None:
    """The first column of text that tells nearly all rows apart; one that is headed as IDs are comes first."""
    found = [
        str(heading)
        for heading, cells in table.loc[:, ~table.columns.duplicated(keep=False) & (table.dtypes == "object")].items()
        if heading
        and cells.nunique() >= _DISTINCT * len(cells)
        and (names_ids(heading) or not mostly_numbers(labels_of(cells)))
    ]
    return next(filter(names_ids, found), next(iter(found), None))


def _with_index(table: pd.DataFrame, position: int) -> pd.DataFrame:
    # In place and by position: slicing and set_axis would copy the values, and headings may repeat.
    headings = table.columns
    table.columns = pd.RangeIndex(table.shape[1])
    table.index = pd.Index([unguarded(name) for name in labels_of(table.pop(position).tolist())])
    table.columns = headings.delete(position)
    return table


def _counts_rows(names: list[str]) -> bool:
    """Whether names only count the rows, from 0 as pandas does or from 1 as R does."""
    return any(all(name == str(number) for number, name in enumerate(names, first)) for first in (0, 1))


def _without_filler(table: pd.DataFrame, notation: Notation) -> pd.DataFrame:
    """Drop summary rows, and columns with neither a name nor a value."""
    summary = summary_rows(table, notation)
    if summary.any():
        note(f"Summary rows were left out: {listing(table.index[summary])}.")
        table = table[~summary]
    kept = [bool(name) or any(labels_of(table.iloc[:, i].tolist())) for i, name in enumerate(table.columns)]
    return table if all(kept) else table.loc[:, kept]
