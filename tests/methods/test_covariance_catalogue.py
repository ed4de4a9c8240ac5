"""Ledoit-Wolf, Gemini, the L2 model, a given matrix, and the scikit-learn adapter."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from sklearn.covariance import OAS, GraphicalLasso, ledoit_wolf

import transposable_core as tx
from helpers import CONTRAST, experiment_of, serial_covariance, small_study, two_groups
from transposable_methods.numerics.completion import completed_noise, with_nuisance
from transposable_methods.numerics.decomposition import standardized_noise

SERIAL = serial_covariance(20, 0.6)
LEARNT = [{"covariance": "ledoit_wolf"}, {"covariance": "gemini"}, {"covariance": "sklearn", "estimator": "OAS"}]


def serial_noise(n_features):
    return np.random.default_rng(0).normal(size=(n_features, 20)) @ linalg.cholesky(SERIAL)


def fit(name, values, **options):
    return tx.get_method("covariance", name)(values, two_groups(values.shape[1]), **options)


@pytest.mark.parametrize("arguments", LEARNT, ids=lambda arguments: arguments["covariance"])
def test_the_variance_along_the_contrast_is_learnt(arguments):
    values = serial_noise(2100)
    values[:200, 10:] += 4
    results = experiment_of(values).analyze(contrast=CONTRAST, **arguments).results()
    # An unadjusted test has over a quarter of these p-values under 0.05.
    assert 0.02 < (results["p_value"].iloc[200:] < 0.05).mean() < 0.07
    assert (results["adj_p_value"].iloc[:200] <= 0.1).mean() > 0.9


@pytest.mark.parametrize("name", ["ledoit_wolf", "gemini", "trcm_l2"])
@pytest.mark.filterwarnings("ignore:Some samples are duplicates")
def test_duplicated_samples_give_finite_results(name):
    values = serial_noise(100)
    values[:, 1] = values[:, 0]
    assert experiment_of(values).analyze(contrast=CONTRAST, covariance=name).results()["p_value"].between(0, 1).all()


def test_ledoit_wolf_is_scikit_learns_where_the_design_hides_nothing():
    values, design = serial_noise(200), tx.Design(np.ones((20, 1)), np.ones(1))
    fitted = tx.get_method("covariance", "ledoit_wolf")(values, design)
    assert_allclose(
        fitted.sample.to_dense(), ledoit_wolf(completed_noise(values, design).values, assume_centered=True)[0]
    )


def test_gemini_meets_the_optimality_conditions_on_both_sides():
    values, design = serial_noise(60), two_groups(20)
    fitted, noise = (
        fit("gemini", values, sample_penalty=0.1, feature_penalty=0.4),
        completed_noise(values, design).values,
    )
    sides = [
        (fitted.sample, with_nuisance(noise.T @ noise / 60, design), 0.1),
        (fitted.feature, noise @ noise.T / 20, 0.4),
    ]
    for side, empirical, penalty in sides:
        sd = np.sqrt(empirical.diagonal())
        gap, signs = (side.to_dense() - empirical) / np.outer(sd, sd), np.sign(side.precision.toarray())
        np.fill_diagonal(signs, 0)
        assert signs.any()
        assert np.abs(gap).max() < penalty + 1e-3
        assert_allclose(gap[signs != 0], penalty * signs[signs != 0], atol=1e-3)
        assert_allclose(gap.diagonal(), 0, atol=1e-3)


@pytest.mark.parametrize("n_features", [8, 20, 50])
def test_trcm_l2_is_where_alternating_maximisation_ends(n_features):
    values, design, penalty = serial_noise(n_features), two_groups(20), 0.5
    noise = standardized_noise(values, design)[0]

    def best(empirical):
        eigenvalues, vectors = np.linalg.eigh(empirical)
        return vectors * (eigenvalues + np.sqrt(eigenvalues**2 + 4 * penalty)) / 2 @ vectors.T

    delta = np.eye(20)
    for _ in range(300):
        sigma = best(noise @ np.linalg.solve(delta, noise.T) / 20)
        delta = best(noise.T @ np.linalg.solve(sigma, noise) / n_features)
    fitted, basis = fit("trcm_l2", values, penalty=penalty), design.residual_basis
    pairs = [(fitted.feature.to_dense(), sigma), (basis.T @ fitted.sample.to_dense() @ basis, basis.T @ delta @ basis)]
    for found, expected in pairs:
        assert_allclose(found / np.trace(found), expected / np.trace(expected), atol=1e-7)
    assert np.square(fitted.sample.whiten(fitted.feature.whiten(noise).T)).mean() == pytest.approx(1)


def test_a_given_matrix_gives_textbook_gls_in_any_form():
    values, matrix = serial_noise(30), two_groups(20).matrix
    study = experiment_of(values)
    study.adata.obsp["known"] = 7 * SERIAL
    table = pd.DataFrame(SERIAL, study.col_data.index, study.col_data.index).sample(frac=1, random_state=0)
    weighted = np.linalg.solve(SERIAL, matrix)
    expected = np.linalg.solve(matrix.T @ weighted, weighted.T @ values.T)[1]
    for form in (SERIAL, "known", table):
        assert_allclose(study.analyze(contrast=CONTRAST, covariance="given", matrix=form).results()["log_fc"], expected)


def test_an_estimator_may_be_an_instance_a_class_or_a_name():
    instance = OAS()
    fits = [fit("sklearn", serial_noise(50), rng=np.random.default_rng(0), estimator=e) for e in (instance, OAS, "OAS")]
    assert all(np.array_equal(fits[0].sample.to_dense(), other.sample.to_dense()) for other in fits[1:])
    assert not hasattr(instance, "covariance_")


def test_an_estimators_warning_reaches_the_user():
    with pytest.warns(tx.TransposableWarning, match="GraphicalLasso warned.*converge"):
        experiment_of(serial_noise(200)).analyze(
            contrast=CONTRAST, covariance="sklearn", estimator=GraphicalLasso(max_iter=1, tol=1e-12)
        )


@pytest.mark.parametrize(
    ("shape", "arguments", "message"),
    [
        ((30, 16), {"covariance": "given", "matrix": np.ones((16, 16))}, "matrix= is not positive definite"),
        ((30, 16), {"covariance": "sklearn", "estimator": "oas"}, "It has .*OAS"),
        ((30, 16), {"covariance": "sklearn", "estimator": 3}, "fit method"),
        ((20, 40), {"covariance": "sklearn", "estimator": "EmpiricalCovariance"}, "an estimator that shrinks"),
        ((30, 16), {"covariance": "gemini", "sample_penalty": 0}, "positive number"),
        ((30, 16), {"covariance": "trcm_l2", "penalty": "cv"}, "positive number"),
        ((10, 16), {"covariance": "ledoit_wolf"}, "It takes 20 features"),
        ((3, 5002), {"covariance": "ledoit_wolf"}, "at most 5,000 samples"),
    ],
)
def test_refusals(shape, arguments, message):
    with pytest.raises(tx.InputError, match=message):
        small_study(*shape).analyze(contrast=CONTRAST, **arguments)
