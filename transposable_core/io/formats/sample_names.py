"""Find samples in the sheet, where a program named them after files or put a prefix before them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import pandas as pd

from transposable_core.io.metadata.ids import best_match, labels_of
from transposable_core.io.notes import note

_SEPARATOR = re.compile(r"[\W_]")


def sheet_names(
    spellings: Mapping[str, Sequence[str]], sheet: pd.DataFrame | None, *, quiet: bool = False
) -> dict[str, str]:
    """The sheet's ID for each sample that it lists.

    Args:
        spellings: For each sample's name, what else a sheet may call it, such as its file's name and path.
            Every sample has equally many, in the same order.
        sheet: The sample sheet, if there is one.
        quiet: Do not say which samples the sheet names differently.
    """
    if sheet is None:
        return {}
    names = list(spellings)
    attempts = [_as_spelt(names, others, sheet) for others in (names, *zip(*spellings.values(), strict=True))]
    found = max(attempts, key=len)
    if len(found) < min(len(names), len(sheet)):
        columns = [sheet.index, *(cells for _, cells in sheet.items())]
        starts = [_by_start(names, labels_of(cells.tolist()), found) for cells in columns]
        found = max([found, *starts], key=len)
    renamed = [(name, label) for name, label in found.items() if name != label]
    if renamed and not quiet:
        name, label = renamed[0]
        note(f"The sheet names {len(renamed):,} of the samples differently, and was followed: {name!r} is {label!r}.")
    return found


def _as_spelt(names: Sequence[str], others: Sequence[str], sheet: pd.DataFrame) -> dict[str, str]:
    """The pairs that one other spelling of each name gives."""
    if len(set(others)) < len(others):
        return {}
    pairs = best_match(others, sheet).pairs
    return {name: pairs[other] for name, other in zip(names, others, strict=True) if other in pairs}


def _by_start(names: Sequence[str], labels: Sequence[str], known: Mapping[str, str]) -> dict[str, str]:
    """Pair `WT_1` with `WT_1_S12_L001`, where it is the start of that name and of no other."""
    # A column with repeats holds groups, and plain numbers start a name by chance too easily.
    if len(set(labels)) < len(labels) or not set(known.values()) <= set(labels):
        return {}
    free = {label for label in labels if label and not label.isdigit()} - set(known.values())
    longest = {}
    for name in names:
        starts = [name[: separator.start()] for separator in _SEPARATOR.finditer(name)]
        if name not in known and (fitting := free.intersection(starts)):
            longest[name] = max(fitting, key=len)
    claims = Counter(longest.values())
    return {**known, **{name: label for name, label in longest.items() if claims[label] == 1}}
