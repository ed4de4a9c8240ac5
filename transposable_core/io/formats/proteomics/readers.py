"""The readers of protein intensities, as users see them."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from transposable_core.contracts.method import method
from transposable_core.io.formats.proteomics.programs import is_diann, is_maxquant

if TYPE_CHECKING:
    import pandas as pd
    from anndata import AnnData


@method("reader", "maxquant", recognizes=is_maxquant)
def _maxquant(
    path: Path,
    *,
    samples: pd.DataFrame | None = None,
    quantity: str | None = None,
    keep_flagged: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    worksheet: str | None = None,
) -> AnnData:
    """MaxQuant's proteinGroups.txt.

    Args:
        samples: The sample sheet, which may give the samples' names or their columns' whole headings.
        quantity: The columns that become samples: `reporter_corrected`, `reporter`, `lfq`, `intensity` or `ibaq`.
            By default the first of these that the file has.
        keep_flagged: Keep decoys, contaminants and groups only identified by site, and mark them in `flag`.
        decimal: The decimal mark, `.` or `,`, where the numbers do not show it.
        encoding: The text's encoding, where it is not Unicode or Windows-1252.
        worksheet: The worksheet's name, if the table was saved in a workbook.
    """
    from transposable_core.io.formats.proteomics.maxquant import read_maxquant
    from transposable_core.io.text.source import load_text

    text = load_text(path, encoding=encoding, worksheet=worksheet)
    return read_maxquant(text, samples, quantity=quantity, keep_flagged=keep_flagged, decimal=decimal)


@method("reader", "diann", recognizes=is_diann)
def _diann(
    path: Path,
    *,
    samples: pd.DataFrame | None = None,
    keep_flagged: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    worksheet: str | None = None,
) -> AnnData:
    """DIA-NN's matrix of protein groups, precursors, sites or genes.

    Args:
        samples: The sample sheet, which may give the runs' names or their files' paths.
        keep_flagged: Keep decoys and contaminants, and mark them in `flag`.
        decimal: The decimal mark, `.` or `,`, where the numbers do not show it.
        encoding: The text's encoding, where it is not Unicode or Windows-1252.
        worksheet: The worksheet's name, if the table was saved in a workbook.
    """
    from transposable_core.io.formats.proteomics.diann import read_diann
    from transposable_core.io.text.source import load_text

    text = load_text(path, encoding=encoding, worksheet=worksheet)
    return read_diann(text, samples, keep_flagged=keep_flagged, decimal=decimal)


READERS = (_maxquant, _diann)
