"""Find the members of gene sets among the features, by name or by a column of their metadata."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.results import Note
from transposable_core.errors import InputError, listing
from transposable_core.metadata.annotation import plain_columns, symbol_column
from transposable_core.metadata.labels import as_label, column, ids_in

_IDENTIFIERS = re.compile(r"symbol|entrez|ensembl|ensg|uniprot|accession|^genes?[ _.]?(ids?|names?)?$", re.IGNORECASE)
# An Ensembl ID may carry a version, and an Entrez ID that has been through a table of floats may end in ".0".
_SUFFIXED = re.compile(r"^(?:(ENS[A-Z]*\d+)\.\d+|(\d+)\.0)$")
# Any collection names some genes that a study did not measure. Beyond this share, the identifiers are in doubt.
_MOST_UNMATCHED = 0.5


@dataclass(frozen=True, eq=False)
class MatchedSets:
    """Sets as positions among the features.

    Attributes:
        positions: For each set, the features that its members name, each once.
        n_members: For each set, its number of distinct members.
        n_matched: How many of those name some feature.
        unmatched: The members of any set that name none.
        column: The column of `row_data` that was used beside the features' names.
    """

    names: list[str]
    positions: list[Array]
    n_members: list[int]
    n_matched: list[int]
    unmatched: list[str]
    column: str | None
    notes: list[Note]
    n_features: int

    @cached_property
    def mask(self) -> sparse.csr_matrix:
        """The positions as a matrix of features by sets. All contrasts hold this very object, so it is stored once."""
        rows = np.concatenate(self.positions)
        starts = np.cumsum([0, *map(len, self.positions)])
        shape = (self.n_features, len(self.names))
        return sparse.csc_matrix((np.ones(len(rows), dtype=bool), rows, starts), shape).tocsr()


def checked_sets(sets: Any) -> dict[str, list[str]]:
    """A user's mapping, with its names and its distinct members as text."""
    if not isinstance(sets, Mapping) or not sets:
        given = "an empty one" if isinstance(sets, Mapping) else f"a {type(sets).__name__}"
        raise InputError(
            f"Give the sets as a .gmt file, a long table, or a mapping such as {{'name': [features]}}, not {given}."
        )
    checked = {}
    for name, members in sets.items():
        if isinstance(members, str | bytes) or not isinstance(members, Iterable):
            raise InputError(f"The set {name!r} must be a list of features, not a {type(members).__name__}.")
        members = list(members)
        if not all(pd.api.types.is_scalar(member) and not pd.api.types.is_bool(member) for member in members):
            raise InputError(f"The set {name!r} must list its features by name. For a mask, give the names it picks.")
        if str(name) in checked:
            raise InputError(f"Two sets have the name {str(name)!r}. Rename one.")
        checked[str(name)] = list(dict.fromkeys(as_label(member) for member in members if not pd.isna(member)))
    return checked


def match_sets(sets: Mapping[str, list[str]], row_data: pd.DataFrame, wanted: str | None) -> MatchedSets:
    """Match by the column `wanted`; or else by name, and then by the column of identifiers that adds the most."""
    members = list(dict.fromkeys(member for listed in sets.values() for member in listed))
    if wanted is None:
        found = _found(members, row_data.index)
        used, more = _best_column([member for member in members if member not in found], row_data)
        found |= more
        where = "the features' names" if used is None else f"the features' names or {used!r}"
    else:
        used = wanted
        found = _found(members, column(row_data, wanted, "feature table"))
        where = f"the column {used!r}"
    if not found:
        known = row_data.index if wanted is None else column(row_data, wanted, "feature table").dropna()
        raise InputError(
            f"No member of any set is among {where}. The sets hold {listing(members, 3) or 'nothing'}, and the "
            f"features are {listing(map(as_label, known[:3]))}. {_advice(row_data)}",
        )

    unmatched = [member for member in members if member not in found]
    text = f"Of the sets' {len(members):,} members, {len(found):,} are among {where}."
    if unmatched:
        text += f" Not found: {listing(unmatched, 5)}."
    is_doubtful = len(unmatched) > _MOST_UNMATCHED * len(members)
    if is_doubtful:
        text += f" {_advice(row_data)}"
    places = [[found[member] for member in listed if member in found] for listed in sets.values()]
    return MatchedSets(
        names=list(sets),
        positions=[np.unique(np.array([row for rows in each for row in rows], dtype=int)) for each in places],
        n_members=[len(listed) for listed in sets.values()],
        n_matched=[len(each) for each in places],
        unmatched=unmatched,
        column=used,
        notes=[Note(text, warning=is_doubtful)],
        n_features=len(row_data),
    )


def _found(members: list[str], labels: Iterable[Any]) -> dict[str, list[int]]:
    """For each member that is among the labels, the positions of all that bear it."""
    whole: dict[str, list[int]] = {}
    parts: dict[str, list[int]] = {}
    for position, value in enumerate(labels):
        if pd.api.types.is_scalar(value) and not pd.isna(value):
            label = as_label(value)
            whole.setdefault(label, []).append(position)
            for part in ids_in(label):
                parts.setdefault(_without_suffix(part), []).append(position)
    places = {member: parts.get(_without_suffix(member)) or whole.get(member) for member in members if member}
    return {member: rows for member, rows in places.items() if rows}


def _without_suffix(identifier: str) -> str:
    return _SUFFIXED.sub(r"\1\2", identifier)


def _best_column(members: list[str], row_data: pd.DataFrame) -> tuple[str | None, dict[str, list[int]]]:
    """The column of identifiers that holds the most members, and where it has them; None if none holds any."""
    if not members:
        return None, {}
    symbols = symbol_column(row_data)
    names = [name for name in plain_columns(row_data) if name == symbols or _IDENTIFIERS.search(name)]
    found = {name: _found(members, row_data[name]) for name in names}
    best = max(found, key=lambda name: len(found[name]), default=None)
    return (best, found[best]) if best is not None and found[best] else (None, {})


def _advice(row_data: pd.DataFrame) -> str:
    check = "Check the species, the kind of identifier and its upper or lower case"
    if row_data.columns.empty:
        return f"{check}, or add a table of the features that has the sets' identifiers."
    return f"{check}, or choose a column with match= (--sets-option match=COLUMN): {listing(row_data.columns)}."
