"""Join a sheet of metadata to the data, by ID."""

from collections.abc import Hashable, Sequence
from difflib import get_close_matches
from itertools import chain

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.errors import InputError, counted, listing
from transposable_core.io.metadata.ids import Match, best_match, labels_of
from transposable_core.io.metadata.lanes import one_row_each
from transposable_core.io.notes import SheetError, note
from transposable_core.io.text.columns import typed_table
from transposable_core.metadata.labels import ID_JOINER, ids_in

# Looking for near misses is slow, so it takes only the first rows and labels of the sheet, and the first IDs.
_HINT_ROWS = 500
_HINT_LABELS = 2000
_HINT_IDS = 20
_MOST_HINTS = 5


def join_samples(adata: AnnData, sheet: pd.DataFrame, *, backed: bool = False, text: bool = False) -> AnnData:
    """Add the sheet's columns to `obs`, and leave out the samples that it does not list.

    A `backed` object keeps those samples. In a sheet of `text`, columns of plain numbers become numeric.
    """
    ids = labels_of(adata.obs_names.tolist())
    match = best_match(ids, sheet)
    by = None
    if not match.pairs and (other_way := _by_metadata(adata.obs, sheet)):
        by, ids, match = other_way
    check_match(ids, match, sheet)
    rows = one_row_each(_matched_rows(match, sheet)).reindex(pd.Index([match.pairs.get(name, "") for name in ids]))
    rows = typed_table(rows) if text else rows
    if near := [(name, label) for name, label in match.pairs.items() if name != label]:
        note(
            f"{len(near):,} samples nearly match the sheet and took its spelling, as {near[0][0]!r} is {near[0][1]!r}."
        )
    if extra := _unused(match):
        note(f"The data has no sample for these rows of the sheet, which were left out: {listing(extra, 20)}.")
    if by is None:
        adata.obs_names = pd.Index([match.pairs.get(name, name) for name in ids], name=adata.obs_names.name)
    else:
        note(f"The sheet was joined on the file's column {by!r}.")
        rows = rows.drop(columns=by, errors="ignore")
    if replaced := [name for name in rows.columns if name in adata.obs.columns]:
        note(f"The sheet's {listing(replaced)} replaced the file's own.")
    adata.obs = side_by_side(adata.obs.drop(columns=replaced), rows)
    if absent := _absent(ids, match):
        outcome = "have no metadata from it" if backed else "were left out"
        note(f"Samples that are not in the sheet {outcome}: {listing(absent, 20)}.", warning=True)
        if not backed:
            return adata[[name in match.pairs for name in ids]].copy()
    return adata


def join_features(adata: AnnData, table: pd.DataFrame, *, text: bool = False) -> None:
    """Add the table's columns to `var`. A feature that it does not list is kept."""
    ids = labels_of(adata.var_names.tolist())
    if labels_of(table.index.tolist()) != ids:  # only equal indexes can pair names that repeat
        match = best_match([*ids, *(part for name in ids for part in ids_in(name))], table, near=False)
        if not match.pairs:
            raise InputError(f"No column of the features' annotation holds their names, such as {listing(ids, 3)}.")
        # A name that the annotation lacks may join several that it has, as that of a protein group does.
        own = [
            [name] if name in match.pairs else [part for part in ids_in(name) if part in match.pairs] for name in ids
        ]
        if absent := [name for name, found in zip(ids, own, strict=True) if not found]:
            note(f"The annotation has no row for the features {listing(absent)}.", warning=True)
        table = _merged_rows(_matched_rows(match, table), own)
    if text:  # a file has its names in a column, which would only repeat them
        table = typed_table(table.loc[:, [cells.tolist() != ids for _, cells in table.items()]])
    adata.var = side_by_side(adata.var.drop(columns=table.columns, errors="ignore"), table)


def side_by_side(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    """A new table with the columns of both, row for row, under the first one's index."""
    joined = pd.concat([left.reset_index(drop=True), right.reset_index(drop=True)], axis=1).copy()
    return joined.set_axis(left.index).set_axis(pd.Index([*left.columns, *right.columns]), axis=1)


def check_match(ids: Sequence[str], match: Match, sheet: pd.DataFrame) -> None:
    """Refuse a sheet that seems to be misspelt, or meant for other data."""
    absent = _absent(ids, match)
    if not absent:
        return
    if in_header := set(absent) & set(labels_of(sheet.columns)):
        raise SheetError(
            f"The sample sheet has samples in its header: {listing(sorted(in_header))}. "
            "It needs a first row of column names, and then a row for each sample."
        )
    unused = _unused(match)
    # Where nothing matched, the IDs may have been meant for any of the columns.
    columns = [] if match.pairs else [labels_of(cells.tolist()) for _, cells in sheet.iloc[:_HINT_ROWS].items()]
    hints = _near_misses(absent, [*chain(*columns), *unused])
    if hints or len(match.pairs) < max(1, min(len(absent), len(unused))):
        seen = "; ".join(hints[:_MOST_HINTS]) if hints else f"The sheet has {listing(unused, 5) or 'no rows'}"
        raise SheetError(
            f"The sample sheet does not match the data: it has no row for {listing(absent)}. {seen}. "
            "Spell the IDs alike in both. To leave samples out, remove their rows from the sheet."
        )


def _near_misses(absent: list[str], labels: list[str]) -> list[str]:
    """A hint for each ID that resembles some of the labels."""
    folded = {label.casefold(): label for label in labels[:_HINT_LABELS]}
    close = {name: get_close_matches(name.casefold(), folded) for name in absent[:_HINT_IDS]}
    return [f"{name!r} is near {listing(folded[key] for key in keys)}" for name, keys in close.items() if keys]


def _absent(ids: Sequence[str], match: Match) -> list[str]:
    """The data's IDs that the sheet lacks."""
    return [name for name in dict.fromkeys(ids) if name not in match.pairs]


def _unused(match: Match) -> list[str]:
    """The sheet's IDs that the data lacks."""
    used = {"", *match.pairs.values()}
    return [label for label in dict.fromkeys(match.labels) if label not in used]


def _by_metadata(obs: pd.DataFrame, sheet: pd.DataFrame) -> tuple[Hashable, list[str], Match] | None:
    """A column of the data's own that lists the sheet's rows one for one, such as GEO's titles or cells' donors."""
    found = []
    for name, values in obs.items():
        shared = name in sheet.columns
        # Numbers agree by chance too easily, unless the headings agree as well.
        if shared or not pd.api.types.is_numeric_dtype(values):
            ids = labels_of(values.tolist())
            match = best_match(ids, sheet.loc[:, sheet.columns == name] if shared else sheet, near=False)
            if len(set(match.labels)) == len(sheet) and len(match.pairs) > max(1, len(sheet) / 2):
                found.append((name, ids, match))
    return max(found, key=lambda each: len(each[2].pairs), default=None)


def _matched_rows(match: Match, sheet: pd.DataFrame) -> pd.DataFrame:
    """The sheet's rows that go with some ID, under the sheet's spelling of it."""
    rows = sheet.set_axis(pd.Index(match.labels, dtype=object))
    rows = rows[rows.index.isin(list(match.pairs.values()))]
    return rows.loc[:, [name != "" for name in rows.columns]]


def _merged_rows(rows: pd.DataFrame, ids: list[list[str]]) -> pd.DataFrame:
    """A row for each feature, given its IDs. Where it has several rows, a cell holds all their distinct values."""
    merged = rows[~rows.index.duplicated()].reindex(pd.Index([own[0] if own else "" for own in ids], dtype=object))
    positions = rows.groupby(level=0).indices
    places = ([place for name in own for place in positions[name]] for own in ids)
    several = {feature: own for feature, own in enumerate(places) if len(own) > 1}
    joined = []
    for j in range(rows.shape[1] if several else 0):
        labels = labels_of(rows.iloc[:, j].tolist())
        cells = {
            feature: ID_JOINER.join(dict.fromkeys(filter(None, (labels[i] for i in own))))
            for feature, own in several.items()
        }
        if changed := {feature: cell for feature, cell in cells.items() if cell != labels[several[feature][0]]}:
            column = [
                changed.get(feature, label) or None
                for feature, label in enumerate(labels_of(merged.iloc[:, j].tolist()))
            ]
            merged.isetitem(j, np.array(column, dtype=object))
            joined.append(rows.columns[j])
    if joined:
        note(f"{counted(len(several), 'feature')} had several rows of annotation, whose {listing(joined)} were joined.")
    return merged
