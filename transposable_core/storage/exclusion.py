"""Leave out the samples that the user names, and record that."""

from __future__ import annotations

import difflib
from collections.abc import Sequence
from typing import TYPE_CHECKING

from transposable_core.contracts.results import Note
from transposable_core.errors import InputError, counted, listing
from transposable_core.storage.record import add_origin

if TYPE_CHECKING:
    from anndata import AnnData

_MOST_COMPARED = 10_000
_MOST_LISTED = 20


def without_samples(adata: AnnData, wanted: Sequence[str]) -> AnnData:
    """A copy that lacks the samples named. Text that is no sample's name is split at its commas."""
    names = adata.obs_names
    asked = [part for text in wanted for part in ([text] if text in names else map(str.strip, text.split(",")))]
    if unknown := [name for name in asked if name not in names]:
        close = difflib.get_close_matches(unknown[0], list(names[:_MOST_COMPARED]))
        hint = f"Did you mean {listing(close)}?" if close else f"The samples are {listing(names)}."
        raise InputError(f"There is no sample {listing(unknown)} to exclude. {hint}")
    excluded = names.isin(asked)
    if excluded.all():
        raise InputError("That would exclude every sample.")

    kept = adata[~excluded].to_memory(copy=True)
    text = f"Excluded {counted(int(excluded.sum()), 'sample')}, as asked: {listing(names[excluded], _MOST_LISTED)}."
    add_origin(kept, "exclude", {"samples": list(names[excluded])}, [Note(text)])
    return kept
