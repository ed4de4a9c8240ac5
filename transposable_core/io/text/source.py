"""From a file to UTF-8 text, whatever its compression and encoding. A workbook becomes tab-separated text."""

import codecs
import csv
import datetime
import io
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from transposable_core.errors import InputError, listing
from transposable_core.io.notes import note, parsing
from transposable_core.io.text.signatures import open_unpacked

MAX_BYTES = 4_000_000_000
"""The most that is unpacked from one text or R file."""

_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def load_bytes(path: Path) -> bytes:
    """The unpacked content of a file, up to the limit."""
    size = path.stat().st_size
    with open_unpacked(path) as file, parsing("a whole compressed file"):
        # A plain file comes in this one block, which is then never copied.
        content = io.BytesIO(file.read(size) if size <= MAX_BYTES else b"")
        content.seek(0, io.SEEK_END)
        while size <= MAX_BYTES and (block := file.read(1 << 24)):
            content.write(block)
            size = max(size, content.tell())
    if size > MAX_BYTES:
        raise InputError(
            f"it is past the limit of {MAX_BYTES:,} bytes. Save it as .h5ad or .zarr, which open with backed=True."
        )
    return content.getvalue()


def load_text(path: Path, *, encoding: str | None = None, worksheet: str | None = None) -> bytes:
    """The file's text in UTF-8."""
    data = load_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _workbook_text(data, worksheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old .xls workbook, or a locked one. Save it as .xlsx or .csv.")
    if encoding := encoding or _wide_encoding(data):
        try:
            data = data.decode(encoding).encode()
        except (UnicodeError, LookupError) as error:
            raise InputError(
                f"it is not text in {encoding} ({error}). Name its encoding with encoding=.",
                reader_options=["encoding"],
            ) from error
    if b"\0" in data:
        raise InputError(
            "it holds zero bytes: it is damaged, or in no known format. See `transposable plugins reader`."
        )
    if not data.isascii():
        data = _as_utf8(data, path.name)
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    if not data or data.isspace():
        raise InputError("it is empty.")
    return data


def _wide_encoding(data: bytes) -> str | None:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if marked or abs(even - odd) <= len(data[:400]) / 4:
        return marked
    return "utf-16-le" if odd > even else "utf-16-be"


def _as_utf8(data: bytes, name: str) -> bytes:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        shown = data[max(error.start - 10, 0) : error.end + 10].decode("cp1252", "replace")
        note(
            f"{name} is not UTF-8, and was read as Windows-1252, as in {shown!r}. If that is wrong, save it as UTF-8.",
            warning=True,
        )
        # Byte by byte, since a file may be UTF-8 but for one pasted line.
        return data.decode(errors="surrogateescape").translate(_WINDOWS).encode()
    return data


def tab_separated(rows: Iterable[Iterable[str]]) -> bytes:
    """Rows as text, quoted where needed."""
    text = io.StringIO()
    csv.writer(text, delimiter="\t").writerows(rows)
    return text.getvalue().encode()


def _workbook_text(data: bytes, worksheet: str | None) -> bytes:
    import openpyxl

    with parsing("an .xlsx workbook; a .zip must be unpacked first"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        names = [page.title for page in book.worksheets if page.sheet_state == "visible"]
        if worksheet is not None and str(worksheet) not in book.sheetnames:
            raise InputError(f"it has no worksheet {worksheet!r}, only {listing(names)}.")
        for name in names if worksheet is None else [str(worksheet)]:
            book[name].reset_dimensions()  # some programs state them wrongly
            rows = [[_cell_text(cell) for cell in row] for row in book[name].iter_rows(values_only=True)]
            if any(map(any, rows)):
                if worksheet is None and len(names) > 1:
                    note(f"Of the worksheets {listing(names)}, {name!r} was read.")
                width = max(map(len, rows))
                return tab_separated(row + [""] * (width - len(row)) for row in rows)
    raise InputError("it is empty.")


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else str(value)
