"""Choose among the quantities that a table has for every sample, and record what the choice says of the values."""

from collections.abc import Collection

import numpy as np
from anndata import AnnData

from transposable_core.contracts.numerics import LARGEST_LOG2
from transposable_core.errors import InputError, counted, listing
from transposable_core.io.notes import note
from transposable_core.io.text.quantities import best_quantities, heading_key, kind_of_quantity
from transposable_core.storage.record import record_scale


def choose_quantity(offered: Collection[str], wanted: str | None, found: str) -> str:
    """The quantity that is `wanted`, or else the most suitable. `found` says how the table holds them."""
    if wanted is not None:
        key = heading_key(str(wanted))
        named = [name for name in offered if heading_key(name) == key]
        named = named or [name for name in offered if key and key in heading_key(name)]
        if len(named) != 1:
            raise InputError(
                f"it has no one quantity {wanted!r}. Set quantity= to one of {listing(offered, 20)}.",
                reader_options=["quantity"],
            )
        best = named
    else:
        best = best_quantities(offered)
        kind = kind_of_quantity(best[0])
        ranked = dict.fromkeys([*best, *offered])
        if kind == "auxiliary" or (kind is None and len(best) > 1):
            raise InputError(
                f"{found}, and the values could be {listing(ranked, 20)}. Choose with quantity=.",
                reader_options=["quantity"],
            )
    # The rivals come first, since a long list is cut short.
    others = [name for name in dict.fromkeys([*best, *offered]) if name != best[0]]
    instead = f" For {listing(others, 5)} instead, set quantity=." if others else ""
    note(f"{found[0].upper()}{found[1:]}. {best[0]!r} became the values.{instead}", warning=len(best) > 1)
    return best[0]


def record_quantity(adata: AnnData, quantity: str) -> None:
    """Note what the quantity's name says of its zeros: among TPM they are values, and among intensities missing."""
    kind = kind_of_quantity(quantity)
    source = f"the name {quantity!r}"
    if kind == "read shares":
        record_scale(adata, "intensities", source, true_zeros=True)
    elif kind in ("intensities", "corrected intensities") and np.nanmax(adata.X, initial=0) > LARGEST_LOG2:
        record_scale(adata, "intensities", source)
        if n_zeros := int((adata.X == 0).sum()):
            adata.X[adata.X == 0] = np.nan
            note(f"An intensity of zero stands for no measurement, so {counted(n_zeros, 'value')} became missing.")
