"""Split headings that join a sample to a quantity, such as `s1 MaxLFQ Intensity` or `[1] s1.raw.PG.Quantity`.

A heading is a run of words. Those before and after the sample's name are its template, and the headings of one
template are one quantity. The sheet's IDs show where the name is. Without a sheet, the names are the ones that
recur under several templates.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, combinations
from typing import TypeAlias

import pandas as pd

from transposable_core.errors import InputError
from transposable_core.io.formats.quantity_choice import choose_quantity
from transposable_core.io.metadata.ids import best_match, labels_of
from transposable_core.io.notes import note
from transposable_core.io.text.quantities import heading_key, is_only_quantity, kind_of_quantity

_Words: TypeAlias = tuple[str, ...]
_Template: TypeAlias = tuple[_Words, _Words]

_WORD = re.compile(r"[^\W_]+")
# A column's number, the ending of a run's file and a sample's role belong neither to its name nor to the quantity.
_NEITHER = re.compile(
    r"^\[\d+\]\s*|^X\.\d+\.\.|\.(raw|d|mzml|wiff|dia|htrms|bam)(?=\.)|[:,] (sample|control)(,.*)?$", re.I
)
_PLAIN = "plain values"
"""What the quantity is called whose headings are the samples' names alone."""


@dataclass(frozen=True)
class Split:
    """One quantity of a table.

    Attributes:
        samples: For each of its headings, the sample's name.
        others: The headings of the other quantities.
    """

    quantity: str
    samples: dict[str, str]
    others: set[str]


class _Heading:
    """A heading as its words in lower case, so that R's points match the spaces that they replaced."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._bare = _NEITHER.sub("", text)
        self._spans = [word.span() for word in _WORD.finditer(self._bare)]
        self.words: _Words = tuple(self._bare[start:end].lower() for start, end in self._spans)

    def template(self, start: int, end: int) -> _Template:
        """The words around those from `start` up to `end`."""
        return self.words[:start], self.words[end:]

    def fits(self, template: _Template) -> bool:
        start, end = len(template[0]), len(self.words) - len(template[1])
        return start < end and self.template(start, end) == template

    def parts(self, template: _Template) -> tuple[str, str]:
        """The sample's name and the quantity's, as they are spelt here."""
        start, end = self._spans[len(template[0])][0], self._spans[-1 - len(template[1])][1]
        if self._bare[end : end + 1] == ")" and "(" in self._bare[start:end]:
            end += 1
        around = (self._bare[:start].strip(" ._-:"), self._bare[end:].strip(" ._-:"))
        return self._bare[start:end], " ".join(filter(None, around)) or _PLAIN


def split_headings(names: Sequence[str], sheet: pd.DataFrame | None, wanted: str | None) -> Split | None:
    """The quantity that is `wanted`, or else the most suitable; None if the headings are the samples' own names."""
    if sheet is not None and wanted is None and 2 * len(best_match(names, sheet, near=False).pairs) > len(sheet):
        return None
    headings = [_Heading(name) for name in names]
    samples, templates = _recurring(headings, wanted) if sheet is None else _listed(headings, sheet)
    if templates and sheet is not None and wanted is None:
        # A near match passes over an ending such as `_counts`, which says too little beside a second quantity.
        n_listed = len(best_match(names, sheet, near=len(templates) < 2).pairs)
        if n_listed >= len(samples):
            return None
    if not templates:
        if wanted is None:
            return None
        raise InputError(
            f"no headings join its samples to {wanted!r}. Give the words around a name, or leave out quantity=."
        )

    columns: dict[_Template, dict[str, str]] = defaultdict(dict)
    titles = {}
    for heading in headings:
        fitting = {template: heading.parts(template) for template in templates if heading.fits(template)}
        known = [template for template, (name, _) in fitting.items() if _words(name) in samples]
        # With a sheet, other names are those of samples that it leaves out. `s9 MaxLFQ` is not one of them.
        unlisted = [template for template in fitting if sheet is not None and any(template)]
        if known or unlisted:
            template = max(known or unlisted, key=lambda each: sum(map(len, each)))
            name, titles[template] = fitting[template]
            columns[template][heading.text] = samples.get(_words(name)) or name
    offered = {titles[template]: own for template, own in columns.items()}
    quantity = choose_quantity(offered, wanted, "its headings join each sample to a quantity")
    if sheet is None and wanted is None:
        note("If the headings are the samples' own names, set quantity=False.")
    others = {heading for title, own in offered.items() if title != quantity for heading in own}
    return Split(quantity, offered[quantity], others)


def _words(name: str) -> _Words:
    return tuple(heading_key(name).split())


def _listed(headings: list[_Heading], sheet: pd.DataFrame) -> tuple[dict[_Words, str], list[_Template]]:
    """The IDs of the sheet's column that most headings hold, with its spelling, and the templates around them."""
    columns = (sheet.index, *(cells for _, cells in sheet.items() if cells.dtype.kind != "f"))
    distinct = [set(labels_of(cells.tolist())) - {""} for cells in columns]
    words_of = {label: _words(_NEITHER.sub("", f"{label}.")) for label in set().union(*distinct)}
    known = set(words_of.values())
    places: dict[_Words, list[tuple[_Heading, _Template]]] = defaultdict(list)
    for heading in headings:
        for start, end in combinations(range(len(heading.words) + 1), 2):
            if (name := heading.words[start:end]) in known:
                places[name].append((heading, heading.template(start, end)))
    best: tuple[dict[_Words, str], list[_Template]] = ({}, [])
    for labels in distinct:
        ids = {words_of[label]: label for label in sorted(labels)}
        # Of two IDs in one heading, such as `ko_1` and `ko_1_b`, the longer is meant.
        meant = {
            heading: (template, name) for name in sorted(ids, key=len) for heading, template in places.get(name, ())
        }
        held: dict[_Template, set[_Words]] = defaultdict(set)
        for template, name in meant.values() if len(ids) == len(labels) else ():
            held[template].add(name)
        # Under words that name no quantity, the IDs must be no plain numbers or groups, and none may be elsewhere.
        is_telling = not all(map(str.isdigit, labels)) and len(labels) == len(sheet)
        n_held = len(set().union(*held.values()))
        found = {
            template: names
            for template, names in held.items()
            if 2 * len(names) > max(len(labels), 2)
            and (_names_quantity(template) or (is_telling and len(names) == n_held))
        }
        names = set().union(*found.values())
        if len(names) > len(best[0]) and any(map(any, found)):
            best = ({name: ids[name] for name in names}, list(found))
    return best


def _recurring(headings: list[_Heading], wanted: str | None) -> tuple[dict[_Words, str], list[_Template]]:
    """The names that account for the most headings, under templates that are a quantity and nothing else.

    Under a single template the headings serve as names as they are, unless that quantity is `wanted`.
    """
    held: dict[_Template, set[_Words]] = defaultdict(set)
    asked = () if wanted is None else _words(str(wanted))
    for heading in headings:
        size = len(heading.words)
        for cut in range(1, size) if asked or kind_of_quantity(heading.text) else ():
            for start, end in ((0, cut), (cut, size)):
                held[heading.template(start, end)].add(heading.words[start:end])
    held = {
        template: names
        for template, names in held.items()
        if len(names) > 1 and (asked == template[0] + template[1] or is_only_quantity(" ".join(chain(*template))))
    }
    with_bare = {**held, ((), ()): {heading.words for heading in headings}}
    options = []
    for names in dict.fromkeys(map(frozenset, held.values())):
        templates = [template for template, own in with_bare.items() if names <= own]
        is_asked = bool(asked) and any(set(asked) <= set(chain(*template)) for template in templates)
        if (is_asked or len(templates) > 1) and not _are_nested(names):
            options.append((dict.fromkeys(names, ""), templates))
    return max(options, key=lambda each: (len(each[0]) * len(each[1]), len(each[0])), default=({}, []))


def _names_quantity(template: _Template) -> bool:
    return kind_of_quantity(" ".join(chain(*template))) is not None


def _are_nested(names: frozenset[_Words]) -> bool:
    """Whether many names are others with a further word, as `s1 MaxLFQ` is beside `s1` under `Intensity`."""
    longer = [
        name
        for name in names
        if (name[:-1] in names and not name[-1].isdigit()) or (name[1:] in names and not name[0].isdigit())
    ]
    return 2 * len(longer) >= len(names)
