"""Find the samples that the user names to be left out."""

import difflib
from collections.abc import Sequence

import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError, listing


def excluded(names: pd.Index, wanted: Sequence[str]) -> Array:
    """A mask of the samples named. Text that is no sample's name is split at its commas."""
    known = set(names)
    asked = [part for text in wanted for part in ([text] if text in known else map(str.strip, text.split(",")))]
    if unknown := [name for name in asked if name not in known]:
        close = difflib.get_close_matches(unknown[0], list(names[:10_000]))
        hint = f"Did you mean {listing(close)}?" if close else f"The samples are {listing(names)}."
        raise InputError(f"There is no sample {listing(unknown)} to exclude. {hint}")
    mask = names.isin(asked)
    if mask.all():
        raise InputError("That would exclude every sample.")
    return mask
