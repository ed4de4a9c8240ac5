import csv
import io
from decimal import Decimal

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

import transposable_core as tx
from helpers import CONTRAST, small_study
from io_helpers import read_plain, write_plain
from transposable_core.io.write import write_table

both = pytest.mark.parametrize("name", ["saved.h5ad", "saved.zarr"])
pytestmark = pytest.mark.filterwarnings("ignore:.* names are not unique", "ignore:Writing zarr v2 data")


@both
def test_analyses_survive_our_writer_and_anndatas(tmp_path, name):
    te = small_study(30, 8).analyze(contrast=CONTRAST, workflow="standard", key="a/b")
    te.write(tmp_path / name)
    write_plain(read_plain(tmp_path / name), tmp_path / f"plain-{name}")
    for path in (tmp_path / name, tmp_path / f"plain-{name}"):
        back = tx.read(path)
        pd.testing.assert_frame_equal(back.results(), te.results(), check_dtype=False, check_categorical=False)
        assert back.steps("a/b") == te.steps("a/b")
        assert back.adata.uns.keys() == te.adata.uns.keys()
        back.adjust("bh")


@both
@pytest.mark.filterwarnings("ignore:Duplicate feature names")
def test_awkward_metadata_comes_back_and_the_object_is_unchanged(tmp_path, name):
    obs = pd.DataFrame(
        {
            "mixed": [1, "1", 2.5, np.nan],
            "_index": list("wxyz"),
            "a/b": ["u", "u", np.nan, "v"],
            "a_b": [True, np.nan, False, True],
            7: pd.array([1.5, None, 2, 3], dtype="Float64"),
            "text": pd.array(["p", None, "p", "q"], dtype="string"),
            "day": pd.to_datetime(["2020-01-02", None, "2020-01-03", "2020-01-02"]),
            "levels": pd.Categorical([2, "x", 2, 2], categories=["x", 2, "unused"], ordered=True),
            "empty": pd.Series([np.nan] * 4, dtype=object).to_numpy(),
            "name": list("dcba"),
        },
        index=pd.Index(list("abcd"), name="name"),
    )
    var = pd.DataFrame([[1, 2], [3, 4]], index=["g", "g"], columns=["n", "n"])
    adata = anndata.AnnData(sparse.csr_matrix(np.eye(4, 2)), obs=obs.copy(), obsm={"table": obs[["mixed"]]})
    adata.var = var.copy()
    adata.raw = anndata.AnnData(np.ones((4, 1)), var=pd.DataFrame({"_index": [5]}, index=["r"]))
    adata.uns = {"steps": [{"k": 1}, {"k": [2]}], "deep": {"x/y": 1, 3: None}}
    tx.TransposableExperiment(adata).write(tmp_path / name)
    for each in (adata, tx.read(tmp_path / name).adata):
        pd.testing.assert_frame_equal(each.obs, obs)
        pd.testing.assert_frame_equal(each.var, var)
        assert each.obsm["table"]["mixed"].tolist()[:3] == [1, "1", 2.5]
        assert each.raw.var["_index"].tolist() == [5]
        assert (each.uns["steps"], each.uns["deep"]) == ([{"k": 1}, {"k": [2]}], {"x/y": 1, 3: None})
    write_plain(read_plain(tmp_path / name)[[2, 0]].copy(), tmp_path / f"part-{name}")
    assert tx.read(tmp_path / f"part-{name}").col_data["mixed"].tolist() == [2.5, 1]


@both
@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix])
def test_backed_values_stay_on_disk_and_can_be_used_and_saved(tmp_path, name, form):
    te = small_study(20, 8)
    values = te.adata.X
    te.adata.X, te.adata.layers["counts"] = form(values), form(2 * values)
    te.adata.raw = te.adata.copy()
    te.write(tmp_path / name)
    backed = tx.read(tmp_path / name, backed=True)
    assert not any(
        isinstance(m, np.ndarray) or sparse.issparse(m) for m in (backed.adata.X, backed.adata.layers["counts"])
    )
    backed.analyze(contrast=CONTRAST, workflow="standard").write(tmp_path / f"again-{name}")
    again = tx.read(tmp_path / f"again-{name}")
    assert (again.analyses, again.adata.raw.X.sum()) == (["default"], pytest.approx(values.sum()))
    np.testing.assert_array_equal(again.layer("counts"), 2 * values.T)
    np.testing.assert_array_equal(backed[:5, :4].layer("counts"), 2 * values.T[:5, :4])
    np.testing.assert_array_equal(backed.copy().layer("X"), values.T)


@both
@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt(), TypeError("odd")])
def test_a_failed_write_leaves_the_earlier_file_whole(tmp_path, monkeypatch, name, failure):
    small_study(10, 4).write(tmp_path / name)

    def fail(*_):
        raise failure

    monkeypatch.setattr(anndata.io, "write_elem", fail)
    with pytest.raises((tx.InputError, KeyboardInterrupt)):
        small_study(20, 4).write(tmp_path / name)
    assert tx.read(tmp_path / name).shape == (10, 4)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@both
def test_another_folder_is_never_replaced(tmp_path, name):
    (tmp_path / name).mkdir()
    (tmp_path / name / "thesis.txt").write_text("mine")
    with pytest.raises(tx.InputError, match="folder"):
        small_study(10, 4).write(tmp_path / name)
    assert (tmp_path / name / "thesis.txt").read_text() == "mine"


def test_unknown_endings_are_refused(tmp_path):
    with pytest.raises(tx.InputError, match=r"\.h5ad or \.zarr"):
        small_study(10, 4).write(tmp_path / "saved.csv")
    with pytest.raises(tx.InputError, match=r"\.tsv or \.csv"):
        write_table(pd.DataFrame(), tmp_path / "saved.ods")


@pytest.mark.parametrize(("name", "delimiter"), [("t.csv", ","), ("t.tsv.gz", "\t")])
def test_tables_keep_every_digit_and_run_no_formula(tmp_path, name, delimiter):
    names = ["=1+1", "@SUM(A1)", "-2+3", "+cmd", "-", "-1.5", "a-b", "<b>", 'a,"b"\tc']
    frame = pd.DataFrame({"=x": -np.random.default_rng(0).random(9) / 3, "text": pd.Categorical(names)}, index=names)
    before = frame.copy()
    write_table(frame, tmp_path / name)
    back = pd.read_csv(tmp_path / name, sep=delimiter, index_col=0, dtype=str)
    assert list(back.index) == list(back["text"]) == [f"'{name}" for name in names[:4]] + names[4:]
    assert list(map(float, back["'=x"])) == frame["=x"].tolist()
    pd.testing.assert_frame_equal(frame, before)


@both
def test_a_backed_object_can_be_reversed_and_is_transposed_once_loaded(tmp_path, name):
    whole = small_study(5, 4)
    whole.write(tmp_path / name)
    te = tx.read(tmp_path / name, backed=True)
    np.testing.assert_array_equal(te[::-1, ::-2].layer(), whole.adata.X.T[::-1, ::-2])
    with pytest.raises(tx.InputError, match=r"copy\(\)"):
        _ = te.T
    assert te.copy().T.shape == (4, 5)


@given(
    arrays(st.sampled_from([np.float32, np.float64]), (4, 3)), st.lists(st.text(',"\t\n ab'), min_size=4, max_size=4)
)
def test_a_table_has_the_cells_that_pandas_would_write(tmp_path_factory, floats, texts):
    others = {
        "text": texts,
        "whole": pd.array([1, None, -3, 10**15], dtype="Int64"),
        "flag": [True, False] * 2,
        "label": pd.Categorical(["a", None, "b", "a"]),
        "day": pd.to_datetime(["2020-01-01", None, "2020-02-01", "2020-03-01"]),
    }
    frame = pd.DataFrame(floats).assign(**others, last=floats[:, 0]).set_axis(texts[::-1])
    write_table(frame, path := tmp_path_factory.mktemp("table") / "table.csv")
    ours, theirs = (np.array(list(csv.reader(io.StringIO(text)))) for text in (path.read_text(), frame.to_csv()))
    numbers = np.s_[1:, [1, 2, 3, -1]]
    for cells in (ours, theirs):
        back = np.where(cells[numbers] == "", "nan", cells[numbers]).astype(floats.dtype)
        np.testing.assert_array_equal(back, floats[:, [0, 1, 2, 0]])
        cells[numbers] = ""
    np.testing.assert_array_equal(ours, theirs)


@given(st.integers(1, 17), st.integers(0, 17), st.sampled_from(["", "e5", "E-3", "e-19", "e25"]), st.integers(0, 99))
def test_text_is_read_to_the_nearest_float_however_it_is_spelt(tmp_path_factory, n_digits, n_decimals, exponent, seed):
    digits = np.random.default_rng(seed).integers(10 ** (n_digits - 1), 10**n_digits, (200, 4))
    cells = [[f"{Decimal(int(each)).scaleb(-n_decimals):f}{exponent}" for each in row] for row in digits]
    path = tmp_path_factory.mktemp("table") / "table.tsv"
    pd.DataFrame(cells, [f"CYP2E1_{row}" for row in range(200)], list("abcd")).to_csv(path, sep="\t")
    expected = [[float(cell) for cell in row] for row in cells]
    np.testing.assert_array_equal(tx.read(path, decimal=".").layer(), expected)
