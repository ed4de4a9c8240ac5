"""GEO's series matrices, and its curated DataSets (GDS) and platforms in the SOFT format."""

import re
from collections import defaultdict
from itertools import dropwhile

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.errors import InputError, listing
from transposable_core.io.assembly import assemble
from transposable_core.io.formats.delimited import parse_body, parse_values
from transposable_core.io.frames import numbers_of
from transposable_core.io.metadata.ids import labels_of
from transposable_core.io.notes import note
from transposable_core.io.text.columns import typed_table
from transposable_core.io.text.rows import Layout, filled_lines, split, trimmed
from transposable_core.io.text.signatures import is_gds
from transposable_core.metadata.labels import distinct_names

_TABLE_BEGIN = b"!series_matrix_table_begin"
_TABLE_END = b"!series_matrix_table_end"
_SOFT_BEGIN = re.compile(rb'!(dataset|platform)_table_begin[\t" ]*')


def read_geo(data: bytes) -> AnnData:
    """The table of a series matrix, with each sample's characteristics and other fields; or that of a GDS."""
    if is_gds(data):
        return _read_gds(data)
    top, begin, rest = data.partition(_TABLE_BEGIN)
    table, end, _ = rest.rpartition(_TABLE_END)
    if not (begin and end):
        raise InputError("the series matrix ends before its table does. Download it again.")
    text = (top + begin + table).removesuffix(b'"')  # a spreadsheet may have quoted the closing mark
    lines = dropwhile(lambda numbered: _TABLE_BEGIN not in numbered[1], filled_lines(text))
    next(lines)  # the opening mark
    start, header = next(lines, (0, b""))
    fields = _fields(top)
    names = trimmed(split([header], "\t"))
    if next(lines, None) is None:
        raise InputError(_explain_empty(fields, len(names) - 1))
    values, var = parse_values(text, Layout("\t", names, start), n_text=1, decimal=".")
    return assemble(values, typed_table(_samples(fields, names[1:])), var)


def soft_table(data: bytes) -> bytes:
    """The table of a GDS or a platform, without the lines around it. Any other text stays as it is."""
    begin = _SOFT_BEGIN.search(data) if data.lstrip(b'"').startswith((b"^", b"!")) else None
    if begin is None:
        return data
    table, end, _ = data[begin.end() :].rpartition(b"!%s_table_end" % begin[1])
    if not end:
        raise InputError("it ends before its table does. Download it again.")
    return table.removesuffix(b'"')


def _read_gds(data: bytes) -> AnnData:
    """The samples are the columns named GSM. A full GDS has the platform's annotation after them."""
    text = soft_table(data)
    start, header = next(filled_lines(text), (0, b""))
    layout = Layout("\t", trimmed(split([header], "\t")), start)
    is_sample = np.array([re.fullmatch(r"GSM\d+", name) is not None for name in layout.names], dtype=bool)
    if not is_sample.any():
        raise InputError("the GDS has no table of samples. Download it again.")
    table, notation = parse_body(text, layout, decimal=".")
    table.index = pd.Index(labels_of(table.iloc[:, 0].tolist()))
    samples = typed_table(_subsets(data).reindex(table.columns[is_sample]))
    return assemble(
        numbers_of(table.loc[:, is_sample], notation), samples, typed_table(table.loc[:, ~is_sample].iloc[:, 1:])
    )


def _subsets(data: bytes) -> pd.DataFrame:
    """A column for each type of subset in a GDS, such as `disease state`, with each sample's subset."""
    columns: dict[str, dict[str, str]] = defaultdict(dict)
    for block in _SOFT_BEGIN.split(data, maxsplit=1)[0].decode().split("^SUBSET")[1:]:
        fields = {name: value.strip(' \t"') for name, value in re.findall(r"!subset_(\w+) *=([^\r\n]*)", block)}
        own = columns[fields.get("type", "subset")]
        for sample in re.findall(r"GSM\d+", fields.get("sample_id", "")):
            own[sample] = "; ".join(filter(None, [own.get(sample), fields.get("description")]))
    return pd.DataFrame(columns, dtype=object)


def _fields(top: bytes) -> list[list[str]]:
    """The `!name value value` rows. A line break inside a value starts no new row."""
    rows = re.split(r'[\r\n]+(?="?![Ss](?:eries|ample)_)', top.decode().strip())
    return [[" ".join(cell.split()).removeprefix('"').removesuffix('"') for cell in row.split("\t")] for row in rows]


def _explain_empty(fields: list[list[str]], n_samples: int) -> str:
    files = [
        cell.rpartition("/")[2] for name, *cells in fields if name == "!Series_supplementary_file" for cell in cells
    ]
    return (
        f"the series matrix describes {max(n_samples, 0)} samples, but its table is empty: it has no data rows, as is "
        "usual for sequencing. Download the counts from the series' supplementary files"
        f"{f' ({listing(files)})' if files else ''}, and read those with this file as the sample sheet."
    )


def geo_sheet(data: bytes) -> pd.DataFrame:
    """The samples of a series matrix as a sheet, for counts that come in another file."""
    if is_gds(data):
        return _subsets(data).reset_index(names="sample")
    fields = _fields(data.partition(_TABLE_BEGIN)[0])
    ids = next((trimmed(cells) for name, *cells in fields if name == "!Sample_geo_accession"), [])
    return _samples(fields, ids).reset_index(drop=True)


def _samples(fields: list[list[str]], ids: list[str]) -> pd.DataFrame:
    """A row for each sample: its characteristics, and then its other fields."""
    characteristics = []
    others = []
    for heading, *cells in fields:
        if not heading.startswith("!Sample_"):
            continue
        if len(cells) < len(ids) or any(cells[len(ids) :]):
            raise InputError(f"its row {heading} has {len(cells)} values for {len(ids)} samples. Download it again.")
        name = heading.removeprefix("!Sample_").removesuffix("_ch1")
        cells = cells[: len(ids)]
        if name == "geo_accession" and cells != ids:
            raise InputError("its sample rows and its table list different samples. Download it again.")
        if name.startswith("characteristics"):
            characteristics.append((name.removeprefix("characteristics"), cells))
        else:
            others.append((name, cells))
    columns = [*_traits(characteristics, len(ids)).items(), *others]
    names = distinct_names(name for name, _ in columns)
    return pd.DataFrame(dict(zip(names, (cells for _, cells in columns), strict=True)), index=ids)


def _traits(rows: list[tuple[str, list[str]]], n_samples: int) -> dict[str, list[str]]:
    """A column for each key among the `key: value` cells. Each row comes with its channel, such as `_ch2`."""
    traits: dict[str, list[list[str]]] = defaultdict(lambda: [[] for _ in range(n_samples)])
    for channel, cells in rows:
        # Cell by cell: a sample that lacks one characteristic has its others moved up a row.
        for position, cell in enumerate(cells):
            key, colon, value = cell.partition(":")
            if not (colon and key.strip()):
                key = "characteristics"
                value = cell
            if value.strip():
                traits[key.strip() + channel][position].append(value.strip())
    if repeated := [key for key, found in traits.items() if any(len(set(values)) > 1 for values in found)]:
        note(f"Where a sample has several values of {listing(repeated)}, they were joined with '; '.")
    return {key: ["; ".join(dict.fromkeys(values)) for values in found] for key, found in traits.items()}
