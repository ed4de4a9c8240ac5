"""Joint tests under both answers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import transposable_core as tx
from helpers import experiment_of, serial_covariance
from planted_groups import fdp_and_power, group_effects
from transposable_core.cli import app
from transposable_methods.covariance.conditional.fit import fit_conditional
from transposable_methods.sphering.gls.count_model import CountModel

SITE = np.repeat([0, 1, 2], 8)
DESIGN = tx.Design(np.eye(3)[SITE], np.array([[-1.0, 1, 0], [-1, 0, 1]]))
# The batch holds seven, four and one of each site's eight samples.
BATCH = np.tile(np.arange(8), 3) < np.repeat([7, 4, 1], 8)
BOTH = ["p_value", "unconfounded_p_value"]


def simulate(seed=0, n_features=800, form="logs", batch_share=1.0):
    """The values under a hidden batch that follows the sites, and a mask of the features that truly differ."""
    rng = np.random.default_rng(seed)
    effects = group_effects(rng, np.ones(n_features), 3, 8, strength=5)
    loadings = rng.normal(0, 1.5, n_features) * (rng.random(n_features) < batch_share)
    values = rng.normal(size=(n_features, 24)) + np.outer(loadings, BATCH) + effects[:, SITE]
    if form == "counts":
        values = rng.poisson(np.exp2(rng.uniform(4, 10, (n_features, 1)) + 0.3 * values)).astype(float)
    if form == "missing":
        values[rng.random(values.shape) < 0.03] = np.nan
    return values, effects.any(axis=1)


def study(values, names="abc"):
    return experiment_of(values, site=np.array(list(names))[SITE], donor=[f"d{i % 8}" for i in range(24)])


@pytest.mark.parametrize("form", ["logs", "counts", "missing"])
def test_a_hidden_batch_is_removed(form):
    values, is_true = simulate(form=form, n_features=1500)
    table = study(values).analyze(contrast="site").results()
    plain = study(values).analyze(contrast="site", workflow="moderated").results()
    fdp, power = fdp_and_power(table["adj_p_value"], is_true)
    assert fdp < 0.17
    assert power > 0.6
    assert stats.kstest(table.loc[~is_true, "p_value"].dropna(), "uniform").statistic < 0.06
    # The batch follows the sites, which the other answer takes not to happen. It is still no worse than a plain test.
    plain_fdp = fdp_and_power(plain["adj_p_value"], is_true)[0]
    assert plain_fdp > max(0.3, fdp_and_power(table["unconfounded_adj_p_value"], is_true)[0])


@pytest.mark.parametrize(
    ("form", "options"), [("logs", {}), ("counts", {}), ("missing", {}), ("logs", {"block": "donor"})]
)
def test_the_order_and_coding_of_levels_play_no_part(form, options):
    values, _ = simulate(1, form=form, batch_share=0.2)
    first = study(values).analyze(contrast="site", **options).results()[BOTH]
    order = np.random.default_rng(0).permutation(24)
    renamed = study(values, "zxy")[::-1, order].analyze(contrast="site", **options)
    mixed = study(values).analyze("~ 0 + site", contrast=[[3, -1, -2], [0.1, 0.2, -0.3]], **options)
    for other in (renamed, mixed):
        pd.testing.assert_frame_equal(other.results().loc[first.index, BOTH], first, rtol=1e-5)


def test_the_covariance_is_recovered_across_the_tested_directions():
    rng = np.random.default_rng(2)
    factors = rng.normal(size=(2, 24)) + 1.5 * rng.normal(size=(2, 3))[:, SITE]
    truth = np.eye(24) + factors.T @ factors
    fit = fit_conditional(rng.multivariate_normal(np.zeros(24), truth, 10_000), DESIGN, None)

    def covariance_of_gls(covariance):
        basis = DESIGN.residual_basis
        weights = np.linalg.solve(covariance, DESIGN.matrix)
        effects = DESIGN.contrast @ np.linalg.inv(DESIGN.matrix.T @ weights) @ DESIGN.contrast.T
        return effects * np.trace(np.linalg.solve(basis.T @ covariance @ basis, basis.T @ truth @ basis)) / DESIGN.df

    ratios = np.linalg.eigvals(np.linalg.solve(covariance_of_gls(truth), covariance_of_gls(fit.covariance)))
    np.testing.assert_allclose(ratios, 1, atol=0.1)


def test_the_alignment_p_value_is_the_share_of_random_planes():
    rng = np.random.default_rng(3)
    factors = rng.normal(size=(3, 24)) + 0.3 * (SITE - 1)
    fit = fit_conditional(rng.normal(size=(2000, 24)) + rng.normal(size=(2000, 3)) @ factors, DESIGN, None)
    planes = rng.normal(size=(5000, 24, 2))
    planes = np.linalg.qr(planes - planes.mean(axis=1, keepdims=True)).Q
    variances = (planes * (fit.covariance @ planes)).sum(axis=(1, 2)) / 2
    assert fit.alignment_p == pytest.approx(np.mean(variances > fit.inflation), abs=0.03)


def test_counts_get_the_textbook_wald_statistic():
    rng = np.random.default_rng(4)
    sample = serial_covariance(24, 0.6)
    sizes = rng.lognormal(0, 0.5, 24)
    model = CountModel.of(DESIGN, sample, np.zeros(24), sizes)
    delta = sample / np.diag(DESIGN.residual_basis.T @ sample @ DESIGN.residual_basis).mean()
    variances = rng.lognormal(-3, 1, (10, 24)) / sizes
    values = rng.normal(size=(10, 24))
    fit = model.fit(values, values @ model.basis, np.full(10, 0.05), variances, variances)
    for i, row in enumerate(values):
        weights = np.linalg.solve(0.05 * delta + np.diag(variances[i]), DESIGN.matrix)
        to_effects = DESIGN.contrast @ np.linalg.inv(DESIGN.matrix.T @ weights)
        effects = to_effects @ weights.T @ row
        expected = effects @ np.linalg.solve(to_effects @ DESIGN.contrast.T, effects)
        found = fit.effects[i] @ np.linalg.solve(fit.covariance[i], fit.effects[i])
        assert np.sqrt(found) == pytest.approx(np.sqrt(expected), abs=0.1)


def repeated_measures():
    """Twelve subjects in two arms, at three times. The first 40 features rise with time in one arm."""
    rng = np.random.default_rng(5)
    subject = np.repeat(np.arange(12), 3)
    time = np.tile([0, 1, 2], 12)
    arm = subject >= 6
    values = rng.normal(size=(600, 36)) + (rng.normal(size=(600, 12)) * rng.uniform(0, 3, (600, 1)))[:, subject]
    values[:40] += 2 * arm * time
    columns = {"subject": [f"p{i}" for i in subject], "time": [f"t{i}" for i in time], "arm": np.where(arm, "y", "x")}
    return experiment_of(values, cell=np.char.add(columns["arm"], columns["time"]), **columns)


def test_an_arm_by_time_term_is_tested_within_subjects():
    te = repeated_measures().analyze("~ arm * time", contrast="arm:time", block="subject")
    assert "within the 12 blocks, on 20 degrees" in " ".join(te.summary().done)
    table = te.results()
    assert (table["adj_p_value"][:40] <= 0.1).mean() > 0.8
    assert stats.kstest(table["p_value"][40:], "uniform").pvalue > 0.01


def test_a_joint_test_across_both_strata_gets_the_mixed_model():
    blocked = repeated_measures().analyze(contrast="cell", block="subject").results()
    written = repeated_measures().analyze("~ cell + (1|subject)", contrast="cell").results()
    np.testing.assert_allclose(blocked["p_value"], written["p_value"], rtol=1e-5)


def test_each_answer_carries_the_other_and_is_stored(tmp_path):
    te = study(simulate(6, batch_share=0.1)[0])
    cautious = te.analyze(contrast="site").results()
    assert te.covariance().effect_offset.shape == (800, 2)
    assert "in conflict" not in set(cautious["called"])
    assert not any(word in str(te.summary()) for word in ("higher", "positive", "nan"))
    te.write(tmp_path / "joint.h5ad")
    again = tx.read(tmp_path / "joint.h5ad").sphere().test().adjust().results()
    pd.testing.assert_frame_equal(again, cautious)
    leading = te.analyze(contrast="site", workflow="unconfounded").results()
    np.testing.assert_allclose(leading["p_value"], cautious["unconfounded_p_value"])
    np.testing.assert_allclose(leading["cautious_p_value"], cautious["p_value"])


def test_controls_and_a_spline():
    values, is_true = simulate(7)
    te = study(values).analyze(contrast="site", controls=~is_true & (np.arange(800) % 2 == 0))
    assert fdp_and_power(te.results()["adj_p_value"], is_true)[0] < 0.2
    te.analyze("~ site + bs(age, df=3)", contrast="age")
    assert stats.kstest(te.results()["p_value"], "uniform").statistic < 0.06


@pytest.mark.filterwarnings("ignore:Some samples resemble another group")
def test_the_command_names_the_column_behind_the_batch(tmp_path):
    te = study(simulate(8, n_features=300)[0])
    te.col_data["run"] = np.where(BATCH, "first", "second")
    te.write(tmp_path / "study.h5ad")
    done = CliRunner().invoke(app, ["run", f"{tmp_path}/study.h5ad", "--contrast", "site", "--out", f"{tmp_path}/out"])
    assert done.exit_code == 0, done.output
    assert "beyond any hidden batch" in done.output
    assert tx.read(tmp_path / "out" / "experiment.h5ad").diagnostics()["structure_follows"][0] == "run"
