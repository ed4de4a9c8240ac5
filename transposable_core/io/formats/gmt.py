"""Gene sets in the GMT format: on each line a name, a description, and then the members."""

import csv
import re
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from transposable_core.contracts.results import Note
from transposable_core.errors import InputError, listing
from transposable_core.io.notes import about, collecting, parsing
from transposable_core.io.text.fields import SHOWN_CELL
from transposable_core.io.text.rows import trimmed
from transposable_core.io.text.source import load_text
from transposable_core.metadata.members import checked_sets

# Tabs are the format's own. A spreadsheet may have saved the file with one of the others.
_DELIMITERS = ("\t", ";", ",")
# Enrichr's libraries may give each member a weight, as in TP53,1.0.
_WEIGHT = re.compile(r",-?\d+\.\d+$")
_LAYOUT = "Each line needs a set's name, a description and the members, with tabs between them."


def load_sets(sets: Any) -> tuple[dict[str, list[str]], list[Note]]:
    """The sets of a file or of a mapping, and any notes from reading them."""
    return read_gmt(Path(sets).expanduser()) if isinstance(sets, str | PathLike) else (checked_sets(sets), [])


def read_gmt(path: Path) -> tuple[dict[str, list[str]], list[Note]]:
    """Each set's members in the file's order, and what the user should know of the file."""
    with about(path), collecting() as notes:
        sets: dict[str, list[str]] = {}
        descriptions = []
        bare_lines = []
        for number, (name, *rest) in _rows(load_text(path).decode()):
            if not name:
                raise InputError(f"line {number} has no name. {_LAYOUT}")
            if not rest:
                bare_lines.append(name[:SHOWN_CELL])
                continue
            members = list(dict.fromkeys(_WEIGHT.sub("", cell) for cell in rest[1:] if cell))
            if set(sets.setdefault(name, members)) != set(members):
                raise InputError(f"line {number} gives the set {name!r} again, with other members. Rename one.")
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
