"""Gene sets: in the GMT format, with a line for each set; or as a long table, with a row for each set and member."""

import csv
import re
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from transposable_core.contracts.results import Note
from transposable_core.errors import InputError, listing
from transposable_core.io.metadata.ids import labels_of
from transposable_core.io.notes import about, collecting, note, parsing
from transposable_core.io.text.fields import SHOWN_CELL
from transposable_core.io.text.quantities import heading_key
from transposable_core.io.text.rows import padded, trimmed
from transposable_core.io.text.source import load_text
from transposable_core.metadata.labels import ids_in
from transposable_core.metadata.members import checked_sets

# Tabs are the format's own. A spreadsheet may have saved the file with one of the others.
_DELIMITERS = ("\t", ";", ",")
# Enrichr's libraries may give each member a weight, as in TP53,1.0.
_WEIGHT = re.compile(r",-?\d+\.\d+$")
_LAYOUT = "Each line needs a set's name, a description and the members, with tabs between them."
_MOST_HEADER_ROWS = 4
_LONG_LAYOUT = "A long table, with a row for each set and member, needs the headings `set` and `gene`."
# By preference: decoupler has source and target, msigdbr gs_name and gene_symbol, and clusterProfiler term and gene.
_SET_HEADINGS = (
    r"(gene ?)?set( name)?|gs name",
    r"(go )?(go|term|pathway|signature|module|ont|cluster|cell type)( ?(id|name))?|tf",
    "source",
)
_MEMBER_HEADINGS = (
    r"target|member|feature|(gene ?)?symbol",
    r"genes?( stable)?( ?(id|name))?|(entrez|ensembl)( ?gene)?( ?id)?|protein",
)


def load_sets(sets: Any) -> tuple[dict[str, list[str]], list[Note]]:
    """The sets of a file, a table or a mapping, and any notes from reading them."""
    if isinstance(sets, pd.DataFrame):
        columns = [labels_of(cells.tolist()) for _, cells in sets.items()]
        with collecting() as notes:
            found = _long_sets([list(map(str, sets.columns)), *map(list, zip(*columns, strict=True))])
        if not found:
            raise InputError(f"The table of sets has the columns {listing(sets.columns)}. {_LONG_LAYOUT}")
        return found, notes
    return read_gmt(Path(sets).expanduser()) if isinstance(sets, str | PathLike) else (checked_sets(sets), [])


def read_gmt(path: Path) -> tuple[dict[str, list[str]], list[Note]]:
    """Each set's members in the file's order, and what the user should know of the file."""
    with about(path), collecting() as notes:
        rows = dict(_rows(load_text(path).decode()))
        if long := _long_sets(list(rows.values())):
            return long, notes
        sets: dict[str, list[str]] = {}
        descriptions = []
        bare_lines = []
        for number, (name, *rest) in rows.items():
            if not name:
                raise InputError(f"line {number} has no name. {_LAYOUT}")
            if not rest:
                bare_lines.append(name[:SHOWN_CELL])
                continue
            members = list(dict.fromkeys(_WEIGHT.sub("", cell) for cell in rest[1:] if cell))
            if set(sets.setdefault(name, members)) != set(members):
                raise InputError(
                    f"line {number} gives the set {name!r} again, with other members. Rename one. {_LONG_LAYOUT}"
                )
            descriptions.append(rest[0])
        if not any(sets.values()):
            raise InputError(f"it holds no set with members. {_LAYOUT}")
    if bare_lines:
        text = f"In {path.name}, the lines {listing(bare_lines, 3)} hold no set, and were left out."
        notes.append(Note(text, warning=True))
    everyone = {member for members in sets.values() for member in members}
    if sum(description in everyone for description in descriptions) > len(descriptions) / 2:
        text = f"The second column of {path.name} looks like members, and was not used. {_LAYOUT}"
        notes.append(Note(text, warning=True))
    return sets, notes


def _long_sets(rows: list[list[str]]) -> dict[str, list[str]]:
    """The sets, if an early row heads a column of sets and one of members, or if there are just two columns."""
    width = max(map(len, rows), default=0)
    # Titles may stand above the header, and R leaves out the heading over its row names.
    headers = [[""] * (width - len(row)) + [heading_key(cell) for cell in row] for row in rows[:_MOST_HEADER_ROWS]]
    for start, headings in enumerate(headers, 1):
        of_members = _place_of(_MEMBER_HEADINGS, headings)
        of_sets = 1 - of_members if width == 2 and of_members is not None else _place_of(_SET_HEADINGS, headings)
        # A GMT's rows are far wider than any header that someone put above them.
        if of_sets is not None and of_members is not None and len(rows[start - 1]) >= max(2, width - 1):
            rows = rows[start:]
            break
    else:
        if width != 2 or len({row[0] for row in rows}) == len(rows):
            return {}
        of_sets, of_members, headings = 0, 1, []
        is_headed = all(row[0] != rows[0][0] for row in rows[1:])
        rows = rows[1:] if is_headed else rows
        note("The two columns were taken as the sets and their members, in that order.")
    if not rows:
        raise InputError("it has no rows below its header.")
    sets: dict[str, dict[str, None]] = {}
    rows = [padded(row, width) for row in rows]
    for row in rows:
        for member in ids_in(row[of_members]) if row[of_sets] else ():
            sets.setdefault(row[of_sets], {})[member] = None
    of_weights = _place_of(("weight|mor",), headings)
    if of_weights is not None and any(row[of_weights].startswith("-") for row in rows):
        text = (
            "The weights are not used, so members with negative ones count against their set. Make sets of each sign."
        )
        note(text, warning=True)
    return {name: list(members) for name, members in sets.items()}


def _place_of(patterns: Sequence[str], headings: list[str]) -> int | None:
    """The column whose heading fits the earliest pattern."""
    return next((j for pattern in patterns for j, name in enumerate(headings) if re.fullmatch(pattern, name)), None)


def _rows(text: str) -> Iterator[tuple[int, list[str]]]:
    """Each line's number and cells, without comments, empty lines and the empty cells that pad a line."""
    lines = re.split(r"\r\n|\r|\n", text)
    delimiter = "\t" if "\t" in text else max(_DELIMITERS, key=text.count)
    for number, line in enumerate(lines, 1):
        if line.startswith("#") or re.fullmatch("sep=.", line):
            continue
        if cells := trimmed([cell.strip() for cell in _cells(line, delimiter)]):
            yield number, cells


def _cells(line: str, delimiter: str) -> list[str]:
    # The format has no quoting. Spreadsheets add it in pairs, and a lone mark is part of some description.
    if '"' not in line or line.count('"') % 2:
        return line.split(delimiter)
    with parsing("a GMT file"):
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
