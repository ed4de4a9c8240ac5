"""The block covariance: its likelihood, its size, and its error rate on cells from few donors."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import transposable_core as tx
from helpers import CONTRAST, experiment_of, small_study, two_groups
from transposable_methods.numerics.blocks import block_correlations


def cells(n_features, sizes, seed=0):
    """Each feature has a donor variance of its own."""
    rng = np.random.default_rng(seed)
    donor = np.repeat(np.arange(len(sizes)), sizes)
    effects = rng.normal(size=(n_features, len(sizes))) * rng.lognormal(-1.2, 0.6, size=(n_features, 1))
    return rng.normal(size=(n_features, len(donor))) + effects[:, donor], donor


def by_donor(values, donor, formula="~ group", **options):
    study = experiment_of(values, donor=donor)
    return study.analyze(formula, contrast=CONTRAST, workflow="block", block="donor", transform="none", **options)


def test_each_correlation_maximises_the_restricted_likelihood():
    values, donor = cells(8, [2, 5, 3, 1, 4, 5, 4])
    design = two_groups(24).extend(np.cos(np.arange(24.0))[:, None])
    basis = design.residual_basis

    def deviance(correlation, row):
        covariance = basis.T @ tx.Blocks(donor, correlation).to_dense() @ basis
        return design.df * np.log(row @ np.linalg.solve(covariance, row)) + np.linalg.slogdet(covariance)[1]

    direct = [minimize_scalar(deviance, bounds=(-0.24, 0.99), args=(row,)).x for row in values @ basis]
    assert_allclose(block_correlations(values, design, donor), direct, atol=2e-3)


@pytest.mark.parametrize("formula", ["~ group", "~ age + batch + group"])
def test_the_error_rate_holds_on_cells_from_twelve_donors(formula):
    values, donor = cells(1000, [20, 35, 50, 65, 80, 50] * 2)
    values[:100, 300:] += 1.5
    values[::5, 7] = np.nan
    results = by_donor(values, donor, formula).results()
    called = (results["adj_p_value"] <= 0.1).to_numpy()
    assert called[100:].sum() / called.sum() < 0.17
    assert called[:100].mean() > 0.8
    assert 0.03 < (results["p_value"].iloc[100:] < 0.05).mean() < 0.075


def test_with_equal_blocks_it_is_the_test_of_the_donors_means():
    values, donor = cells(50, [10] * 8)
    means = experiment_of(values.reshape(50, 8, 10).mean(axis=2)).analyze(contrast=CONTRAST, workflow="moderated")
    columns = ["log_fc", "se", "df", "p_value"]
    assert_allclose(by_donor(values, donor).results()[columns], means.results()[columns])


def test_single_cells_are_not_permuted_after_it():
    with pytest.raises(tx.InputError, match="single samples cannot be exchanged"):
        by_donor(*cells(50, [10] * 8), fdr="permutation", fdr__block=None)


@pytest.mark.parametrize("size", [2, 10_000])
def test_memory_is_linear_in_the_samples(size):
    values, donor = cells(10, [size] * (100_000 // size))
    tracemalloc.start()
    fitted = tx.get_method("covariance", "block")(values, design := two_groups(100_000), block=donor)
    tx.get_method("sphering", "gls")(values, design, covariance=fitted)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.02 < fitted.sample.correlation < 0.3
    assert peak < 10 * values.nbytes


def test_blocks_that_the_design_holds_leave_nothing_to_estimate():
    study = small_study().analyze("~ batch + group", contrast=CONTRAST, workflow="block", block="batch")
    assert study.covariance().sample is None


def test_a_comparison_inside_large_blocks_is_warned_of():
    with pytest.warns(tx.TransposableWarning, match="donors respond differently"):
        by_donor(cells(30, [200])[0], np.arange(200) % 2)


@pytest.mark.parametrize(
    ("column", "message"), [("site", "one block"), ("age", "a block of its own"), ("group", "uses up all 2 blocks")]
)
def test_refusals(column, message):
    with pytest.raises(tx.InputError, match=message):
        small_study(site="here").analyze(contrast=CONTRAST, workflow="block", block=column)
