"""MaxQuant's proteinGroups, under its own headings or as R's `read.delim` respells them."""

import re

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.contracts.arrays import Array
from transposable_core.errors import InputError, counted, listing
from transposable_core.io.formats.headers import find_header
from transposable_core.io.formats.named_columns import NamedColumns, parse_columns
from transposable_core.io.formats.proteomics.programs import MAXQUANT_IDS, fits_maxquant
from transposable_core.io.formats.proteomics.proteins import CONTAMINANTS, DECOYS, intensities
from transposable_core.io.metadata.ids import best_match
from transposable_core.io.notes import note
from transposable_core.io.text.quantities import heading_key

# A space in a heading may have become a point or an underscore. What follows the prefix names the sample.
_QUANTITIES = {
    name: re.compile(prefix.replace(" ", "[ ._]") + r"[ ._](.+)", re.I)
    for name, prefix in {
        "reporter_corrected": "reporter intensity corrected",
        "reporter": "reporter intensity not corrected",
        "unqualified": "reporter intensity(?! (?:corrected|count|not) )",
        "lfq": "lfq intensity",
        "intensity": "intensity",
        "ibaq": "ibaq(?! peptides$)",
    }.items()
}
"""By preference. With reporter ions, the other quantities describe a whole multiplexed run and no one sample."""

_PER_SAMPLE = re.compile(
    r"((razor )?(unique )?peptides|identification type|sequence coverage|ms ms count|intensity|lfq intensity|ibaq"
    r"|top3|reporter intensity|ratio|fraction|experiment) .+"
)
_CROSS_REFERENCES = re.compile(
    r"id|((mod )?peptide|evidence|ms ms|.* site) ids|best ms ms|peptide is razor|peptide sequences"
)
_FLAG_COLUMNS = {
    DECOYS: ("reverse", "decoy"),
    CONTAMINANTS: ("potential contaminant", "contaminant"),
    "only identified by site": ("only identified by site",),
}
_ID_PREFIXES = {DECOYS: "REV__", CONTAMINANTS: "CON__"}
_MARKS = ("+", "true", "1", "1.0")
_SILAC_LABELS = ("L", "M", "H")


def read_maxquant(
    text: bytes, sheet: pd.DataFrame | None, *, quantity: str | None, keep_flagged: bool, decimal: str | None
) -> AnnData:
    """One quantity's columns as the samples, and the protein groups as the features."""
    layout = find_header(text, fits_maxquant)
    if layout is None:
        raise InputError("it has no header of MaxQuant's proteinGroups, with 'Protein IDs' and columns of intensities.")
    columns = parse_columns(text, layout, decimal=decimal)
    id_heading = columns.first_heading(MAXQUANT_IDS)
    proteins = columns.labels(id_heading)

    offered = _offered(list(columns.table.columns))
    chosen = _choose(offered, quantity, sheet)
    samples = offered[chosen]
    others = [name for name in offered if name != chosen]
    note(
        f"MaxQuant's {counted(len(samples), 'column')} such as {next(iter(samples.values()))!r} became the samples."
        + (f" For {listing(others)} instead, set quantity=." if others else "")
    )
    return intensities(
        columns,
        proteins,
        program="MaxQuant",
        samples=samples,
        annotation=_annotation(columns, id_heading),
        flags={kind: _flagged(columns, proteins, kind) for kind in _FLAG_COLUMNS},
        sheet=sheet,
        keep_flagged=keep_flagged,
    )


def _offered(headings: list[str]) -> dict[str, dict[str, str]]:
    """For each quantity that the file has for its samples, each sample's heading."""
    offered = {}
    for quantity, pattern in _QUANTITIES.items():
        samples = {found[1]: heading for heading in headings if (found := pattern.fullmatch(heading))}
        totals = _totals(list(samples), quantity)
        if samples:
            offered[quantity] = {name: heading for name, heading in samples.items() if name not in totals}
    if "unqualified" in offered:
        # These are the uncorrected intensities since MaxQuant 1.6. Before, they were the corrected ones.
        meaning = "reporter_corrected" if "reporter" in offered else "reporter"
        offered.setdefault(meaning, offered.pop("unqualified"))
        offered = {quantity: offered[quantity] for quantity in _QUANTITIES if quantity in offered}
    if not offered:
        raise InputError(
            "it has intensities summed over all runs, and none for single samples. "
            "In MaxQuant, give each sample its own Experiment name."
        )
    return offered


def _totals(names: list[str], quantity: str) -> set[str]:
    """The columns that are sums of others, which MaxQuant adds where samples are labelled and mixed."""
    if quantity.startswith(("reporter", "unqualified")):
        # Beside `1 plexA` and `1 plexB`, the channel `1` is their sum.
        channels = {name for name in names if name.isdigit()}
        return channels if len(channels) < len(names) else set()
    if {"L", "H"} <= set(names):
        # Beside `L run1` and `H run1`, both `run1` and `L` are sums.
        labelled = {name for name in names if name[0] in _SILAC_LABELS and name[len("L ") :] in names}
        return set(names) - labelled if labelled else set()
    return set()


def _choose(offered: dict[str, dict[str, str]], wanted: str | None, sheet: pd.DataFrame | None) -> str:
    """The quantity asked for, or the one whose whole headings the sheet lists, or else the best."""
    if wanted is not None:
        name = heading_key(str(wanted)).replace(" intensity", "").replace(" ", "_")
        if name not in offered:
            raise InputError(
                f"it has no quantity {wanted!r}. Set quantity= to one of {listing(offered)}.",
                reader_options=["quantity"],
            )
        return name
    if sheet is None:
        return next(iter(offered))
    return max(offered, key=lambda name: len(best_match(list(offered[name].values()), sheet).pairs))


def _annotation(columns: NamedColumns, id_heading: str) -> list[str]:
    """The headings that describe a protein group, with its gene names first, since those label the results."""
    flags = {key for keys in _FLAG_COLUMNS.values() for key in keys}
    keys = {heading: heading_key(heading) for heading in columns.table.columns if heading != id_heading}
    kept = [
        heading
        for heading, key in keys.items()
        if key and key not in flags and not _PER_SAMPLE.fullmatch(key) and not _CROSS_REFERENCES.fullmatch(key)
    ]
    return sorted(kept, key=lambda heading: keys[heading] != "gene names")


def _flagged(columns: NamedColumns, proteins: pd.Index, kind: str) -> Array:
    """The rows that MaxQuant marks as of one kind: in a column, or by a prefix before the leading protein."""
    flagged = np.zeros(len(proteins), dtype=bool)
    for key in filter(columns.has, _FLAG_COLUMNS[kind]):
        flagged |= columns.labels(columns.heading(key)).str.lower().isin(_MARKS)
    if kind in _ID_PREFIXES:
        flagged |= proteins.str.startswith(_ID_PREFIXES[kind])
    return flagged
