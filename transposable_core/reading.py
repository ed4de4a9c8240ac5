"""Choose a reader, call it, join the sample sheet, and record what was done."""

import os
import warnings
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import AnnData

from transposable_core.contracts.method import Method
from transposable_core.contracts.results import Note
from transposable_core.errors import InputError, PluginError, TransposableWarning, listing
from transposable_core.experiment import TransposableExperiment
from transposable_core.io.assembly import REPEATED_NAMES, check_names
from transposable_core.io.formats import BUILT_IN, PROGRAMS_OUTPUT, TABLE
from transposable_core.io.formats.geo import geo_sheet, soft_table
from transposable_core.io.formats.gtf import gtf_annotation, is_gtf
from transposable_core.io.formats.quantifiers.gene_map import is_gene_map
from transposable_core.io.formats.unsupported import refuse_by_content, refuse_by_name
from transposable_core.io.metadata.cls import is_cls, parse_cls
from transposable_core.io.metadata.join import join_features, join_samples
from transposable_core.io.metadata.sheet_files import sheet_text
from transposable_core.io.metadata.sheets import parse_sheet
from transposable_core.io.notes import SheetError, about, collecting, note, record
from transposable_core.io.text.signatures import is_geo
from transposable_core.registry import Entry, registry
from transposable_core.runner.call import Call
from transposable_core.storage.record import read_catalogue


def read(
    path: str | os.PathLike[str],
    *,
    samples: str | os.PathLike[str] | pd.DataFrame | None = None,
    features: str | os.PathLike[str] | pd.DataFrame | None = None,
    format: str | Method | None = None,
    backed: bool = False,
    cls_labels: str | None = None,
    **options: Any,
) -> TransposableExperiment:
    """Read a file or folder, with its sample sheet. Every guess is recorded, and shown in the summary.

    Args:
        path: A table (text, `.xlsx` or `.xls`), GEO series matrix or GDS, GCT, 10x folder or `.h5`, `.h5ad`, `.zarr`,
            `.rds` or `.rda`; a folder from salmon, kallisto, RSEM, STAR or HTSeq, or of plain tables;
            a table from MaxQuant or DIA-NN; or whatever an installed reader recognises.
        samples: The sample sheet: a text, `.xlsx`, CLS or series matrix file, or a DataFrame. It is
            joined by ID, and samples that it does not list are left out.
        features: The features' annotation, such as gene symbols: a text, `.xlsx` or GTF file, or a DataFrame.
            It is joined by name, and features that it does not list are kept. If it maps a quantifier's
            transcripts to genes, they are summed by it.
        format: The reader's name, in place of the one that recognises the file.
        backed: Leave `X` and the layers of an `.h5ad` or `.zarr` on disk.
        cls_labels: For a CLS file with numbers as labels: `appearance` (GSEA) or `index` (GenePattern).
        **options: The reader's own, as `methods("reader")` lists them.

    Returns:
        An experiment of shape `(n_features, n_samples)`.

    Examples:
        >>> pd.DataFrame({"s1": [1.5, 2.5, 7.1], "s2": [1.0, 3.0, 6.4]}, index=["A1", "B2", "C3"]).to_csv("values.csv")
        >>> tx.read("values.csv").shape
        (3, 2)
    """
    source = _existing(path)
    with collecting() as notes:
        sheet, sheet_path = _load_sheet(samples, partial(_names_in, source, format, options))
        with about(source, sheet_path):
            step = _reader_step(source, format, options)
            if _awaits_gene_map(step) and is_gene_map(features):
                options = {**options, "tx2gene": features}
                step = replace(step, options=options)
                features = None
            try:
                adata = _call(step, source, sheet if isinstance(sheet, pd.DataFrame) else None, backed)
            except InputError as error:
                # Tables are saved under any name, so an ending counts only once the file has proved to be none.
                if (
                    format is None
                    and step.method in BUILT_IN
                    and not isinstance(error, SheetError)
                    and not error.reader_options
                ):
                    refuse_by_name(source)
                raise
        saved = _was_saved(adata)
        if saved and sheet is None and features is None:
            return TransposableExperiment(adata)
        with about(sheet_path or source):
            if isinstance(sheet, bytes):
                adata = join_samples(adata, parse_cls(sheet, adata.obs_names, cls_labels))
            elif sheet is not None:
                adata = join_samples(adata, sheet, backed=backed, text=sheet_path is not None)
        if features is not None:
            _annotate(adata, features)
        if not saved:
            check_names(adata)
    sheet_name = sheet_path.name if sheet_path else None
    with_sheet = f" with {sheet_name}" if sheet_name else ""
    headline = Note(f"Read {source.name} ({step.method.name}){with_sheet}.")
    info = {"file": source.name, "format": step.method.name, "package": step.package, "options": options}
    record(adata, {**info, "samples": sheet_name}, [headline, *notes])
    return TransposableExperiment(adata)


def _reader_step(path: Path, format: str | Method | None, options: dict[str, Any]) -> Call:
    """The reader that was asked for, or else the one that recognises the path, with its options."""
    return Call.of("reader", format or _recognize(path, options), options)


def _awaits_gene_map(step: Call) -> bool:
    """Whether a built-in reader can sum transcripts to genes, and was not told how."""
    return step.method in BUILT_IN and "tx2gene" in step.method.options and step.options.get("tx2gene") is None


def _was_saved(adata: AnnData) -> bool:
    """Whether the file is an experiment written earlier. A reader's record of the scale does not make it one."""
    stored = read_catalogue(adata).record
    return bool(stored["origin"] or stored["analyses"])


def _existing(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A path is needed, not a {type(path).__name__}. For a table in memory, use from_frame().")
    found = Path(path).expanduser()
    with about(found):
        if not found.exists():
            raise InputError("there is no such file.")
    return found


def _load_sheet(samples: Any, ids: Callable[[], list[str]]) -> tuple[pd.DataFrame | bytes | None, Path | None]:
    """The sheet and its path. A CLS file stays text until the samples are known."""
    if samples is None or isinstance(samples, pd.DataFrame):
        return samples, None
    path = _existing(samples)
    with about(path):
        text = sheet_text(path, ids, of_samples=True)
        if is_cls(text):
            return text, path
        sheet = geo_sheet(text) if is_geo(path) else parse_sheet(text)
        return sheet, path


def _names_in(path: Path, format: str | Method | None, options: dict[str, Any]) -> list[str]:
    """The samples' names, from a first reading without a sheet; none if that fails."""
    with collecting(), suppress(InputError):
        step = _reader_step(path, format, options)
        adata = _call(step, path, None, backed=True)
        # A table may have its samples in the rows, which only the sheet will show.
        may_be_rows = step.method is TABLE and adata.n_vars < adata.n_obs
        return [*adata.obs_names, *(adata.var_names if may_be_rows else ())]
    return []


def _annotate(adata: AnnData, features: Any) -> None:
    """Join the features' annotation, from a DataFrame, a GTF or a table in a file."""
    if isinstance(features, pd.DataFrame):
        join_features(adata, features)
        return
    path = _existing(features)
    with about(path):
        if is_gtf(path):
            table = gtf_annotation(path, adata.var_names)
        else:
            table = parse_sheet(soft_table(sheet_text(path, adata.var_names.tolist, of_samples=False)))
        join_features(adata, table, text=True)
    note(f"The features' annotation came from {path.name}.")


def _recognize(path: Path, options: Collection[str]) -> Method:
    """The reader for a path. One from another package goes before the built-in ones."""
    others = [entry for entry in registry().of_kind("reader") if entry.item not in BUILT_IN and _claims(entry, path)]
    if len(others) > 1:
        names = listing(f"{entry.package}:{entry.item.name}" for entry in others)
        raise InputError(f"the readers {names} all recognise it. Choose one with format=.", reader_options=["format"])
    found = others[0].item if others else _built_in_reader(path, options)
    assert isinstance(found, Method)
    return found


def _built_in_reader(path: Path, options: Collection[str]) -> Method:
    """The first that recognises a path. Options that only a plain table has ask for a program's table as one."""
    refuse_by_content(path)
    found = next(reader for reader in BUILT_IN if reader.recognizes and reader.recognizes(path))
    foreign = set(options) - set(found.options)
    if foreign and found in PROGRAMS_OUTPUT and path.is_file() and set(options) <= set(TABLE.options):
        note(
            f"The file was read as a plain table because of {listing(sorted(foreign))}. "
            f"Without that, the reader {found.name!r} chooses its columns and rows.",
            warning=True,
        )
        return TABLE
    return found


def _claims(entry: Entry, path: Path) -> bool:
    """Whether another package's reader recognises a path. One that fails must not keep the others from reading."""
    recognizes = getattr(entry.item, "recognizes", None)
    try:
        return recognizes is not None and bool(recognizes(path))
    except Exception as error:
        note(
            f"The {entry.item} of the package {entry.package!r} failed to look at the file, and was passed over: "
            f"{type(error).__name__}: {error}",
            warning=True,
        )
        return False


def _call(step: Call, path: Path, sheet: pd.DataFrame | None, backed: bool) -> AnnData:
    """Call a reader, with `samples` and `backed` if it takes them. Its warnings become notes."""
    if backed and "backed" not in step.method.options:
        note("The file was read whole, since its format cannot stay on disk.")
    offered = {"samples": sheet, "backed": backed}
    taken = {name: value for name, value in offered.items() if name in step.method.options}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TransposableWarning)
        warnings.filterwarnings("ignore", REPEATED_NAMES)
        adata = step.run(path, options={**step.options, **taken})
    for each in caught:
        if issubclass(each.category, TransposableWarning):
            note(str(each.message), warning=True)
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    if not isinstance(adata, AnnData):
        raise PluginError(f"The {step} returned a {type(adata).__name__}, and an AnnData is needed.")
    return adata
