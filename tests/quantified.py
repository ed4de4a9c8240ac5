"""Small files as the quantifiers write them."""

import gzip
from pathlib import Path

import pandas as pd

PEERS = Path(__file__).parent / "peers"
TRANSCRIPTS = pd.read_csv(PEERS / "tximport_transcripts.csv")
SAMPLES = ["a1", "a2", "b1", "b2"]
GENE_MAP = TRANSCRIPTS[["name", "gene"]].drop_duplicates().set_axis(["TXNAME", "GENEID"], axis=1)

# For each kind of file, its usual place and its headings over the columns of TRANSCRIPTS.
LAYOUTS = {
    "salmon": (
        "{}/quant.sf",
        {"Name": "name", "Length": "size", "EffectiveLength": "effective", "TPM": "tpm", "NumReads": "counts"},
    ),
    "kallisto": (
        "{}/abundance.tsv",
        {"target_id": "name", "length": "size", "eff_length": "effective", "est_counts": "counts", "tpm": "tpm"},
    ),
    "isoforms": (
        "{}.isoforms.results",
        {
            "transcript_id": "name",
            "gene_id": "gene",
            "length": "size",
            "effective_length": "effective",
            "expected_count": "counts",
            "TPM": "tpm",
        },
    ),
    "genes": (
        "{}.genes.results",
        {
            "gene_id": "name",
            "transcript_id(s)": "gene",
            "length": "size",
            "effective_length": "effective",
            "expected_count": "counts",
            "TPM": "tpm",
        },
    ),
}


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(text.encode()) if path.suffix == ".gz" else text.encode())
    return path


def estimates(folder, kind="salmon", place=None, samples=SAMPLES, rename=str):
    usual_place, headings = LAYOUTS[kind]
    for sample in samples:
        rows = TRANSCRIPTS[TRANSCRIPTS["sample"] == sample]
        rows = rows.assign(name=rows["name"].map(rename))
        table = pd.DataFrame({heading: rows[column] for heading, column in headings.items()})
        write(folder / (place or usual_place).format(sample), table.to_csv(sep="\t", index=False))
    return folder


def star(folder, forward_shares=(0.5, 0.5), place="s{}_ReadsPerGene.out.tab"):
    """Sample i has 1000 i reads of g1 and 200 of g2."""
    for number, share in enumerate(forward_shares, 1):
        lines = [f"N_{what}\t9000\t9000\t9000" for what in ("unmapped", "multimapping", "noFeature", "ambiguous")]
        for gene, reads in (("g1", 1000 * number), ("g2", 200)):
            lines.append(f"{gene}\t{reads}\t{round(share * reads)}\t{round((1 - share) * reads)}")
        write(folder / place.format(number), "\n".join(lines) + "\n")
    return folder


def htseq(folder, place="s{}.txt"):
    for number in (1, 2, 3):
        write(folder / place.format(number), f"g1\t{number}\ng2\t7\ng3\t0\n__no_feature\t9\n__ambiguous\t1\n")
    return folder


MAXQUANT = """\
Protein IDs|Majority protein IDs|Protein names|Gene names|Peptides|Peptides A-1|Peptides B 2|Intensity|Intensity A-1\
|Intensity B 2|iBAQ peptides|iBAQ|iBAQ A-1|iBAQ B 2|LFQ intensity A-1|LFQ intensity B 2|Only identified by site\
|Reverse|Potential contaminant|id|Evidence IDs
P1;P9|P1|5' nuclease|ONE|3|2|1|3000|1000|2000|10|300|100|200|1500|2500||||0|1;2
P2|P2|Second|TWO|1|0|1|4000|0|4000|10|400|0|400|0|4500||||1|3
REV__P3|REV__P3|||1|1|1|20|10|10|10|2|1|1|11|12||+||2|4
P4;CON__P4|P4;CON__P4|Keratin|KRT1|1|1|1|20|10|10|10|2|1|1|11|12|||+|3|5
P5|P5|Fifth|FIVE|1|1|1|20|10|10|10|2|1|1|11|12|+|||4|6
""".replace("|", "\t")

DIANN = r"""Protein.Group,Protein.Names,Genes,First.Protein.Description,N.Sequences,D:\raw\run_a.raw,/data/run.b.d
P1,ONE_HUMAN,ONE,First,3,1.5e+07,2500.5
P2;P3,TWO_HUMAN,TWO,,1,,0
Cont_P4,K1_HUMAN,KRT1,Keratin,9,100,200
P5,FIVE_HUMAN,FIVE,Fifth,2,300,
""".replace(",", "\t")
