import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import serial_covariance, two_groups
from transposable_methods.covariance.conditional.fit import fit_conditional
from transposable_methods.covariance.conditional.precision_completion import PrecisionCompletion
from transposable_methods.covariance.conditional.residual_covariance import fit_residual_covariance
from transposable_methods.covariance.conditional.spiked_spectrum import shrink_spectrum


@pytest.mark.parametrize(("count", "size"), [(2000, 50), (200, 100), (100, 300)])
def test_shrunk_eigenvalues_are_the_variances_along_the_sample_eigenvectors(count, size):
    truth = np.concatenate([np.ones(size - 2), [15, 60]])
    data = np.random.default_rng(0).normal(size=(count, size)) * np.sqrt(truth)
    values, vectors = np.linalg.eigh(data.T @ data / count)
    oracle = truth @ vectors**2 / truth.mean()
    error = np.log(shrink_spectrum(np.maximum(values, 0), count) / oracle)
    assert np.abs(error).max() < 0.35
    assert np.abs(error).mean() < 0.1


@given(st.lists(st.floats(0, 1e6), max_size=30), st.floats(1, 1e5))
def test_shrunk_eigenvalues_are_positive_and_keep_their_order(values, observations):
    shrunk = shrink_spectrum(np.sort([*values, 1.0]), observations)
    assert shrunk[0] > 0
    assert (np.diff(shrunk) >= 0).all()
    assert shrunk.mean() == pytest.approx(1)


@pytest.mark.parametrize("copies", [1, 5])
def test_copies_of_a_feature_count_once_and_a_factor_is_no_copy(copies):
    rng = np.random.default_rng(1)
    rows = rng.normal(size=(600, 30)) + rng.normal(size=(600, 2)) @ rng.normal(size=(2, 30))
    no_design = np.empty((rows.shape[1], 0))
    fit = fit_residual_covariance(np.repeat(rows, copies, axis=0), no_design)
    assert fit.effective_features == pytest.approx(600, rel=0.1)


@pytest.mark.parametrize(("size", "variance"), [(1, 0.0), (4, 0.5), (10, 2.0)])
def test_batches_within_groups_are_completed_exactly(size, variance):
    design = two_groups(40)
    covariance = np.eye(40) + variance * np.kron(np.eye(40 // size), np.ones((size, size)))
    values, vectors = np.linalg.eigh(design.residual_basis.T @ covariance @ design.residual_basis)
    unit = design.weights / np.linalg.norm(design.weights)
    found = PrecisionCompletion(design.residual_basis @ vectors, values, design.basis).precision_along(unit)
    assert 1 / found == pytest.approx(1 + size * variance, rel=0.02)


def test_the_covariance_is_recovered_along_the_contrast_too():
    rng, design = np.random.default_rng(2), two_groups(16)
    truth = serial_covariance(16, 0.6)
    offset = rng.normal(size=16)
    fit = fit_conditional(rng.multivariate_normal(offset, truth, 20_000), design, None)
    centre = np.eye(16) - 1 / 16
    scale = np.trace(design.residual_basis.T @ truth @ design.residual_basis) / design.df
    np.testing.assert_allclose(centre @ fit.covariance @ centre, centre @ truth @ centre / scale, atol=0.07)
    np.testing.assert_allclose(fit.offset, centre @ offset, atol=0.04)


def test_the_alignment_p_value_is_the_share_of_random_directions():
    rng, design = np.random.default_rng(3), two_groups(20)
    factors = rng.normal(size=(3, 20)) + 0.4 * design.groups
    fit = fit_conditional(rng.normal(size=(3000, 20)) + rng.normal(size=(3000, 3)) @ factors, design, None)
    directions = rng.normal(size=(20_000, 20))
    directions -= directions.mean(axis=1, keepdims=True)
    variances = ((directions @ fit.covariance) * directions).sum(axis=1) / np.square(directions).sum(axis=1)
    assert fit.alignment_p == pytest.approx(np.mean(variances > fit.inflation), abs=0.02)
