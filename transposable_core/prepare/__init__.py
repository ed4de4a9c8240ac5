"""Bring raw counts and unlogged intensities to the log scale on which the methods work."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design
from transposable_core.contracts.results import Note
from transposable_core.errors import InputError, listing
from transposable_core.prepare.counts import prepare_counts
from transposable_core.prepare.guess import guess_transform
from transposable_core.prepare.intensities import prepare_intensities
from transposable_core.prepare.prepared import Prepared

__all__ = ["Prepared", "prepare"]

_LOOKS_LIKE = {
    "none": "are on a log-like scale, and were used as given",
    "log2": "are not on a log scale",
    "counts": "are raw counts",
}


def prepare(values: Array, design: Design, transform: str, sample_names: Sequence[str]) -> Prepared:
    """Apply `auto`, `none`, `log2` or `counts` to features by samples. All rows are kept."""
    if transform == "auto":
        guess = guess_transform(values, design)
        others = " or ".join(repr(name) for name in _LOOKS_LIKE if name != guess)
        text = f"By their shape, the values {_LOOKS_LIKE[guess]}. To override, set transform (--transform) to {others}."
        prepared = prepare(values, design, guess, sample_names)
        return replace(prepared, notes=[Note(text), *prepared.notes])
    if transform == "counts":
        return prepare_counts(values, design, sample_names)
    if transform == "log2":
        return prepare_intensities(values)
    if transform == "none":
        return Prepared(values, "none")
    raise InputError(f"There is no transform {transform!r}. Choose from {listing(['auto', *_LOOKS_LIKE])}.")
