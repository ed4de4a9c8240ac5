"""Delimited text and workbooks, featureCounts and HTSeq tables among them."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd
from anndata import AnnData

from transposable_core.errors import InputError, listing
from transposable_core.io.formats.delimited import parse_body
from transposable_core.io.frames import table_to_anndata
from transposable_core.io.metadata.ids import best_match, labels_of
from transposable_core.io.notes import note
from transposable_core.io.text.fields import MISSING, is_number, typed_table
from transposable_core.io.text.headings import names_annotation, names_ids
from transposable_core.io.text.layout import find_layout
from transposable_core.io.text.rows import Layout

_SUMMARY = re.compile(
    r"(__)?(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"
)
_TOTAL = re.compile(r"(grand )?totals?:?|sum", re.I)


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
) -> AnnData:
    """The table in the text of the file `name`, with its first column as the names."""
    layout = find_layout(data, numeric=True, delimiter=delimiter)
    if len(layout.names) < 2:
        raise InputError(
            "it has one column only. If it has more, name the delimiter with delimiter=.", reader_options=["delimiter"]
        )
    if header is False or (header is None and _lacks_header(data, layout, samples)):
        layout = _with_made_up_names(find_layout(data, numeric=True, delimiter=layout.delimiter, header=False), name)
    table, notation = parse_body(data, layout, decimal=decimal)
    if samples is None and samples_in_rows is None and re.fullmatch(r"sample[\W_]?(id|name)?", layout.names[0], re.I):
        note("The first column seems to name samples. If so, give a sheet or set samples_in_rows=True.", warning=True)
    table = _without_filler(_named_rows(table, samples))
    adata = table_to_anndata(table, samples, notation, annotations=annotations, samples_in_rows=samples_in_rows)
    adata.obs, adata.var = typed_table(adata.obs), typed_table(adata.var)
    return adata


def _lacks_header(data: bytes, layout: Layout, sheet: pd.DataFrame | None) -> bool:
    """Whether the first row holds values. Numbers there may also be the samples' names."""
    first, *rest = layout.names
    numbers = [name for name in rest if is_number(name)]
    values = [is_number(name) or name in MISSING for name in rest]
    if names_ids(first) or not all(values[1:]) or not (numbers or values[0]):
        return False
    if sheet is not None and 2 * len(best_match(rest, sheet).pairs) > len(rest):
        return False
    if b"no_feature" in data[-10_000:]:
        return True
    if len(set(numbers)) == len(rest) and all(re.fullmatch(r"0\d+", name) for name in numbers):
        return False
    raise InputError(
        f"its first row ({listing(layout.names, 4)}) could be values or the samples' names. "
        "Say which with header=False or header=True, or give a sample sheet that lists those names.",
        reader_options=["header"],
    )


def _with_made_up_names(layout: Layout, name: str) -> Layout:
    count = len(layout.names) - 1
    names = [name.removesuffix(".gz").rsplit(".", 1)[0]] if count == 1 else [f"sample_{i + 1}" for i in range(count)]
    note(f"The table has no header, so its columns were named {listing(names, 3)}.")
    return replace(layout, names=["", *names])


def _named_rows(table: pd.DataFrame, sheet: pd.DataFrame | None) -> pd.DataFrame:
    """Move the names to the index. They are the first column, unless that only counts the rows or is a sample."""
    heading, names = table.columns[0], labels_of(table.iloc[:, 0].tolist())
    counted = [str(i) for i in range(len(table) + 1)]
    if not heading and names in (counted[1:], counted[:-1]) and table.shape[1] > 2:
        following = table.columns[1]
        if following and names_ids(following) and not pd.api.types.is_numeric_dtype(table.iloc[:, 1]):
            note(f"The first column only counts the rows, so the names were taken from {following!r}.")
            return _named_rows(table.iloc[:, 1:], sheet)
    if not (names_ids(heading) or names_annotation(heading)) and all(is_number(n) or n in MISSING for n in names):
        if sheet is not None and heading in best_match(list(table.columns), sheet).pairs:
            note("The table has no column of feature names, so the features were numbered.")
            return table.set_axis(counted[1:])
        if sheet is None:
            note(f"The numbers under {heading!r} were taken as names. If it is a sample, give a sheet.", warning=True)
    # In place and by position: slicing and set_axis would copy the values, and headings may repeat.
    headings, table.columns = table.columns, pd.RangeIndex(table.shape[1])
    del table[0]
    table.index, table.columns = pd.Index(names), headings[1:]
    return table


def _without_filler(table: pd.DataFrame) -> pd.DataFrame:
    """Drop summary rows, and columns with neither a name nor a value."""
    summary = [_SUMMARY.fullmatch(name) is not None for name in table.index]
    summary[-1] |= _TOTAL.fullmatch(table.index[-1]) is not None
    if any(summary):
        note(f"Summary rows were left out: {listing(table.index[summary])}.")
        table = table[[not each for each in summary]]
    kept = [bool(name) or any(labels_of(table.iloc[:, i].tolist())) for i, name in enumerate(table.columns)]
    return table if all(kept) else table.loc[:, kept]
