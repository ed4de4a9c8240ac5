"""Column names that say what a column holds."""

import re

_ID = re.compile(
    r"(sample|array|library|cell|run|file|gene|probe|probeset|feature|transcript|protein|ensembl|target|tracking|otu)?"
    r"s?(id|name|symbol)?s?|idref|rownames|barcode|(geo)?accession"
)
_ANNOTATION = re.compile(
    r"(gene|transcript|tx|exon|feature|effective|eff|probe|protein|sequence|hgnc|ncbi)?"
    r"(length|len|width|start|end|stop|strand|id|symbol|name|description|biotype|type)(bp|position|pos)?"
    r"|(entrez|ensembl|ncbi|hgnc|refseq|uniprot|tax)(gene)?(id|acc)?|chr|chrom|chromosome(name)?|accession|seqnames|pos|position"
    r"|(percent|percentage|pct)?(gene)?gc(content|percent|pct)|gc|gweight|basemean|aveexpr|logcpm|lfcse"
    r"|log2?(fc|foldchange)|(adj|detection)?[pq]val(ue)?|padj|fdr|total|mean|average|gene|probe|transcript"
)
_LABELS = re.compile(
    r"(sample|cell)?(group|class|label|condition|treatment|batch|type|genotype|phenotype|tissue|status|diagnosis"
    r"|sex|gender|donor|patient|subject|dose|time(point)?|replicate)s?"
)
_TOTAL = re.compile(
    r"((grand|sub|col|column|sample)[\W_]?)?totals?([\W_]?(counts?|reads|umis?))?:?"
    r"|col(umn)?[\W_]?sums?|lib(rary)?[\W_]?sizes?",
    re.I,
)
_TOTAL_ROW = re.compile(rf"\n(?:{_TOTAL.pattern})\t".encode(), re.I)


def _letters(name: object) -> str:
    return re.sub(r"[\W_]", "", str(name).lower())


def names_ids(name: object) -> bool:
    """Whether a heading is blank, or one that stands over IDs, such as `gene` or `Sample ID`."""
    letters = _letters(name)
    # Every part of the pattern is optional, so it also matches the plural's "s" alone.
    return _ID.fullmatch(letters) is not None and letters != "s"


def names_annotation(name: object) -> bool:
    """Whether a heading describes features, as `Length` does, though its cells may be numbers."""
    return _ANNOTATION.fullmatch(_letters(name)) is not None


def names_labels(name: object) -> bool:
    """Whether a heading is one that stands over the samples' labels, such as `group` or `batch`."""
    return _LABELS.fullmatch(_letters(name)) is not None


def names_total(name: str) -> bool:
    """Whether a name can only be that of a total."""
    return _TOTAL.fullmatch(name) is not None


def has_total_row(text: bytes) -> bool:
    """Whether any line after the first, in a text with tabs, starts with the name of a total."""
    return _TOTAL_ROW.search(text) is not None
