import re
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse

import transposable_core as tx
from helpers import CONTRAST, serial_covariance, small_study, snapshot
from transposable_core.storage.arrays import load_matrix, store_matrix
from transposable_core.storage.roles import ROLES

HERE = Path(__file__).parent


def forms(size):
    rng = np.random.default_rng(0)
    dense, factors, labels = serial_covariance(size, 0.7), rng.normal(size=(size, 2)), rng.integers(0, 3, size)
    precision = np.linalg.inv(dense)
    return [
        (tx.Dense(dense), dense),
        (tx.SparsePrecision(sparse.csr_array(precision * (np.abs(precision) > 1e-9))), dense),
        (tx.LowRank(factors, 0.5), factors @ factors.T + 0.5 * np.eye(size)),
        (tx.Blocks(labels, 0.3), 0.3 * (labels == labels[:, None]) + 0.7 * np.eye(size)),
    ]


@pytest.mark.parametrize("size", [7, 1010])
def test_every_form_of_covariance_acts_as_its_dense_matrix(size):
    for matrix, dense in forms(size):
        values, vectors = linalg.eigh(dense)
        assert matrix.defect() is None
        assert matrix.trace() == pytest.approx(np.trace(dense))
        np.testing.assert_allclose(matrix.to_dense(), dense, atol=1e-9)
        np.testing.assert_allclose(matrix.whiten(np.eye(size)), vectors / np.sqrt(values) @ vectors.T, atol=1e-9)
        # A few columns take another path through a sparse precision.
        np.testing.assert_allclose(matrix.whiten(vectors[:, :3]), vectors[:, :3] / np.sqrt(values[:3]), atol=1e-9)


@pytest.mark.parametrize("size", [7, 1010])
def test_an_indefinite_precision_is_found(size):
    chain = sparse.diags_array([np.ones(size - 1), np.full(size, 1.5), np.ones(size - 1)], offsets=[-1, 0, 1])
    assert tx.SparsePrecision(chain).defect() == "is not positive definite"


def test_a_covariance_on_some_rows_is_stored_with_the_others_independent():
    mask = np.array([1, 0, 1, 1, 0, 1, 1], dtype=bool)
    for matrix, dense in forms(5):
        stored = store_matrix("sample", matrix, mask)
        np.testing.assert_allclose(load_matrix("sample", *stored, mask).to_dense(), dense, atol=1e-12)
        whole = load_matrix("sample", *stored, np.ones(7, dtype=bool)).to_dense()
        assert np.count_nonzero(whole[~mask].round(12)) == 2


@pytest.mark.parametrize("writer", ["ours", "anndata"])
@pytest.mark.parametrize("suffix", ["h5ad", "zarr"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_round_trip_loses_nothing_and_work_goes_on(tmp_path, suffix, writer):
    te, path = small_study(60), tmp_path / f"study.{suffix}"
    te.adata.X[0, 0] = np.nan
    te.analyze(contrast=CONTRAST, key="a/b").analyze(contrast=CONTRAST, workflow="sphering", penalty=0.1, key="paper")
    te.write(path) if writer == "ours" else getattr(te.adata.copy(), f"write_{suffix}")(path)
    back = tx.TransposableExperiment(getattr(anndata, f"read_{suffix}")(path))
    assert snapshot(back.adata) == snapshot(te.adata)
    back.sphere("noise").test("t", null="central").adjust()
    pd.testing.assert_frame_equal(back.results(), te.results())


def test_a_later_or_damaged_record_is_refused():
    adata = small_study().adata
    for record, message in [({"format_version": 99}, "Upgrade"), ({"format_version": 1, "record": "{"}, "damaged")]:
        adata.uns["transposable"] = record
        with pytest.raises(tx.InputError, match=message):
            tx.TransposableExperiment(adata)


def test_the_specification_lists_every_stored_array():
    page = (HERE.parents[1] / "docs" / "storage.md").read_text()
    listed = dict(re.findall(r"^\| `(\w+)` \| `(layers|obsm|varm|obsp|varp)` \|", page, re.M))
    assert listed == {role: slot for role, (slot, _) in ROLES.items() if not role.startswith("other_")}
