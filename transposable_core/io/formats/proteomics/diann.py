"""DIA-NN's matrices of protein groups, precursors, sites or genes."""

import re

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.errors import InputError, counted, listing
from transposable_core.io.formats.headers import find_header
from transposable_core.io.formats.named_columns import NamedColumns, parse_columns
from transposable_core.io.formats.proteomics.programs import DIANN_IDS, fits_diann
from transposable_core.io.formats.proteomics.proteins import CONTAMINANTS, DECOYS, intensities
from transposable_core.io.notes import note
from transposable_core.io.text.fields import mostly_numbers
from transposable_core.io.text.headings import names_annotation
from transposable_core.io.text.quantities import heading_key

_ANNOTATION = re.compile(
    r"protein( group| ids| names)?|genes|gene names|first protein description|n (proteotypic )?sequences|proteotypic"
    r"|(stripped|modified) sequence|precursor (charge|id)|residue|site|sequence"
)
_RUN_ENDING = re.compile(r"(\.(raw|d|mzml|wiff|dia))+$", re.I)
_ROWS_SEEN = 100

# DIA-NN has no column for these. They are known by the tags that the common FASTA files put before an accession.
_TAGS = {
    DECOYS: re.compile(r"(^|[;|])(rev|decoy)_", re.I),
    CONTAMINANTS: re.compile(r"(^|[;|])(con__|cont_|contam_|crap[-_\d])", re.I),
}


def read_diann(text: bytes, sheet: pd.DataFrame | None, *, keep_flagged: bool, decimal: str | None) -> AnnData:
    """The runs as the samples, named after their files."""
    layout = find_header(text, fits_diann)
    if layout is None:
        raise InputError("it has no header of a DIA-NN matrix, with 'Protein.Group' or 'Genes' and a column per run.")
    if {"run", "precursor id"} <= set(map(heading_key, layout.names)):
        raise InputError(
            "it is DIA-NN's long report, with a row for each precursor and run. "
            "Read the report.pg_matrix.tsv beside it, which DIA-NN writes with --matrices, or choose its values "
            "with format='table' and quantity=, such as 'PG.MaxLFQ'."
        )
    columns = parse_columns(text, layout, decimal=decimal)
    id_heading = columns.first_heading(DIANN_IDS)
    features = columns.labels(id_heading)
    groups = columns.labels(columns.heading("protein group")) if columns.has("protein group") else features
    is_of_sites = heading_key(id_heading) == "protein" and columns.has("residue") and columns.has("site")
    if is_of_sites:
        features = features + "_" + columns.labels(columns.heading("residue")) + columns.labels(columns.heading("site"))

    runs = _runs(columns)
    samples = _named_runs(runs)
    note(f"DIA-NN's {counted(len(runs), 'run')} became the samples, named after their files: {listing(samples, 2)}.")
    annotation = [heading for heading in columns.table.columns if heading and heading not in runs]
    annotation = [heading for heading in annotation if is_of_sites or heading != id_heading]
    return intensities(
        columns,
        features,
        program="DIA-NN",
        samples=samples,
        annotation=sorted(annotation, key=lambda heading: heading_key(heading) not in ("genes", "gene names")),
        flags={kind: np.array([bool(tag.search(group)) for group in groups]) for kind, tag in _TAGS.items()},
        sheet=sheet,
        keep_flagged=keep_flagged,
    )


def _runs(columns: NamedColumns) -> list[str]:
    """The headings of the runs: those that name a run's file, or if someone renamed them, those over numbers."""
    others = [heading for heading in columns.table if heading and not _ANNOTATION.fullmatch(heading_key(heading))]
    runs = [
        heading
        for heading in others
        if _RUN_ENDING.search(heading)
        or (not names_annotation(heading) and mostly_numbers(columns.labels(heading)[:_ROWS_SEEN]))
    ]
    if not runs:
        raise InputError(f"it has no column of intensities, only {listing(columns.table.columns)}.")
    return runs


def _named_runs(runs: list[str]) -> dict[str, str]:
    """Each run's heading, by its file's name. Where folders hold files of one name, the whole paths stay."""
    names = [_RUN_ENDING.sub("", re.split(r"[/\\]", run.rstrip("/\\"))[-1]) for run in runs]
    return dict(zip(names if len(set(names)) == len(runs) else runs, runs, strict=True))
