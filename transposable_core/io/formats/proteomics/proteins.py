"""What is done alike to every table of protein intensities."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError, counted, listing
from transposable_core.io.assembly import assemble
from transposable_core.io.formats.named_columns import NamedColumns
from transposable_core.io.formats.sample_names import sheet_names
from transposable_core.io.notes import note
from transposable_core.io.text.columns import typed_table
from transposable_core.storage.record import record_scale

DECOYS = "decoys"
CONTAMINANTS = "contaminants"

_LARGEST_LOG = 64
"""If no value is above this, someone has taken logs since the program wrote the file."""


def intensities(
    columns: NamedColumns,
    proteins: pd.Index,
    *,
    program: str,
    samples: Mapping[str, str],
    annotation: Sequence[str],
    flags: Mapping[str, Array],
    sheet: pd.DataFrame | None,
    keep_flagged: bool,
) -> AnnData:
    """The samples' intensities, with zeros as missing, and without the flagged rows.

    Args:
        columns: The file's table.
        proteins: The name of each row.
        program: What wrote the file.
        samples: The heading of each sample's column, by the sample's name.
        annotation: The headings that go to `row_data`.
        flags: For each reason to set rows aside, a mask of those rows.
        sheet: The sample sheet, which may call a sample by its name or by its heading.
        keep_flagged: Keep the flagged rows, with their reason in the column `flag`.
    """
    values = np.column_stack([columns.numbers(heading, proteins) for heading in samples.values()])
    var = typed_table(columns.table[list(dict.fromkeys(annotation))]).set_axis(proteins)

    reasons = np.select(list(flags.values()), list(flags), default="")
    _note_flags(proteins, reasons, list(flags), keep_flagged)
    if keep_flagged:
        var["flag"] = reasons
    else:
        values = values[reasons == ""]
        var = var[reasons == ""]

    is_zero = values == 0
    values[is_zero] = np.nan
    if np.isnan(values).all():
        raise InputError(f"it has no intensity above zero in the columns {listing(samples.values(), 3)}.")
    zeros = f" That includes {counted(int(is_zero.sum()), 'zero')}, which stand for no measurement."
    note(f"{np.isnan(values).mean():.1%} of the values are missing.{zeros if is_zero.any() else ''}")

    listed = sheet_names({name: [heading] for name, heading in samples.items()}, sheet)
    adata = assemble(values, pd.DataFrame(index=[listed.get(name, name) for name in samples]), var)
    if np.nanmax(values) > _LARGEST_LOG:
        record_scale(adata, "intensities", program)
    return adata


def _note_flags(proteins: pd.Index, reasons: Array, kinds: list[str], keep_flagged: bool) -> None:
    for kind in kinds:
        names = proteins[reasons == kind]
        rows = f"{counted(len(names), 'row')} ({listing(names, 3)})"
        if not len(names):
            note(f"No rows are marked as {kind}.")
        elif keep_flagged:
            note(f"Kept, and marked as {kind} in the column 'flag': {rows}.")
        else:
            note(f"Set aside as {kind}: {rows}. To keep them, set keep_flagged=True.")
