"""The readers of the quantifiers' folders, as users see them."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from transposable_core.contracts.method import Method, method
from transposable_core.io.formats.quantifiers.programs import KALLISTO, RSEM_GENES, SALMON, Program, reader_for

if TYPE_CHECKING:
    import pandas as pd
    from anndata import AnnData

_TXIMPORT = "Soneson, Love and Robinson (2015), F1000Research 4:1521"

_ESTIMATES_OPTIONS = """
Args:
    samples: The sample sheet. Only the samples that it lists are read.
    tx2gene: The map by which transcripts are summed to genes: a table, a GTF, a DataFrame or a dict.
        False keeps the transcripts where the files name their genes, as RSEM's do.
    counts_from_abundance: As in tximport: `lengthScaledTPM`, `scaledTPM`, or `no` for the plain counts.
        By default the first where transcripts are summed, and `no` otherwise.
"""


def _claims(reader: str) -> Callable[[Path], bool]:
    return lambda path: reader_for(path) == reader


def _estimates_reader(program: Program, summary: str) -> Method:
    """The three programs that estimate transcripts' counts take the same options."""

    def read(
        path: Path,
        *,
        samples: pd.DataFrame | None = None,
        tx2gene: Any = None,
        counts_from_abundance: str | None = None,
    ) -> AnnData:
        from transposable_core.io.formats.quantifiers.transcripts import read_estimates

        return read_estimates(path, program, samples, tx2gene, counts_from_abundance)

    read.__doc__ = f"{summary}\n{_ESTIMATES_OPTIONS}"
    return method("reader", program.reader, reference=_TXIMPORT, recognizes=_claims(program.reader))(read)


@method("reader", "star", recognizes=_claims("star"))
def _star(path: Path, *, samples: pd.DataFrame | None = None, strand: str | None = None) -> AnnData:
    """A folder of STAR's ReadsPerGene.out.tab files, one for each sample.

    Args:
        samples: The sample sheet. Only the samples that it lists are read.
        strand: The column to read: `unstranded`, `forward` or `reverse`. By default the counts decide.
    """
    from transposable_core.io.formats.quantifiers.star import read_star

    return read_star(path, samples, strand)


# It is asked last and takes any folder, so that it can say what a folder should hold.
@method("reader", "htseq", recognizes=Path.is_dir)
def _htseq(path: Path, *, samples: pd.DataFrame | None = None, quantity: str | None = None) -> AnnData:
    """A folder of htseq-count files or of plain tables of counts, one for each sample.

    Args:
        samples: The sample sheet. Only the samples that it lists are read.
        quantity: The column to read, where each table has several of numbers; by default the counts.
    """
    from transposable_core.io.formats.quantifiers.htseq import read_htseq

    return read_htseq(path, samples, quantity)


READERS = (
    _estimates_reader(SALMON, "A folder of salmon's quant.sf files, one for each sample."),
    _estimates_reader(KALLISTO, "A folder of kallisto's abundance.tsv or .h5 files, one for each sample."),
    _estimates_reader(RSEM_GENES, "A folder of RSEM's genes.results or isoforms.results files, one for each sample."),
    _star,
    _htseq,
)
