"""The built-in readers, registered through the same hook as any plugin's.

Each imports its format's module when it is called, so that loading the registry stays quick.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from transposable_core.contracts.method import Method, method
from transposable_core.io.formats.proteomics.readers import READERS as _PROTEOMICS
from transposable_core.io.formats.quantifiers.readers import READERS as _QUANTIFIERS
from transposable_core.io.text import signatures
from transposable_core.registry.hooks import hookimpl

if TYPE_CHECKING:
    import pandas as pd
    from anndata import AnnData


@method("reader", "h5ad", recognizes=lambda path: signatures.has_suffix(path, ".h5ad"))
def _h5ad(path: Path, *, backed: bool = False, raw: bool = False) -> AnnData:
    """An AnnData file.

    Args:
        backed: Leave the values on disk.
        raw: Read `.raw`, with all its features, in place of `X` and the layers.
    """
    from transposable_core.io.formats.stores import read_h5ad

    return read_h5ad(path, backed=backed, raw=raw)


@method("reader", "zarr", recognizes=signatures.is_zarr)
def _zarr(path: Path, *, backed: bool = False, raw: bool = False) -> AnnData:
    """An AnnData store.

    Args:
        backed: Leave the values on disk.
        raw: Read `.raw`, with all its features, in place of `X` and the layers.
    """
    from transposable_core.io.formats.stores import read_zarr

    return read_zarr(path, backed=backed, raw=raw)


@method("reader", "10x", recognizes=signatures.is_10x)
def _10x(path: Path) -> AnnData:
    """A 10x Genomics folder, or the matrix.mtx in one."""
    from transposable_core.io.formats.tenx import read_folder

    return read_folder(path)


@method("reader", "10x_h5", recognizes=signatures.is_hdf5)
def _10x_h5(path: Path, *, genome: str | None = None) -> AnnData:
    """A 10x Genomics HDF5 file.

    Args:
        genome: Which matrix to read, in an old file that has several.
    """
    from transposable_core.io.formats.tenx import read_h5

    return read_h5(path, genome)


@method("reader", "r", recognizes=signatures.is_r)
def _r(
    path: Path,
    *,
    samples: pd.DataFrame | None = None,
    name: str | None = None,
    assay: str | None = None,
    counts_from_abundance: str | None = None,
) -> AnnData:
    """An .rds or .rda file with a Bioconductor or Seurat object, tximport's list, a matrix or a data frame.

    Args:
        samples: The sample sheet, whose IDs say which way round a matrix is.
        name: The object to read, in a workspace that has several.
        assay: The assay that becomes `X`; by default counts, `exprs`, betas or the first; for Seurat the active one.
        counts_from_abundance: As in tximport, where the object has transcript lengths: `lengthScaledTPM`, the default,
            `scaledTPM`, or `no` for the plain counts.
    """
    from transposable_core.io.formats.r import read_r
    from transposable_core.io.formats.r_assays import AssayChoice

    return read_r(path, samples, name, AssayChoice(assay, counts_from_abundance))


@method("reader", "geo", recognizes=signatures.is_geo)
def _geo(path: Path) -> AnnData:
    """A GEO series matrix, or a GDS file."""
    from transposable_core.io.formats.geo import read_geo
    from transposable_core.io.text.source import load_text

    return read_geo(load_text(path))


@method("reader", "gct", recognizes=signatures.is_gct)
def _gct(path: Path, *, decimal: str | None = None) -> AnnData:
    """A GCT file, version 1.2 or 1.3.

    Args:
        decimal: The decimal mark, where the numbers do not show it.
    """
    from transposable_core.io.formats.gct import read_gct
    from transposable_core.io.text.source import load_text

    return read_gct(load_text(path), decimal)


@method("reader", "table", recognizes=lambda path: not path.is_dir())
def _table(
    path: Path,
    *,
    samples: pd.DataFrame | None = None,
    annotations: str | Sequence[str] = (),
    samples_in_rows: bool | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    worksheet: str | None = None,
    quantity: str | Literal[False] | None = None,
    feature_column: str | None = None,
    sample_column: str | None = None,
) -> AnnData:
    """Delimited text or an .xlsx or .xls workbook, wide or long; featureCounts and HTSeq tables too.

    Args:
        samples: The sample sheet, whose IDs say which columns are samples.
        annotations: Columns that are no samples, though they hold numbers.
        samples_in_rows: Whether the table is samples by features.
        header: Whether the first row holds names.
        delimiter: The character between cells.
        decimal: The decimal mark, `.` or `,`. The other may then group thousands.
        encoding: The text's encoding, where it is not Unicode or Windows-1252.
        worksheet: The worksheet's name; by default the first with a table of values.
        quantity: What to analyse, where the headings join each sample to several; in a long table, its column.
            False reads every heading as it stands.
        feature_column: The column that names the features; by default the first, unless most of its names repeat.
        sample_column: The column that names the samples, in a long table or one with the samples in its rows.
    """
    from transposable_core.io.formats.table import read_table_file

    return read_table_file(
        path,
        samples,
        encoding=encoding,
        worksheet=worksheet,
        annotations=annotations.split(",") if isinstance(annotations, str) else annotations,
        samples_in_rows=samples_in_rows,
        header=header,
        delimiter=delimiter,
        decimal=decimal,
        quantity=quantity,
        feature_column=feature_column,
        sample_column=sample_column,
    )


TABLE = _table

PROGRAMS_OUTPUT = (*_QUANTIFIERS, *_PROTEOMICS)
"""The readers that know what a program's columns mean."""

BUILT_IN = (_h5ad, _zarr, _10x, _10x_h5, _r, _geo, _gct, *PROGRAMS_OUTPUT, TABLE)
"""In the order in which they are asked whether they recognise a path."""


@hookimpl
def transposable_methods() -> tuple[Method, ...]:
    """Every built-in reader."""
    return BUILT_IN
