"""R's vectors, matrices and tables, from the tree that `rdata` parses.

Only the parts that are asked for are converted, so an object may hold anything else.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError, listing
from transposable_core.io.assembly import checked_csc
from transposable_core.io.notes import note
from transposable_core.io.text.columns import numbered
from transposable_core.metadata.labels import distinct_names

_LATIN1 = 1 << 2  # the flag with which R marks a string as Latin-1


@dataclass(frozen=True)
class RValue:
    """One R object. Asking for a part that it lacks gives `NULL`, which is false."""

    node: Any = None

    @classmethod
    def of(cls, node: Any) -> RValue:
        """Wrap a node of the tree, or what it refers to."""
        return cls(node and (node.referenced_object or node))

    @property
    def kind(self) -> str:
        """R's name for the type of storage."""
        return "NILVALUE" if self.node is None else self.node.info.type.name

    def __bool__(self) -> bool:
        return self.kind not in ("NILVALUE", "SYM")  # an empty S4 slot holds a symbol

    @cached_property
    def _attributes(self) -> dict[str, RValue]:
        return RValue.of(self.node and self.node.attributes).members()

    def slot(self, *path: str) -> RValue:
        """An attribute or S4 slot, or one nested in it."""
        return self._attributes.get(path[0], RValue()).slot(*path[1:]) if path else self

    @property
    def classes(self) -> list[str]:
        """The class attribute."""
        return self.slot("class").texts()

    def texts(self) -> list[Any]:
        """A character vector, with None for NA; nothing for any other object."""
        return [_text(cell) for cell in self.node.value] if self.kind == "STR" else []

    def members(self) -> dict[str, RValue]:
        """What a list, pairlist or environment holds, by name. Those without one are numbered."""
        if self.kind == "ENV":
            chains = [RValue.of(self.node.value.frame), *RValue.of(self.node.value.hash_table).members().values()]
            held = {name: item for chain in chains for name, item in chain.members().items()}
            return {name: held[name] for name in sorted(held)}
        if self.kind == "VEC":
            given = self.slot("names").texts() or [""] * len(self.node.value)
            names = distinct_names(name or str(i + 1) for i, name in enumerate(given))
            return dict(zip(names, map(RValue.of, self.node.value), strict=True))
        found = {}
        link = self
        while link.kind == "LIST":
            found[_text(RValue.of(link.node.tag).node.value) or ""] = RValue.of(link.node.value[0])
            link = RValue.of(link.node.value[1])
        return found

    @property
    def is_matrix(self) -> bool:
        """Whether this is a matrix of numbers, dense or sparse."""
        dense = self.kind in ("INT", "REAL") and len(self.slot("dim").column()) == 2
        return dense or bool({"dgCMatrix", "dgeMatrix"} & set(self.classes))

    def matrix(self) -> Any:
        """The values, with NaN for NA."""
        if not self.is_matrix:
            raise InputError(
                f"its values are a {(self.classes or [self.kind])[0]}. In R, make them a matrix or dgCMatrix."
            )
        if "dgCMatrix" in self.classes:
            return checked_csc(*(np.array(self.slot(name).node.value) for name in ("x", "i", "p", "Dim")))
        values = _floats((self.slot("x") or self).node.value)
        return values.reshape((self.slot("Dim") or self.slot("dim")).node.value, order="F")

    def dimnames(self) -> list[list[str]]:
        """A matrix's row names and column names; either may be empty."""
        axes = (self.slot("Dimnames") or self.slot("dimnames")).members().values()
        return [axis.names() for axis in axes] or [[], []]

    def names(self) -> list[str]:
        """A vector of names. R's automatic row names, which it stores as NA and a count, give none."""
        if self.kind == "INT":
            return [] if np.ma.is_masked(self.node.value) else list(map(str, self.node.value))
        return ["NA" if name is None else name for name in self.texts()]

    def column(self) -> pd.Series:
        """A vector as a column; an empty one for any other object."""
        if "Rle" in self.classes:
            lengths = self.slot("lengths").column().to_numpy(dtype=int)
            return self.slot("values").column().repeat(lengths).reset_index(drop=True)
        if self.kind not in ("INT", "REAL", "LGL"):
            return pd.Series(self.texts(), dtype=object)
        values = self.node.value
        if "integer64" in self.classes:  # the bit64 package keeps 64-bit integers in the bits of doubles
            whole = pd.Series(values.view(np.int64))
            return whole.mask(whole == np.iinfo(np.int64).min)
        if "factor" in self.classes:
            codes = np.ma.filled(values, 0) - 1  # R counts the levels from 1, and pandas marks NA with -1
            levels = pd.Index(self.slot("levels").names())
            return pd.Series(pd.Categorical.from_codes(codes, levels, ordered="ordered" in self.classes))
        if np.ma.is_masked(values) or self.kind == "REAL":
            column = pd.Series(_floats(values))
        else:
            column = pd.Series(np.array(values))
        if "POSIXct" in self.classes:
            return pd.to_datetime(column, unit="s").dt.strftime("%Y-%m-%d %H:%M:%S UTC")
        if "Date" in self.classes:
            return pd.to_datetime(column, unit="D").dt.strftime("%Y-%m-%d")
        return column.astype("boolean") if self.kind == "LGL" and column.hasnans else column

    @property
    def _is_one_column(self) -> bool:
        """Whether this is a vector, or a matrix of one column, as `scale(age)` leaves in a data frame."""
        return all(size == 1 for size in self.slot("dim").column().tolist()[1:])

    def table(self) -> pd.DataFrame:
        """A data.frame, Bioconductor's DataFrame, or a character matrix. Without row names it has a RangeIndex."""
        if self.kind == "STR":
            cells = np.array(self.texts(), dtype=object).reshape(self.slot("dim").node.value, order="F")
            rows, headings = self.dimnames()
            return pd.DataFrame(cells, index=rows or None, columns=headings or numbered(cells.shape[1]))
        members = (self.slot("listData") or self).members()
        columns = {name: item.column() for name, item in members.items() if item._is_one_column}
        columns = {name: values for name, values in columns.items() if len(values)}
        if nested := [name for name in members if name not in columns]:
            note(f"Columns that are no plain vectors were left out: {listing(nested)}.")
        rows = (self.slot("rownames") or self.slot("row.names")).names()
        return pd.DataFrame(columns, index=range(len(rows))).set_axis(rows) if rows else pd.DataFrame(columns)


def _floats(values: Any) -> Array:
    """A copy of a vector as floats, with a plain NaN for NA."""
    floats: Array = np.ma.filled(values.astype(float), np.nan)
    floats[np.isnan(floats)] = np.nan  # R's NA is a signalling NaN, on which NumPy warns
    return floats


def _text(cell: Any) -> str | None:
    if cell.value is None:
        return None
    try:
        return cell.value.decode("latin-1" if cell.info.gp & _LATIN1 else "utf-8")
    except UnicodeDecodeError:
        return cell.value.decode("cp1252", "replace")
