import numpy as np
import pytest
from scipy import linalg, stats

import transposable_core as tx
from helpers import CONTRAST, experiment_of, optimality_breach, serial_covariance, two_groups
from transposable_methods.covariance.trcm.cross_validation import conditional_mean, make_folds
from transposable_methods.covariance.trcm.feature_blocks import find_blocks, strong_pairs
from transposable_methods.covariance.trcm.fit import fit_trcm, join_blocks
from transposable_methods.numerics.decomposition import standardized_noise


def correlated(m=60, n=20, seed=0, between_samples=0.7):
    noise = np.random.default_rng(seed).normal(size=(m, n))
    rows, columns = serial_covariance(m, 0.9, 10), serial_covariance(n, between_samples, 10)
    return np.linalg.cholesky(rows) @ noise @ np.linalg.cholesky(columns).T


def sphering(values, **options):
    return experiment_of(values).analyze(contrast=CONTRAST, workflow="sphering", transform="none", **options)


@pytest.mark.parametrize(
    ("correlation", "block", "var_z", "var_t"),
    [(0.9, None, 9.215, 19.94), (0.9, 10, 6.069, 9.492), (0.5, None, 2.76, 3.197), (0.5, 10, 2.45, 2.79)],
)
def test_table_1(correlation, block, var_z, var_t):
    delta, design = serial_covariance(50, correlation, block), two_groups(50)
    assert tx.eta(delta, design.contrast, design.matrix) / (2 / 25) == pytest.approx(var_z, abs=1e-3)
    assert tx.eta(delta, np.repeat([1 / 25, -1 / 25], 25)) / (2 / 25) == pytest.approx(var_z, abs=1e-3)
    draws = np.random.default_rng(1).normal(size=(100_000, 50)) @ np.linalg.cholesky(delta).T
    assert tx.get_method("test", "z")(draws, design, sd=1).statistic.var() == pytest.approx(var_z, rel=0.02)
    assert tx.get_method("test", "t")(draws, design).statistic.var() == pytest.approx(var_t, rel=0.025)


@pytest.mark.parametrize(("penalty", "sample_penalty"), [(0.05, 0.05), (0.15, 0.15), (0.2, 0.03)])
def test_the_fit_climbs_the_papers_objective_to_a_stationary_point(penalty, sample_penalty):
    noise = standardized_noise(correlated(), two_groups(20))[0]
    (m, n), blocks = noise.shape, [np.arange(60)]
    fit = fit_trcm(noise, penalty, sample_penalty, blocks, tolerance=1e-10)
    theta, omega = join_blocks(fit.features, blocks).toarray(), fit.samples.precision.toarray()
    assert fit.converged
    assert np.diff(fit.objective).min() >= -1e-9
    sample_term = n * (penalty * np.trace(omega) + sample_penalty * np.abs(omega - np.diag(np.diag(omega))).sum())
    objective = n / 2 * np.linalg.slogdet(theta)[1] + m / 2 * np.linalg.slogdet(omega)[1]
    objective -= np.trace(theta @ noise @ omega @ noise.T) / 2 + penalty * m * np.abs(theta).sum() + sample_term
    assert fit.objective[-1] == pytest.approx(objective, rel=1e-10)
    on_features = noise @ omega @ noise.T / n
    on_samples = noise.T @ theta @ noise / m + 2 * penalty * n / m * np.eye(n)
    assert optimality_breach(on_features, theta, 2 * penalty * m / n) < 1e-3 * on_features.max()
    assert optimality_breach(on_samples, omega, 2 * sample_penalty * n / m, False) < 1e-3 * on_samples.max()


@pytest.mark.filterwarnings("ignore:Central matching took")
def test_a_separate_sample_penalty_finds_links_that_one_penalty_misses():
    values = correlated(200, 30, between_samples=0.5)
    shared = sphering(values, penalty=0.28).steps()["covariance"]["info"]
    apart = sphering(values, penalty=0.28, sample_penalty="cv")
    assert shared["sample_edges"] == 0
    neighbours = np.diag(apart.covariance().sample.precision.toarray(), 1)[np.arange(29) % 10 != 9]
    assert np.mean(neighbours < 0) > 0.9


@pytest.mark.filterwarnings("ignore:Central matching took")
def test_sphering_is_algorithm_1():
    values = correlated() * np.random.default_rng(3).uniform(0.1, 10, (60, 1))
    te, design = sphering(values, penalty=0.08), two_groups(20)
    fitted = te.covariance()
    centred = values - values.mean(axis=0)
    noise = design.residuals(centred)
    sd = noise.std(axis=1, keepdims=True)
    roots = [linalg.sqrtm(side.precision.toarray()) for side in (fitted.feature, fitted.sample)]
    sphered = design.residuals(roots[0] @ (noise / sd) @ roots[1]) * sd + centred - noise
    expected = stats.ttest_ind(sphered[:, 10:], sphered[:, :10], axis=1).statistic
    table = te.results()
    ratio = table.statistic / expected
    np.testing.assert_allclose(ratio, ratio.mean(), rtol=1e-8)
    np.testing.assert_allclose(table.log_fc, centred @ design.weights, atol=1e-10)
    np.testing.assert_allclose(table.log_fc / table.se, table.statistic)
    np.testing.assert_allclose(table.p_value, 2 * stats.t.sf(table.statistic.abs(), 18))


def test_hidden_cells_are_predicted_by_their_conditional_expectation():
    rng = np.random.default_rng(0)
    sigma, delta = serial_covariance(6, 0.8), serial_covariance(5, 0.5)
    values, hidden = rng.normal(size=(6, 5)), rng.random((6, 5)) < 0.3
    joint, h = np.kron(sigma, delta), hidden.ravel()
    expected = joint[h][:, ~h] @ np.linalg.solve(joint[~h][:, ~h], values[~hidden])
    filled = conditional_mean(values, hidden, lambda x: np.linalg.inv(sigma) @ x @ np.linalg.inv(delta))
    np.testing.assert_allclose(filled[hidden], expected, atol=1e-3)


def test_a_fold_knows_nothing_of_its_hidden_cells():
    design, values = two_groups(20), correlated()
    folds = make_folds(design.residuals(values), design, 5, np.random.default_rng(0))
    assert (sum(fold.hidden for fold in folds) == 1).all()
    changed = make_folds(design.residuals(values + 5 * folds[0].hidden), design, 5, np.random.default_rng(0))
    np.testing.assert_allclose(changed[0].filled, folds[0].filled, atol=1e-3)


def test_cross_validation_links_correlated_features_and_not_independent_ones():
    linked = sphering(correlated(100, 40, between_samples=0)).steps()["covariance"]["info"]
    assert linked["penalty"] <= 0.14
    assert min(linked["cv"]["error"]) < 0.5 * linked["cv"]["error"][0]
    assert sphering(np.random.default_rng(0).normal(size=(100, 40))).steps()["covariance"]["info"]["penalty"] >= 0.2


@pytest.mark.parametrize("options", [{}, {"filter": 200}, {"filter": 200, "penalty": 0.1}])
def test_pure_noise_gives_uniform_p_values(options):
    table = sphering(np.random.default_rng(4).normal(size=(4000, 30)), **options).results()
    assert (table.status == "ok").all()
    assert 0.03 <= (table.p_value < 0.05).mean() <= 0.07
    assert (table.adj_p_value <= 0.1).sum() <= 2


@pytest.mark.filterwarnings("ignore:Central matching took")
def test_row_order_and_units_play_no_part():
    values, order = correlated(80), np.random.default_rng(1).permutation(80)
    plain = sphering(values, cv_features=40).results().statistic.to_numpy()
    moved = sphering(values[order] * 1e-7, cv_features=40).results().statistic
    np.testing.assert_allclose(moved, plain[order], rtol=1e-3)


@pytest.mark.parametrize("df", [4, 48, np.inf])
@pytest.mark.parametrize("pi0", [0.5, 0.8, 0.9])
def test_central_matching_recovers_a_known_scale(df, pi0):
    values = 2.5 * stats.t.ppf((np.arange(5000) + 0.5) / 5000, df)
    found = tx.get_method("null", "central")(tx.Statistics(values, np.ones(5000), values, df), pi0=pi0)
    assert found.scale == pytest.approx(2.5, rel=1e-3)


def test_blocks_keep_components_whole_and_count_what_they_cut():
    rows = standardized_noise(correlated(600, 60, between_samples=0), two_groups(60))[0] / np.sqrt(60)
    strong = np.tril(np.abs(rows @ rows.T) > 0.7, -1)
    assert strong_pairs(rows, 0.7, find_blocks(rows, 0.7, 50)) == (strong.sum(), 0)
    blocks = find_blocks(rows, 0.3, 70)
    assert sorted(np.concatenate(blocks)) == list(range(600))
    assert max(map(len, blocks)) <= 70
    inside = sum(strong[np.ix_(block, block)].sum() for block in blocks)
    assert strong_pairs(rows, 0.7, blocks) == (strong.sum(), strong.sum() - inside)
    assert inside > 0.4 * strong.sum()  # a random cut keeps a ninth


@pytest.mark.filterwarnings("ignore:Central matching took")
def test_the_blocked_fit_is_recorded_and_close_to_the_exact_one():
    genes = tx.datasets.golub()[:600]
    arguments = {"contrast": ("leukemia", "AML", "ALL"), "workflow": "sphering", "penalty": 0.14}
    genes.analyze(**arguments, key="exact").analyze(**arguments, max_exact=200, block_size=150, key="blocks")
    assert genes.steps("exact")["covariance"]["info"]["exact"]
    assert not genes.steps("blocks")["covariance"]["info"]["exact"]
    assert "approximate" in str(genes.summary("blocks"))
    assert genes.results("exact").statistic.corr(genes.results("blocks").statistic) > 0.99


@pytest.mark.filterwarnings("ignore:Central matching took")
def test_many_samples_get_smaller_blocks_that_still_agree_with_the_exact_fit():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(240, 160)) + rng.normal(size=(240, 3)) @ rng.normal(size=(3, 160))
    blocked = sphering(values, penalty=0.1, max_exact=100, block_size=120)
    assert blocked.steps()["covariance"]["info"]["n_blocks"] >= 4  # where two of 120 would hold them
    assert blocked.results().statistic.corr(sphering(values, penalty=0.1).results().statistic) > 0.99


def test_blocks_that_cut_nothing_give_the_exact_fit():
    values = correlated(300, 60, between_samples=0)
    blocked = sphering(values, penalty=0.3, max_exact=100, block_size=60)
    assert blocked.steps()["covariance"]["info"]["exact"]
    assert blocked.steps()["covariance"]["info"]["feature_edges"] > 100
    np.testing.assert_allclose(
        blocked.results().statistic, sphering(values, penalty=0.3).results().statistic, rtol=2e-3
    )


@pytest.mark.parametrize(
    "options", [{"penalty": 0}, {"penalty": "auto"}, {"sample_penalty": -1}, {"folds": 1}, {"filter": 0.5}, {"pi0": 2}]
)
def test_bad_options_are_named(options):
    with pytest.raises(tx.InputError, match=next(iter(options))):
        sphering(correlated(), **{"penalty": 0.3, **options})


def test_the_other_reading_is_right_only_if_pi0_is():
    rng = np.random.default_rng(0)
    noise = 1.7 * rng.standard_t(48, 20_000)
    with_effects = noise + np.r_[np.full(2000, 30), np.full(2000, -30), np.zeros(16_000)]
    central = tx.get_method("null", "central")
    right, narrow = (central(tx.Statistics(t, np.ones(20_000), t, 48), match="whole") for t in (with_effects, noise))
    assert right.scale == pytest.approx(1.7, rel=0.02)
    # The central 80% of a normal distribution has 0.66 of its standard deviation.
    assert narrow.scale == pytest.approx(1.7 * stats.truncnorm.std(-1.2816, 1.2816), rel=0.03)
    assert any(note.warning and "only to compare with the paper" in note.text for note in narrow.notes)
    with pytest.raises(tx.InputError, match="match must be"):
        central(tx.Statistics(noise, np.ones(20_000), noise, 48), match="all")
