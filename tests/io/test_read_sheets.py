import numpy as np
import pandas as pd
import pytest
from anndata import AnnData

import transposable_core as tx
from io_helpers import FEATURES, SAMPLES, SHEET, TABLE, VALUES, assert_is_the_table, load, said, values_of

from_frame = tx.TransposableExperiment.from_frame

FORMS = {
    "plain": SHEET,
    "another order": "sample,group,age\ns3,b,52\ns1,a,30\ns4,b,63\ns2,a,41.5\n",
    "IDs last": "group,age,tube\nb,63,s4\na,30,s1\na,41.5,s2\nb,52,s3\n",
    "extra rows": SHEET + "s5,c,unknown\n",
    "a row twice": SHEET + "s1,a,30\n",
    "stray spaces": SHEET.replace(",", " , "),
    "decimal commas": SHEET.replace(",", ";").replace(".", ","),
    "spaces": SHEET.replace(",", " "),
    "from R": SHEET.removeprefix("sample,").replace(",", "\t"),
    "row numbers": "".join(f'"{i or ""}",{row}\n' for i, row in enumerate(SHEET.split())),
    "row numbers from R": "".join(f"{f'{i},' if i else ''}{row}\n" for i, row in enumerate(SHEET.split())),
    "title": "Samples, second run\n\n" + SHEET,
    "comment": "# by the lab\n" + SHEET + ",,\n",
    "utf-16": SHEET.replace("\n", "\r\n").encode("utf-16"),
}


def with_ids(*ids):
    return TABLE.replace("s1,s2,s3,s4", ",".join(ids))


def sheet_of(*ids):
    return "sample,row\n" + "".join(f"{name},{row}\n" for row, name in reversed(list(enumerate(ids))))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.filterwarnings("ignore:The sheet's 'age' is read as labels")
def test_a_sheet_is_joined_by_id(tmp_path, form):
    te = load(tmp_path, sheet=FORMS[form])
    assert_is_the_table(te)
    assert te.col_data[["group", "age"]].to_dict("list") == {"group": list("aabb"), "age": [30, 41.5, 52, 63]}


@pytest.mark.parametrize(
    "top",
    [
        "sample,group\n",
        "My study\nsample,group\n",
        "group\n",
        "# by the lab, in May\ntube,group\n",
        "#id,group\n",
        ",group\n",
    ],
)
def test_a_sheet_of_two_columns(tmp_path, top):
    assert load(tmp_path, sheet=top + "s2,a\ns1,b\ns3,c\ns4,d\n").col_data["group"].tolist() == list("bacd")


def test_what_is_left_out_is_listed(tmp_path):
    assert "'s5'" in said(load(tmp_path, sheet=SHEET + "s5,c,1\n"))
    with pytest.warns(tx.TransposableWarning, match="left out.*'s2'"):
        te = load(tmp_path, sheet=SHEET.replace("s2,a,41.5\n", ""))
    np.testing.assert_array_equal(values_of(te), VALUES[:, [0, 2, 3]])


@pytest.mark.parametrize(
    "ids", [("007", "NA", "null", "1e5"), ("a-b", "a.b", "7", "007"), ("1", "2", "3", "4"), ("1.0", "1.10", "1.1", "2")]
)
def test_ids_stay_verbatim(tmp_path, ids):
    te = load(tmp_path, with_ids(*ids), sheet_of(*ids))
    assert te.col_data["row"].to_dict() == dict(zip(ids, range(4), strict=True))
    table = "gene,a\n" + "".join(f"{name},1\n" for name in ids)
    assert tuple(load(tmp_path, table).row_data.index) == ids


def test_only_plain_numbers_become_numeric(tmp_path):
    sheet = "id,code,region,well,part,dose,n\ns1,007,NA,1e5,1.1,1e-05,1\n"
    sheet += "s2,8,EU,2E3,1.10,NA,2\ns3,9,,3,2,,3\ns4,9,EU,4,2,2,4\n"
    table = load(tmp_path, sheet=sheet).col_data
    assert table.iloc[0].tolist() == ["s1", "007", "NA", "1e5", "1.1", 1e-5, 1]
    assert table["region"].isna().tolist() == [False, False, True, False]
    assert (table["dose"].isna().sum(), table["n"].dtype.kind) == (2, "i")


@pytest.mark.parametrize(
    ("in_table", "in_sheet"),
    [
        (("X007", "a.b", "/data/run 1/S3.sorted.bam", "CTRL"), ("007", "a-b", "S3", "ctrl")),
        (("a/hits.bam", "b/hits.bam", "c/hits.bam", "dAligned.sortedByCoord.out.bam"), "abcd"),
        (("GSM1_x.CEL.gz", "GSM11.CEL", "007", "s4"), ("GSM1", "GSM11", "7", "s4.bam")),
    ],
)
def test_near_matches_are_made_and_said(tmp_path, in_table, in_sheet):
    te = load(tmp_path, with_ids(*in_table), sheet_of(*in_sheet))
    assert te.col_data["row"].to_dict() == dict(zip(in_sheet, range(4), strict=True))
    assert "nearly match" in said(te)


@pytest.mark.parametrize(
    ("table", "sheet", "message"),
    [
        (with_ids("a.b", "s2", "s3", "s4"), sheet_of("a-b", "a b", "s2", "s3", "s4"), "'a.b' is near 'a.b', 'a.b'"),
        (with_ids("ctrl1", "s2", "s3", "s4"), sheet_of("crtl1", "s2", "s3", "s4"), "'ctrl1' is near 'crtl1'"),
        (TABLE, sheet_of(*"wxyz"), "does not match.*'s1'"),
        (TABLE, SHEET + "s2,b,41.5\n", "'s2' more than once"),
        (TABLE, SHEET.partition("\n")[2], "samples in its header: 's1'"),
        (TABLE, "left,right\ns1,s2\ns2,s1\ns3,s4\ns4,s3\n", "'left', 'right' each hold the IDs"),
    ],
)
def test_a_sheet_that_does_not_fit_is_refused(tmp_path, table, sheet, message):
    with pytest.raises(tx.InputError, match=message):
        load(tmp_path, table, sheet)


@pytest.mark.filterwarnings("ignore:Samples that are not in the sheet")
def test_a_sheet_of_donors_is_joined_to_cells(tmp_path):
    cells = pd.DataFrame({"donor": ["d2", "d1", "d2", "d3"]}, index=list("wxyz"))
    AnnData(np.eye(4), obs=cells).write_h5ad(tmp_path / "cells.h5ad")
    sheet = pd.DataFrame({"donor": ["d1", "d2"], "group": ["a", "b"]})
    with pytest.warns(tx.TransposableWarning, match="left out: 'd3'"):
        te = tx.read(tmp_path / "cells.h5ad", samples=sheet)
    assert te.col_data["group"].to_dict() == {"w": "b", "x": "a", "y": "b"}
    assert tx.read(tmp_path / "cells.h5ad", samples=sheet, backed=True).col_data["group"].isna().sum() == 1


def test_from_frame_joins_by_id_and_shares_nothing():
    frame = pd.DataFrame(VALUES.copy(), index=FEATURES, columns=SAMPLES)
    sheet = pd.DataFrame({"age": [4.0, 3, 2, 1], "group": pd.Categorical(list("bbaa"), ["b", "a"])}, SAMPLES[::-1])
    features = pd.DataFrame({"name": FEATURES[::-1], "size": [3, 2, 1]})
    before = [table.copy() for table in (frame, sheet, features)]
    te = from_frame(frame, col_data=sheet, row_data=features)
    assert_is_the_table(te)
    assert (te.col_data["age"].tolist(), te.row_data["size"].tolist()) == ([1, 2, 3, 4], [1, 2, 3])
    assert list(te.col_data["group"].cat.categories) == ["b", "a"]
    te.adata.X[:] = 0
    te.col_data.iloc[0, 0] = te.row_data.iloc[0, 1] = 0
    te.col_data.index.name = te.row_data.index.name = "changed"
    for table, earlier in zip((frame, sheet, features), before, strict=True):
        pd.testing.assert_frame_equal(table, earlier)


def test_from_frame_never_joins_by_position():
    frame, sheet = pd.DataFrame(VALUES), pd.DataFrame({"group": list("aabb")})
    assert from_frame(frame, col_data=sheet).col_data["group"].tolist() == list("aabb")
    assert from_frame(frame, col_data=sheet.assign(id=[3, 2, 1, 0])).col_data["group"].tolist() == list("bbaa")
    with pytest.raises(tx.InputError, match="does not match"):
        from_frame(frame.set_axis(SAMPLES, axis=1), col_data=sheet)


@pytest.mark.filterwarnings("ignore:Duplicate feature names")
def test_from_frame_with_nullable_values_words_and_repeated_names():
    frame = pd.DataFrame(VALUES, index=["g", "g", "h"], columns=SAMPLES)
    te = from_frame(frame.astype("Float64"), row_data=pd.DataFrame({"n": [1, 2, 3]}, index=frame.index))
    np.testing.assert_array_equal(values_of(te), VALUES)
    assert te.row_data["n"].tolist() == [1, 2, 3]
    with pytest.raises(tx.InputError, match="'low' in row 'h', column 's1'"):
        from_frame(frame.assign(s1=[1, 2, "low"]))
    with pytest.raises(tx.InputError, match="must be a pandas DataFrame"):
        from_frame(VALUES)


@pytest.mark.parametrize(("dose", "doubt"), [("1.200", True), ("1.25", False)])
@pytest.mark.filterwarnings("ignore:The points in the sheet")
def test_a_point_that_may_mark_thousands_is_said(tmp_path, dose, doubt):
    te = load(tmp_path, TABLE, f"sample;dose\ns1;{dose}\ns2;30\ns3;400\ns4;5\n")
    assert te.col_data["dose"].iloc[0] == float(dose)
    assert ("if they mark thousands" in said(te)) == doubt


def test_chromosomes_are_labels_without_a_warning(tmp_path):
    names = pd.Index([f"g{number}" for number in range(24)], name="gene")
    pd.DataFrame({"a": range(24), "b": range(1, 25)}, index=names).to_csv(tmp_path / "values.csv")
    pd.DataFrame({"chromosome": [*range(1, 23), "X", "Y"]}, index=names).to_csv(tmp_path / "genes.csv")
    te = tx.read(tmp_path / "values.csv", features=tmp_path / "genes.csv")
    assert list(te.row_data["chromosome"][-3:]) == ["22", "X", "Y"]
