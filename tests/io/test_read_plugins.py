import warnings

import numpy as np
import pytest
from anndata import AnnData
from typer.testing import CliRunner

import transposable_core as tx
from io_helpers import GEO, SHEET, assert_is_the_table, load, said, save
from transposable_core.cli import app
from transposable_core.registry import registry


@pytest.fixture
def add_reader(monkeypatch):
    monkeypatch.setattr(registry(), "entries", list(registry().entries))

    def add(function, name="mine", recognizes=lambda path: True):
        tx.register(tx.method("reader", name, recognizes=recognizes)(function))

    return add


def test_a_third_party_reader_goes_first_and_its_warnings_are_recorded(tmp_path, add_reader):
    def reader(path, *, fill=0.0):
        warnings.warn("Made up.", tx.TransposableWarning, stacklevel=1)
        adata = AnnData(np.full((4, 2), fill))
        adata.obs_names = ["s4", "s3", "s2", "s1"]
        return adata

    add_reader(reader)
    with pytest.warns(tx.TransposableWarning, match="Made up"):
        te = load(tmp_path, sheet=SHEET, fill=2.0)
    assert (te.adata.X[0, 0], te.col_data["group"].tolist()) == (2, list("bbaa"))
    assert said(te) == "Read table.txt (mine) with sheet.txt. Made up."
    assert str(tmp_path) not in str(te.adata.uns)
    assert_is_the_table(load(tmp_path, format="table"))
    add_reader(reader, "yours")
    with pytest.raises(tx.InputError, match="'session:mine', 'session:yours'"):
        load(tmp_path)


@pytest.mark.parametrize(("reader", "message"), [(lambda path: 1 / 0, "ZeroDivision"), (lambda path: [], "a list")])
def test_a_failing_reader_is_named(tmp_path, add_reader, reader, message):
    add_reader(reader)
    with pytest.raises(tx.PluginError, match=f"'mine'.*{message}"):
        load(tmp_path)


def test_a_failing_recognizer_spoils_no_other(tmp_path, add_reader):
    add_reader(lambda path: None, recognizes=lambda path: 1 / 0)
    with pytest.warns(tx.TransposableWarning, match="'mine'"):
        assert_is_the_table(load(tmp_path))


def test_wrong_arguments(tmp_path):
    with pytest.raises(tx.InputError, match=r"absent\.csv.*no such file"):
        tx.read(tmp_path / "absent.csv")
    with pytest.raises(tx.InputError, match="If one file in it has all the samples, name that"):
        tx.read(tmp_path)
    with pytest.raises(tx.InputError, match=r"no option 'sep'.*'delimiter'"):
        load(tmp_path, sep=",")
    with pytest.raises(tx.InputError, match="Unknown reader 'csv'"):
        load(tmp_path, format="csv")


def test_inspect_shows_columns_levels_and_a_contrast(tmp_path):
    load(tmp_path, sheet=SHEET)
    shown = CliRunner().invoke(app, ["inspect", str(tmp_path / "table.txt"), "--samples", str(tmp_path / "sheet.txt")])
    for part in (
        "3 features by 4 samples",
        "group: a (2), b (2)",
        "age: numbers from 30 to 63",
        "--contrast group b a",
    ):
        assert part in shown.output
    assert "tissue" in CliRunner().invoke(app, ["inspect", str(save(tmp_path, GEO))]).output
