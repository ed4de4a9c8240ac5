import numpy as np
import openpyxl
import pandas as pd
import pytest

import transposable_core as tx
from helpers import CONTRAST, small_study
from transposable_core.io import workbook

NAMES = ["=1+1", "1-Mar", "007", "1e5", "TRUE", "http://a.b", "<r>x</r>", "{=A1}", " a", "基因"]


@pytest.fixture
def te():
    te = small_study(len(NAMES) + 30, 8)
    te.adata.var_names = [*NAMES, *te.adata.var_names[len(NAMES) :]]
    te.row_data["=symbol"] = te.adata.var_names
    te.adata.X[:, 0] = 1.0
    return te.analyze(contrast=CONTRAST, workflow="moderated")


def test_names_stay_text_and_numbers_stay_numbers(te, tmp_path):
    te.write_results(path := tmp_path / "results.xlsx")
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == ["results", "overview", "methods"]
    columns = {heading.value: cells for heading, *cells in book["results"].iter_cols()}
    for name in ("feature", "=symbol"):
        cells = columns[name][: len(NAMES)]
        assert [cell.value for cell in cells] == NAMES
        assert {(cell.data_type, cell.number_format) for cell in cells} == {("s", "@")}
    assert columns["p_value"][0].value is None
    np.testing.assert_allclose([cell.value for cell in columns["p_value"][1:]], te.results()["p_value"][1:], rtol=1e-14)
    te.write_results(again := tmp_path / "again.xlsx")
    assert again.read_bytes() == path.read_bytes()


def test_a_long_table_goes_on_in_further_worksheets(te, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "_MOST_ROWS", 25)
    te.export(tmp_path / "values.xlsx", layer="X")
    sheets = pd.read_excel(tmp_path / "values.xlsx", sheet_name=None, index_col=0, engine="openpyxl")
    np.testing.assert_allclose(pd.concat(sheets.values()), te.layer())


def test_a_refusal_leaves_the_earlier_file(te, tmp_path):
    (path := tmp_path / "results.xlsx").write_text("earlier")
    te.row_data["sequence"] = "A" * 40_000
    with pytest.raises(tx.InputError, match="40,000 characters"):
        te.write_results(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]
