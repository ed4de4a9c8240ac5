"""The results of every feature, packed small enough to travel inside the page."""

from __future__ import annotations

import base64
import json
import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

from transposable_core.metadata.annotation import annotation_column
from transposable_core.plot.view import View
from transposable_core.storage.statuses import OK
from transposable_core.views import effect_sizes
from transposable_core.views.ranking import ranking
from transposable_core.views.tables import for_readers, results_table

_PAGE_ROWS = 20
_WHOLE_ROWS = 2_000
# The lengths to which annotations and names are cut, in turn, until the table fits.
_CUTS = ((60, None), (24, None), (1, None), (1, 40), (1, 20), (1, 10))


@dataclass(frozen=True)
class Table:
    """What the page needs to show the results, the top features first.

    Attributes:
        columns: Each column's heading, and whether it holds numbers.
        first_page: Whether each of the first rows is called, and its cells, for readers without JavaScript.
        packed: JSON of every cell by column and of the calls, deflated and in base64.
        shortened: The row past which long text was cut to keep the file small, if it was.
    """

    columns: list[tuple[str, bool]]
    first_page: list[tuple[int, list[str]]]
    packed: str
    shortened: int | None


def build_table(view: View, alpha: float, room: int) -> Table:
    """Every feature's name, annotation and results, as the text to show, in `room` bytes if cuts can do that."""
    order = ranking(view.analysis, alpha)
    results = for_readers(results_table(view.analysis, alpha=alpha), view.analysis).iloc[order]
    texts = [("feature", _text(view.adata.var_names.to_series().iloc[order]))]
    if annotation := annotation_column(view.adata.var):
        texts.append((annotation, _text(view.adata.var[annotation].iloc[order])))
    # The interval and the mean would make the table wider than the page.
    shown = results.drop(columns=list(effect_sizes.NAMES), errors="ignore").dropna(axis="columns", how="all")
    if (results["status"] == OK).all():
        shown = shown.drop(columns="status")
    numeric = {name: pd.api.types.is_numeric_dtype(values) for name, values in shown.items()}
    rest = [(str(name), _numbers(values) if numeric[name] else _text(values)) for name, values in shown.items()]
    columns = [(name, False) for name, _ in texts] + [(name, numeric[name]) for name, _ in rest]
    cells, called = [values for _, values in texts + rest], view.called(alpha)[order].astype(int).tolist()
    first_page = [(flag, [values[row] for values in cells]) for row, flag in enumerate(called[:_PAGE_ROWS])]

    whole = _pack(cells, called)
    if len(whole) > room:
        for annotation_length, name_length in _CUTS:
            cut = [
                _cut(values, most) for (_, values), most in zip(texts, (name_length, annotation_length), strict=False)
            ]
            if len(packed := _pack(cut + cells[len(cut) :], called)) <= room:
                return Table(columns, first_page, packed, _WHOLE_ROWS)
    return Table(columns, first_page, whole, None)


def _text(values: pd.Series) -> list[str]:
    return values.astype("string").fillna("").tolist()


def _numbers(values: pd.Series) -> list[str]:
    """Three significant digits, or a whole number where that is as short. A missing one is blank."""
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    sizes = np.abs(numbers)
    is_whole = (numbers == 0) | ((sizes > 99.9) & (sizes < 1e6))
    # One format for the whole column is several times as fast as one for each cell.
    forms = "\n".join(np.where(is_whole, "%.0f", "%#.3g").tolist())
    return (forms % tuple(numbers.tolist())).replace("nan", "").split("\n")


def _cut(texts: list[str], most: int | None) -> list[str]:
    if most is None:
        return texts
    return texts[:_WHOLE_ROWS] + [text if len(text) <= most else text[: most - 1] + "…" for text in texts[_WHOLE_ROWS:]]


def _pack(cells: list[list[str]], called: list[int]) -> str:
    text = json.dumps({"cells": cells, "called": called}, ensure_ascii=False, separators=(",", ":"))
    return base64.b64encode(zlib.compress(text.encode(errors="replace"), 4)).decode()
