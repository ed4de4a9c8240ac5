"""The map from transcripts to genes: read it from a table or a GTF, and look transcripts up in it."""

import os
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from transposable_core.errors import InputError, counted, listing
from transposable_core.io.formats.gtf import is_gtf, read_gtf
from transposable_core.io.formats.headers import find_header
from transposable_core.io.metadata.ids import labels_of
from transposable_core.io.metadata.sheets import parse_sheet
from transposable_core.io.notes import collecting, note
from transposable_core.io.text.columns import typed_table
from transposable_core.io.text.fields import SHOWN_CELL
from transposable_core.io.text.layout import find_sheet_layout
from transposable_core.io.text.quantities import heading_key
from transposable_core.io.text.signatures import first_ascii
from transposable_core.io.text.source import load_text

_TRANSCRIPT_HEADING = re.compile(r"(ensembl )?(transcript|tx|target|isoform|enst)s?( stable)? ?(id|name)?( version)?")
_GENE_ID_HEADING = re.compile(r"(ensembl |ens )?(gene|ensg)s?( stable)? ?(id)?( version)?")
_GENE_HEADING = re.compile(r".*(gene|symbol).*")

_VERSION = re.compile(r"\.\d+$")
_ACCESSION = re.compile(r"ENS[A-Z]*\d{6,}|[NX][MR]_\d+")
_NO_GENE = ("", "NA")


@dataclass(frozen=True)
class GeneMap:
    """Where the data's transcripts belong.

    Attributes:
        genes: Each transcript's gene, in the data's order; blank where the map has none.
        annotation: What else the map says of each gene, such as its symbol.
    """

    genes: pd.Index
    annotation: pd.DataFrame


def is_gene_map(source: Any) -> bool:
    """Whether a table of annotation maps transcripts to genes, as far as its first row shows."""
    if isinstance(source, pd.DataFrame):
        return _names_both([heading_key(str(name)) for name in (*source.index.names, *source.columns)])
    if not isinstance(source, str | os.PathLike):
        return False
    path = Path(source).expanduser()
    start = first_ascii(path)
    first_line = start.partition(b"\n")[0]
    return is_gtf(path) or bool(find_header(start, _names_both) or find_header(first_line, _holds_ids))


def _names_both(headings: list[str]) -> bool:
    """Whether some heading is that of transcripts, and some heading that of genes."""
    return any(map(_TRANSCRIPT_HEADING.fullmatch, headings)) and any(map(_GENE_HEADING.fullmatch, headings))


def _holds_ids(cells: Sequence[str]) -> bool:
    """Whether a first row is no header: IDs have digits, and headings seldom do."""
    return len(cells) > 1 and all(re.search(r"\d", cell) for cell in cells[:2])


def load_gene_map(source: Any, transcripts: pd.Index) -> GeneMap:
    """Look up each of the data's transcripts in a file, a DataFrame, a Series or a dict."""
    if not isinstance(source, str | os.PathLike):
        return _look_up(_table_in_memory(source), transcripts)
    path = Path(source).expanduser()
    try:
        table = read_gtf(path) if is_gtf(path) else _table_in_file(path, transcripts)
        return _look_up(table, transcripts)
    except OSError as error:
        raise InputError(f"its map of genes, {path}, cannot be opened: {error.strerror or error}.") from error
    except InputError as error:
        raise InputError(f"in its map of genes, {path}, {error}") from error


def _table_in_memory(source: Any) -> pd.DataFrame:
    """A DataFrame, Series or dict as a table of text, with any names in its index as a column."""
    if isinstance(source, Mapping | pd.Series):
        source = pd.Series(source).rename("gene_id").rename_axis("transcript_id").to_frame()
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"tx2gene= takes a file, a DataFrame or a dict, or False to keep transcripts, not {source!r}.")
    if not pd.api.types.is_integer_dtype(source.index) and source.index.name not in source.columns:
        source = source.reset_index()
    return pd.DataFrame({str(heading): labels_of(cells.tolist()) for heading, cells in source.items()}, dtype=object)


def _table_in_file(path: Path, transcripts: pd.Index) -> pd.DataFrame:
    """The map as text. Many have no header, and then the first row is a transcript like the others."""
    text = load_text(path)
    with collecting():  # The doubts that are raised about a sample sheet do not apply here.
        table = parse_sheet(text)
        first_row = find_sheet_layout(text).names[: table.shape[1]]
    known = {_unversioned(name) for name in transcripts}
    if _holds_ids(first_row) or known.intersection(map(_unversioned, first_row)):
        headings = [f"column_{position + 1}" for position in range(table.shape[1])]
        return pd.DataFrame([first_row, *table.to_numpy().tolist()], columns=headings, dtype=object)
    return table


def _look_up(table: pd.DataFrame, transcripts: pd.Index) -> GeneMap:
    """Find the map's two columns, and the gene of each transcript."""
    if table.shape[1] < 2:
        raise InputError("there is one column only. A map needs one of transcripts and one of genes.")
    transcript_column = _transcript_column(table, transcripts)
    gene_column = _gene_column(table, transcript_column)
    table = table[~table[gene_column].isin(_NO_GENE)]
    pairs = table.drop_duplicates([transcript_column, gene_column])
    spelt = _spellings(transcripts, pairs[transcript_column].tolist())
    pairs = pairs[pairs[transcript_column].isin(list(spelt.values()))]
    if not len(pairs):
        raise InputError(f"no transcript of the data has a gene under {gene_column!r}. Fill that column in.")
    if len(repeated := pairs.loc[pairs[transcript_column].duplicated(), transcript_column]):
        raise InputError(f"there is more than one gene for {listing(repeated.unique(), 4)}. Keep one row for each.")
    gene_of = dict(zip(pairs[transcript_column], pairs[gene_column], strict=True))
    genes = pd.Index([gene_of.get(spelt.get(name), "") for name in transcripts], dtype=object)
    return GeneMap(genes, _gene_annotation(table.drop(columns=transcript_column), gene_column))


def _gene_annotation(table: pd.DataFrame, gene_column: str) -> pd.DataFrame:
    """A row for each gene, with the columns of a map that describe genes and not transcripts."""
    by_gene = table.groupby(gene_column, sort=False)
    is_constant = by_gene.nunique().max() <= 1
    kept = [name for name in is_constant.index[is_constant] if name and not re.match("transcript|tx", name, re.I)]
    return typed_table(by_gene[kept].first().rename_axis(None))


def _transcript_column(table: pd.DataFrame, transcripts: pd.Index) -> str:
    """The column that holds most of the data's transcripts; of two that do, the one that spells them alike."""
    exact = set(transcripts)
    loose = {_unversioned(name) for name in exact}

    def matches(heading: str) -> tuple[int, int]:
        cells = set(table[heading])
        return len(loose.intersection(map(_unversioned, cells))), len(exact & cells)

    found = {heading: matches(heading) for heading in table.columns}
    best = max(found, key=found.__getitem__)
    if not any(found[best]):
        raise InputError(
            f"none of the data's transcripts is listed. The data has {listing(transcripts[:2])}, and the map's first "
            f"row is {listing(table.iloc[0] if len(table) else [], 4)}. "
            "Give the map or the GTF of the annotation that the reads were quantified against."
        )
    return best


def _gene_column(table: pd.DataFrame, transcript_column: str) -> str:
    """The column of gene IDs, or else of gene names, or else the first that could hold either."""
    others = [heading for heading in table.columns if heading and heading != transcript_column]
    for pattern in (_GENE_ID_HEADING, _GENE_HEADING):
        if named := [heading for heading in others if pattern.fullmatch(heading_key(heading))]:
            return named[0]
    if not others:
        raise InputError("no column holds genes. Add one with the heading gene_id.")
    if len(others) > 1:
        note(f"The map's genes were taken from {others[0]!r}. To use another column, give it the heading gene_id.")
    return others[0]


def _before_bar(name: str) -> str:
    """GENCODE puts the gene and more after a bar, and Ensembl's GFF3 puts the kind before a colon."""
    return name.partition("|")[0].removeprefix("transcript:")


def _unversioned(name: str) -> str:
    return _VERSION.sub("", _before_bar(name))


_LOOSER: dict[str, Callable[[str], str]] = {
    "by the ID before the first bar": _before_bar,
    "without the version": _unversioned,
}


def _spellings(transcripts: pd.Index, listed: list[str]) -> dict[str, str]:
    """The map's spelling of each transcript that it has, where there is one candidate on either side."""
    ours = set(transcripts)
    spelt = {name: name for name in ours.intersection(listed)}
    for how, key in _LOOSER.items():
        if len(spelt) == len(ours):
            break
        candidates = _by_sole_key(listed, key)
        found = {
            name: candidates[its_key]
            for its_key, name in _by_sole_key(transcripts.tolist(), key).items()
            if name not in spelt and its_key in candidates and _may_be_one(name, candidates[its_key])
        }
        if found:
            name, spelling = next(iter(found.items()))
            example = f"{name[:SHOWN_CELL]!r} is {spelling[:SHOWN_CELL]!r}"
            note(f"{counted(len(found), 'transcript')} matched the map {how}, as {example}.")
        spelt |= found
    return spelt


def _by_sole_key(names: list[str], key: Callable[[str], str]) -> dict[str, str]:
    """Each name under its key, but for those that share one."""
    keys = {name: key(name) for name in names}
    times_used = Counter(keys.values())
    return {its_key: name for name, its_key in keys.items() if times_used[its_key] == 1}


def _may_be_one(first: str, second: str) -> bool:
    """Whether two names are one transcript's. `.1` and `.2` are versions of an accession, but not of `Y74C9A`."""
    versions = {found[0] for name in (first, second) if (found := _VERSION.search(_before_bar(name)))}
    return len(versions) < 2 or _ACCESSION.fullmatch(_unversioned(first)) is not None
