"""Estimated counts from salmon, kallisto and RSEM."""

import os
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from transposable_core.errors import InputError, counted, listing
from transposable_core.io.assembly import assemble
from transposable_core.io.formats.gtf import gtf_annotation, is_gtf
from transposable_core.io.formats.headers import find_header
from transposable_core.io.formats.named_columns import parse_columns
from transposable_core.io.formats.quantifiers.aligned import read_aligned
from transposable_core.io.formats.quantifiers.folder import Folder
from transposable_core.io.formats.quantifiers.gene_map import GeneMap, load_gene_map
from transposable_core.io.formats.quantifiers.gene_sums import (
    Estimates,
    check_correction,
    corrected_counts,
    note_correction,
    sum_to_genes,
)
from transposable_core.io.formats.quantifiers.programs import KALLISTO, RSEM_GENES, RSEM_ISOFORMS, SALMON, Program
from transposable_core.io.notes import about, note, parsing
from transposable_core.io.text.signatures import is_hdf5
from transposable_core.io.text.source import load_text
from transposable_core.storage.record import record_scale


class _Headings(NamedTuple):
    """Where a program puts each thing, as `heading_key` spells it."""

    feature: str
    counts: str
    length: str
    gene: str | None = None


_HEADINGS = {
    SALMON: _Headings("name", "numreads", "effectivelength"),
    KALLISTO: _Headings("target id", "est counts", "eff length"),
    RSEM_GENES: _Headings("gene id", "expected count", "effective length"),
    RSEM_ISOFORMS: _Headings("transcript id", "expected count", "effective length", gene="gene id"),
}

_NOTABLE_LOSS = 0.05
"""The share of the reads that may lack a gene before that is a warning."""

_NOTABLE_UNMAPPED = 0.5
"""The share of the transcripts that may lack a gene before that is a warning. Many of them have no reads."""


def read_estimates(
    path: Path, program: Program, sheet: pd.DataFrame | None, tx2gene: Any, correction: str | None
) -> AnnData:
    """A folder of one program's estimates, summed to genes where a map is given or the files have their own.

    Args:
        path: The folder, or one sample's file.
        program: Whose files to read. For RSEM, those of genes or of isoforms are then chosen by what is asked.
        sheet: The sample sheet. Only the samples that it lists are read.
        tx2gene: The map; None for the files' own, if any; False to keep the transcripts.
        correction: tximport's name for it; None for `lengthScaledTPM` where transcripts are summed, and `no` otherwise.
    """
    check_correction(correction)
    folder = Folder(path)
    if program is RSEM_GENES:
        program = _rsem_level(folder, needs_isoforms=tx2gene is not None or correction not in (None, "no"))
    files = folder.samples(program, folder.files_of(program), sheet)
    tables = read_aligned(folder, files, partial(_read_file, program=program))
    first = next(iter(tables.values()))
    estimates = Estimates(*(_across(tables, column) for column in ("counts", "tpm", "length")))
    are_genes = program is RSEM_GENES or all("quant.genes.sf" in file.name for file in files.values())
    note(
        f"{program.title}'s estimates of {counted(len(first), 'gene' if are_genes else 'transcript')} "
        f"were read for {counted(len(tables), 'sample')}.",
        quantifier=program.title,
    )

    annotation = pd.DataFrame()
    if are_genes:
        annotation = _genes_annotation(tx2gene, first.index)
    elif gene_map := _gene_map(first, tx2gene):
        _note_sums(estimates.counts, gene_map.genes)
        estimates = sum_to_genes(estimates, gene_map.genes)
        annotation = gene_map.annotation
        correction = correction or "lengthScaledTPM"
    elif tx2gene is None:
        note("The features are transcripts. To sum them to genes, give a map or a GTF as tx2gene= or features=.")
    return _as_anndata(estimates, correction or "no", annotation, program)


def _rsem_level(folder: Folder, *, needs_isoforms: bool) -> Program:
    """RSEM writes a file of genes and one of isoforms for each sample, and a folder may hold both."""
    has_genes = bool(folder.files_of(RSEM_GENES))
    has_isoforms = bool(folder.files_of(RSEM_ISOFORMS))
    if has_isoforms and (needs_isoforms or not has_genes):
        return RSEM_ISOFORMS
    if has_isoforms:
        note("RSEM's files of genes were read. For its isoforms' sums, set counts_from_abundance='lengthScaledTPM'.")
    return RSEM_GENES


def _read_file(path: Path, program: Program) -> pd.DataFrame:
    """One sample's `counts`, `tpm` and `length` for each feature, and `gene` where the file names it."""
    if program is KALLISTO and is_hdf5(path):
        return _read_kallisto_h5(path)
    text = load_text(path)
    layout = find_header(text, program.fits)
    if layout is None:
        raise InputError(f"there is no header of {program.title}, with the columns {listing(program.headings)}.")
    wanted = _HEADINGS[program]
    columns = parse_columns(text, layout, n_text=2 if program in (RSEM_GENES, RSEM_ISOFORMS) else 1)
    features = columns.labels(columns.heading(wanted.feature))
    keys = {"counts": wanted.counts, "tpm": "tpm", "length": wanted.length}
    table = pd.DataFrame({name: columns.amounts(columns.heading(key), features) for name, key in keys.items()})
    if wanted.gene:
        table["gene"] = pd.Categorical(columns.labels(columns.heading(wanted.gene)))
    return table.set_axis(features)


def _read_kallisto_h5(path: Path) -> pd.DataFrame:
    import h5py

    with parsing("kallisto's abundance.h5"), h5py.File(path, "r") as file:
        counts = file["est_counts"][()]
        length = file["aux/eff_lengths"][()]
        features = pd.Index(file["aux/ids"].asstr()[()], dtype=object)
        # This file has no abundances: tpm = 10⁶ · rate / Σ rate, with rate = count / length.
        rate = np.divide(counts, length, out=np.zeros(len(counts)), where=length > 0)
        tpm = 1e6 * rate / (rate.sum() or 1)
        return pd.DataFrame({"counts": counts, "tpm": tpm, "length": length}, index=features)


def _across(tables: dict[str, pd.DataFrame], column: str) -> pd.DataFrame:
    """One column of every sample's table, as features by samples."""
    features = next(iter(tables.values())).index
    return pd.DataFrame({name: table[column].to_numpy() for name, table in tables.items()}, index=features)


def _gene_map(table: pd.DataFrame, tx2gene: Any) -> GeneMap | None:
    """The map that was given, or else the genes that the file names."""
    if tx2gene is False:
        return None
    if tx2gene is not None:
        return load_gene_map(tx2gene, table.index)
    return GeneMap(pd.Index(table["gene"].tolist(), dtype=object), pd.DataFrame()) if "gene" in table else None


def _genes_annotation(tx2gene: Any, genes: pd.Index) -> pd.DataFrame:
    """Where the files hold genes already, a map has nothing to sum, but a GTF still names them."""
    if tx2gene is False:
        raise InputError("its files hold genes, so there are no transcripts to keep. Leave out tx2gene=False.")
    if tx2gene is not None:
        note("The files already hold genes, so no transcripts were summed.")
    if isinstance(tx2gene, str | os.PathLike) and is_gtf(path := Path(tx2gene).expanduser()):
        with about(path):
            return gtf_annotation(path, genes)
    return pd.DataFrame()


def _note_sums(counts: pd.DataFrame, genes: pd.Index) -> None:
    """Say how many transcripts went into how many genes, and what was lost for having no gene."""
    unmapped = genes == ""
    mapped = genes[~unmapped]
    note(
        f"{counted(len(mapped), 'transcript')} were summed to {counted(mapped.nunique(), 'gene')}.",
        summed_to_genes=True,
    )
    if unmapped.any():
        reads = counts.to_numpy()
        lost = reads[unmapped].sum() / (reads.sum() or 1)
        note(
            f"Left out for having no gene in the map: {counted(int(unmapped.sum()), 'transcript')} with {lost:.1%} "
            f"of the reads, such as {listing(counts.index[unmapped][:3])}.",
            warning=bool(lost > _NOTABLE_LOSS or unmapped.mean() > _NOTABLE_UNMAPPED),
        )


def _as_anndata(estimates: Estimates, correction: str, annotation: pd.DataFrame, program: Program) -> AnnData:
    """The corrected counts as `X`, and the other estimates as layers."""
    counts = corrected_counts(estimates, correction)
    obs = pd.DataFrame(index=counts.columns)
    adata = assemble(counts.to_numpy(copy=True), obs, annotation.reindex(counts.index))
    record_scale(adata, "estimated counts", program.title, bulk=True)
    record_scale(adata, "intensities", program.title, layer="tpm", bulk=True)
    layers = {"tpm": estimates.tpm, "length": estimates.length}
    if correction != "no":
        layers["plain_counts"] = estimates.counts
        record_scale(adata, "estimated counts", program.title, layer="plain_counts", bulk=True)
        note_correction(correction, has_plain_counts=True)
    adata.layers.update({name: values.to_numpy().T.copy() for name, values in layers.items()})
    return adata
