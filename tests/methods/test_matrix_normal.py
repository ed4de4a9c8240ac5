import numpy as np
import pytest
from scipy import sparse, stats

import transposable_core as tx
from helpers import serial_covariance
from transposable_methods import matrix_normal_logpdf, sample_matrix_normal

SIGMA = serial_covariance(4, 0.6)
DELTA = np.array([[2.0, 0.5, 0.0], [0.5, 1.0, -0.3], [0.0, -0.3, 0.5]])
FORMS = [
    tx.Dense(SIGMA),
    tx.SparsePrecision(sparse.csr_array(np.linalg.inv(SIGMA))),
    tx.LowRank(np.array([[1.0], [2.0], [-1.0], [0.5]]), 0.7),
    tx.Blocks(np.array([0, 1, 1, 1]), 0.4),
]


def test_draws_have_the_kronecker_covariance():
    rng, mean = np.random.default_rng(0), np.arange(12.0).reshape(4, 3)
    sides = {"feature_covariance": SIGMA, "sample_covariance": DELTA}
    draws = np.array([sample_matrix_normal(mean, **sides, rng=rng).ravel() for _ in range(3000)])
    np.testing.assert_allclose(draws.mean(axis=0), mean.ravel(), atol=0.1)
    np.testing.assert_allclose(np.cov(draws.T), np.kron(SIGMA, DELTA), atol=0.17)


@pytest.mark.parametrize("form", FORMS, ids=lambda form: type(form).__name__)
def test_every_form_agrees_with_scipy_and_with_its_dense_matrix(form):
    mean, dense = np.ones((4, 3)), form.to_dense()
    values = sample_matrix_normal(mean, feature_covariance=form, sample_covariance=DELTA)
    np.testing.assert_allclose(values, sample_matrix_normal(mean, feature_covariance=dense, sample_covariance=DELTA))
    found = matrix_normal_logpdf(values, 1.0, feature_covariance=form, sample_covariance=DELTA)
    assert found == pytest.approx(stats.matrix_normal(mean, dense, DELTA).logpdf(values))


def test_a_singular_covariance_can_be_drawn_from_but_has_no_density():
    values = sample_matrix_normal(np.zeros((5, 3)), sample_covariance=np.ones((3, 3)))
    np.testing.assert_allclose(values, values[:, [0, 0, 0]])
    with pytest.raises(tx.InputError, match="sample_covariance is not positive definite"):
        matrix_normal_logpdf(values, sample_covariance=np.ones((3, 3)))


@pytest.mark.parametrize("function", [sample_matrix_normal, matrix_normal_logpdf])
@pytest.mark.parametrize("matrix", [DELTA, -SIGMA, np.triu(SIGMA), SIGMA * np.nan, np.ones(4)])
def test_what_is_no_covariance_of_the_rows_is_refused(function, matrix):
    with pytest.raises(tx.InputError, match="feature_covariance"):
        function(np.zeros((4, 3)), feature_covariance=matrix)
