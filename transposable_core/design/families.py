"""Several contrasts at once: spell out `pairs` and `each`, and give every contrast a name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations, product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from transposable_core.design.changes import EACH, PAIRS, REST
from transposable_core.design.question import Contrast, Question, is_in_words, name_of, read_question
from transposable_core.errors import InputError, listing
from transposable_core.metadata.labels import as_factor, column, find_level

Contrasts: TypeAlias = Mapping[str, Contrast] | Sequence[Contrast]
"""Contrasts by name, or a list of them. One with `pairs` or `each` in place of a level stands for several."""

# As many as a design may have coefficients. The pairs of a column of IDs would run for days.
_MAX_CONTRASTS = 5_000


def spell_out(contrasts: Contrasts, sheet: pd.DataFrame) -> dict[str, Contrast]:
    """Each single contrast under its name, in the order given."""
    named: dict[str, Contrast] = {}
    for given_name, contrast in _listed(contrasts):
        members = _members(contrast, sheet)
        for member in members:
            name = _name(read_question(member, sheet), len(named) + 1)
            if given_name is not None:
                name = given_name if len(members) == 1 else f"{given_name}_{name}"
            if name in named:
                raise InputError(f"Two contrasts have the name {name!r}. Leave one out, or name them differently.")
            named[name] = member
    _check_count(len(named))
    return named


def stands_for_several(contrast: Contrast, sheet: pd.DataFrame) -> bool:
    """Whether a contrast has `pairs` or `each` in place of a level."""
    return _members(contrast, sheet)[0] is not contrast


def _listed(contrasts: Contrasts) -> list[tuple[str | None, Contrast]]:
    """Each contrast with the name that the user gave it, if any."""
    # A tuple of words is one contrast, and a list of words is several columns or terms.
    if isinstance(contrasts, str) or (isinstance(contrasts, tuple) and is_in_words(contrasts)):
        return [(None, contrasts)]
    if not isinstance(contrasts, Mapping | list | tuple | np.ndarray) or not len(contrasts):
        raise InputError("contrasts must be a list of contrasts, or a dictionary of them by name, and not empty.")
    if isinstance(contrasts, Mapping):
        return list(contrasts.items())
    return [(None, contrast) for contrast in contrasts]


def _members(contrast: Contrast, sheet: pd.DataFrame) -> list[Contrast]:
    """The single contrasts that one stands for; itself, if it has no `pairs` or `each`."""
    if not is_in_words(contrast):
        return [contrast]
    question = read_question(contrast, sheet)
    pairs = _pairs(question, sheet)
    places = {name: _levels(name, sheet) for name, level in question.within.items() if _means(EACH, level, name, sheet)}
    if pairs is None and not places:
        return [contrast]
    words: list[Any] = [word for word in contrast if not isinstance(word, Mapping)]
    heads = [words] if pairs is None else [[words[0], *pair] for pair in pairs]
    if not heads:
        raise InputError(f"{question.column!r} has one level, so there is nothing to compare.")
    members: list[Contrast] = []
    for levels in product(*places.values()):
        within = {**question.within, **dict(zip(places, levels, strict=True))}
        members += [(*head, within) if within else tuple(head) for head in heads]
        _check_count(len(members))
    return members


def _pairs(question: Question, sheet: pd.DataFrame) -> list[tuple[str, str]] | None:
    """The levels and references that `pairs` or `each` stands for; None if neither is there."""
    name = question.column
    if name is None:
        return None
    if _means(PAIRS, question.level_sum, name, sheet):
        levels = _levels(name, sheet)
        _check_count(len(levels) * (len(levels) - 1) // 2)
        return [(later, earlier) for earlier, later in combinations(levels, 2)]
    if question.pair is None or not _means(EACH, question.pair[0], name, sheet):
        return None
    levels = _levels(name, sheet)
    reference = question.pair[1]
    if not _means(REST, reference, name, sheet):
        reference = find_level(reference, levels, name)
    return [(level, reference) for level in levels if level != reference]


def _means(keyword: str, word: str | None, name: str, sheet: pd.DataFrame) -> bool:
    """Whether a word is that keyword, which it is unless the column has a level of that name."""
    return word == keyword and keyword not in _levels(name, sheet)


def _levels(name: str, sheet: pd.DataFrame) -> list[str]:
    levels = list(as_factor(column(sheet, name)).cat.categories)
    if not levels:
        raise InputError(f"{name!r} has no values. The sheet's columns are {listing(sheet.columns, most=20)}.")
    return levels


def _check_count(count: int) -> None:
    if count > _MAX_CONTRASTS:
        raise InputError(
            f"At most {_MAX_CONTRASTS:,} contrasts are run at once, and these are {count:,} or more. "
            "Compare each level with one reference, or test the column jointly."
        )


def _name(question: Question, number: int) -> str:
    """Such as `site_b_vs_a`, `strain:treatment` or `treatment_b_vs_a_in_strain_wt`."""
    if not question.parts:
        return f"contrast_{number}"
    words = [":".join(map(name_of, question.parts))]
    if question.pair is not None:
        words.append("_vs_".join(question.pair))
    if question.level_sum is not None:
        words.append(question.level_sum)
    if question.within:
        words += ["in", *(f"{name}_{level}" for name, level in question.within.items())]
    return "_".join(words)
