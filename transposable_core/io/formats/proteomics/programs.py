"""What the headers of MaxQuant and DIA-NN look like."""

import re
from pathlib import Path

from transposable_core.io.formats.headers import Fits, find_header, opening
from transposable_core.io.text.signatures import has_suffix

# MaxQuant's header has about ten columns for each sample, so it may be long.
_OPENING_BYTES = 1_000_000

_MAXQUANT_VALUES = re.compile(r"(reporter intensity|lfq intensity|intensity|ibaq)( .+)?")
_RUN_FILE = re.compile(r".+ (raw|d|mzml|wiff|dia)")
_DIANN_COLUMNS = {"protein ids", "protein names", "genes", "first protein description"}

MAXQUANT_IDS = ("protein ids", "majority protein ids")
DIANN_IDS = ("precursor id", "protein group", "genes")


def fits_maxquant(headings: list[str]) -> bool:
    """Whether a row is the header of a proteinGroups file."""
    return any(key in headings for key in MAXQUANT_IDS) and any(map(_MAXQUANT_VALUES.fullmatch, headings))


def fits_diann(headings: list[str]) -> bool:
    """Whether a row is the header of one of DIA-NN's tables: of protein groups, precursors or genes."""
    names_runs = any(map(_RUN_FILE.fullmatch, headings))
    if "protein group" in headings:
        return names_runs or len(_DIANN_COLUMNS.intersection(headings)) > 1
    return "genes" in headings[:2] and names_runs


def is_maxquant(path: Path) -> bool:
    """Whether a file is MaxQuant's table of protein groups."""
    return _has_header(path, fits_maxquant, b"protein.ids") or _is_workbook(path, "proteingroups")


def is_diann(path: Path) -> bool:
    """Whether a file is one of DIA-NN's tables."""
    return _has_header(path, fits_diann, b"protein.group|genes") or _is_workbook(path, "pg_matrix")


def _has_header(path: Path, fits: Fits, words: bytes) -> bool:
    start = opening(path, _OPENING_BYTES)
    # Most files lack these words, and are spared the search for a header.
    return re.search(words, start, re.I) is not None and find_header(start, fits) is not None


def _is_workbook(path: Path, name: str) -> bool:
    """A workbook must be read whole to see its header, so it goes by its name."""
    return has_suffix(path, f"{name}.xlsx")
