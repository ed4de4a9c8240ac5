"""Find which column of a sheet holds the data's IDs, and which row goes with each."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

from transposable_core.errors import InputError, listing
from transposable_core.io.text.headings import names_ids
from transposable_core.metadata.labels import as_label

_ENDING = re.compile(
    r"([._-]?aligned(\.sortedbycoord)?\.out|[._-](sorted|markdup|dedup|htseq|counts?)"
    r"|\.(bam|sam|cram|cel|idat|gpr|fastq|fq|txt|tsv|csv|tab|gz))+$"
)

# IDs beyond both limits are those of features or cells, on which looser spellings would only waste time.
_MOST_NEAR_IDS = 5000
_MOST_NEAR_IDS_PER_ROW = 10


@dataclass(frozen=True)
class Match:
    """How the IDs meet one column of a sheet.

    Attributes:
        column: Its position, or None for the sheet's index.
        labels: Its cells, as text.
        pairs: For each ID found, the sheet's spelling.
    """

    column: int | None
    labels: list[str]
    pairs: dict[str, str]


def labels_of(values: Iterable[object]) -> list[str]:
    """IDs as trimmed text; blank where missing."""
    # Nearly all are text already, and a table may have a million of them.
    return [value.strip() if type(value) is str else _label_or_blank(value) for value in values]


def _label_or_blank(value: object) -> str:
    is_missing = value is None or value is pd.NA or value != value  # only NaN and NaT differ from themselves
    return "" if is_missing else as_label(value)


def best_match(ids: Sequence[str], sheet: pd.DataFrame, *, near: bool = True) -> Match:
    """The column that matches the most IDs. Two that pair them differently are refused."""
    wanted = list(dict.fromkeys(ids))
    columns: dict[int | None, list[str]] = {i: labels_of(sheet.iloc[:, i].tolist()) for i in range(sheet.shape[1])}
    if not sheet.index.equals(pd.RangeIndex(len(sheet))) or sheet.index.name or not columns:
        columns = {None: labels_of(sheet.index.tolist()), **columns}
    matches = [Match(column, labels, _exact(wanted, labels)) for column, labels in columns.items()]
    most = max(len(match.pairs) for match in matches)
    if near and most < len(wanted) <= max(_MOST_NEAR_IDS, _MOST_NEAR_IDS_PER_ROW * len(sheet)):
        hopeful = (match for match in matches if len(set(match.labels)) >= most)
        matches = [Match(m.column, m.labels, _with_near(wanted, m.labels, m.pairs)) for m in hopeful]
    if not any(match.pairs for match in matches) and wanted == labels_of(sheet.index.tolist()):
        return Match(None, wanted, dict(zip(wanted, wanted, strict=True)))  # both are numbered from 0

    def heading(match: Match) -> str:
        return "index" if match.column is None else str(sheet.columns[match.column])

    def rank(match: Match) -> tuple[int, bool]:
        return len(match.pairs), match.column is None or (bool(heading(match)) and names_ids(heading(match)))

    best = max(matches, key=rank)
    if rivals := [heading(m) for m in matches if rank(m) == rank(best) and _rows(m) != _rows(best)]:
        raise InputError(
            f"The sheet's columns {listing([heading(best), *rivals])} each hold the IDs, in different rows. "
            "Remove or recode all but one."
        )
    return best


def _rows(match: Match) -> dict[str, int]:
    """The sheet's row for each ID found."""
    position = {label: row for row, label in enumerate(match.labels)}
    return {name: position[label] for name, label in match.pairs.items()}


def _exact(ids: Sequence[str], labels: Sequence[str]) -> dict[str, str]:
    present = set(labels) - {""}
    return {name: name for name in ids if name in present}


def _with_near(ids: Sequence[str], labels: Sequence[str], exact: dict[str, str]) -> dict[str, str]:
    """Add pairs that are alike under ever looser spellings, where each has no other candidate."""
    pairs = dict(exact)
    for spellings in _SPELLINGS:
        free: dict[str, set[str]] = defaultdict(set)
        for label in set(labels) - set(pairs.values()) - {""}:
            for key in spellings(label):
                free[key].add(label)
        found = {name: {x for key in spellings(name) for x in free.get(key, ())} for name in ids if name not in pairs}
        claims = Counter(label for options in found.values() for label in options)
        sole = {name: options.pop() for name, options in found.items() if len(options) == 1}
        pairs |= {name: label for name, label in sole.items() if claims[label] == 1}
    return pairs


def _as_r_name(name: str) -> str:
    """Alike for a name and for what R's `make.names` turns it into."""
    return re.sub(r"^x(?=[\d.])", "", re.sub(r"[\W_]", ".", name.casefold()))


def _path_parts(name: str) -> list[str]:
    """The folders and the name of a file, without endings such as `.sorted.bam`."""
    return [_as_r_name(_ENDING.sub("", part)) for part in re.split(r"[/\\]", name.casefold())]


# From the strictest to the loosest. Two names are alike under a spelling if their lists share an entry.
_SPELLINGS: tuple[Callable[[str], list[str]], ...] = (
    lambda name: [name.casefold()],
    lambda name: [_as_r_name(name)],
    lambda name: _path_parts(name)[-1:],
    lambda name: [part for part in _path_parts(name) if part],
    lambda name: re.findall(r"^gsm\d+(?![^\W_])", _path_parts(name)[-1]),  # GEO's accession, before a title
    lambda name: [re.sub(r"^0+(?=\d+$)", "", _as_r_name(name))],  # a spreadsheet makes 7 of 007
)
