"""Tests against a threshold, intervals and shrunken effects."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import transposable_core as tx
from helpers import CONTRAST, experiment_of, small_study, snapshot
from transposable_core.cli import app
from transposable_methods.step.adaptive_shrinkage import posterior_means

LIMMA = pd.read_csv(Path(__file__).parents[1] / "peers" / "limma_treat.csv")
SIZES = ["ci_lower", "ci_upper", "mean_expression"]
LAST = ["observed_log_fc", "robust_to"]


def as_limma(**options):
    te = experiment_of(LIMMA.filter(regex=r"^x\.").to_numpy())
    return te.analyze("~ batch + group", contrast=CONTRAST, workflow="moderated", **options).results(names="limma")


@pytest.mark.parametrize(
    ("name", "options"), [("one", {"min_log_fc": 1}), ("trend", {"min_log_fc": 0.3, "trend": True})]
)
def test_thresholds_match_treat(name, options):
    table = as_limma(**options)
    for column in ("t", "P.Value", "adj.P.Val"):
        np.testing.assert_allclose(table[column], LIMMA[f"{name}.{column}"], rtol=1e-6)


def test_intervals_match_limma():
    columns = ["AveExpr", "CI.L", "CI.R"]
    for table in (as_limma(), as_limma(min_log_fc=1)):
        np.testing.assert_allclose(table[columns], LIMMA[columns], rtol=1e-6)


@pytest.mark.parametrize("test", ["t", "welch"])
def test_other_t_tests_against_scipy(test):
    te = small_study().analyze(contrast=CONTRAST, workflow="moderated", test=test, min_log_fc=0.7)
    control, treated = np.split(te.layer().to_numpy(), 2, axis=1)

    def t_test(shift, alternative):
        return stats.ttest_ind(treated - shift, control, axis=1, equal_var=test == "t", alternative=alternative)

    up = t_test(0.7, "greater").pvalue + t_test(-0.7, "greater").pvalue
    down = t_test(0.7, "less").pvalue + t_test(-0.7, "less").pvalue
    np.testing.assert_allclose(te.results()["p_value"], np.minimum(up, down))
    np.testing.assert_allclose(te.results()[SIZES[:2]].T, t_test(0, "two-sided").confidence_interval())


def treat(table, threshold):
    size = table["log_fc"].abs()
    return sum(stats.t.sf((size + sign * threshold) / table["se"], table["df"]) for sign in (-1, 1))


@pytest.mark.parametrize("null", ["empirical", "central"])
def test_a_null_is_fitted_against_zero_and_applied_at_the_threshold(null):
    te = small_study(1000)
    plain = te.analyze(contrast=CONTRAST, workflow="moderated", null=null).results()
    table = te.analyze(contrast=CONTRAST, workflow="moderated", null=null, min_log_fc=0.5).results()
    assert te.diagnostics()["null_scale"] != 1
    np.testing.assert_allclose(table["p_value"], treat(plain, 0.5))


@pytest.mark.parametrize("counts", [False, True])
def test_both_answers_take_the_threshold_in_any_order_of_steps(counts, tmp_path):
    values = small_study(400).layer().to_numpy()
    values = np.random.default_rng(0).poisson(np.exp2(values)).astype(float) if counts else values.copy()
    values[::50, 3] = np.nan
    te = experiment_of(values, donor=[f"d{i % 8}" for i in range(16)])
    plain = te.analyze(contrast=CONTRAST, workflow="unconfounded", block="donor").results()
    table = te.analyze(contrast=CONTRAST, block="donor", min_log_fc=1).results()
    np.testing.assert_allclose(table["unconfounded_p_value"], treat(plain, 1))
    np.testing.assert_allclose(table["p_value"], treat(table, 1))
    te.write(tmp_path / "study.h5ad")
    again = tx.read(tmp_path / "study.h5ad")
    assert "by more than 1 " in again.summary().answers[0]
    with pytest.raises(tx.InputError, match="threshold"):
        again.adjust("permutation")
    pd.testing.assert_frame_equal(again.test(min_log_fc=1).adjust().results(), table)


@pytest.mark.parametrize("factor", [3.0, 1e80])
def test_the_threshold_is_in_the_units_of_the_effects(factor):
    def analysed(scale):
        te = experiment_of(scale * small_study().layer().to_numpy())
        te.analyze(contrast=CONTRAST, workflow="moderated", transform="none", min_log_fc=scale)
        return te.shrink_effects().results()

    table = analysed(1)
    np.testing.assert_allclose(analysed(factor)["p_value"], table["p_value"])
    columns = [*SIZES, "shrunken_log_fc"]
    np.testing.assert_allclose(analysed(factor)[columns] / factor, table[columns])


@tx.method("null")
def of_the_first_release(statistics):
    """Knows of no threshold."""
    return statistics.p_values(np.std(statistics.statistic))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"test": "f"}, "cannot test against a threshold"),
        ({"test": "z"}, "cannot test against a threshold"),
        ({"contrast": "site"}, "joint test has no single effect"),
        ({"fdr": "permutation"}, "threshold"),
        ({"fdr": "local_fdr"}, "threshold"),
        ({"null": of_the_first_release}, "threshold"),
        *(({"min_log_fc": bad}, "from 0 up") for bad in (-1, np.nan, np.inf, "1", True)),
    ],
)
def test_what_cannot_take_a_threshold_is_refused(arguments, message):
    te = small_study(site=list("abcd") * 4)
    before = snapshot(te.adata)
    with pytest.raises(tx.InputError, match=message):
        te.analyze(**{"contrast": CONTRAST, "workflow": "moderated", "min_log_fc": 1, **arguments})
    assert snapshot(te.adata) == before


def test_a_plugin_keeps_its_own_option_and_column(tmp_path):
    @tx.method("fdr")
    def filtered(p_values, *, statistics, min_log_fc=0):
        """Leaves small effects uncalled."""
        kept = np.abs(statistics.effect) > min_log_fc
        return tx.Adjusted(np.where(kept, p_values, 1), {"ci_lower": np.zeros(len(kept))})

    te = small_study()
    plain = te.analyze(contrast=CONTRAST, workflow="moderated").results()
    table = te.analyze(contrast=CONTRAST, workflow="moderated", fdr=filtered, min_log_fc=1).results()
    np.testing.assert_array_equal(table["adj_p_value"], np.where(plain["log_fc"].abs() > 1, plain["p_value"], 1))
    assert "threshold" not in str(te.summary())
    te.row_data["symbol"] = "x"
    te.write_results(tmp_path / "results.csv")
    assert list(pd.read_csv(tmp_path / "results.csv"))[8:] == ["ci_lower", "symbol", "ci_lower_", *SIZES[1:], LAST[0]]


def test_posterior_means_are_those_of_the_true_prior():
    rng = np.random.default_rng(0)
    truth = rng.normal(0, 2, 10_000) * (rng.random(10_000) < 0.2)
    errors = rng.uniform(0.3, 2, 10_000)
    effects = rng.normal(truth, errors)
    changed = 0.2 * stats.norm.pdf(effects, scale=np.hypot(2, errors))
    best = effects * 4 / (4 + errors**2) * changed / (changed + 0.8 * stats.norm.pdf(effects, scale=errors))
    found = posterior_means(effects, errors)
    assert np.mean(np.square(found - truth)) < 1.02 * np.mean(np.square(best - truth))
    np.testing.assert_allclose(posterior_means(-effects[::-1], errors[::-1]), -found[::-1], atol=1e-12)


def test_shrunken_effects_are_kept_until_the_test_is_run_again(tmp_path):
    te = small_study().analyze(contrast=CONTRAST)
    assert list(te.results())[-5:] == [*SIZES, *LAST]
    table = te.shrink_effects().results()
    assert (table["shrunken_log_fc"] / table["log_fc"]).between(0, 1).all()
    te.adjust("by").write(tmp_path / "study.h5ad")
    pd.testing.assert_series_equal(tx.read(tmp_path / "study.h5ad").results()["shrunken_log_fc"], table.iloc[:, -3])
    assert "shrunken_log_fc" not in te.test("t").results()


def test_each_level_is_shrunk_alone():
    te = small_study()
    te.analyze_each("batch", contrast=CONTRAST, workflow="moderated")
    table = te.shrink_effects().results().query("batch == 'a'")
    alone = small_study()[:, ::2].analyze(contrast=CONTRAST, workflow="moderated").shrink_effects()
    np.testing.assert_allclose(table["shrunken_log_fc"], alone.results()["shrunken_log_fc"])


def test_what_cannot_be_shrunk_is_refused():
    with pytest.raises(tx.InputError, match="joint test"):
        small_study(site=list("abcd") * 4).analyze(contrast="site", workflow="moderated").shrink_effects()
    with pytest.raises(tx.InputError, match="at least 20"):
        small_study(10).analyze(contrast=CONTRAST, workflow="moderated").shrink_effects()


def test_the_command_takes_a_threshold_and_shrinks(tmp_path):
    te = small_study()
    te.row_data["symbol"] = "x"
    te.write(tmp_path / "study.h5ad")
    words = ["run", f"{tmp_path}/study.h5ad", "--contrast", *CONTRAST, "--out", f"{tmp_path}/out", "--min-log-fc", "1"]
    refused = CliRunner().invoke(app, [*words, "-o", "min_log_fc=2"])
    assert refused.exit_code != 0
    assert not (tmp_path / "out").exists()
    done = CliRunner().invoke(app, [*words, "--shrink"])
    assert done.exit_code == 0, done.output
    table = pd.read_csv(tmp_path / "out" / "results.tsv", sep="\t")
    assert list(table)[7:9] == ["status", "symbol"]
    assert list(table)[-7:] == ["called", *SIZES, "shrunken_log_fc", *LAST]
    np.testing.assert_allclose(table["p_value"], treat(table, 1), rtol=1e-4)
    assert "McCarthy and Smyth" in (tmp_path / "out" / "report.html").read_text()
