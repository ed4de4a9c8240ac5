"""Find the header of a table whose columns a program named, however the file was saved since."""

from collections.abc import Callable
from itertools import islice
from typing import TypeAlias

from transposable_core.errors import InputError
from transposable_core.io.text.quantities import heading_key
from transposable_core.io.text.rows import Layout, lines_of, split

Fits: TypeAlias = Callable[[list[str]], bool]
"""Says whether a row of headings, each as `heading_key` spells it, is a format's header."""

_DELIMITERS = "\t,;| "
_MOST_LINES_ABOVE = 30


def top_lines(text: bytes) -> list[bytes]:
    """The lines among which a header is looked for."""
    return list(islice(lines_of(text), _MOST_LINES_ABOVE))


def find_header(text: bytes, fits: Fits) -> Layout | None:
    """The layout under the first line that `fits`, if one near the top does."""
    for number, line in enumerate(top_lines(text), 1):
        for delimiter in _DELIMITERS:
            try:
                headings = split([line], delimiter)
            except InputError:
                continue  # A line that is no row of a table is no header either.
            if fits([heading_key(heading) for heading in headings]):
                return Layout(delimiter, headings, number)
    return None
