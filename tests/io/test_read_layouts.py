"""Tables that are no plain matrix: joined headings, long tables, names in a later column, a file for each sample."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import transposable_core as tx
from helpers import CONTRAST, small_study
from io_helpers import load, said, save, values_of

NAMES = ["wt_1", "wt_2", "wt_10", "ko_1", "ko_1_b", "ko_2"]
SHEET = pd.DataFrame({"group": ["wt"] * 3 + ["ko"] * 3}, index=pd.Index(NAMES, name="sample"))
VALUES = pd.DataFrame(np.arange(100.0, 130).reshape(5, 6), [f"P{i}" for i in range(5)], NAMES)


def assert_holds(te, expected=VALUES):
    found = te.layer().to_pandas()
    assert (sorted(found.index), sorted(found.columns)) == (sorted(expected.index), sorted(expected.columns))
    np.testing.assert_array_equal(found.loc[expected.index, expected.columns], expected)


def read(folder, table, **options):
    return tx.read(save(folder, table.to_csv(index=False), "table.csv"), **options)


def joined(*templates):
    """A table with a quantity for each template. The first has the VALUES, and each further one a multiple."""
    parts = [
        (number * VALUES).set_axis([template.format(name, i=i + 1) for i, name in enumerate(NAMES)], axis=1)
        for number, template in enumerate(templates, 1)
    ]
    return pd.concat(parts[::-1], axis=1).assign(Probability=0.9).rename_axis("Protein").reset_index()


TEMPLATES = [
    ("{} MaxLFQ Intensity", "{} Intensity"),
    ("{} MaxLFQ Intensity", "{} Intensity", "{} Spectral Count", "{} Unique Spectral Count"),
    ("LFQ.intensity.{}", "Intensity.{}", "Peptides.{}"),
    ("[{i}] {}.raw.PG.Quantity", "[{i}] {}.raw.PG.Qvalue"),
    ("{}.AVG_Beta", "{}.Intensity", "{}.Detection Pval"),
    ("{}_read_count", "{}_FPKM"),
    ("Area: {}", "Score: {}"),
    ("Reporter intensity corrected {}", "Reporter intensity {}", "Reporter intensity count {}"),
    ("Abundance: {}: Sample, group {i}", "Abundances Count: {}: Sample, group {i}"),
    ("{}_raw_count", "{}_normalized_count"),
]


@pytest.mark.parametrize("sheet", [SHEET, None], ids=["sheet", "no sheet"])
@pytest.mark.parametrize("templates", TEMPLATES)
def test_headings_are_split_into_sample_and_quantity(tmp_path, templates, sheet):
    te = read(tmp_path, joined(*templates), samples=sheet)
    assert_holds(te)
    assert list(te.row_data) == ["Probability"]
    other = re.search(r"For '(.+?)'.* instead, set quantity=", said(te))[1]
    assert values_of(read(tmp_path, joined(*templates), samples=sheet, quantity=other))[0, 0] in (200, 300, 400)


def test_a_sheet_finds_its_samples_under_any_quantity_and_names_those_that_it_lacks(tmp_path):
    assert_holds(read(tmp_path, joined("x {} (norm.)"), samples=SHEET))
    with pytest.warns(tx.TransposableWarning, match=r"left out of the samples: 'ko_2'\."):
        assert_holds(read(tmp_path, joined(*TEMPLATES[1]), samples=SHEET[:5]), VALUES[NAMES[:5]])
    with pytest.raises(tx.InputError, match=r"could be 'late', 'early'\. Choose with quantity="):
        read(tmp_path, joined("{} early", "{} late"), samples=SHEET)
    assert_holds(read(tmp_path, joined("{} early", "{} late"), samples=SHEET, quantity="early"))


OWN_NAMES = [
    NAMES,
    [f"{name} Intensity" for name in NAMES],
    [f"count_{i}" for i in range(6)],
    [f"D{i}{treated}" for i in range(3) for treated in ("", "_TGF-beta")],
    [f"{level}_expression_{i}" for i in range(3) for level in ("low", "high")],
]


def test_the_split_can_be_turned_off(tmp_path):
    assert read(tmp_path, joined("{} Intensity", "{} TPM"), quantity=False).shape == (5, 13)


def test_a_sheet_whose_ids_stand_under_different_words_is_refused(tmp_path):
    table = VALUES.set_axis([f"{'liver' if i < 4 else 'Lvr'}_{name}" for i, name in enumerate(NAMES)], axis=1)
    with pytest.raises(tx.InputError, match="does not match"):
        read(tmp_path, table.reset_index(names="id"), samples=SHEET)


@pytest.mark.parametrize("names", OWN_NAMES)
def test_headings_that_are_the_samples_own_names_stay(tmp_path, names):
    table = VALUES.set_axis(names, axis=1)
    for sheet in (None, SHEET.set_axis(names)):
        assert_holds(read(tmp_path, table.reset_index(names="id"), samples=sheet), table)


def test_a_sheets_row_numbers_are_never_found_within_headings(tmp_path):
    table = VALUES.set_axis([f"lib_{i}" for i in range(1, 7)], axis=1).reset_index(names="id")
    with pytest.raises(tx.InputError, match="does not match"):
        read(tmp_path, table, samples=SHEET.assign(number=range(1, 7)))


@pytest.mark.parametrize("sheet", [SHEET, None], ids=["sheet", "no sheet"])
@pytest.mark.parametrize("is_sample_on_top", [True, False])
def test_sample_and_quantity_in_two_rows(tmp_path, is_sample_on_top, sheet):
    table = pd.concat({"TPM": VALUES / 7, "count": VALUES}, axis=1)
    table = table.swaplevel(axis=1).sort_index(axis=1) if is_sample_on_top else table
    te = tx.read(save(tmp_path, table.to_csv(), "table.csv"), samples=sheet)
    assert_holds(te)
    assert list(te.col_data) == ([] if sheet is None else ["group"])


def test_zeros_are_missing_among_intensities_and_values_among_tpm(tmp_path):
    table = joined("{} Intensity", "{} TPM").astype(object)
    table.loc[0, ["wt_1 Intensity", "wt_1 TPM", "wt_2 Intensity"]] = [0, 0, "Filtered"]
    assert read(tmp_path, table).layer().isnull().sum() == 2
    assert read(tmp_path, table, quantity="TPM").layer().sel(feature="P0", sample="wt_1") == 0


LONG = VALUES.rename_axis("protein").reset_index().melt("protein", var_name="File Name", value_name="Quantity")
LONG = LONG.assign(condition=LONG["File Name"].str[:2], gene=LONG["protein"].str.lower(), Qvalue=np.arange(30) / 1000)


@given(st.permutations(range(len(LONG))), st.permutations(list(LONG)), st.sampled_from([None, SHEET]))
def test_a_long_table_is_pivoted_in_any_order(tmp_path, rows, columns, sheet):
    te = read(tmp_path, LONG.iloc[rows][columns], samples=sheet, feature_column="protein")
    assert_holds(te)
    assert list(te.col_data["condition"]) == list(te.col_data.index.str[:2])
    assert list(te.row_data["gene"]) == list(te.row_data.index.str.lower())


def test_a_long_table_with_a_row_for_each_peptide_and_gaps(tmp_path):
    table = pd.concat([LONG.assign(peptide=LONG["protein"] + part) for part in "AB"]).drop(index=0).reset_index()
    assert_holds(read(tmp_path, table), VALUES.mask(VALUES == 100))


def test_a_long_table_under_any_headings_is_found_by_the_sheet_or_the_options(tmp_path):
    table = LONG[["protein", "File Name", "Quantity", "Qvalue"]].set_axis(list("abcd"), axis=1)
    with pytest.raises(tx.InputError, match=r"long table.*could be 'c', 'd'\. Choose with quantity="):
        read(tmp_path, table, samples=SHEET)
    assert_holds(read(tmp_path, table, samples=SHEET, quantity="c"))
    with pytest.warns(tx.TransposableWarning) as caught:
        read(tmp_path, table)
    assert "If the table is long" in str(caught[0].message)
    assert_holds(read(tmp_path, table, sample_column="b", quantity="c"))


def test_a_long_table_with_two_values_for_a_cell_is_refused(tmp_path):
    with pytest.raises(tx.InputError, match=r"long table.*more than one value.*'P0', 'wt_1'"):
        read(tmp_path, pd.concat([LONG, LONG[:1].assign(Quantity=5.0)]))


def test_a_long_tables_values_are_no_weights_or_means_and_its_unlisted_controls_may_repeat(tmp_path):
    table = LONG[["protein", "File Name"]].assign(logCPM=LONG["Quantity"], weight=LONG["Qvalue"])
    table["mean_expression"] = table.groupby("protein")["logCPM"].transform("mean")
    controls = table[:2].assign(**{"File Name": "control", "protein": "P0"})
    with pytest.warns(tx.TransposableWarning, match="left out: 'control'"):
        assert_holds(read(tmp_path, pd.concat([table, controls]), samples=SHEET))


def test_samples_in_rows_are_not_long_for_having_a_run_or_a_footer(tmp_path):
    table = VALUES.T.reset_index(names="id").assign(run=list("aabbcc")).astype(object)
    table.loc[6] = ["Missing", *["3%"] * 5, ""]
    with pytest.warns(tx.TransposableWarning, match="left out: 'Missing'"):
        assert_holds(read(tmp_path, table, samples=SHEET.assign(run=list("aabbcc"))))


def test_names_in_the_last_column_are_found(tmp_path):
    assert_holds(read(tmp_path, VALUES.assign(gene=VALUES.index)))


def test_a_wide_table_that_names_each_features_array_is_not_long(tmp_path):
    assert_holds(read(tmp_path, VALUES.reset_index(names="probe").assign(array=list("AABBB"), gene=list("xyxyy"))))


def test_a_column_of_classes_gives_way_to_one_of_names(tmp_path):
    table = VALUES.reset_index(names="Name").assign(Accession=[f"00{i}" for i in range(5)])
    table.insert(0, "CodeClass", ["Endogenous"] * 4 + ["Positive"])
    te = read(tmp_path, table)
    assert_holds(te)
    assert list(te.row_data) == ["CodeClass", "Accession"]
    assert list(read(tmp_path, table, feature_column="Accession").row_data.index) == list(table["Accession"])
    with pytest.raises(tx.InputError, match="Set feature_column= to one of 'CodeClass', 'Name'"):
        read(tmp_path, table, feature_column="name ")


def test_sample_column_names_the_rows_of_a_transposed_table(tmp_path):
    te = read(tmp_path, VALUES.T.assign(tube=NAMES, group=SHEET["group"]), sample_column="tube")
    assert_holds(te)
    assert list(te.col_data) == ["group"]


def test_columns_of_quality_control_under_several_header_rows_are_no_features(tmp_path):
    values = pd.DataFrame(np.arange(120).reshape(6, 20) / 8, NAMES, [f"Q{i}" for i in range(20)])
    rows = [
        ["Assay", *(f"A{i}" for i in range(20)), "Plate ID", "QC Deviation", "QC Deviation"],
        ["Uniprot ID", *values.columns, "", "Inc Ctrl", "Det Ctrl"],
        ["OlinkID", *(f"OID{i}" for i in range(20)), "", "", ""],
        *([name, *row, "p1", 0.1, 0.2] for name, row in values.iterrows()),
    ]
    te = tx.read(save(tmp_path, "".join(",".join(map(str, row)) + "\n" for row in rows)), samples=SHEET)
    np.testing.assert_array_equal(te.adata.X, values)
    assert list(te.col_data["QC Deviation"]) == [0.1] * 6


FILES = {
    "csv": ("{}.csv", "gene,count\n", "{0},{1:g}\n"),
    "no header": ("{}.txt.gz", "", "{0} {1:g}\n"),
    "quantities": ("{}/genes.tsv", "gene\tTPM\tcounts\tsymbol\n", "{0}\t1.5\t{1:g}\tS{0}\n"),
    "featureCounts": (
        "{}.txt",
        "# Program:featureCounts {0}\nGeneid\tChr\tStart\tEnd\tStrand\tLength\t{0}\n",
        "{0}\t1\t5\t9\t+\t5\t{1:g}\n",
    ),
}


@pytest.mark.parametrize("sheet", [SHEET, None], ids=["sheet", "no sheet"])
@pytest.mark.parametrize("kind", FILES)
def test_a_folder_of_plain_tables(tmp_path, kind, sheet):
    place, header, row = FILES[kind]
    for seed, (name, counts) in enumerate(VALUES.items()):
        text = header.format(name) + "".join(row.format(*each) for each in counts.sample(5, random_state=seed).items())
        (path := tmp_path / place.format(name)).parent.mkdir(exist_ok=True)
        path.write_bytes(gzip.compress(text.encode()) if path.suffix == ".gz" else text.encode())
    SHEET.assign(age=range(6)).to_csv(tmp_path / "sheet.tab", sep="\t")
    assert_holds(tx.read(tmp_path, samples=sheet))


def test_htseq_files_whose_header_leaves_the_names_blank(tmp_path):
    for name, counts in VALUES.items():
        rows = "".join(f"{gene}\tS{gene}\t{count:g}\n" for gene, count in counts.items())
        save(tmp_path, f"\t\t{name}\n{rows}__no_feature\t\t5\n", f"{name}.tsv")
    te = tx.read(tmp_path)
    assert_holds(te)
    assert te.row_data.loc["P1"].tolist() == ["SP1"]


GDS = (
    "^DATABASE = Geo\n!Database_name = GEO\n^DATASET = GDS1\n!dataset_value_type = count\n"
    "^SUBSET = GDS1_1\n!subset_description = tumour, late\n"
    "!subset_sample_id = GSM3,GSM1\n!subset_type = disease state\n"
    "^SUBSET = GDS1_2\n!subset_description = normal\n!subset_sample_id = GSM2\n!subset_type = disease state\n"
    "^SUBSET = GDS1_3\n!subset_description = 4\n!subset_sample_id = GSM1,GSM2\n!subset_type = age\n"
    "^DATASET = GDS1\n#GSM1 = Value for GSM1\n!dataset_table_begin\nID_REF\tIDENTIFIER\tGSM1\tGSM2\tGSM3\tGene ID\n"
    "007\tDDR1\t1.5\tnull\t3\t780\np2\tRFC2\t4\t5\t6\t5982\n!dataset_table_end\n"
)


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_gds_file_gives_its_subsets_as_columns(tmp_path, ending):
    te = load(tmp_path, GDS.replace("\n", ending))
    np.testing.assert_array_equal(values_of(te), [[1.5, np.nan, 3], [4, 5, 6]])
    assert list(te.col_data["disease state"]) == ["tumour, late", "normal", "tumour, late"]
    np.testing.assert_array_equal(te.col_data["age"], [4, 4, np.nan])
    assert te.row_data.loc["007"].tolist() == ["DDR1", 780]
    with pytest.raises(tx.InputError, match="ends before its table"):
        load(tmp_path, GDS[:-25])


def test_a_platforms_soft_file_annotates_the_features(tmp_path):
    text = "^Annotation\n!Annotation_date = 1\n#ID = x\n!platform_table_begin\nID\tGene symbol\n"
    text += "".join(f"P{i}\tG{i}\n" for i in range(5)) + "!platform_table_end\n"
    te = read(tmp_path, VALUES.reset_index(names="id"), features=save(tmp_path, text, "GPL1.annot"))
    assert list(te.row_data["Gene symbol"]) == [f"G{i}" for i in range(5)]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("study.bin", b"MuData (format-version=0.1.0)\0\0", "MuData"),
        ("cells.loom", b"\x89HDF\r\n\x1a\n\0", "loom"),
        ("lane.txt", b"<Header>\r\nFileVersion,1.7\r\n</Header>\r\nA,1,2\r\n", "NanoString RCC"),
        ("a.CEL", b"@\0\0\0\4\0\0\0", "Affymetrix CEL"),
        ("GSE1_family.soft", b"^DATABASE = GeoMiame\n^SERIES = GSE1\n", "series matrix"),
        ("values.parquet", b"PAR1\x15\0", "read_parquet"),
    ],
)
def test_a_known_format_is_named_and_never_called_damaged(tmp_path, name, content, words):
    with pytest.raises(tx.InputError, match=words) as refusal:
        tx.read(save(tmp_path, content, name))
    assert "damaged" not in str(refusal.value).replace(str(tmp_path), "")


def test_a_folder_of_a_known_format_is_named_and_a_table_is_read_under_any_ending(tmp_path):
    for name in NAMES:
        rows = "".join(f"Endogenous,G{i},NM_{i},{i}\n" for i in range(50))
        save(tmp_path, f"<Header>\nFileVersion,1.7\n</Header>\n<Code_Summary>\n{rows}</Code_Summary>\n", f"{name}.RCC")
    with pytest.raises(tx.InputError, match="NanoString RCC"):
        tx.read(tmp_path)
    assert_holds(tx.read(save(tmp_path, VALUES.to_csv(), "values.raw")))


def test_names_that_were_guarded_against_a_spreadsheet_are_read_back(tmp_path):
    table = VALUES.set_axis([f"{'-+'[i % 2]}Dox_{i}" for i in range(6)], axis=1).rename(index={"P0": "=P0"})
    tx.TransposableExperiment.from_frame(table).export(tmp_path / "values.tsv", layer="X")
    assert "'-Dox_0" in (tmp_path / "values.tsv").read_text()
    assert_holds(tx.read(tmp_path / "values.tsv"), table)


def test_any_of_a_features_ids_finds_it(tmp_path):
    table = VALUES.rename(index={"P3": "P3;P9"}).reset_index(names="id")
    rows = [
        ("P0", "A", 1),
        ("P1", "B", 2),
        ("P0", "A2", 1),
        ("P2", "C", 3),
        ("P9", "D", 4),
        ("P4", "E", 5),
        ("P3", "D2", 4),
    ]
    te = read(tmp_path, table, features=pd.DataFrame(rows, columns=["probe", "symbol", "size"]))
    assert list(te.row_data["symbol"]) == ["A /// A2", "B", "C", "D2 /// D", "E"]
    assert list(te.row_data["size"]) == [1, 2, 3, 4, 5]


@pytest.fixture(scope="module")
def analysed():
    te = small_study(60)
    te.row_data["symbol"] = [f"A{i}{[' /// ', ';', '|', ','][i % 4]}B{i}" for i in range(60)]
    return te.analyze(contrast=CONTRAST, workflow="moderated")


SETS = {"one": [f"A{i}" for i in range(8)], "two": [f"B{i}" for i in range(20, 30)]}
PAIRS = pd.DataFrame([(name, member) for name, members in SETS.items() for member in members])


@pytest.mark.parametrize(
    "table",
    [
        PAIRS.set_axis(["source", "target"], axis=1).assign(weight=1.0),
        PAIRS[[1, 0]].set_axis(["gene_symbol", "gs_name"], axis=1).assign(gs_cat="H"),
        PAIRS.set_axis(["x", "y"], axis=1),
        PAIRS[[1, 0]].set_axis(["SYMBOL", "kind"], axis=1),
        PAIRS.groupby(0)[1].agg(", ".join).reset_index().set_axis(["term", "genes"], axis=1),
    ],
    ids=["decoupler", "msigdbr", "two columns", "members first", "members joined"],
)
def test_sets_as_a_long_table_or_its_file(analysed, tmp_path, table):
    expected = analysed.test_sets(SETS)
    assert list(expected["n_matched"]) == [8, 10]
    pd.testing.assert_frame_equal(analysed.test_sets(table), expected)
    path = save(tmp_path, table.to_csv(index=False, header="x" not in table), "sets.csv")
    pd.testing.assert_frame_equal(analysed.test_sets(path), expected)


def test_negative_weights_of_members_are_not_dropped_in_silence(analysed):
    with pytest.warns(tx.TransposableWarning, match="weights are not used"):
        analysed.test_sets(PAIRS.set_axis(["source", "target"], axis=1).assign(weight=-1.0))


def test_a_gmt_under_a_header_is_no_long_table(analysed, tmp_path):
    text = "set\tdescription\tgenes\n" + "".join(
        "\t".join([name, "na", *members]) + "\n" for name, members in SETS.items()
    )
    with pytest.warns(tx.TransposableWarning, match="Not tested: 1 set"):
        assert list(analysed.test_sets(save(tmp_path, text))["n_matched"]) == [0, 8, 10]
