"""The transcripts and genes in a GTF or GFF3 annotation."""

import re
from pathlib import Path

import pandas as pd

from transposable_core.errors import InputError
from transposable_core.io.notes import parsing
from transposable_core.io.text.signatures import first_ascii, has_suffix, open_unpacked

_N_FIELDS = 9
_OPENING_BYTES = 8192
_ROW = re.compile(rb"^([^\t\n]+\t){3}\d+\t\d+\t[^\t\n]+\t[-+.?]\t[^\t\n]+\t.*(gene_id|ID=)", re.M)

# GTF writes `gene_id "A";` and GFF3 writes `gene_id=A;`. The other attributes are not read.
_ATTRIBUTE = re.compile(
    r"(?:^|;)\s*(transcript_id|gene_id|gene_name|gene_type|gene_biotype|biotype|ID|Parent|Name)"
    r'(?: +|=)(?:"([^"]*)"|([^;]*))'
)
_TRANSCRIPT_ID = re.compile(r'transcript_id[ =]"?([^";]*)')
# In a GFF3, whatever has a parent is a transcript unless it is a part of one: its type may be `V_gene_segment`.
_PART = re.compile(r"exon|intron|CDS|.*UTR|.*codon.*|protein|polypeptide|.*site", re.I)
_COPY = re.compile(r"-\d+$")


def is_gtf(path: Path) -> bool:
    """Whether a file is a GTF or a GFF3."""
    return has_suffix(path, ".gtf", ".gff", ".gff3") or _ROW.search(first_ascii(path, _OPENING_BYTES)) is not None


def read_gtf(path: Path) -> pd.DataFrame:
    """A row for each transcript: `transcript_id`, `gene_id`, and `gene_name` and `gene_type` where given."""
    genes: dict[str, dict[str, str]] = {}
    transcripts: list[dict[str, str]] = []
    previous = None
    # Line by line, since a mammal's annotation unpacks to more than a gigabyte.
    with open_unpacked(path) as file, parsing("a GTF file"):
        for number, raw in enumerate(file, 1):
            line = raw.decode("utf-8-sig" if number == 1 else "utf-8", "replace").strip()
            if line.startswith("##FASTA"):
                break
            if not line or line.startswith(("#", "track ", "browser ")):
                continue
            fields = line.split("\t")
            if len(fields) < _N_FIELDS:
                raise InputError(
                    f"line {number} has {len(fields)} of a GTF's {_N_FIELDS} fields. "
                    "If the file is cut short, download it again."
                )
            _, _, kind, *_, attributes = fields[:_N_FIELDS]
            # Most lines are further exons of the transcript above, and need no closer look.
            named = _TRANSCRIPT_ID.search(attributes)
            if named and named[1] == previous:
                continue
            is_gff_part = _PART.fullmatch(kind) and not (named and "gene_id" in attributes)
            if is_gff_part:
                continue
            found = {name: quoted or plain.strip() for name, quoted, plain in _ATTRIBUTE.findall(attributes)}
            if kind != "gene" and ("Parent" in found or (found.get("transcript_id") and "gene_id" in found)):
                transcripts.append(found)
                previous = named and named[1]
            elif "ID" in found:
                genes[found["ID"]] = found
    rows = {}
    for each in transcripts:
        ids = (each.get("transcript_id") or each.get("ID"), _gene_of(each, genes))
        if all(ids):
            rows[ids] = _describe(each, genes.get(each.get("Parent", ""), {}))
    if not rows:
        raise InputError("no line has both a transcript_id and a gene_id. Give a table of transcripts and genes.")
    headings = ["transcript_id", "gene_id", "gene_name", "gene_type"]
    table = pd.DataFrame([(*ids, *described) for ids, described in rows.items()], columns=headings, dtype=object)
    return table.loc[:, (table != "").any()]


def gtf_annotation(path: Path, features: pd.Index) -> pd.DataFrame:
    """What a GTF says of each transcript if the features are those, and otherwise of each gene."""
    table = read_gtf(path)
    if features.isin(table["transcript_id"]).sum() > features.isin(table["gene_id"]).sum():
        key = "transcript_id"
    else:
        key = "gene_id"
        table = table.drop(columns="transcript_id")
    return table.drop_duplicates(key).set_index(key).rename_axis(None)


def _describe(attributes: dict[str, str], gene: dict[str, str]) -> tuple[str, str]:
    """A gene's symbol and type: from a transcript's line as in a GTF, or from the gene's own as in a GFF3."""
    name = attributes.get("gene_name") or gene.get("gene_name") or gene.get("Name", "")
    kinds = [each.get(key) for each in (attributes, gene) for key in ("gene_type", "gene_biotype")]
    return name, next(filter(None, kinds), gene.get("biotype", ""))


def _gene_of(attributes: dict[str, str], genes: dict[str, dict[str, str]]) -> str:
    """A transcript's gene. In plain GFF3 that is its parent."""
    if gene_id := attributes.get("gene_id"):
        return gene_id
    parent = attributes.get("Parent", "")
    # RefSeq gives a gene's copy on another chromosome, or on a patch, the same name and an ID that ends in -2.
    first = _COPY.sub("", parent)
    is_copy = first in genes and genes[first].get("Name", first) == genes.get(parent, {}).get("Name")
    return (first if is_copy else parent).removeprefix("gene:")
