"""What the headers of MaxQuant and DIA-NN look like."""

import re
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

from transposable_core.errors import InputError
from transposable_core.io.formats.headers import Fits, find_header, top_lines
from transposable_core.io.text.signatures import first_ascii, first_bytes

# MaxQuant's header has about ten columns for each sample, so it may be long.
_OPENING_BYTES = 1_000_000

# The parts of an .xlsx in which the headings may stand.
_TEXT_PARTS = ("xl/sharedStrings.xml", "xl/worksheets/sheet1.xml")

_MAXQUANT_VALUES = re.compile(r"(reporter intensity|lfq intensity|intensity|ibaq)( .+)?")
_RUN_FILE = re.compile(r".+ (raw|d|mzml|wiff|dia)")
_DIANN_COLUMNS = {"protein ids", "protein names", "genes", "first protein description"}

MAXQUANT_IDS = ("protein ids", "majority protein ids")
DIANN_IDS = ("precursor id", "protein group", "genes", "protein")


def fits_maxquant(headings: list[str]) -> bool:
    """Whether a row is the header of a proteinGroups file."""
    return any(key in headings for key in MAXQUANT_IDS) and any(map(_MAXQUANT_VALUES.fullmatch, headings))


def fits_diann(headings: list[str]) -> bool:
    """Whether a row is the header of one of DIA-NN's tables: of protein groups, precursors, sites or genes."""
    names_runs = any(map(_RUN_FILE.fullmatch, headings))
    if "protein group" in headings:
        return names_runs or len(_DIANN_COLUMNS.intersection(headings)) > 1
    return names_runs and ("genes" in headings[:2] or {"protein", "residue", "site"} <= set(headings))


def is_maxquant(path: Path) -> bool:
    """Whether a file is MaxQuant's table of protein groups."""
    return _has_header(path, fits_maxquant, b"protein.ids")


def is_diann(path: Path) -> bool:
    """Whether a file is one of DIA-NN's tables."""
    return _has_header(path, fits_diann, rb"protein.group|residue|genes.{0,500}\.(raw|d|mzml|wiff|dia)\b")


def _has_header(path: Path, fits: Fits, words: bytes) -> bool:
    """Whether a file has a header that fits. Most lack its `words`, and are spared the search for one."""
    if first_bytes(path).startswith(b"PK"):
        return _workbook_has_header(path, fits, words)
    start = b"".join(top_lines(first_ascii(path, _OPENING_BYTES)))
    return re.search(words, start, re.I) is not None and find_header(start, fits) is not None


def _workbook_has_header(path: Path, fits: Fits, words: bytes) -> bool:
    """As `_has_header`, for an `.xlsx`. It is only opened if its text has the `words`."""
    from transposable_core.io.notes import collecting
    from transposable_core.io.text.source import load_text

    # A workbook that cannot be opened is left to the reader of tables, which says what is wrong with it.
    with suppress(OSError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, InputError), collecting():
        with zipfile.ZipFile(path) as book:
            starts = [_start_of(book, name) for name in _TEXT_PARTS if name in book.namelist()]
        if any(re.search(words, start, re.I) for start in starts):
            return find_header(load_text(path), fits) is not None
    return False


def _start_of(book: zipfile.ZipFile, name: str) -> bytes:
    with book.open(name) as part:
        return part.read(_OPENING_BYTES)
