"""Load a sheet of metadata from text, or from the worksheet of a workbook that lists the data's IDs."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from transposable_core.errors import InputError, listing
from transposable_core.io.metadata.ids import best_match
from transposable_core.io.metadata.sheets import parse_sheet
from transposable_core.io.notes import collecting, note
from transposable_core.io.text.source import load_text, load_worksheets, tab_separated
from transposable_core.io.text.workbooks.book import Worksheet
from transposable_core.io.text.workbooks.choice import lists_columns_of, visible

_ABOUT_SAMPLES = re.compile(r"sample|pheno|meta(?!bol)|design|targets|clinical|col.?data", re.I)
_NUMERIC_SHARE_OF_VALUES = 0.75  # a worksheet with this share of columns of numbers holds values


def sheet_text(path: Path, ids: Callable[[], Sequence[str]], *, of_samples: bool) -> bytes:
    """The text of a sheet. `ids` is asked for the data's names only where there are worksheets to choose from."""
    worksheets = load_worksheets(path)
    if worksheets is None:
        return load_text(path)
    shown = visible(worksheets)
    chosen = shown[0] if len(shown) == 1 else _listing_ids(shown, ids(), of_samples)
    return tab_separated(chosen.table())


def own_sheet(worksheets: Sequence[Worksheet], values: Worksheet, ids: Sequence[str]) -> pd.DataFrame | None:
    """The sample sheet that a workbook holds beside its values, if just one worksheet lists every sample."""
    others = [each for each in worksheets if each.is_visible and each is not values and lists_columns_of(each, values)]
    found = [each for each in others if _n_listed(each, ids) == len(ids)]
    if len(found) != 1:
        if others:
            names = listing(each.name for each in others)
            note(f"Samples are listed in {names}. To use that, give the workbook as the sample sheet too.")
        return None
    sheet = parse_sheet(tab_separated(found[0].table()))
    note(f"The worksheet {found[0].name!r} lists every sample, and was taken as the sample sheet.")
    return sheet


def _listing_ids(worksheets: Sequence[Worksheet], ids: Sequence[str], of_samples: bool) -> Worksheet:
    """The worksheet that lists the IDs. Values list them too, so one with few numbers comes first."""
    n_listed = {each: _n_listed(each, ids) for each in worksheets}

    def rank(worksheet: Worksheet) -> tuple[int, ...]:
        n_numeric = worksheet.n_numeric_columns
        width = len(worksheet.preview[0])
        is_values = n_numeric > 1 and n_numeric >= _NUMERIC_SHARE_OF_VALUES * (width - 1)
        is_named = _ABOUT_SAMPLES.search(worksheet.name) is not None
        return n_listed[worksheet] > 1, not is_values, is_named == of_samples, width > 1, n_listed[worksheet]

    ranks = {each: rank(each) for each in worksheets}
    chosen = max(worksheets, key=ranks.__getitem__)
    names = listing((each.name for each in worksheets), 20)
    if ids and not n_listed[chosen]:
        raise InputError(
            f"none of its worksheets {names} has a column with the data's names, such as {listing(ids, 3)}."
        )
    said = f"Of the worksheets {names}, {chosen.name!r} describes the {'samples' if of_samples else 'features'}."
    if rivals := [each.name for each in worksheets if each is not chosen and ranks[each] == ranks[chosen]]:
        note(f"{said} So could {listing(rivals)}: to use that, hide the other or save it alone.", warning=True)
    else:
        note(said)
    return chosen


def _n_listed(worksheet: Worksheet, ids: Sequence[str]) -> int:
    """How many of the IDs a worksheet has in a column; none if they head its columns, as over values."""
    if 2 * len(set(ids).intersection(worksheet.preview[0][1:])) > len(worksheet.preview[0]) > 2:
        return 0
    with collecting(), suppress(InputError):  # what is said of a worksheet counts only if it is chosen
        return len(best_match(ids, pd.DataFrame(worksheet.table()[1:], dtype=object).rename(columns=str)).pairs)
    return 0
