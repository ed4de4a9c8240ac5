"""Name the formats that users bring and that no reader takes, each with a way to one that is read."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from transposable_core.errors import InputError
from transposable_core.io.text.signatures import first_bytes

_AS_TABLE = "and save the values as a .csv"


@dataclass(frozen=True)
class _Format:
    """A format, by the `endings` of its files' names and by a pattern for their first bytes, where that is certain."""

    title: str
    endings: str
    way_out: str
    opening: bytes = rb"(?!)"


_FORMATS = (
    _Format("MuData", "h5mu", "Save one modality: mudata.read_h5ad(path, 'rna').write_h5ad('rna.h5ad').", b"MuData "),
    _Format("loom", "loom", "Convert it: anndata.io.read_loom(path).write_h5ad('cells.h5ad')."),
    _Format("h5Seurat", "h5seurat", "In R, load it with SeuratDisk::LoadH5Seurat() and save it with saveRDS()."),
    _Format("R's qs", "qs qs2", "In R, load it and save it with saveRDS()."),
    _Format("GCTX", "gctx", "Convert it to GCT with cmapPy's gctx2gct."),
    _Format("BIOM", "biom", "Convert it with `biom convert --to-tsv`.", rb'\s*\{.*"Biological Observation Matrix'),
    _Format("Parquet", "parquet", "Convert it: pandas.read_parquet(path).to_csv('values.csv').", b"PAR1\x15"),
    _Format("Feather", "feather arrow", "Convert it: pandas.read_feather(path).to_csv('values.csv').", b"ARROW1\0"),
    _Format("NumPy or pickle", "npy npz pkl pickle", f"Load it in Python, {_AS_TABLE} with their names.", b"\x93NUMPY"),
    _Format(
        "MATLAB, SAS, SPSS or Stata", "mat sas7bdat sav dta", f"Open it there, {_AS_TABLE}.", rb"MATLAB \d\.\d MAT"
    ),
    _Format(
        "Affymetrix CEL", "cel", "In R, summarise them with oligo::rma() and save that with saveRDS().", rb"\[CEL\]"
    ),
    _Format("Illumina IDAT", "idat", f"Process them with minfi, sesame or GenomeStudio, {_AS_TABLE}.", b"IDAT[\1\3]\0"),
    _Format("GenePix GPR", "gpr", f"In R, read and normalise them with limma, {_AS_TABLE}.", rb"ATF\s+1"),
    _Format(
        "NanoString RCC",
        "rcc",
        "Export the counts of all samples as one table, from nSolver or with the R package NanoTube.",
        rb"<Header>,*\s+FileVersion",
    ),
    _Format(
        "SOFT without a GDS",
        "soft",
        "Download the series matrix of that accession. A platform's file has no values, and goes to features=.",
        rb"(?!.*\^DATASET)\^(DATABASE|SERIES|SAMPLE) = ",
    ),
    _Format(
        "mzTab", "mztab", "Keep its PRH and PRT lines (or SMH and SML), and save those as a table.", rb"(COM\t.*)?MTD\t"
    ),
    _Format("raw spectra", "raw mzml mzxml wiff mgf", "Quantify them first, as with MaxQuant, FragPipe or DIA-NN."),
    _Format(
        "sequencing reads", "fastq fq bam sam cram", "Count them first, as with salmon or featureCounts.", b"BAM\1"
    ),
    _Format("VCF", "vcf", "It holds variants. Give a table of features by samples.", b"##fileformat=VCF"),
    _Format("an archive", "tar tgz zip 7z rar", "Unpack it, and name the file or the folder.", rb".{257}ustar[\0 ]"),
)


def refuse_by_content(path: Path) -> None:
    """Refuse a file whose first bytes leave no doubt of its format, before it can be mistaken for a table."""
    start = first_bytes(path)
    if found := next((each for each in _FORMATS if re.match(each.opening, start, re.S)), None):
        raise _refusal("its format is", found)


def refuse_by_name(path: Path) -> None:
    """After a reader has failed, refuse a file with the ending of such a format, or a folder with mostly those."""
    files = list(path.iterdir()) if path.is_dir() else [path]
    endings = Counter(Path(file.name.lower().removesuffix(".gz")).suffix[1:] for file in files)
    for each in _FORMATS:
        if 2 * sum(endings[ending] for ending in each.endings.split()) > len(files):
            raise _refusal("its files are" if path.is_dir() else "by its name, its format is", each)


def _refusal(start: str, found: _Format) -> InputError:
    return InputError(f"{start} {found.title}, which transposable does not read. {found.way_out}")
