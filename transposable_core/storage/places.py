"""Where arrays lie in an AnnData's slots. A place is plain data, so that an analysis's entry can hold it.

A place has a `slot` and a `name`. If it is only some `columns` of that array, it gives their range; and if those stand
for a `table`, the name and the type or categories of each. anndata checks every array of a slot at each look-up, and
writes the names of the features again with every table. So the many small arrays of several contrasts are packed.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.storage.analysis import NOT_STORED, Analysis
from transposable_core.storage.roles import role_of

if TYPE_CHECKING:
    from anndata import AnnData

Place: TypeAlias = dict[str, Any]
Additions: TypeAlias = dict[tuple[str, str], Any]
"""Arrays to be stored, by slot and name."""

SLOTS = ("layers", "obsm", "varm", "obsp", "varp")
IN_OBJECT = {slot: slot for slot in (*SLOTS, "uns")}
IN_LEVEL = {**IN_OBJECT, "layers": "varm", "obsm": "uns", "obsp": "uns"}
"""A level has samples of its own. What it has for each feature lies in `varm`, and so follows the object's features."""
APART = dict.fromkeys(IN_OBJECT, "uns")
"""For a level whose features are not the object's either, as when it was summed from `.raw`."""

_PACKS = {"obsm": "sample_columns", "varm": "feature_columns"}


def array_name(number: int, role: str) -> str:
    """The user's key is never part of it."""
    return f"transposable_{number}_{role}"


def put(array: Any, own_slot: str, name: str, homes: Mapping[str, str], additions: Additions) -> Place:
    """Add an array of that slot to where the `homes` keep such arrays."""
    slot = homes[own_slot]
    additions[slot, name] = array.T if (own_slot, slot) == ("layers", "varm") else array
    return {"slot": slot, "name": name}


def fetch(stored: Any, place: Place, own_slot: str, adata: AnnData) -> Any:
    """Undo `put` or `pack`, given the stored array at the place and the data that it is aligned to."""
    if "columns" not in place:
        return stored.T if (own_slot, place["slot"]) == ("layers", "varm") else stored
    start, stop = place["columns"]
    numbers = np.asarray(stored[:, start:stop])
    if "table" not in place:
        return numbers
    columns = {
        name: values.astype(kind, copy=False) if isinstance(kind, str) else _categorical(values, kind)
        for (name, kind), values in zip(place["table"], numbers.T, strict=True)
    }
    return pd.DataFrame(columns, index=adata.obs_names if own_slot == "obsm" else adata.var_names, copy=False)


def pack(
    analyses: list[Analysis],
    roles: Iterable[Iterable[str]],
    number: int,
    homes: Mapping[str, str],
    additions: Additions,
) -> list[dict[str, Place]]:
    """Add some arrays of each of several analyses of the same data. One that they share is stored once."""
    known: dict[int, Place] = {}
    packs: dict[str, list[Array]] = {slot: [] for slot in _PACKS}

    def place_of(array: Any, role: str) -> Place:
        slot = role_of(role).slot
        is_table = isinstance(array, pd.DataFrame)
        if slot not in _PACKS or not (is_table or array.dtype.kind == "f"):
            name = array_name(number, role)
            if (homes[slot], name) in additions:
                name += f"_{len(known)}"
            return put(array, slot, name, homes, additions)
        start = len(packs[slot])
        place: Place = {"slot": homes[slot], "name": array_name(number, _PACKS[slot])}
        if is_table:
            place["table"] = [[name, _kind(values)] for name, values in array.items()]
            packs[slot] += [_numbers(values) for _, values in array.items()]
        else:
            packs[slot] += list(array.T)
        return place | {"columns": [start, len(packs[slot])]}

    places = []
    for analysis, wanted in zip(analyses, roles, strict=True):
        arrays = {role: analysis.arrays[role] for role in wanted if analysis.arrays[role] is not NOT_STORED}
        for role, array in arrays.items():
            if id(array) not in known:
                known[id(array)] = place_of(array, role)
        places.append({role: known[id(array)] for role, array in arrays.items()})
    for slot, columns in packs.items():
        if columns:
            # Each column lies together in memory.
            put(np.array(columns, dtype=float).T, slot, array_name(number, _PACKS[slot]), homes, additions)
    return places


def _kind(values: pd.Series) -> str | list[str]:
    return list(values.cat.categories) if values.dtype == "category" else str(values.dtype)


def _numbers(values: pd.Series) -> Array:
    return values.array.codes if values.dtype == "category" else values.to_numpy()


def _categorical(codes: Array, categories: list[str]) -> pd.Categorical:
    return pd.Categorical.from_codes(codes.astype(np.intp), categories)
