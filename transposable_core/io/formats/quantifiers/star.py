"""STAR's counts of reads per gene, which it gives for each of three kinds of library."""

from pathlib import Path

import pandas as pd
from anndata import AnnData

from transposable_core.errors import InputError, counted, listing
from transposable_core.io.assembly import assemble
from transposable_core.io.formats.headers import find_header
from transposable_core.io.formats.named_columns import parse_columns
from transposable_core.io.formats.quantifiers.aligned import read_aligned
from transposable_core.io.formats.quantifiers.folder import Folder
from transposable_core.io.formats.quantifiers.programs import STAR
from transposable_core.io.notes import note
from transposable_core.io.text.rows import Layout
from transposable_core.io.text.source import load_text
from transposable_core.storage.record import record_scale

_COLUMNS = {"unstranded": 2, "forward": 3, "reverse": 4}
"""The column of STAR's file, counted from 1, that suits each kind of library."""

# STAR writes no header. These are the headings that the Genomic Data Commons gives to the same columns.
_HEADINGS = {"unstranded": "unstranded", "forward": "stranded first", "reverse": "stranded second"}
_ANNOTATION = ("gene name", "gene type")
_SUMMARY_ROWS = ("N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous")

_STRANDED = 0.8
"""A library with at least this share of its reads on one strand is stranded. Good ones have above 0.9."""

_UNSTRANDED = 0.65
"""One with at most this share on either strand is not. Between the two, the choice is in doubt."""

_FEWEST_READS = 100
"""A sample with fewer reads says too little about its strand to overrule the others."""


def read_star(path: Path, sheet: pd.DataFrame | None, strand: str | None) -> AnnData:
    """One column of each `ReadsPerGene.out.tab`: the one that `strand` names, or else the one that the reads show."""
    if strand is not None and strand not in list(_COLUMNS):
        raise InputError(f"strand= must be one of {listing(_COLUMNS)}, not {strand!r}.", reader_options=["strand"])
    folder = Folder(path)
    tables = read_aligned(folder, folder.samples(STAR, folder.files_of(STAR), sheet), _read_file)
    note(f"STAR's counts were read for {counted(len(tables), 'sample')}, without their summary rows.")
    reads = pd.DataFrame({name: table[list(_COLUMNS)].sum() for name, table in tables.items()}).T
    if strand is None:
        strand = _find_strand(reads)
    else:
        _note_given_strand(reads, strand)
    counts = pd.DataFrame({name: table[strand].to_numpy() for name, table in tables.items()})
    annotation = next(iter(tables.values())).drop(columns=list(_COLUMNS))
    adata = assemble(counts.to_numpy(copy=True), pd.DataFrame(index=counts.columns), annotation)
    record_scale(adata, "counts", STAR.title, bulk=True)
    return adata


def _read_file(path: Path) -> pd.DataFrame:
    """The genes' counts under the keys of `_COLUMNS`, and any annotation."""
    text = load_text(path)
    columns = parse_columns(text, find_header(text, STAR.fits) or _own_layout(text))
    genes = columns.labels(columns.heading("gene id"))
    table = pd.DataFrame({name: columns.amounts(columns.heading(key), genes) for name, key in _HEADINGS.items()})
    is_fractional = (table % 1 > 0).any(axis=1)
    if is_fractional.any():
        raise InputError(
            f"row {genes[is_fractional.to_numpy()][0]!r} has a count that is not whole, which STAR never writes. "
            "If points mark thousands, remove them."
        )
    for key in filter(columns.has, _ANNOTATION):
        table[columns.heading(key)] = columns.labels(columns.heading(key))
    table = table.set_axis(genes)[~genes.isin(_SUMMARY_ROWS)]
    if not len(table):
        raise InputError("there are summary rows and no genes: it is cut short.")
    return table


def _own_layout(text: bytes) -> Layout:
    """The layout of a file as STAR writes it, which starts with its summary rows."""
    first_row = find_header(text, lambda cells: cells[:1] == ["n unmapped"] and len(cells) > len(_COLUMNS))
    if first_row is None:
        raise InputError("there is no row N_unmapped with three counts, with which STAR starts.")
    return Layout(first_row.delimiter, ["gene id", *_HEADINGS.values()], first_row.start - 1)


def _forward_share(reads: pd.DataFrame) -> float:
    """The share of all samples' reads that lie on their gene's own strand."""
    on_either = reads["forward"].sum() + reads["reverse"].sum()
    return reads["forward"].sum() / on_either if on_either else 0.5


def _kind_of(forward_share: float) -> str:
    if forward_share >= _STRANDED:
        return "forward"
    return "reverse" if 1 - forward_share >= _STRANDED else "unstranded"


def _find_strand(reads: pd.DataFrame) -> str:
    """The kind of library, from each sample's total in each column. The unstranded column is right for any."""
    samples_of: dict[str, list[str]] = {}
    for name in reads.index[reads["forward"] + reads["reverse"] >= _FEWEST_READS]:
        samples_of.setdefault(_kind_of(_forward_share(reads.loc[[name]])), []).append(name)
    if len(samples_of) > 1:
        kinds = "; ".join(f"{kind}: {listing(names, 4)}" for kind, names in samples_of.items())
        note(
            f"The libraries differ in strand ({kinds}), so STAR's unstranded column was read for all. "
            "Put the kind of library in the design, or choose a column with strand=.",
            warning=True,
        )
        return "unstranded"
    share = _forward_share(reads)
    strand = _kind_of(share)
    note(
        f"STAR's {strand} column (column {_COLUMNS[strand]}) was read, since {share:.0%} of the reads lie on "
        "their gene's strand. To choose another, set strand=.",
        warning=bool(_UNSTRANDED < max(share, 1 - share) < _STRANDED),
    )
    return strand


def _note_given_strand(reads: pd.DataFrame, strand: str) -> None:
    """Say which column was read, and warn if the reads show another kind of library."""
    share = _forward_share(reads)
    note(f"STAR's {strand} column (column {_COLUMNS[strand]}) was read, as strand= asks.")
    if strand not in ("unstranded", _kind_of(share)):
        note(
            f"The libraries look {_kind_of(share)}, with {share:.0%} of the reads on their gene's strand, "
            f"so the {strand} column leaves out many reads. Check strand=.",
            warning=True,
        )
