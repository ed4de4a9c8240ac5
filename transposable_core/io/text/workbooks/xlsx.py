"""Rewrite the cells of an `.xlsx` that calamine would misread.

It gives an empty cell both for an error such as #DIV/0! and for a formula with no stored value. And it
takes memory for the whole rectangle around the values, which one stray cell can make 500 GB large.
"""

import io
import re
import zipfile
from collections.abc import Iterable
from itertools import pairwise

from transposable_core.errors import InputError

UNCOMPUTED = "\ue000"
"""Starts the text that stands for a formula with no stored value. The cell's address follows."""

_WORKSHEET = re.compile(r"xl/worksheets/[^/]+\.xml", re.I)
_CELL = re.compile(rb"<(?P<tag>(?:\w+:)?)c(?P<attributes>\s[^>]*)?(?<!/)>(?P<content>.*?)</(?P=tag)c>", re.S)
_ADDRESS = re.compile(rb"""\br=["']([A-Z]+)(\d+)["']""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^>]*)?>([^<]+)<")
_ERROR_TYPE = re.compile(rb"""t=["']e["']""")
_TEXT_TYPE = re.compile(rb"""t=["'](?:str|inlineStr)["']""")
_NEVER_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")

# A rectangle may always have this many cells. A larger one must be filled to one part in _MOST_SPARSE.
_SMALL_AREA = 2_000_000
_MOST_SPARSE = 50

_LAST_ROW = 2**20  # of any worksheet


def repaired(data: bytes, most_bytes: int) -> bytes:
    """The workbook, with errors and uncomputed formulas as text, and wide gaps between values closed."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > most_bytes:
            raise InputError(f"it unpacks to more than the limit of {most_bytes:,} bytes. Save it as .h5ad or .zarr.")
        names = archive.namelist()
        settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in names else b""
        changed = {}
        for name in filter(_WORKSHEET.fullmatch, names):
            original = archive.read(name)
            xml = _with_formulas_marked(original, is_calculated=not _NEVER_CALCULATED.search(settings))
            xml = _without_gaps(_ERROR_TYPE.sub(b't="str"', xml))
            if xml != original:
                changed[name] = xml
        if not changed:
            return data
        with zipfile.ZipFile(result := io.BytesIO(), "w") as copy:
            for name in names:
                copy.writestr(name, changed.get(name) or archive.read(name))
    return result.getvalue()


def _with_formulas_marked(xml: bytes, *, is_calculated: bool) -> bytes:
    """The worksheet, with each formula that has no stored value replaced by `UNCOMPUTED` and its address."""
    if not _FORMULA.search(xml):
        return xml
    # Some libraries store 0 for every formula, and ask the spreadsheet to calculate when it opens the file.
    formulas = (cell["content"] for cell in _CELL.finditer(xml) if _FORMULA.search(cell["content"]))
    has_placeholders = not is_calculated and all(_VALUE.findall(content) == [b"0"] for content in formulas)

    def marked(cell: re.Match[bytes]) -> bytes:
        attributes = cell["attributes"] or b""
        has_value = _VALUE.search(cell["content"]) or _TEXT_TYPE.search(attributes)  # the result may be ""
        if not _FORMULA.search(cell["content"]) or (has_value and not has_placeholders):
            return cell[0]
        address = _ADDRESS.search(attributes)
        place = address[0] if address else b""
        text = UNCOMPUTED.encode() + (address[1] + address[2] if address else b"")
        tag = cell["tag"]
        return b'<%sc %s t="str"><%sv>%s</%sv></%sc>' % (tag, place, tag, text, tag, tag)

    return _CELL.sub(marked, xml)


def _without_gaps(xml: bytes) -> bytes:
    """Where the values lie far apart, shorten each run of empty rows or columns to one."""
    allowed = max(_SMALL_AREA, _MOST_SPARSE * (xml.count(b"c>") + 1))  # each cell with content ends in </c>
    # A quick bound on the area, from the rows' numbers and the longest column name, clears most worksheets.
    last_row = max(map(int, re.findall(rb"""row [^>]*?\br=["'](\d+)""", xml)), default=_LAST_ROW)
    n_letters = next((n for n in (3, 2) if re.search(rb"""r=["'][A-Z]{%d}""" % n, xml)), 1)
    if last_row * 26**n_letters <= allowed:
        return xml
    rows = set()
    columns = set()
    for cell in _CELL.finditer(xml):
        if address := _ADDRESS.search(cell["attributes"] or b""):
            columns.add(address[1])
            rows.add(int(address[2]))
    numbers = {letters: _column_number(letters) for letters in columns}
    if max(rows, default=0) * max(numbers.values(), default=0) <= allowed:
        return xml
    new_rows = _closed_up(rows)
    new_columns = _closed_up(numbers.values())
    if max(new_rows.values()) * max(new_columns.values()) > allowed:
        raise InputError("the cells of one worksheet are scattered too widely to be a table. Save the table alone.")

    def moved(address: re.Match[bytes]) -> bytes:
        if address[1] not in numbers or int(address[2]) not in new_rows:
            return address[0]  # an empty cell, which takes no memory
        return b'r="%s%d"' % (_column_letters(new_columns[numbers[address[1]]]), new_rows[int(address[2])])

    # The merged ranges would now cover other cells.
    return re.sub(rb"<(?:\w+:)?mergeCell\s[^>]*/>", b"", _ADDRESS.sub(moved, xml))


def _closed_up(used: Iterable[int]) -> dict[int, int]:
    """A new number for each row or column in use, such that at most one empty one lies between two."""
    places = {0: 0}
    for before, number in pairwise([0, *sorted(used)]):
        places[number] = places[before] + min(number - before, 2)
    return places


def _column_number(letters: bytes) -> int:
    """A is 1, Z is 26 and AA is 27."""
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))


def _column_letters(number: int) -> bytes:
    rest, last = divmod(number - 1, 26)
    return (_column_letters(rest) if rest else b"") + bytes([ord("A") + last])
