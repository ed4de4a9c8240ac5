"""Counts under the default: log counts without bias, each feature's own GLS, and error rates at uneven depth."""

import numpy as np
import pytest
from scipy import stats

import transposable_core as tx
from helpers import CONTRAST, experiment_of, serial_covariance, two_groups
from transposable_methods.numerics.log_counts import CountScale
from transposable_methods.sphering.gls.count_model import CountModel

SHALLOW_GROUP = np.repeat([1, 1 / 20], 6)
SPREAD = np.geomspace(1, 0.01, 12)[[0, 7, 3, 10, 4, 9, 1, 6, 2, 11, 5, 8]]
CHANGED = 100

pytestmark = pytest.mark.filterwarnings("ignore:Some samples (resemble another group|are near-duplicates)")


def simulate(seed, depth, fold=1.0, n_features=1000, level=4.5):
    """Negative binomial counts. The first features go up and down by `fold` in turn, in the second half."""
    rng = np.random.default_rng(seed)
    mean = rng.lognormal(level, 1.7, (n_features, 1)) * depth
    mean[:CHANGED, len(depth) // 2 :] *= fold ** ((-1.0) ** np.arange(CHANGED))[:, None]
    return rng.poisson(mean * rng.gamma(20, 1 / 20, mean.shape)).astype(float)


def results(counts, **arguments):
    te = experiment_of(counts).analyze(contrast=CONTRAST, **arguments)
    return te.results().reindex(te.row_data.index)


@pytest.mark.parametrize("mean", [0.5, 2, 10, 300])
def test_log_counts_have_the_stated_mean_and_variance(mean):
    n_samples, spread = 400, 0.3
    rng = np.random.default_rng(0)
    counts = rng.poisson(mean * rng.lognormal(0, spread, (200, n_samples)))
    logs = CountScale.of(two_groups(n_samples), np.ones(n_samples)).logs(counts.astype(float))
    # Very low counts hide their spread s, and so the gap of s²/2 between the log of a mean and a mean of logs.
    assert logs.values.mean() == pytest.approx(np.log(mean), abs=spread**2 / 2 if mean < 1 else 0.02)
    assert logs.values.var(axis=1).mean() == pytest.approx(spread**2 + logs.variances.mean(), rel=0.04)


def test_each_feature_gets_textbook_gls():
    rng = np.random.default_rng(1)
    design = two_groups(12).extend(rng.normal(size=(12, 2)))
    sample = serial_covariance(12, 0.6)
    model = CountModel.of(design, sample, np.zeros(12), SPREAD)
    delta = sample / np.diag(design.residual_basis.T @ sample @ design.residual_basis).mean()
    variances = rng.lognormal(-6, 2, (30, 12)) / SPREAD
    sigma_squared = rng.lognormal(-3, 1, 30)
    values = rng.normal(size=(30, 12)) * np.sqrt(variances + sigma_squared[:, None])
    fit = model.fit(values, values @ model.basis, sigma_squared, variances, variances)
    to_effect = model.weights[0] @ design.weights

    for i, row in enumerate(values):
        precision = np.linalg.inv(sigma_squared[i] * delta + np.diag(variances[i]))
        inverse = np.linalg.inv(design.matrix.T @ precision @ design.matrix)
        coefficients = inverse @ design.matrix.T @ precision @ row
        residuals = row - design.matrix @ coefficients
        assert fit.effects[i, 0] * to_effect == pytest.approx(coefficients[1], abs=0.03 * np.sqrt(inverse[1, 1]))
        assert fit.covariance[i, 0, 0] * to_effect**2 == pytest.approx(inverse[1, 1], rel=1e-3)
        assert fit.squares[i] == pytest.approx(residuals @ precision @ residuals, rel=1e-3)


@pytest.mark.parametrize("depth", [SHALLOW_GROUP, SPREAD], ids=["shallow group", "spread"])
def test_null_p_values_are_uniform_at_uneven_depth(depth):
    found = results(simulate(2, depth, n_features=3000))
    for column in ("p_value", "unconfounded_p_value"):
        p_values = found[column].dropna()
        assert stats.kstest(p_values, "uniform").statistic < 0.05
        assert 0.004 < (p_values < 0.01).mean() < 0.016


def test_fold_changes_survive_a_shallow_group():
    found = results(simulate(3, SHALLOW_GROUP, fold=4)).iloc[:CHANGED]
    assert found["log_fc"].iloc[::2].median() == pytest.approx(2, abs=0.12)
    assert found["log_fc"].iloc[1::2].median() == pytest.approx(-2, abs=0.2)


def test_uneven_depth_costs_no_more_power_than_with_voom():
    counts = simulate(4, SPREAD, fold=2)
    found = {name: (results(counts, workflow=name)["adj_p_value"] < 0.1) for name in ("gls", "voom")}
    assert found["gls"].iloc[:CHANGED].sum() >= found["voom"].iloc[:CHANGED].sum() - 3
    assert found["gls"].iloc[CHANGED:].sum() <= 0.2 * found["gls"].sum()


def test_a_feature_that_is_off_in_one_group_is_called():
    counts = simulate(5, np.ones(12))
    counts[0] = [25, 31, 22, 28, 35, 24, 0, 0, 0, 0, 0, 0]
    found = results(counts).iloc[0]
    assert found["log_fc"] < -6
    assert found["adj_p_value"] < 1e-3


def test_a_single_huge_count_pulls_no_more_than_its_log():
    counts = simulate(5, np.ones(12))
    counts[0] = [12, 15, 11, 14, 13, 16, 12, 15, 11, 14, 13, 20_000]
    assert results(counts)["log_fc"].iloc[0] == pytest.approx(np.log2(20_000 / 16) / 6, abs=0.15)


def test_order_and_reference_level_play_no_part():
    counts = simulate(6, SPREAD, fold=3, n_features=500)
    expected = results(counts)
    found = results(counts[::-1, ::-1]).iloc[::-1]
    np.testing.assert_allclose(found["log_fc"], -expected["log_fc"], atol=1e-6)
    np.testing.assert_allclose(found["p_value"], expected["p_value"], rtol=1e-5)


def test_missing_counts_are_left_out():
    counts = simulate(7, SPREAD, fold=3, n_features=500)
    counts[:2] = 2000 * SPREAD * np.repeat([1, 4], 6)
    complete = results(counts)
    counts[0, [0, 6]] = np.nan
    counts[1, 6:] = np.nan
    found = results(counts)
    assert found["log_fc"].iloc[0] == pytest.approx(complete["log_fc"].iloc[0], abs=0.05)
    assert found["se"].iloc[0] > 1.1 * complete["se"].iloc[0]
    of_test = 1 / (1 / found["df"] - 1 / experiment_of(counts).analyze(contrast=CONTRAST).covariance().df)
    assert of_test.iloc[0] == pytest.approx(of_test.max() - 2)
    assert np.isnan(found["p_value"].iloc[1])


def test_lanes_of_one_library_give_the_result_of_their_sum():
    counts = simulate(8, SHALLOW_GROUP, fold=3, n_features=500, level=7)
    first = np.random.default_rng(0).binomial(counts.astype(int), 0.3)
    lanes = np.stack([first, counts - first], axis=2).reshape(len(counts), -1)
    te = experiment_of(lanes, library=[f"l{number // 2}" for number in range(24)])
    found = te.analyze(contrast=CONTRAST, block="library").results().reindex(te.row_data.index)
    assert found["statistic"].corr(results(counts)["statistic"]) > 0.995


def test_a_saved_covariance_keeps_its_counting_noise(tmp_path):
    counts = simulate(9, SHALLOW_GROUP, n_features=400)
    te = experiment_of(counts).set_design(contrast=CONTRAST).estimate_covariance("conditional")
    te.write(tmp_path / "fitted.h5ad")
    found = tx.read(tmp_path / "fitted.h5ad").sphere("gls").test("moderated_t").results()
    np.testing.assert_allclose(found["p_value"].reindex(te.row_data.index), results(counts)["p_value"])


@pytest.mark.parametrize(("depth", "message"), [(SHALLOW_GROUP, r"groups differ \d+-fold"), (SPREAD, "weighted alike")])
@pytest.mark.parametrize("workflow", ["moderated", "standard"])
def test_workflows_that_ignore_depth_say_so(workflow, depth, message):
    with pytest.warns(tx.TransposableWarning, match=f"{message}.*default workflow or 'voom'"):
        results(simulate(10, depth, n_features=200), workflow=workflow)


def test_ordinary_depths_get_no_warning():
    counts = simulate(10, np.geomspace(1, 2, 12)[np.argsort(SPREAD)] ** 2, n_features=200)
    te = experiment_of(counts).analyze(contrast=CONTRAST, workflow="moderated")
    assert te.diagnostics()["warnings"] == []


def test_corrected_values_show_the_effect_and_keep_the_spread():
    te = experiment_of(simulate(11, SPREAD, fold=3, n_features=300)).analyze(contrast=CONTRAST)
    effects = te.results()["log_fc"].reindex(te.row_data.index)
    tested = effects.notna().to_numpy()
    corrected, prepared = (two_groups(12).fit(te.layer(name).to_numpy()[tested]) for name in ("corrected", "prepared"))
    np.testing.assert_allclose(corrected.effect, effects[tested], atol=1e-6)
    assert corrected.variance.mean() == pytest.approx(prepared.variance.mean(), rel=0.05)
