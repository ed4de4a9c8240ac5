"""GCT 1.2 and 1.3."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
from anndata import AnnData

from transposable_core.errors import InputError
from transposable_core.io.assembly import assemble
from transposable_core.io.formats.delimited import parse_values
from transposable_core.io.notes import note
from transposable_core.io.text.columns import typed_table
from transposable_core.io.text.rows import Layout, filled_lines, padded, split, trimmed

# What stands for a missing value among the values of version 1.3, and among the metadata.
_FILLER_VALUE = -666
_FILLER_LABELS = ["-666", "-666.0", "na"]


class _Sizes(NamedTuple):
    """What a file's second line states. The fields are the metadata of the features and of the samples."""

    n_features: int
    n_samples: int
    n_feature_fields: int
    n_sample_fields: int


def read_gct(data: bytes, decimal: str | None) -> AnnData:
    """The values and both kinds of metadata, checked against the sizes that the file states."""
    lines = filled_lines(data)
    _, (version, *_) = _next_row(lines)
    _, stated = _next_row(lines)
    sizes = _sizes(version, " ".join(stated).split())

    start, header = _next_row(lines)
    names = trimmed(header)
    n_text = 1 + sizes.n_feature_fields
    n_samples = len(names) - n_text
    if n_samples != sizes.n_samples or not n_samples:
        raise InputError(f"its second line states {sizes.n_samples:,} samples, and its header has {n_samples:,}.")
    fields = []
    for _ in range(sizes.n_sample_fields):
        start, row = _next_row(lines)
        if len(trimmed(row)) > len(names):
            raise InputError(f"line {start} has {len(trimmed(row))} cells, and the header {len(names)}.")
        fields.append(padded(row, len(names)))

    values, var = parse_values(data, Layout("\t", names, start), n_text=n_text, decimal=decimal)
    if len(var) != sizes.n_features:
        raise InputError(
            f"its second line states {sizes.n_features:,} features, and it has {len(var):,}. Is the file whole?"
        )
    if version == "#1.3" and (is_filler := values == _FILLER_VALUE).any():
        values[is_filler] = float("nan")
        note(f"{is_filler.sum():,} values of {_FILLER_VALUE}, GCT's filler, were read as missing.")
    cells = [row[n_text:] for row in fields]
    obs = pd.DataFrame(cells, index=[row[0] for row in fields], columns=names[n_text:], dtype=object).T
    return assemble(values, _as_metadata(obs), _as_metadata(var))


def _next_row(lines: Iterator[tuple[int, bytes]]) -> tuple[int, list[str]]:
    """The number and the cells of the header's next line."""
    for number, line in lines:
        return number, split([line], "\t")
    raise InputError("the GCT file ends inside its header.")


def _sizes(version: str, words: list[str]) -> _Sizes:
    numbers = list(map(int, words)) if all(map(str.isdecimal, words)) else []
    match version, numbers:
        case "#1.2", [n_features, n_samples]:
            return _Sizes(n_features, n_samples, n_feature_fields=1, n_sample_fields=0)  # the field is Description
        case "#1.3", [n_features, n_samples]:
            return _Sizes(n_features, n_samples, n_feature_fields=0, n_sample_fields=0)
        case "#1.3", [_, _, _, _]:
            return _Sizes(*numbers)
    raise InputError(
        "a GCT file starts with #1.2 or #1.3, then a line of sizes, and has tabs between its cells. "
        "If it is a plain table, set format='table'.",
        reader_options=["format"],
    )


def _as_metadata(table: pd.DataFrame) -> pd.DataFrame:
    return typed_table(table.mask(table.isin(_FILLER_LABELS)))
