"""Find the header of a table whose columns a program named, however the file was saved since."""

import lzma
import re
import zlib
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import TypeAlias

from transposable_core.errors import InputError
from transposable_core.io.text.rows import Layout, lines_of, split
from transposable_core.io.text.signatures import open_unpacked

Fits: TypeAlias = Callable[[list[str]], bool]
"""Says whether a row of headings, each as `heading_key` spells it, is a format's header."""

_DELIMITERS = "\t,;| "
_MOST_LINES_ABOVE = 30


def heading_key(heading: str) -> str:
    """A heading in lower case with single spaces, alike for `MS/MS count` and for R's `MS.MS.Count`."""
    return re.sub(r"[\W_]+", " ", heading).strip().lower()


def opening(path: Path, size: int) -> bytes:
    """The ASCII characters among a file's first `size` bytes, unpacked; nothing if it cannot be read."""
    try:
        with open_unpacked(path) as file:
            start = file.read(size)
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        return b""
    # Without the zero bytes, ASCII characters are the same in every encoding.
    return start.replace(b"\0", b"").decode("ascii", "ignore").encode()


def find_header(text: bytes, fits: Fits) -> Layout | None:
    """The layout under the first line that `fits`, if one near the top does."""
    for number, line in enumerate(islice(lines_of(text), _MOST_LINES_ABOVE), 1):
        for delimiter in _DELIMITERS:
            try:
                headings = split([line], delimiter)
            except InputError:
                continue  # A line that is no row of a table is no header either.
            if fits([heading_key(heading) for heading in headings]):
                return Layout(delimiter, headings, number)
    return None
