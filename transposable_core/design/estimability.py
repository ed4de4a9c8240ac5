"""Check that a design can answer its contrast, and explain why when it cannot."""

from functools import cached_property

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.results import Note
from transposable_core.design.aliases import quote
from transposable_core.design.expansion import Expansion
from transposable_core.errors import InputError, listing
from transposable_core.metadata.labels import is_factor

# A column of length one adds to the others if a part of it this long lies outside their span.
_INDEPENDENT = 1e-9
# The kept columns must reproduce the contrast to within this share of its largest weight.
_REPRODUCED = 1e-6


class Columns:
    """The columns of an expansion that add to those before them, and the contrasts that they can answer."""

    def __init__(self, expansion: Expansion) -> None:
        self._expansion = expansion
        self._norms = np.linalg.norm(expansion.matrix, axis=0)
        self._norms[self._norms == 0] = 1
        scaled = expansion.matrix / self._norms
        self.kept, basis = _independent_columns(scaled)
        self._all_from_kept = np.linalg.solve(basis.T @ scaled[:, self.kept], basis.T @ scaled)

    def check_estimable(self, contrast: Array, factor: str | None) -> None:
        """Refuse a contrast that depends on a redundant column, or a design that leaves no residuals."""
        names = self._expansion.coefficients
        if not contrast.any():
            raise InputError(
                f"The contrast cannot be estimated: none of the coefficients {listing(names)} tells the compared "
                "values apart. Compare other values, or use the column itself in the design."
            )
        wanted = np.atleast_2d(contrast) / self._norms
        # A contrast can be estimated if its weights for the redundant columns follow from those for the kept ones.
        answerable = wanted[:, self.kept] @ self._all_from_kept
        if np.abs(answerable - wanted).max() > _REPRODUCED * np.abs(wanted).max():
            raise InputError(_confounding(self._expansion.frame, factor, names, self.kept))
        if len(self.kept) == len(self._expansion.matrix):
            raise InputError(
                f"The design has {len(self.kept)} coefficients for {len(self.kept)} samples, which leaves no residual "
                f"degrees of freedom to estimate the noise. Drop a term: {listing(names)}."
            )

    @cached_property
    def notes(self) -> list[Note]:
        """On the columns that were left out, and on levels that add nothing."""
        notes = []
        kept = set(self.kept)
        if redundant := [name for index, name in enumerate(self._expansion.coefficients) if index not in kept]:
            notes.append(Note(f"The other terms already account for {listing(redundant)}, so it was left out."))
        for name, values in self._expansion.frame.items():
            if is_factor(values) and (counts := values.value_counts()).min() == 1:
                single = listing(counts.index[counts == 1])
                notes.append(Note(f"The level {single} of {name!r} has one sample, which adds no information."))
        return notes


def _independent_columns(scaled: Array) -> tuple[list[int], Array]:
    """The columns that add to those before them, and an orthonormal basis of their span."""
    kept: list[int] = []
    basis = np.empty_like(scaled, order="F")
    for index, vector in enumerate(scaled.T):
        known = basis[:, : len(kept)]
        # The second pass removes the first one's rounding error.
        for _ in range(2):
            vector = vector - known @ (known.T @ vector)
        if (length := np.linalg.norm(vector)) > _INDEPENDENT:
            basis[:, len(kept)] = vector / length
            kept.append(index)
    return kept, basis[:, : len(kept)]


def _confounding(frame: pd.DataFrame, factor: str | None, names: list[str], kept: list[int]) -> str:
    """The message for a contrast that cannot be estimated, with a table of the columns that overlap."""
    others = [name for name in frame.columns if name != factor]
    if factor is None or not others:
        redundant = listing(name for i, name in enumerate(names) if i not in kept)
        return (
            f"The contrast cannot be estimated: {redundant} is confounded with the other terms "
            f"of {listing(frame.columns)}. Drop a term from the design."
        )
    own = _span(frame[factor])
    ranks = {name: np.linalg.matrix_rank(_span(frame[name])) for name in (factor, *others)}
    overlapping = [
        name
        for name in others
        if np.linalg.matrix_rank(np.hstack([own, _span(frame[name])])) < ranks[factor] + ranks[name]
    ]
    culprits = overlapping or others
    table = pd.crosstab([frame[name].to_numpy() for name in culprits], frame[factor].to_numpy())
    table.index.names = culprits
    table.columns.name = factor
    # Whole blocks can be compared only if some group has more than one.
    nested = [name for name in overlapping if is_factor(frame[name]) and ranks[name] > ranks[factor]]
    as_block = (
        f" If it names donors or batches, give it only as block={nested[0]!r}, or as (1|{quote(nested[0])})."
        if nested
        else ""
    )
    return (
        f"The contrast cannot be estimated: {factor!r} is confounded with {listing(culprits)}.\n"
        f"{table.to_string(max_rows=20, max_cols=12)}\n"
        f"Drop that from the design.{as_block}"
    )


def _span(values: pd.Series) -> Array:
    """Centred columns that span what a column of the sheet adds to the intercept."""
    columns = (pd.get_dummies(values) if is_factor(values) else values.to_frame()).to_numpy(dtype=float)
    centred = columns - columns.mean(axis=0)
    return centred / max(np.abs(centred).max(), np.finfo(float).tiny)
