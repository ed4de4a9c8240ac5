"""Metadata columns as labels: trimmed, matched as text, never evaluated."""

import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.errors import InputError, listing

ID_JOINER = " /// "
"""What stands between the several identifiers of one feature, as in GEO's and Affymetrix's annotation."""

# These marks also stand within names, as in "Cer 18:1;O2", "N,N-dimethylglycine", "13,14-DiHDPE" and "actin, beta".
_LISTS = (
    re.compile(r"[\w.|@-]*(; ?[\w.|@-]*)+"),
    re.compile(r"[A-Z][\w.-]+(, ?[A-Z][\w.-]+)+"),
    re.compile(r"\d+(, ?\d+)+"),
)
_SEVERAL = "<several: "
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")


def column(table: pd.DataFrame, name: str, what: str = "sample sheet") -> pd.Series:
    """One column, or a message that lists the others."""
    found = [i for i, label in enumerate(table.columns) if str(label) == name]
    if len(found) > 1:
        raise InputError(f"The {what} has {len(found)} columns named {name!r}. Rename all but one.")
    if not found:
        names = [str(label) for label in table.columns]
        close = get_close_matches(str(name), names, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        if close and not close[0].isidentifier():
            hint += " In a design, put such a name in `backticks`."
        flag = "samples" if what == "sample sheet" else "features"
        present = f"Its columns are {listing(names, 20)}." if names else f"Give one with --{flag} ({flag}=)."
        raise InputError(f"The {what} has no column {name!r}.{hint} {present}")
    values = table.iloc[:, found[0]].rename(name)
    _check_single(values)
    return values


def several(labels: Iterable[str]) -> str:
    """The cell for a sample whose rows in the sheet differ. `column` refuses a column that has one."""
    return f"{_SEVERAL}{' | '.join(labels)}>"


def _check_single(values: pd.Series) -> None:
    """Refuse a column with a cell that `several` made."""
    distinct = values.dropna().unique() if is_factor(values) else ()
    if mixed := [cell for cell in distinct if isinstance(cell, str) and cell.startswith(_SEVERAL)]:
        raise InputError(
            f"The sample sheet has several rows for {listing(values.index[values.isin(mixed)])}, and their "
            f"{values.name!r} differs, as in {mixed[0]!r}. Correct the sheet, or use another column."
        )


def as_label(value: Any) -> str:
    """The text of a label. The numbers 1 and 1.0 are both '1'."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def members_of(label: str) -> list[str]:
    """The genes or proteins in a label such as `DDR1 /// MIR4640`, `HBA1;HBA2` or `HBA1, HBA2`."""
    members: list[str] = []
    for part in filter(None, map(str.strip, label.split("///"))):
        is_list = any(pattern.fullmatch(part) for pattern in _LISTS)
        members += re.findall(r"[^;, ]+", part) if is_list else [part]
    return members


def ids_in(label: str) -> list[str]:
    """All that may name a feature: its members, and the aliases of one, as in `TP53|7157`."""
    return [name.strip() for member in members_of(label) for name in re.split("[;|]", member) if name.strip()]


def find_level(label: str, levels: list[str], name: str) -> str:
    """The level of the column `name` that a typed label means, or a message that lists the levels.

    A sheet's `1.0` has been read as a number, whose label is '1'. So where no level has the very text,
    the one level with the same value is meant.
    """
    if label in levels:
        return label
    alike = [level for level in levels if _same_value(label, level)]
    if len(alike) != 1:
        raise InputError(f"{name!r} has no level {label!r}. The levels found are {listing(levels, 20)}.")
    return alike[0]


def _same_value(label: str, level: str) -> bool:
    if level in ("True", "False"):
        return label.casefold() == level.casefold()
    if not re.search(r",\d{3}$", label):  # A comma before three digits may mark thousands.
        label = label.replace(",", ".")
    if not (_NUMBER.fullmatch(label) and _NUMBER.fullmatch(level)):
        return False
    # A column of 32-bit numbers holds 0.1 as 0.10000000149.
    with np.errstate(over="ignore"):
        in_32_bits = float(np.float32(label))
    return Decimal(label) == Decimal(level) or (not in_32_bits.is_integer() and in_32_bits == float(level))


def is_factor(values: pd.Series) -> bool:
    """Whether a column holds labels and not numbers."""
    return not pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values)


def as_factor(values: pd.Series) -> pd.Series:
    """A categorical of text, in the column's own order of levels. A blank is missing."""
    original = pd.Categorical(values).remove_unused_categories()
    labels = [as_label(level) for level in original.categories]
    levels = [label for label in dict.fromkeys(labels) if label]
    folded = pd.Series([level.casefold() for level in levels], dtype=object)
    if folded.duplicated().any():
        alike = np.array(levels)[folded.duplicated(keep=False).to_numpy()]
        raise InputError(
            f"{values.name!r} has labels that differ only in case: {listing(alike)}. Spell them alike, or "
            f"more differently. The levels found are {listing(levels, 20)}."
        )
    categories = pd.Index(levels, dtype=object)
    new_codes = categories.get_indexer(pd.Index(labels, dtype=object))
    # A missing value has the code -1, which picks this last entry and so stays missing.
    new_codes = np.append(new_codes, -1)
    factor = pd.Categorical.from_codes(new_codes[original.codes], categories=categories)
    return pd.Series(factor, index=values.index, name=values.name)


def looks_like_codes(values: pd.Series) -> bool:
    """Whether numbers are a counting of batches or pairs (1, 2, 3, ...), each used twice on average."""
    distinct = np.unique(values.dropna().to_numpy(dtype=float))
    return bool(
        2 < len(distinct) <= values.count() / 2
        and (distinct == np.round(distinct)).all()
        and distinct[0] in (0, 1)
        and distinct[-1] <= 2 * len(distinct)
    )


def distinct_names(names: Iterable[str], key: Callable[[str], str] = str) -> list[str]:
    """The names, with `_2`, `_3` and so on after those that repeat, or whose `key` does."""
    taken: dict[str, str] = {}
    for name in names:
        free = name
        number = 1
        while key(free) in taken:
            number += 1
            free = f"{name}_{number}"
        taken[key(free)] = free
    return list(taken.values())
