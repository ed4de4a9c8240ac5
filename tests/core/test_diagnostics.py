import numpy as np
import pytest

import transposable_core as tx
from helpers import CONTRAST, experiment_of, serial_covariance, two_groups
from transposable_methods.check.dependence.effective_size import inflation, sample_dependence


def noise(seed, m=1000, n=20, features=0.0, samples=0.0):
    values = np.random.default_rng(seed).normal(size=(m // 10, 10, n))
    values = (np.linalg.cholesky(serial_covariance(10, features)) @ values).reshape(m, n)
    return values @ np.linalg.cholesky(serial_covariance(n, samples)).T


@pytest.mark.parametrize(("m", "n"), [(1000, 20), (250, 50), (2000, 6)])
@pytest.mark.parametrize("features", [0.0, 0.9])
def test_independent_samples_pass_even_where_features_are_correlated(m, n, features):
    found = [sample_dependence(noise(seed, m, n, features), two_groups(n)) for seed in range(40)]
    assert np.mean([each["independence_p_value"] < 0.05 for each in found]) <= 0.125
    assert np.mean([each["effective_sample_size"] for each in found]) > 0.85 * n


def test_correlated_samples_are_found_and_counted():
    design, delta = two_groups(20), serial_covariance(20, 0.6)
    found = sample_dependence(noise(0, 4000, samples=0.6), design)
    residual = design.residual_basis.T @ delta @ design.residual_basis
    assert found["independence_p_value"] < 1e-10
    expected = 20 / 18 * np.trace(residual) ** 2 / np.square(residual).sum()
    # Scaling each feature by its own norm flattens the spectrum a little, so the estimate errs high.
    assert expected <= found["effective_sample_size"] <= 1.2 * expected


def test_inflation_is_the_variance_of_an_unadjusted_statistic():
    fit = two_groups(20).fit(noise(1, 50_000, samples=0.6))
    observed = fit.effect.var() / np.mean(fit.unscaled_variance * fit.variance)
    assert inflation(tx.Dense(serial_covariance(20, 0.6)), two_groups(20)) == pytest.approx(observed, rel=0.03)


def test_the_summary_sets_the_unadjusted_count_beside_the_adjusted_one():
    te = experiment_of(noise(2, 2000, samples=0.7)).analyze(contrast=CONTRAST, workflow="moderated", key="limma")
    limma = int((te.results().adj_p_value <= 0.1).sum())
    numbers = te.analyze(contrast=CONTRAST).diagnostics()
    assert numbers["n_called"] < 5
    assert numbers["n_called_unadjusted"] == limma > 300
    text = " ".join(str(te.summary()).split())
    assert f"finds {limma:,}" in text
    assert "The samples are correlated" in text
    assert "inflated" in text
