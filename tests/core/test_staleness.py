"""Stale results never pass for current ones, and a harmless change is not called stale."""

import pickle
import tracemalloc
from contextlib import nullcontext
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import sparse

import transposable_core as tx
from helpers import CONTRAST, small_study
from transposable_core.storage import fingerprints

FORMAT_1 = Path(__file__).parents[1] / "release" / "stored" / "workflows_c270636.h5ad"


@pytest.fixture(scope="module")
def analysed():
    te = small_study(60, donor=list("pqrstuvw") * 2)
    te.row_data["control"] = np.arange(60) >= 10
    te.analyze("~ age + group", contrast=CONTRAST, workflow="ruv", controls="control", k=1, key="ruv")
    return te.analyze("~ age + group", contrast=CONTRAST, workflow="block", block="donor")


def edit_cell(te):
    te.adata.X[3, 5] += 1e-9


def edit(column, value):
    def change(te):
        te.col_data.loc["s0", column] = value

    return change


CHANGES = {
    "labels in 'group'": edit("group", "treated"),
    "labels in 'age'": edit("age", np.nan),
    "labels in 'donor'": edit("donor", "q"),
    "labels in 'age', 'group', 'donor'": lambda te: te.col_data.sort_values("age", inplace=True),
    "values": edit_cell,
    "samples": lambda te: te[:, 1:],
}
READERS = {
    "results": lambda te, path: te.results(),
    "summary": lambda te, path: te.summary(),
    "diagnostics": lambda te, path: te.diagnostics(),
    "steps": lambda te, path: te.steps(),
    "layers": lambda te, path: te.layers["prepared"],
    "export": lambda te, path: te.export(path / "corrected.tsv"),
    "surrogates": lambda te, path: te.surrogates(),
    "scanpy": lambda te, path: te.to_scanpy(),
    "plot": lambda te, path: tx.plot.p_values(te, ax=Figure().subplots()),
}


@pytest.mark.parametrize("what", CHANGES)
@pytest.mark.filterwarnings("ignore:The values of .corrected. have seen the labels")
@pytest.mark.filterwarnings("ignore:The samples. names have been put in another order")
def test_every_way_of_reading_or_resuming_says_what_changed(analysed, what, tmp_path):
    te = analysed.copy()
    te = CHANGES[what](te) or te
    told = f"other {what} than.*stale"
    for read in READERS.values():
        with pytest.warns(tx.TransposableWarning, match=told):
            read(te, tmp_path)
    for resume in (te.covariance, te.sphere, te.test, te.adjust):
        with pytest.raises(tx.InputError, match=told):
            resume()
    with pytest.warns(tx.TransposableWarning):
        assert "stale" in te.summary().warnings[0] + te.diagnostics()["warnings"][0]
    assert "stale" in repr(te).splitlines()[-1]


def test_only_the_analysis_that_read_a_column_is_stale_and_its_step_can_be_run_again(analysed):
    te = analysed.copy()
    te.row_data.loc["g0", "control"] = True
    te.results()
    with pytest.warns(tx.TransposableWarning, match="labels in 'control'"):
        te.results("ruv")
    te.sphere("ruv", controls="control", k=1, key="ruv").test().results()


def test_a_removed_column_and_changed_values_in_a_subset_of_features_are_noticed(analysed):
    te = analysed[::-2]
    edit_cell(te)
    with pytest.warns(tx.TransposableWarning, match="other values"):
        te.results()
    del te.col_data["age"]
    with pytest.warns(tx.TransposableWarning, match="labels in 'age'"):
        te.results()


def test_harmless_changes_are_not_stale(analysed, tmp_path):
    te = analysed.copy()
    te.col_data["new"] = 1
    te.col_data["batch"] = "z"
    te.col_data.rename(columns={"age": "years"}, inplace=True)
    te.adata.strings_to_categoricals()
    te.adata.var_names = [f"gene {number}" for number in range(60)]
    te.adata.X = sparse.csc_matrix(te.adata.X)
    te.write(tmp_path / "a.h5ad")
    for same in (te, tx.read(tmp_path / "a.h5ad"), tx.read(tmp_path / "a.h5ad", backed=True), te.T.T):
        np.testing.assert_array_equal(same.results().p_value, analysed.results().p_value)
    np.testing.assert_allclose(te.test().results().p_value, analysed.results().p_value)
    assert "stale" not in repr(te[[7, 3], ::-1])


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_digests_depend_on_the_values_alone(seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(1, (9, 5))
    positions = np.arange(9)
    expected = fingerprints.feature_digests(counts, positions)
    order = rng.permutation(9)
    for form in (np.asfortranarray, np.float32, sparse.csr_matrix, sparse.csc_array):
        np.testing.assert_array_equal(fingerprints.feature_digests(form(counts[order]), order), expected)
    has_changed = (counts[order] != counts).any(axis=0)
    np.testing.assert_array_equal(fingerprints.feature_digests(counts[order], positions) != expected, has_changed)


def test_a_large_matrix_is_sampled_for_reading_and_checked_whole_for_resuming(monkeypatch):
    monkeypatch.setattr(fingerprints, "QUICK_VALUES", 300)
    te = small_study(60).analyze(contrast=CONTRAST, workflow="moderated")
    te[:, ::-1].results()
    edit_cell(te)
    with pytest.raises(tx.InputError, match="other values"):
        te.test()
    te.adata.X = 2 * te.adata.X
    with pytest.warns(tx.TransposableWarning, match="other values"):
        te.results()


def test_format_1_gets_the_checks_that_it_can():
    stored = tx.read(FORMAT_1)
    stored.adata.var_names = "new " + stored.adata.var_names
    assert "stale" not in repr(stored)
    for column in ("group", "batch"):
        te = stored.copy()
        te.col_data[column] = np.roll(te.col_data[column], 1)
        assert "stale" in repr(te)
    with pytest.warns(tx.TransposableWarning, match="labels in 'batch'"):
        te.results("joint")
    te = tx.read(FORMAT_1)
    with pytest.warns(tx.TransposableWarning, match="other samples"):
        te[:, 1:].results()
    te[5:].results("joint")
    te.adata.X = te.adata.X + 1
    with pytest.warns(tx.TransposableWarning, match="other values"):
        te.results("joint")


@pytest.mark.parametrize("table", ["row_data", "col_data"])
@pytest.mark.parametrize("names", [lambda size: pd.Categorical([f"n{i // 2}" for i in range(size)]), np.arange])
def test_renaming_through_the_index_leaves_a_working_object(analysed, table, names, tmp_path):
    for by_column in (True, False):
        te = analysed.copy()
        frame = getattr(te, table)
        frame["name"] = names(len(frame))
        expected = list(frame["name"].astype(str))
        if by_column:
            frame.set_index("name", inplace=True)
        else:
            frame.index = frame.pop("name").array
        with pytest.warns(UserWarning, match="not unique") if len(set(expected)) < len(expected) else nullcontext():
            assert te[:5, :].results().shape == (5, analysed.results().shape[1])
            te.test().write(tmp_path / "a.h5ad")
            again = ad.read_h5ad(tmp_path / "a.h5ad")
        assert list(again.var_names if table == "row_data" else again.obs_names) == expected
        np.testing.assert_allclose(tx.TransposableExperiment(again).results().p_value, analysed.results().p_value)


def test_sorting_the_features_table_in_place_is_warned_of(analysed):
    te = analysed.copy()
    te.row_data.sort_index(inplace=True)
    with pytest.warns(tx.TransposableWarning, match="another order"):
        te.results()


@pytest.mark.parametrize("limit", [{"max_samples": 100}, {"max_features": 100}])
def test_a_limit_is_stated_before_the_matrix_is_made_dense(limit):
    counts = sparse.random(2_000, 5_000, 1e-3, "csr", rng=0, data_rvs=np.ones)
    te = tx.TransposableExperiment(ad.AnnData(counts, pd.DataFrame({"group": ["a", "b"] * 1_000}).rename(index=str)))
    test = tx.method("test", "small", **limit)(lambda data, design: None)
    small_study().analyze(contrast=CONTRAST, workflow="moderated")  # Imports would count as memory.
    tracemalloc.start()
    with pytest.raises(tx.InputError, match="at most 100 "):
        te.analyze(contrast="group", workflow="moderated", test=test)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2_000 * 5_000


def test_a_pickle_of_the_first_release_opens(analysed):
    te = tx.TransposableExperiment.__new__(tx.TransposableExperiment)
    te.__setstate__({"_adata": analysed.adata.copy()})
    again = pickle.loads(pickle.dumps(te))
    assert again.analyze(contrast=CONTRAST, workflow="moderated", key="new").analyses == ["ruv", "default", "new"]


def test_a_pickle_of_the_second_release_opens(analysed):
    # Beside its AnnData, such an experiment holds this object, here as that release pickled it.
    shared = (
        b"ccopy_reg\n_reconstructor\np0\n(ctransposable_core.runner.sharing\nShared\np1\nc__builtin__\nobject\np2\n"
        b"Ntp3\nRp4\n(dp5\nV_keeps\np6\nI00\nsV_last_calls\np7\n(dp8\nsb."
    )
    te = tx.TransposableExperiment.__new__(tx.TransposableExperiment)
    te.__setstate__({"_wrapped": analysed.adata.copy(), "_shared": pickle.loads(shared)})
    assert te.analyses == ["ruv", "default"]
    assert b"sharing" not in pickle.dumps(te)
