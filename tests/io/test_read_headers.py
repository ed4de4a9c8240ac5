"""Header rows that label the samples, rows of totals, and sheets with a row for each lane."""

import numpy as np
import pandas as pd
import pytest

import transposable_core as tx
from helpers import small_study
from io_helpers import SAMPLES, TABLE, assert_is_the_table, load, said, values_of

NAMES, BODY = TABLE.split("\n", 1)
GROUPS = {"group": ["a", "a", "b", "b"]}


@pytest.mark.parametrize("with_sheet", [False, True])
@pytest.mark.parametrize(
    ("header", "labels"),
    [
        (f",a,a,b,b\n{NAMES}", GROUPS),
        (f"A title\n\ngroup,a,a,b,b\n{NAMES}", GROUPS),
        (f",a,,b,\n{NAMES}", GROUPS),
        (f"diet,a,,b,\n{NAMES}", {"diet": GROUPS["group"]}),
        (f"{NAMES}\n,a,a,b,b", GROUPS),
        (f"{NAMES}\ndiet,a,a,b,b\nbatch,1,2,1,2", {"diet": GROUPS["group"], "batch": [1, 2, 1, 2]}),
        ("gene,a,a,b,b\n,s1,s2,s3,s4", GROUPS),
        ("group,a,a,b,b\nsample,s1,s2,s3,s4\ngene,,,,", GROUPS),
        ("a,a,b,b\ns1,s2,s3,s4", GROUPS),
        ("remark,w,x,y,z\n,s1,s2,s3,s4", {"remark": list("wxyz")}),
        (f",a,a,b,b\n\n{NAMES}", GROUPS),
        (f"Exported,by,me\n{NAMES}", {}),
    ],
)
def test_further_header_rows_are_metadata(tmp_path, header, labels, with_sheet):
    te = load(tmp_path, f"{header}\n{BODY}", "id\ns1\ns2\ns3\ns4\n" if with_sheet else None)
    assert_is_the_table(te)
    assert te.col_data.drop(columns="id", errors="ignore").to_dict("list") == labels


def test_groups_above_replicates_name_the_samples_together(tmp_path):
    te = load(tmp_path, f"group,a,,b,\nreplicate,1,2,1,2\n{BODY}")
    assert te.col_data["group"].to_dict() == {"a_1": "a", "a_2": "a", "b_1": "b", "b_2": "b"}


def test_labels_stand_over_the_samples_alone(tmp_path):
    te = load(tmp_path, ",,,a,b\ngene,symbol,Length,s1,s2\ng1,A,100,1,2\ng2,B,200,3,4\n")
    assert te.col_data["group"].to_dict() == {"s1": "a", "s2": "b"}
    assert list(te.row_data) == ["symbol", "Length"]


@pytest.mark.parametrize("row", ["low,2,3,4", "n.d.,n.d.,<LOD,<LOD", "failed,failed,failed,failed"])
def test_words_in_the_first_feature_are_no_labels(tmp_path, row):
    with pytest.raises(tx.InputError, match="in row 'g0', column 's1'"):
        load(tmp_path, f"{NAMES}\ng0,{row}\n{BODY}")


@pytest.mark.parametrize("place", [0, 11, 30])
@pytest.mark.parametrize(
    ("name", "how", "is_summary"),
    [
        ("Total", "sum", True),
        ("Library size", "max", True),
        ("Summe", "sum", True),
        ("", "sum", True),
        ("whatever", "sum", True),
        ("Mean", "mean", True),
        ("Total cholesterol", "max", False),
        ("MEAN", "max", False),
    ],
)
def test_a_row_of_totals_is_left_out_wherever_it_stands(tmp_path, place, name, how, is_summary):
    table = pd.DataFrame(np.random.default_rng(0).poisson(50, (30, 4)), columns=SAMPLES).rename(index="g{}".format)
    te = load(tmp_path, pd.concat([table[:place], table.agg(how).to_frame(name).T, table[place:]]).to_csv())
    assert (f"left out: {name!r}" in said(te), te.shape[0]) == (is_summary, 31 - is_summary)


def test_totals_are_no_feature_where_the_samples_are_in_rows(tmp_path):
    te = load(tmp_path, "id,g1,g2,Total\ns1,1,2,3\ns2,4,6,10\nTotal,5,8,13\n", samples_in_rows=True)
    assert values_of(te).tolist() == [[1, 4], [2, 6]]


def test_a_sample_named_total_is_a_sample_if_the_sheet_lists_it(tmp_path):
    te = load(tmp_path, "gene,Total,Nuclear\ng1,1,2\ng2,3,4\n", "id,group\nTotal,a\nNuclear,b\n")
    assert list(te.col_data.index) == ["Total", "Nuclear"]


def lanes(column="fastq_1"):
    te = small_study(30, 8)
    sheet = pd.concat([te.col_data.assign(**{column: f"L{lane}_" + te.col_data.index}) for lane in (1, 2)])
    return te, sheet


@pytest.mark.parametrize("column", ["fastq_1", "anything"])
def test_a_sheet_with_a_row_for_each_lane_gives_the_same_result(tmp_path, column):
    te, sheet = lanes(column)
    sheet.iloc[-1, sheet.columns.get_loc("age")] = np.nan
    found = load(tmp_path, te.layer().to_pandas().to_csv(), sheet.to_csv())
    results = [each.analyze("~ age + group", contrast="group", workflow="standard").results() for each in (found, te)]
    np.testing.assert_allclose(results[0]["p_value"], results[1]["p_value"])
    assert f"They differ in '{column}'." in said(found)


def test_a_design_column_that_differs_between_lanes_is_refused_also_after_saving(tmp_path):
    te, sheet = lanes()
    sheet.iloc[0, sheet.columns.get_loc("group")] = "treated"
    with pytest.warns(tx.TransposableWarning, match="'group' differs between the rows of 's0'"):
        tx.TransposableExperiment.from_frame(te.layer().to_pandas(), col_data=sheet).write(tmp_path / "a.h5ad")
    with pytest.raises(tx.InputError, match="several rows for 's0', and their 'group' differs"):
        tx.read(tmp_path / "a.h5ad").analyze(contrast=("group", "treated", "control"))


def test_rows_that_differ_and_are_no_lanes_are_refused_with_the_column(tmp_path):
    with pytest.raises(tx.InputError, match="'s1' more than once, with different values of 'group'"):
        load(tmp_path, sheet="id,group\ns1,a\ns2,a\ns3,b\ns4,b\ns1,b\n")
