"""Folders from salmon, kallisto, RSEM, STAR and HTSeq."""

import h5py
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import transposable_core as tx
from io_helpers import said, values_of
from quantified import GENE_MAP, PEERS, SAMPLES, TRANSCRIPTS, estimates, htseq, star, write
from transposable_core.cli import app
from transposable_core.io.formats.gtf import read_gtf
from transposable_core.report.paragraph import describe
from transposable_core.storage.record import stored_scale
from transposable_core.storage.store import Store

TXIMPORT = pd.read_csv(PEERS / "tximport_genes.csv", index_col=["what", "gene"])
# The map that tximport was given, which lacks two transcripts.
PARTIAL_MAP = GENE_MAP[~GENE_MAP["TXNAME"].str.contains(r"0007\.|0020\.")]
GENE_SUMS = TRANSCRIPTS.pivot_table("counts", "gene", "sample", aggfunc="sum")
COUNTS = TRANSCRIPTS.pivot_table("counts", "name", "sample", sort=False)
MAP_TEXT = GENE_MAP.to_csv(index=False)


def assert_holds(te, expected, layer=None):
    assert (list(te.row_data.index), list(te.col_data.index)) == (list(expected.index), list(expected.columns))
    np.testing.assert_allclose(te.adata.to_df(layer).T, expected, rtol=1e-9)


def sheet_of(ids):
    return pd.DataFrame({"sample": ids, "group": np.resize(["x", "y"], len(ids))})


def edit(path, change):
    path.write_text(change(path.read_text()))


@pytest.mark.filterwarnings("ignore:Left out for having no gene")
@pytest.mark.parametrize("kind", ["salmon", "kallisto", "isoforms"])
@pytest.mark.parametrize("correction", [None, "scaledTPM", "no"])
def test_gene_sums_match_tximport(tmp_path, kind, correction):
    te = tx.read(estimates(tmp_path, kind), tx2gene=PARTIAL_MAP, counts_from_abundance=correction)
    assert_holds(te, TXIMPORT.loc[correction or "lengthScaledTPM"])
    assert_holds(te, TXIMPORT.loc["tpm"], "tpm")
    assert_holds(te, TXIMPORT.loc["length"], "length")
    assert_holds(te, TXIMPORT.loc["no"], None if correction == "no" else "plain_counts")
    assert "no gene in the map: 2 transcripts" in said(te)
    assert stored_scale(te.adata, None)["kind"] == "estimated counts"


@pytest.mark.parametrize(
    "place", ["{}.sf", "{}_quant.sf.gz", "{}.tsv", "{}", "run/{}/salmon/quant.sf.gz", "{}/out.txt"]
)
def test_any_layout_among_other_files(tmp_path, place):
    estimates(tmp_path, place=place)
    for other in ("cmd_info.json", "run.log", ".hidden.sf", "a1.sf.bak"):
        write(tmp_path / other, "[info] 100\n")
    assert_holds(tx.read(tmp_path), COUNTS)


def test_second_copies_are_no_samples(tmp_path):
    for place in ("{}/quant.sf", "{}/quant.sf.gz", "{}/quant.genes.sf"):
        estimates(tmp_path, place=place)
    assert_holds(tx.read(tmp_path), COUNTS)


def test_files_beside_subfolders(tmp_path):
    estimates(estimates(tmp_path, samples=SAMPLES[:2]), place="{}.sf", samples=SAMPLES[2:])
    assert_holds(tx.read(tmp_path), COUNTS)
    estimates(tmp_path / "old")
    with pytest.warns(tx.TransposableWarning, match="another run.*old/a1/quant.sf"):
        assert_holds(tx.read(tmp_path), COUNTS)


def test_kallisto_h5_reads_as_its_table_does(tmp_path):
    for sample, rows in TRANSCRIPTS.groupby("sample"):
        (tmp_path / sample).mkdir()
        with h5py.File(tmp_path / sample / "abundance.h5", "w") as file:
            file["est_counts"] = rows["counts"].to_numpy()
            file["aux/eff_lengths"] = rows["effective"].to_numpy()
            file["aux/ids"] = np.array(rows["name"].tolist(), dtype="S")
    from_h5 = tx.read(tmp_path, tx2gene=GENE_MAP)
    np.testing.assert_allclose(
        values_of(from_h5), values_of(tx.read(estimates(tmp_path, "kallisto"), tx2gene=GENE_MAP))
    )


def test_rsem_genes_or_isoforms(tmp_path):
    estimates(tmp_path, "isoforms")
    assert_holds(tx.read(tmp_path), GENE_SUMS, "plain_counts")
    assert_holds(tx.read(tmp_path, tx2gene=False), COUNTS)
    estimates(tmp_path, "genes")
    assert_holds(tx.read(tmp_path), COUNTS)
    assert "files of genes were read" in said(tx.read(tmp_path))
    assert_holds(tx.read(tmp_path, counts_from_abundance="lengthScaledTPM"), GENE_SUMS, "plain_counts")


def gtf_text():
    lines = ["#!genome-build test"]
    for transcript, gene in GENE_MAP.to_numpy():
        lines.append(f'1\tt\tgene\t1\t9\t.\t+\t.\tgene_id "{gene}"; gene_name "N;{gene[-3]}";')
        attributes = f'gene_id "{gene}"; transcript_id "{transcript}"; gene_name "N;{gene[-3]}";'
        lines += [f"1\tt\texon\t{start}\t9\t.\t+\t.\t{attributes}" for start in (1, 5)]
    return "\n".join(lines) + "\n"


MAPS = {
    "map.csv": MAP_TEXT,
    "headerless.tsv.gz": GENE_MAP.to_csv(sep="\t", index=False, header=False),
    "from_r.csv": GENE_MAP.to_csv(),
    "biomart.txt": GENE_MAP.assign(n="N")[["n", "GENEID", "TXNAME"]].to_csv(
        sep="\t", index=False, header=["Gene name", "Gene stable ID", "Transcript stable ID"]
    ),
    "genes.gtf.gz": gtf_text(),
    "genes.gff3": "".join(
        f"1\tt\tmRNA\t1\t9\t.\t+\t.\tID=transcript:{name};Parent=gene:{gene}\n" for name, gene in GENE_MAP.to_numpy()
    ),
}


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize("argument", ["tx2gene", "features"])
def test_maps(tmp_path, name, argument):
    te = tx.read(estimates(tmp_path / "quants"), **{argument: write(tmp_path / name, MAPS[name])})
    assert_holds(te, GENE_SUMS, "plain_counts")


def test_a_gtf_names_the_genes_of_any_reader(tmp_path):
    gtf = write(tmp_path / "genes.gtf", gtf_text())
    table = write(tmp_path / "counts.csv", GENE_SUMS.to_csv())
    rsem = estimates(tmp_path / "rsem", "genes", rename=lambda name: name.replace("ENST", "ENSG")[:-1] + "1")
    for path in (estimates(tmp_path / "quants"), table, rsem):
        assert tx.read(path, features=gtf).row_data.loc["ENSG00000000003.1", "gene_name"] == "N;3"


@pytest.mark.parametrize(
    ("rename", "how"),
    [
        (lambda name: name.partition(".")[0], "without the version"),
        (lambda name: name + "0", "without the version"),
        (lambda name: f"{name}|ENSG1.1|-|NAME-201|1657|lncRNA|", "before the first bar"),
    ],
)
def test_versions_and_bars_are_matched_and_said(tmp_path, rename, how):
    te = tx.read(estimates(tmp_path, rename=rename), tx2gene=dict(GENE_MAP.to_numpy()))
    assert_holds(te, GENE_SUMS, "plain_counts")
    assert how in said(te)


def test_a_suffix_that_may_be_no_version_is_not_matched(tmp_path):
    rows = "".join(f"{name}\t9\t5\t10\t10\n" for name in ("T1.1", "Y74C9A.2", "T2"))
    write(tmp_path / "s.sf", "Name\tLength\tEffectiveLength\tTPM\tNumReads\n" + rows)
    with pytest.warns(tx.TransposableWarning, match="2 transcripts with 66.7% of the reads"):
        te = tx.read(tmp_path, tx2gene={"T1.1": "g1", "Y74C9A.3": "g2", "T2.1": "g3", "T2.2": "g4"})
    assert list(te.row_data.index) == ["g1"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("map.csv", "tx,gene\nother,g\n", "none of the data's transcripts"),
        ("map.csv", MAP_TEXT + f"{GENE_MAP.iloc[0, 0]},other\n", "more than one gene for 'ENST00000000020.3'"),
        ("map.csv", GENE_MAP["TXNAME"].to_csv(index=False), "one column"),
        ("map.csv", "", "empty"),
        ("map.gtf", gtf_text() + "1\tt\texon", "line 62 has 3"),
    ],
    ids=["other", "two genes", "one column", "empty", "cut"],
)
def test_unusable_maps_are_named(tmp_path, name, text, message):
    with pytest.raises(tx.InputError, match=f"{name}, .*{message}"):
        tx.read(estimates(tmp_path / "quants"), tx2gene=write(tmp_path / name, text))


def test_transcripts_in_another_order_are_aligned(tmp_path):
    header, *rows = (estimates(tmp_path) / "b1/quant.sf").read_text().splitlines()
    write(tmp_path / "b1/quant.sf", "\n".join([header, *rows[::-1]]) + "\n")
    assert_holds(tx.read(tmp_path), COUNTS)


DAMAGE = {
    "empty": (lambda text: "", "empty"),
    "cut in the header": (lambda text: text[:20], "no header of salmon"),
    "cut at a line": (lambda text: "".join(text.splitlines(True)[:9]), "cut short.* after 8 of 20"),
    "cut in a line": (lambda text: text[:-25], "cut short"),
    "word": (lambda text: text.replace("\t3976\t", "\t3976\tx"), "row 'ENST00000000020.3', column 'EffectiveLength'"),
    "negative": (lambda text: text.replace("\t3976\t", "\t3976\t-"), "from 0 up"),
    "other transcripts": (lambda text: text.replace("ENST00000000020", "NM_1"), "alone has 1 feature.* one annotation"),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("sample", ["a1", "b1"])
def test_a_damaged_file_is_named(tmp_path, damage, sample):
    change, message = DAMAGE[damage]
    edit(estimates(tmp_path) / sample / "quant.sf", change)
    with pytest.raises(tx.InputError, match=f"{sample}/quant.sf.*{message}"):
        tx.read(tmp_path)


@pytest.mark.parametrize("change", [lambda text: text[:9], lambda text: text.replace("NumReads", "Reads")])
def test_a_damaged_file_under_any_name_is_not_passed_over(tmp_path, change):
    edit(estimates(tmp_path, place="{}.tsv") / "b1.tsv", change)
    with pytest.raises(tx.InputError, match=r"in b1\.tsv, there is no header of salmon"):
        tx.read(tmp_path)


def test_a_sheet_may_lie_among_the_files(tmp_path):
    sheet = write(estimates(tmp_path, place="{}.tsv") / "samples.tsv", sheet_of(SAMPLES).to_csv(sep="\t", index=False))
    assert_holds(tx.read(tmp_path, samples=sheet), COUNTS)


def test_samples_outside_the_sheet_have_no_bearing(tmp_path):
    edit(estimates(tmp_path / "all") / "b2/quant.sf", lambda text: "")
    with pytest.warns(tx.TransposableWarning, match="left out: 'b2'"):
        te = tx.read(tmp_path / "all", samples=sheet_of(SAMPLES[:3]), tx2gene=GENE_MAP)
    alone = tx.read(estimates(tmp_path / "three", samples=SAMPLES[:3]), tx2gene=GENE_MAP)
    np.testing.assert_array_equal(values_of(te), values_of(alone))


def test_a_failed_run_is_named(tmp_path):
    write(estimates(tmp_path, samples=SAMPLES[:3]) / "b2/logs/salmon_quant.log", "failed")
    with pytest.warns(tx.TransposableWarning, match="without a file of salmon.*'b2'"):
        tx.read(tmp_path)
    with pytest.raises(tx.InputError, match="'b2' has no file of salmon"):
        tx.read(tmp_path, samples=sheet_of(SAMPLES))


def test_mixed_quantifiers_are_refused_unless_each_has_every_sample(tmp_path):
    estimates(tmp_path, samples=SAMPLES[:2])
    estimates(tmp_path, "kallisto", samples=SAMPLES[2:])
    with pytest.raises(tx.InputError, match=r"mixes .*a1/quant.sf \(salmon\), and b1/abundance.tsv \(kallisto\)"):
        tx.read(tmp_path)
    estimates(estimates(tmp_path), "kallisto")
    assert "format='kallisto'" in said(tx.read(tmp_path))
    assert_holds(tx.read(tmp_path, format="kallisto"), COUNTS)


@pytest.mark.parametrize("spelling", ["{}", "{}_S7_quant", "{}_S7_quant/quant.sf", "quants/{}_S7_quant/quant.sf"])
def test_the_sheet_may_name_a_sample_or_its_file(tmp_path, spelling):
    ids = [spelling.format(sample) for sample in SAMPLES]
    te = tx.read(estimates(tmp_path / "quants", place="{}_S7_quant/quant.sf"), samples=sheet_of(ids[::-1]))
    assert_holds(te, COUNTS.set_axis(ids, axis=1))
    assert list(te.col_data["group"]) == ["y", "x", "y", "x"]


def test_a_start_that_two_files_share_names_neither(tmp_path):
    estimates(estimates(tmp_path, place="{}_L1.sf"), place="{}_L2.sf")
    with pytest.raises(tx.InputError, match="does not match"):
        tx.read(tmp_path, samples=sheet_of(SAMPLES))


def test_the_command_takes_a_map(tmp_path):
    arguments = [str(estimates(tmp_path / "quants")), "--read-option", f"tx2gene={write(tmp_path / 'm.csv', MAP_TEXT)}"]
    assert "8 features by 4 samples" in CliRunner().invoke(app, ["inspect", *arguments]).output


@pytest.mark.parametrize(
    ("share", "strand", "kept"), [(0.5, "unstranded", 1), (0.95, "forward", 0.95), (0.1, "reverse", 0.9)]
)
def test_star_chooses_the_strand_and_says_so(tmp_path, share, strand, kept):
    write(star(tmp_path, [share, share]) / "s1_SJ.out.tab", "chr1\t5\t9\t1\n" * 5)
    te = tx.read(tmp_path)
    assert_holds(te, kept * pd.DataFrame({"s1": [1000, 200], "s2": [2000, 200]}, index=["g1", "g2"]))
    assert f"STAR's {strand} column" in said(te)
    assert stored_scale(te.adata, None)["kind"] == "counts"


def test_star_warns_where_the_strand_is_in_doubt(tmp_path):
    with pytest.warns(tx.TransposableWarning, match="differ in strand .forward: 's1'; reverse: 's2'"):
        assert values_of(tx.read(star(tmp_path, [0.95, 0.05])))[1].tolist() == [200, 200]
    with pytest.warns(tx.TransposableWarning, match="unstranded column .* 70%"):
        tx.read(star(tmp_path, [0.7, 0.7]))
    with pytest.warns(tx.TransposableWarning, match="look reverse"):
        assert values_of(tx.read(star(tmp_path, [0.1, 0.1]), strand="forward"))[1].tolist() == [20, 20]
    with pytest.raises(tx.InputError, match="one of 'unstranded', 'forward', 'reverse'"):
        tx.read(tmp_path, strand="yes")


def test_star_counts_are_whole(tmp_path):
    edit(star(tmp_path) / "s2_ReadsPerGene.out.tab", lambda text: text.replace("2000", "2.010"))
    with pytest.raises(tx.InputError, match="'g1' has a count that is not whole"):
        tx.read(tmp_path)


def test_star_under_the_headings_of_the_genomic_data_commons(tmp_path):
    header = "# gene-model: v36\ngene_id\tgene_name\tunstranded\tstranded_first\tstranded_second\ttpm_unstranded\n"
    write(tmp_path / "s1.tsv", header + "N_unmapped\t\t5\t5\t5\t\ng1\tONE\t500\t10\t490\t1.5\n")
    te = tx.read(tmp_path)
    assert (values_of(te).tolist(), list(te.row_data["gene_name"])) == ([[490]], ["ONE"])


HTSEQ = pd.DataFrame({"s1": [1, 7, 0], "s2": [2, 7, 0], "s3": [3, 7, 0]}, index=["g1", "g2", "g3"])


@pytest.mark.parametrize("place", ["s{}.gbgout", "s{}", "s{}.out.gz", "s{}/counts.txt"])
def test_htseq_under_any_ending(tmp_path, place):
    write(htseq(tmp_path, place) / "run.log", "100000 alignments processed\nno_feature was large\n")
    te = tx.read(tmp_path)
    assert_holds(te, HTSEQ)
    assert stored_scale(te.adata, None)["kind"] == "counts"


def test_htseq_with_names_and_beside_a_joined_table(tmp_path):
    write(htseq(tmp_path / "joined") / "all.tsv", HTSEQ.to_csv(sep="\t") + "__no_feature\t9\t9\t9\n")
    assert_holds(tx.read(tmp_path / "joined"), HTSEQ)
    for sample, counts in HTSEQ.items():
        write(tmp_path / "bare" / f"{sample}.txt", counts.to_csv(sep="\t", header=False))
        rows = "".join(f"{gene}\t{gene.upper()}\t{count}\n" for gene, count in counts.items())
        write(tmp_path / "named" / f"{sample}.txt", rows + "__no_feature\t\t9\n")
        for folder, heading in {"own": f"locus\t{sample}", "alike": "gene_id\tcount"}.items():
            text = f"{heading}\n" + counts.to_csv(sep="\t", header=False) + "__no_feature\t9\n"
            write(tmp_path / folder / f"{sample}{'_x' * (folder == 'own')}.txt", text)
    for folder in ("own", "alike", "bare"):
        assert_holds(tx.read(tmp_path / folder), HTSEQ)
    assert_holds(tx.read(tmp_path / "named"), HTSEQ)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("g1\tx\ng2\t7\ng3\t0\n__no_feature\t9\n", "'x' in row 'g1'"),
        ("g1\t-2\ng2\t7\ng3\t0\n__no_feature\t9\n", "'g1' has -2"),
        ("g1\t2\ng2", "cut short"),
        ("g1\t2\ng2\tx\ng3\t0\n__no_feature\t9\n", "'x' in row 'g2'"),
    ],
)
def test_a_damaged_htseq_file_is_not_passed_over(tmp_path, text, message):
    write(htseq(tmp_path, "s{}.out") / "s2.out", text)
    with pytest.raises(tx.InputError, match=f"in s2.out, .*{message}"):
        tx.read(tmp_path)


@pytest.mark.parametrize("line", [1, 3, len(COUNTS) + 1])
def test_a_row_of_totals_is_left_out_wherever_it_stands(tmp_path, line):
    for file in estimates(tmp_path, place="{}.sf").iterdir():
        lines = file.read_text().splitlines(keepends=True)
        lines.insert(line, "Total\t9000\t8000\t1000000\t7000\n")
        file.write_text("".join(lines))
    te = tx.read(tmp_path)
    assert_holds(te, COUNTS)
    assert "A row of totals was left out" in said(te)


def test_kallistos_bootstraps_are_no_samples(tmp_path):
    estimates(tmp_path, "kallisto")
    for name in SAMPLES:
        write(tmp_path / name / "bs_abundance_0.tsv", (tmp_path / name / "abundance.tsv").read_text())
    assert list(tx.read(tmp_path).col_data.index) == SAMPLES


def test_gff3_has_transcripts_of_any_type_their_genes_symbols_and_copies_of_genes(tmp_path):
    rows = [
        ("C_gene_segment", "ID=transcript:T1;Parent=gene:G1;Name=IGHG1-201;transcript_id=T1"),
        ("gene", "ID=gene:G1;Name=IGHG1;biotype=IG_C_gene;gene_id=G1"),
        ("exon", "Parent=transcript:T1;Name=E1"),
    ]
    for copy in ("", "-2"):
        rows += [
            ("pseudogene", f"ID=gene-PAR{copy};Name=PAR;gene_biotype=pseudogene"),
            ("transcript", f"ID=rna-T2{copy};Parent=gene-PAR{copy};Name=T2;transcript_id=T2"),
            ("exon", f"ID=exon-T2{copy};Parent=rna-T2{copy};transcript_id=T2"),
        ]
    # This is a gene of its own, as its name shows.
    rows += [("gene", "ID=gene-PAR-3;Name=PAR-3"), ("mRNA", "ID=T3;Parent=gene-PAR-3")]
    write(tmp_path / "a.gff3", "".join(f"1\t.\t{kind}\t1\t9\t.\t+\t.\t{attributes}\n" for kind, attributes in rows))
    assert read_gtf(tmp_path / "a.gff3").to_numpy().tolist() == [
        ["T1", "G1", "IGHG1", "IG_C_gene"],
        ["T2", "gene-PAR", "PAR", "pseudogene"],
        ["T3", "gene-PAR-3", "PAR-3", ""],
    ]


def test_the_sums_and_the_correction_for_length_are_in_the_summary_and_the_methods(tmp_path):
    estimates(tmp_path, "salmon")
    te = tx.read(tmp_path, samples=pd.DataFrame({"group": list("aabb")}, SAMPLES), tx2gene=GENE_MAP)
    te.analyze(contrast=("group", "b", "a"), workflow="moderated", min_count=0, checks=False)
    assert "3' libraries" in " ".join(te.summary().data)
    (paragraph,) = describe(Store(te.adata).select(None), 0.1).values()
    assert "salmon were summed from transcripts to genes and corrected for transcript length" in paragraph.text
    assert any(reference.startswith("Soneson") for reference in paragraph.references)
