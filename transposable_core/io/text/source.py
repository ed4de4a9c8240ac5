"""From a file to UTF-8 text, whatever its compression and encoding. A workbook becomes tab-separated text."""

import codecs
import csv
import io
from collections.abc import Iterable
from pathlib import Path

from transposable_core.errors import InputError
from transposable_core.io.notes import note, parsing
from transposable_core.io.text.signatures import first_bytes, open_unpacked
from transposable_core.io.text.workbooks.book import Worksheet, is_workbook, worksheets_of
from transposable_core.io.text.workbooks.choice import values_worksheet

MAX_BYTES = 4_000_000_000
"""The most that is unpacked from one text or R file."""

_BLOCK_BYTES = 1 << 24
_DOS_END_OF_FILE = b"\x1a"
_BYTES_TO_JUDGE = 400  # the bytes that show whether a text without a byte order mark is UTF-16

# Python decodes a byte that is no UTF-8 as the surrogate U+DC00 + byte. This maps those to Windows-1252.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_BYTE_ORDER_MARKS = {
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
        while size <= MAX_BYTES and (block := file.read(_BLOCK_BYTES)):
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
    if is_workbook(data):
        return tab_separated(values_worksheet(worksheets_of(data, MAX_BYTES), worksheet).table(of_values=True))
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
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(_DOS_END_OF_FILE)
    if not data or data.isspace():
        raise InputError("it is empty.")
    return data


def _wide_encoding(data: bytes) -> str | None:
    """The name of the text's encoding, if that is UTF-16 or UTF-32."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return name
    # In UTF-16, every other byte of ASCII text is zero.
    start = data[:_BYTES_TO_JUDGE]
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    if abs(even_zeros - odd_zeros) <= len(start) / 4:
        return None
    return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"


def _as_utf8(data: bytes, name: str) -> bytes:
    """The text, with any bytes that are no UTF-8 read as Windows-1252."""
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


def load_worksheets(path: Path) -> list[Worksheet] | None:
    """A workbook's worksheets; None for any other file."""
    return worksheets_of(load_bytes(path), MAX_BYTES) if is_workbook(first_bytes(path)) else None
