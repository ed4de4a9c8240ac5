"""Each form of covariance acts, and is stored, as the dense matrix that it stands for."""

import numpy as np
import pytest
from scipy import linalg, sparse

import transposable_core as tx
from helpers import serial_covariance
from transposable_core.storage.arrays import load_matrix, store_matrix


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


def assert_acts_as(matrix, dense):
    values, vectors = linalg.eigh(dense)
    assert matrix.defect() is None
    assert matrix.trace() == pytest.approx(np.trace(dense))
    np.testing.assert_allclose(matrix.to_dense(), dense, atol=1e-9)
    np.testing.assert_allclose(matrix.whiten(np.eye(len(dense))), vectors / np.sqrt(values) @ vectors.T, atol=1e-9)
    # A few columns take another path through a sparse precision.
    np.testing.assert_allclose(matrix.whiten(vectors[:, :3]), vectors[:, :3] / np.sqrt(values[:3]), atol=1e-9)


@pytest.mark.parametrize("size", [7, 100])
def test_every_form_of_covariance_acts_as_its_dense_matrix(size):
    for matrix, dense in forms(size):
        assert_acts_as(matrix, dense)


def test_a_large_sparse_precision_acts_as_its_dense_matrix():
    """This form alone changes its algorithm with its size."""
    [(matrix, dense)] = [form for form in forms(1010) if isinstance(form[0], tx.SparsePrecision)]
    assert_acts_as(matrix, dense)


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


@pytest.mark.parametrize(("smallest", "valid"), [(0.1, True), (1e-11, True), (1e-15, False), (0, False), (-0.1, False)])
def test_a_dense_covariance_is_judged_by_its_smallest_eigenvalue(smallest, valid):
    vectors = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5))).Q
    matrix = (vectors * [smallest, 1, 1, 2, 3]) @ vectors.T
    assert tx.Dense(matrix).defect() == (None if valid else "is not positive definite")
