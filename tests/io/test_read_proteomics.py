"""MaxQuant's proteinGroups and DIA-NN's matrices."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import transposable_core as tx
from io_helpers import load, said, values_of
from quantified import DIANN, MAXQUANT
from transposable_core.storage.record import stored_scale

LFQ = [[1500, 2500], [np.nan, 4500]]


def respelt_by_r(text):
    header, *rows = text.splitlines()
    return "\n".join([re.sub(r"[^\w\t]", ".", header), *(f"{number}\t{row}" for number, row in enumerate(rows, 1))])


@pytest.mark.parametrize(
    ("text", "samples"), [(MAXQUANT, ["A-1", "B 2"]), (respelt_by_r(MAXQUANT), ["A.1", "B.2"])], ids=["own", "R"]
)
def test_maxquant(tmp_path, text, samples):
    te = load(tmp_path, text)
    np.testing.assert_array_equal(values_of(te), LFQ)
    assert (list(te.row_data.index), list(te.col_data.index)) == (["P1;P9", "P2"], samples)
    assert list(te.row_data.iloc[:, 0]) == ["ONE", "TWO"]
    for words in ("LFQ", "1 zero", "decoys: 1 row ('REV__P3')", "contaminants: 1 row", "by site: 1 row ('P5')"):
        assert words in said(te)
    assert stored_scale(te.adata, None)["kind"] == "intensities"


def test_maxquant_options(tmp_path):
    np.testing.assert_array_equal(values_of(load(tmp_path, MAXQUANT, quantity="iBAQ")), [[100, 200], [np.nan, 400]])
    flags = load(tmp_path, MAXQUANT, keep_flagged=True).row_data["flag"]
    assert list(flags) == ["", "", "decoys", "contaminants", "only identified by site"]
    with pytest.raises(tx.InputError, match="one of 'lfq', 'intensity', 'ibaq'"):
        load(tmp_path, MAXQUANT, quantity="reporter")


@pytest.mark.parametrize(("prefix", "first"), [("", 1500), ("LFQ intensity ", 1500), ("Intensity ", 1000)])
def test_a_sheet_may_give_whole_headings(tmp_path, prefix, first):
    te = load(tmp_path, MAXQUANT, f"sample,group\n{prefix}B 2,b\n{prefix}A-1,a\n")
    assert te.col_data["group"].to_dict() == {f"{prefix}A-1": "a", f"{prefix}B 2": "b"}
    assert values_of(te)[0, 0] == first


REPORTERS = [
    f"Reporter intensity{kind} {name}" for kind in (" corrected", "", " count") for name in ("1", "1 x", "2 x")
]


@pytest.mark.parametrize(
    ("headings", "options", "expected"),
    [
        ([*REPORTERS, "Intensity x"], {}, {"1 x": 101, "2 x": 102}),
        (REPORTERS, {"quantity": "reporter"}, {"1 x": 104, "2 x": 105}),
        (["Reporter intensity 0", "Reporter intensity 1"], {}, {"0": 100, "1": 101}),
        ([f"Intensity {name}" for name in ("L", "H", "x", "L x", "H x")], {}, {"L x": 103, "H x": 104}),
    ],
)
def test_sums_over_labelled_samples_are_no_samples(tmp_path, headings, options, expected):
    table = pd.DataFrame([100 + np.arange(len(headings))], columns=headings, index=pd.Index(["P1"], name="Protein IDs"))
    assert load(tmp_path, table.to_csv(sep="\t"), **options).adata.to_df()["P1"].to_dict() == expected


@pytest.mark.parametrize(("text", "shape"), [(MAXQUANT, (2, 2)), (DIANN, (3, 2))], ids=["maxquant", "diann"])
def test_a_workbook_under_any_name(tmp_path, text, shape):
    pd.read_csv(io.StringIO(text), sep="\t").to_excel(tmp_path / "Table S1.xlsx", index=False)
    assert tx.read(tmp_path / "Table S1.xlsx").shape == shape


def test_a_row_of_totals_is_no_protein(tmp_path):
    assert load(tmp_path, DIANN + "Total\t\t\t\t15\t9e9\t9e9\n").shape == (3, 2)


def test_a_cell_may_list_very_many_spectra(tmp_path):
    np.testing.assert_array_equal(values_of(load(tmp_path, MAXQUANT.replace("1;2\n", "1;" * 100_000 + "2\n"))), LFQ)


def test_the_options_of_a_plain_table_still_apply(tmp_path):
    with pytest.warns(tx.TransposableWarning, match="plain table because of 'annotations'"):
        assert load(tmp_path, DIANN, annotations=["N.Sequences"]).shape == (4, 2)


def test_diann(tmp_path):
    te = load(tmp_path, DIANN)
    np.testing.assert_array_equal(values_of(te), [[1.5e7, 2500.5], [np.nan, np.nan], [300, np.nan]])
    assert (list(te.row_data.index), list(te.col_data.index)) == (["P1", "P2;P3", "P5"], ["run_a", "run.b"])
    assert list(te.row_data["N.Sequences"]) == [3, 1, 2]
    assert "contaminants: 1 row ('Cont_P4')" in said(te)
    assert stored_scale(te.adata, None)["kind"] == "intensities"
    by_path = load(tmp_path, DIANN, "file,group\n/data/run.b.d,b\nD:\\raw\\run_a.raw,a\n")
    assert list(by_path.col_data["group"]) == ["a", "b"]


@pytest.mark.parametrize(
    ("text", "feature"),
    [
        ("Genes\ta.mzML\tb.mzML\nONE\t100\t200\n", "ONE"),
        ("Protein.Group\tGenes\tProteotypic\tPrecursor.Id\ta.d\tb.d\nP1\tONE\t1\tAAK2\t100\t200\n", "AAK2"),
    ],
)
def test_diann_genes_and_precursors(tmp_path, text, feature):
    assert load(tmp_path, text).adata.to_df().to_dict() == {feature: {"a": 100, "b": 200}}


DAMAGED = {
    "cut short": MAXQUANT[:-50],
    "no rows": MAXQUANT.partition("\n")[0] + "\n",
    "'lost' in row 'P2', column 'LFQ intensity B 2'": MAXQUANT.replace("4500", "lost"),
    "its own Experiment": "Protein IDs\tIntensity\nP1\t100\n",
    "cut short: its last line .'P5'": DIANN[:-12],
    "'lost' in row 'P5'": DIANN.replace("300", "lost"),
    "long report": "File.Name\tRun\tProtein.Group\tProtein.Ids\tGenes\tPrecursor.Id\na.raw\ta\tP1\tP1\tONE\tAAK2\n",
}


@pytest.mark.parametrize("message", DAMAGED)
def test_damaged_files(tmp_path, message):
    with pytest.raises(tx.InputError, match=f"table.txt: .*{message}"):
        load(tmp_path, DAMAGED[message])


@pytest.mark.parametrize(("corrected", "uncorrected"), [("", "not corrected "), ("corrected ", "")], ids=["1.5", "1.6"])
def test_the_corrected_reporters_are_taken_under_either_versions_headings(tmp_path, corrected, uncorrected):
    headings = [
        f"Reporter intensity {kind}{channel}" for kind in (uncorrected, corrected, "count ") for channel in "01"
    ]
    text = "\t".join(["Protein IDs", *headings]) + "\nP1\t200\t201\t100\t101\t2\t2\n"
    assert values_of(load(tmp_path, text)).tolist() == [[100, 101]]
    assert values_of(load(tmp_path, text, quantity="reporter")).tolist() == [[200, 201]]


def test_diann_sites_are_named_by_protein_and_position(tmp_path):
    header = "Protein\tProtein.Names\tGene.Names\tResidue\tSite\tSequence\tD:\\a.raw\tD:\\b.raw\n"
    te = load(tmp_path, header + "P1\tA_HUMAN\tA\tS\t10\tASA\t0\t500\nP1\tA_HUMAN\tA\tT\t17\tATA\t700\t900\n")
    assert (list(te.row_data.index), list(te.col_data.index)) == (["P1_S10", "P1_T17"], ["a", "b"])
    np.testing.assert_array_equal(values_of(te), [[np.nan, 500], [700, 900]])
    moved = load(tmp_path, "a.raw\tb.raw\tSite\tResidue\tProtein\n300\t500\t10\tS\tP1\n")
    assert moved.adata.to_df().to_dict() == {"P1_S10": {"a": 300, "b": 500}}
