import datetime
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import transposable_core as tx
from io_helpers import FEATURES, SAMPLES, VALUES, assert_is_the_table, said, values_of

ROWS = [["gene", *SAMPLES], *([name, *row] for name, row in zip(FEATURES, VALUES.tolist(), strict=True))]
PHENOTYPES = [["id", "group", "age", "rin"], *([name, "ab"[i // 2], 30 + i, 8] for i, name in enumerate(SAMPLES))]
LEGEND = [["Key", "Meaning"], ["NA", "not measured"], ["samples", 4]]


def workbook(folder, name="book.xlsx", **worksheets):
    """Each worksheet is rows, or a dict from a corner's address to the rows that start there."""
    book = openpyxl.Workbook()
    for title, blocks in worksheets.items():
        page = book.create_sheet(title)
        for corner, rows in (blocks if isinstance(blocks, dict) else {"A1": blocks}).items():
            for i, row in enumerate(rows):
                for j, value in enumerate(row):
                    page[corner].offset(i, j).value = None if value != value else value
        page["XFD2"].font = page["B1048576"].font = openpyxl.styles.Font(bold=True)
    book.save(folder / name)
    return folder / name


def with_cell(value):
    return [ROWS[0], ["g1", value, *ROWS[1][2:]], *ROWS[2:]]


@pytest.mark.parametrize(
    "blocks",
    [
        {"B2": ROWS},
        {"A1": [["A title"]], "B2": ROWS},
        {"A1": LEGEND, "A5": ROWS},
        {"A1": LEGEND, "D6": ROWS},
        {"A1": ROWS, "A6": LEGEND},
        {"A1": ROWS, "A5": [["Note:", "in log2"], ["* imputed"]]},
        {"A1": [["Name", "Study", "Date", "By", "n"], ["a", "b", "c", "d", 4]], "A4": ROWS},
        {"A1": ROWS, "G1": [["Legend"], ["in log2"]]},
        {"A2": ROWS, "G1": [[f"remark {i}"] for i in range(9)]},
        {"A1": [["Legend"]], "C1": ROWS},
        {"A1": ROWS[:1], "A3": ROWS[1:3], "A7": ROWS[3:]},
        {"A1": [row[:3] for row in ROWS], "E1": [row[3:] for row in ROWS]},
        {"A1": ROWS, "XFD1048576": [["stray"]]},
        {"XEA1048000": ROWS},
    ],
    ids=lambda blocks: "+".join(blocks),
)
def test_the_table_is_found_wherever_it_stands(tmp_path, blocks):
    te = tx.read(workbook(tmp_path, values=blocks))
    assert_is_the_table(te)
    assert te.row_data.shape[1] == 0


@pytest.mark.parametrize("as_sheet", [False, True])
def test_a_workbook_serves_as_values_sheet_and_annotation(tmp_path, as_sheet):
    symbols = [["gene", "symbol"], *zip(FEATURES, "ABC", strict=True)]
    path = workbook(tmp_path, about=LEGEND, people={"A1": LEGEND, "A6": PHENOTYPES}, genes=symbols, values=ROWS)
    te = tx.read(path, samples=path if as_sheet else None, features=path)
    assert_is_the_table(te)
    assert te.col_data["age"].tolist() == [30, 31, 32, 33]
    assert te.row_data["symbol"].tolist() == ["A", "B", "C"]


def test_of_two_tables_of_values_the_other_is_named(tmp_path):
    path = workbook(tmp_path, raw=ROWS, scaled=with_cell(7))
    with pytest.warns(tx.TransposableWarning, match="'raw' was read.*'scaled'"):
        assert_is_the_table(tx.read(path))
    assert values_of(tx.read(path, worksheet="scaled"))[0, 0] == 7
    with pytest.raises(tx.InputError, match="only 'raw', 'scaled'"):
        tx.read(path, worksheet="other")
    with pytest.raises(tx.InputError, match="none of its worksheets 'raw', 'scaled'"):
        tx.read(path, samples=path)


def test_two_tables_side_by_side_are_not_paired_by_position(tmp_path):
    other = [["gene", "t1", "t2"], *([name, 1, 2] for name in FEATURES[::-1])]
    with pytest.raises(tx.InputError, match="side by side"):
        tx.read(workbook(tmp_path, values={"A1": ROWS, "G1": other}))


@pytest.mark.parametrize("stored", [b"", b"0"])
def test_a_formula_without_a_value_is_named(tmp_path, stored):
    path = workbook(tmp_path, values=with_cell("=C2+1"))
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "new.xlsx", "w") as new:
        for name in old.namelist():
            xml = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            new.writestr(name, xml.replace(b"<v></v>", b"<v>%s</v>" % stored))
    with pytest.warns(tx.TransposableWarning, match="1 formula with no stored value .'B2'"):
        assert np.isnan(values_of(tx.read(tmp_path / "new.xlsx"))[0, 0])


def test_an_error_in_a_cell_is_quoted_and_not_available_is_missing(tmp_path):
    with pytest.raises(tx.InputError, match="'#DIV/0!' in row 'g1', column 's1'"):
        tx.read(workbook(tmp_path, values=with_cell("#DIV/0!")))
    assert np.isnan(values_of(tx.read(workbook(tmp_path, values=with_cell("#N/A"))))[0, 0])


def test_typed_cells_keep_their_meaning(tmp_path):
    rows = [["gene", 1, "007"], [7157, 1.234, 17], [datetime.date(2024, 3, 1), 2.345, 1e-7]]
    with pytest.warns(tx.TransposableWarning, match="look like dates"):
        te = tx.read(workbook(tmp_path, values=rows))
    assert te.adata.to_df().to_dict() == {"7157": {"1": 1.234, "007": 17}, "2024-03-01": {"1": 2.345, "007": 1e-7}}


def test_merged_labels_hold_for_all_their_samples(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path, "sheet.xlsx", people=PHENOTYPES))
    book["people"].merge_cells("B2:B3")
    book.save(tmp_path / "sheet.xlsx")
    path = workbook(tmp_path, values=[["batch", "x", None, "y"], *ROWS])
    te = tx.read(path, samples=tmp_path / "sheet.xlsx")
    assert te.col_data[["group", "batch"]].to_dict("list") == {"group": list("aabb"), "batch": list("xxyy")}


def test_an_xls_workbook():
    te = tx.read(Path(__file__).parent / "workbook.xls")
    assert_is_the_table(te)
    assert te.col_data["group"].tolist() == list("aabb")
    assert "'values' was read" in said(te)


def test_samples_in_rows_beside_their_sheet(tmp_path):
    values = pd.DataFrame(np.arange(24).reshape(4, 6) / 2, index=SAMPLES).add_prefix("g")
    path = workbook(tmp_path, values=[["id", *values], *values.reset_index().to_numpy().tolist()], people=PHENOTYPES)
    te = tx.read(path, samples=path)
    np.testing.assert_array_equal(te.adata.X, values)
    assert te.col_data["group"].tolist() == list("aabb")
