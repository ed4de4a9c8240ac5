"""What each quantifier's files look like, and where they are in a folder."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from transposable_core.io.formats.headers import find_header
from transposable_core.io.text.signatures import first_ascii

_DEEPEST = 4
"""The most levels that are searched: a folder's own files are the first, and `run/sample/salmon/` the fourth."""

HIDDEN = (".", "__MACOSX")
"""How the names of files and folders start that an operating system leaves, and that are never a sample's."""

_OPENING_BYTES = 2048
_LARGEST_HTSEQ_BYTES = 100_000_000

_PACKED = re.compile(r"\.(gz|bz2|xz)$", re.I)
_NEVER_A_SAMPLE = re.compile(
    r".*(\.(bam|bai|cram|sam|fastq|fq|fasta|fa|gtf|gff3?|bed|bw|json|html|pdf|png|zip)(\.gz)?|\.bak|\.orig|~)"
    r"|bs_abundance_\d+\.tsv(\.gz)?",  # kallisto's bootstraps, which look just like its estimates
    re.I,
)
_STAR_SUMMARY = re.compile(rb'(^|[\r\n])"?N_noFeature"?([\t,; ]+[^\s,;]+){3}[\t,; ]*[\r\n]')
_HTSEQ_SUMMARY = re.compile(rb'[\r\n]"?(__)?no_feature"?[\t,; ]')
_COUNT_ROW = re.compile(rb'([^\t,; ]+)[\t,; ](.*[\t,; ])?"?\d[\d.eE+]*"?[\t,; ]*')


@dataclass(frozen=True)
class Program:
    """One kind of file.

    Attributes:
        reader: The name of the reader that takes it.
        title: What messages call it.
        ending: A pattern for how the program itself ends the file's name.
        headings: The columns that mark its header, as `heading_key` spells them.
    """

    reader: str
    title: str
    ending: str = ""
    headings: tuple[str, ...] = ()

    def fits(self, headings: list[str]) -> bool:
        """Whether a row is this program's header."""
        return bool(self.headings) and set(self.headings) <= set(headings)

    def stem(self, path: Path) -> str | None:
        """A file's name without this program's ending; None if it does not end so."""
        found = re.fullmatch(rf"(.*?)[._-]?(?:{self.ending})", unpacked_name(path), re.I)
        return found[1] if found and self.ending else None


HTSEQ = Program("htseq", "HTSeq")
SALMON = Program("salmon", "salmon", r"(quant(\.genes)?)?\.sf", ("name", "effectivelength", "tpm", "numreads"))
KALLISTO = Program("kallisto", "kallisto", r"abundance\.(tsv|h5)", ("target id", "eff length", "est counts", "tpm"))
RSEM_GENES = Program(
    "rsem", "RSEM", r"genes\.results", ("gene id", "transcript id s", "effective length", "expected count", "tpm")
)
RSEM_ISOFORMS = Program(
    "rsem", "RSEM", r"isoforms\.results", ("transcript id", "gene id", "effective length", "expected count", "tpm")
)
STAR = Program(
    "star", "STAR", r"ReadsPerGene\.out\.tab", ("gene id", "unstranded", "stranded first", "stranded second")
)

PROGRAMS = (HTSEQ, SALMON, KALLISTO, RSEM_GENES, RSEM_ISOFORMS, STAR)
"""Where a folder holds the files of several, the first is read."""


def unpacked_name(file: Path) -> str:
    """A file's name without the ending that compression gave it."""
    return _PACKED.sub("", file.name)


def reader_for(path: Path) -> str | None:
    """The name of the reader for a folder of quantifications, or for one sample's file."""
    if not path.is_dir():
        # A table of several samples may have a quantifier's summary rows too, so those alone do not decide.
        program = _by_header(first_ascii(path, _OPENING_BYTES)) or _by_name(path)
        return program.reader if program else None
    for files in levels_of(path):
        found = {program_of(file) for file in files}
        if readers := [program.reader for program in PROGRAMS if program in found]:
            return readers[0]
    return None


def levels_of(folder: Path) -> Iterator[list[Path]]:
    """The files that could be a sample's: those in the folder, then those in its subfolders, and so on."""
    folders = [folder]
    for _ in range(_DEEPEST):
        entries = [entry for each in folders for entry in _visible(each, required=each == folder)]
        yield [entry for entry in entries if not entry.is_dir() and not _NEVER_A_SAMPLE.fullmatch(entry.name)]
        folders = [entry for entry in entries if entry.is_dir()]


def _visible(folder: Path, *, required: bool) -> list[Path]:
    try:
        return sorted(entry for entry in folder.iterdir() if not entry.name.startswith(HIDDEN))
    except PermissionError:
        if required:
            raise
        return []  # Such a subfolder is later named among those without a sample's file.


def program_of(path: Path) -> Program | None:
    """The program that wrote a file: by its content, or else by its name, so that a damaged one is noticed."""
    if not path.is_file():
        return _by_name(path)
    status = path.stat()
    return _by_content(path.absolute(), status.st_size, status.st_ctime_ns) or _by_name(path)


# Each reader asks in turn. The time of the last change is an argument so that a changed file is opened again.
@lru_cache(maxsize=20_000)
def _by_content(path: Path, size: int, changed: int) -> Program | None:
    start = first_ascii(path, _OPENING_BYTES)
    if program := _by_header(start):
        return program
    if _STAR_SUMMARY.search(start) and start.lstrip(b'"').startswith(b"N_"):
        return STAR
    # HTSeq's mark is at the end, so only what starts as a table of counts is read that far.
    if size < _LARGEST_HTSEQ_BYTES and counted_features(start):
        return HTSEQ if _HTSEQ_SUMMARY.search(first_ascii(path, _LARGEST_HTSEQ_BYTES)) else None
    return None


def _by_header(start: bytes) -> Program | None:
    # Most files lack these words, and are spared the search for a header.
    if not re.search(rb"tpm|unstranded", start, re.I):
        return None
    return next((program for program in PROGRAMS if find_header(start, program.fits)), None)


def _by_name(path: Path) -> Program | None:
    # Tables of microbes are also called `otu_abundance.tsv`, so kallisto's name must stand alone to count.
    named = [program for program in PROGRAMS if program.stem(path) is not None]
    return next((program for program in named if program is not KALLISTO or not program.stem(path)), None)


def counted_features(start: bytes) -> list[bytes]:
    """The names in the opening of a file, if most of its lines are a distinct name and a count."""
    lines = [line for line in start.splitlines() if line.strip(b"\t,; ")]
    names = [row[1] for line in lines if (row := _COUNT_ROW.fullmatch(line))]
    return names if 2 * len(set(names)) >= len(lines) else []
