"""What the design is for: each of these is a plugin of less than a page, and the core knows none of them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import transposable_core as tx
from helpers import CONTRAST, small_study, snapshot
from transposable_core.registry import registry

SETS = {"raised": [f"g{number}" for number in range(0, 20, 2)], "flat": [f"g{number}" for number in range(50, 60)]}


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry(), "entries", list(registry().entries))


def saved_and_read(te, folder):
    te.write(folder / "study.h5ad")
    return tx.read(folder / "study.h5ad")


# A third answer


@tx.method("covariance", supports={"missing", "joint"})
def three_answers(data, design):
    """The default's two answers, and that of independent samples."""
    return tx.get_method("covariance", "conditional")(data, design).with_answer("independent", tx.Covariance())


def test_a_third_answer_goes_through_every_stage_and_changes_neither_of_the_others(tmp_path):
    te = small_study().analyze(contrast=CONTRAST, covariance=three_answers)
    te.test_sets(SETS)
    te = saved_and_read(te, tmp_path)
    usual = small_study().analyze(contrast=CONTRAST)
    limma = small_study().analyze(contrast=CONTRAST, workflow="moderated")
    table = te.results()
    pd.testing.assert_frame_equal(table[usual.results().columns], usual.results())
    for name in ("log_fc", "p_value", "adj_p_value"):
        np.testing.assert_allclose(table[f"independent_{name}"], limma.results()[name])
    np.testing.assert_allclose(te.sets()["independent_p_value"], limma.test_sets(SETS)["p_value"])
    n_called = limma.diagnostics()["n_called"]
    assert te.overview()["n_called_independent"].item() == n_called
    assert f"{n_called} features at FDR 0.1 under the answer 'independent'" in te.summary().answers[-1]
    assert list(te.covariance().answers) == ["cautious", "unconfounded", "independent"]
    np.testing.assert_allclose(
        te.adjust("by").results()["independent_adj_p_value"], limma.adjust("by").results()["adj_p_value"]
    )


@pytest.mark.slow
def test_answers_of_any_name_may_lead_and_are_reported(tmp_path):
    @tx.method("covariance")
    def mine(data, design):
        return tx.Covariance(answer="mine", other=tx.get_method("covariance", "conditional")(data, design))

    te = small_study().analyze(contrast=CONTRAST, covariance=mine)
    te.report(tmp_path / "report.html")
    assert "under the answer &#39;mine&#39;" in (tmp_path / "report.html").read_text()
    assert "the column adj_p_value" not in te.summary().answers[0]


@pytest.mark.parametrize("name", ["cautious", "bounded", "unadjusted", "observed", "Two Words", "a__b"])
def test_an_answer_needs_a_usable_name_of_its_own(name):
    @tx.method("covariance")
    def misnamed(data, design):
        return tx.get_method("covariance", "conditional")(data, design).with_answer(name, tx.Covariance())

    with pytest.raises(tx.PluginError, match="answers"):
        small_study().analyze(contrast=CONTRAST, covariance=misnamed)


# Another shrinkage


@tx.method("step", title="a normal prior", phrases={"prior_sd": "a standard deviation of {}"})
def ridge(statistics, *, prior_sd=1.0):
    """The posterior mean under a normal prior."""
    return tx.Findings({"shrunken_log_fc": statistics.effect / (1 + (statistics.se / prior_sd) ** 2)})


def test_another_shrinkage_takes_the_place_of_the_first_and_is_cited(tmp_path):
    te = small_study().analyze(contrast=CONTRAST).shrink_effects()
    columns = list(te.results())
    tx.register(ridge)
    table = saved_and_read(te.shrink_effects(method="ridge", prior_sd=0.5), tmp_path).results()
    assert list(table) == columns
    np.testing.assert_allclose(table["shrunken_log_fc"], table["log_fc"] * 0.25 / (0.25 + table["se"] ** 2))
    te.write_results(tmp_path / "results.xlsx")
    methods = " ".join(pd.read_excel(tmp_path / "results.xlsx", "methods")["text"])
    assert "a normal prior, with a standard deviation of 0.5" in methods
    assert "Stephens" not in methods
    assert "shrunken_log_fc" in te.adjust("by").results()
    assert "shrunken_log_fc" not in te.test().results()


def test_a_step_that_shrinks_nothing_is_refused_as_a_shrinkage():
    te = small_study().analyze(contrast=CONTRAST)
    before = snapshot(te.adata)
    with pytest.raises(tx.InputError, match="gives no column 'shrunken_log_fc'"):
        te.shrink_effects(method=tx.method("step")(lambda statistics: tx.Findings({"z": statistics.z_scores()})))
    assert snapshot(te.adata) == before


# A check of the samples


@tx.method("check", supports={"missing", "joint"}, asks="sample_sheet")
def degraded(data, design, *, sample_sheet, least_rin=6.0):
    """Name the samples whose RNA is degraded."""
    rin = sample_sheet["rin"].to_numpy()
    notes = [tx.Note(f"{np.sum(rin < least_rin)} samples are degraded.", warning=True)] if min(rin) < least_rin else []
    return tx.Findings({"reason": np.where(rin < least_rin, "degraded", ""), "rin": rin}, notes=notes)


def with_rin():
    te = small_study(rin=np.r_[4.5, 6.5, np.full(14, 8.1)])
    te.adata.X[5] += np.random.default_rng(1).normal(0, 3.2, 200)
    return te


def test_a_check_joins_the_usual_ones(tmp_path):
    with pytest.warns(tx.TransposableWarning, match="2 samples are degraded"):
        te = with_rin().analyze(contrast=CONTRAST, checks=[True, degraded], least_rin=7)
    te = saved_and_read(te, tmp_path)
    table = te.sample_quality()
    assert list(table) == ["outlier", "reason", "distance", "rin"]
    assert table["reason"][table["outlier"]].str[:7].to_dict() == {"s0": "degrade", "s1": "degrade", "s5": "outlier"}
    assert "'s0', 's1' (degraded)" in te.summary().samples[0]


def test_the_checks_can_be_switched_off_and_change_no_result():
    checked, unchecked = (with_rin().analyze(contrast=CONTRAST, checks=checks) for checks in (True, False))
    pd.testing.assert_frame_equal(unchecked.results(), checked.results())
    assert checked.summary().samples
    assert not unchecked.summary().samples
    assert not unchecked.test().summary().samples
    pd.testing.assert_frame_equal(unchecked.sample_quality(), checked.sample_quality())


def test_a_check_that_reads_the_covariance_runs_with_each_test():
    @tx.register
    @tx.method("check", asks="covariance")
    def noisiest(data, design, *, covariance):
        variances = np.diag(covariance.sample.to_dense())
        return tx.Findings({"reason": np.where(variances == variances.max(), "noisiest", "")})

    te = with_rin().set_design(contrast=CONTRAST, checks="noisiest").estimate_covariance().sphere()
    assert not te.summary().samples
    assert te.test().sample_quality()["reason"]["s5"] == "noisiest"
    assert not te.sphere().summary().samples


def test_a_plugin_keeps_options_that_are_named_like_the_new_ones():
    given = {}

    @tx.method("fdr")
    def older(p_values, *, checks=0, scale=1):
        given.update(checks=checks, scale=scale)
        return p_values

    te = with_rin().analyze(contrast=CONTRAST, fdr=older, checks=False, scale=3)
    assert given == {"checks": False, "scale": 3}
    assert te.summary().samples


# A step that reads all cell types


@tx.method("step", needs={"many", "signed"})
def specific(statistics):
    """How far each effect lies from its mean in the others, as a z score."""
    found = {}
    for name, own in statistics.items():
        others = [each for label, each in statistics.items() if label != name]
        mean = np.mean([each.effect for each in others], axis=0)
        variance = np.sum([each.se**2 for each in others], axis=0) / len(others) ** 2
        found[name] = tx.Findings({"specific_z": (own.effect - mean) / np.sqrt(own.se**2 + variance)})
    return found


def test_a_step_reads_all_cell_types_at_once(tmp_path):
    te = small_study(100, 36, cell_type=list("BNT") * 12)
    te.adata.X[18::3, 50] += 6
    te.adata.X[1::3, 99] = 1
    te.analyze_each("cell_type", contrast=CONTRAST, workflow="moderated")
    table = saved_and_read(te.run_step(specific), tmp_path).results().reset_index()
    assert table.loc[table["specific_z"].idxmax(), ["cell_type", "feature"]].tolist() == ["B", "g50"]
    assert list(table["feature"][table["specific_z"].isna()]) == ["g99"] * 3


def test_the_same_step_reads_the_contrasts_of_each_level():
    te = small_study(60, 36, site=list("abc") * 12)
    table = te.analyze_each("batch", contrasts=[("site", "each", "a")], workflow="moderated")
    first, second = (table.query("batch == 'b' and contrast == @key") for key in ("site_b_vs_a", "site_c_vs_a"))
    found = te.run_step(specific, across="contrast").results().query("batch == 'b' and contrast == 'site_b_vs_a'")
    expected = (first["log_fc"] - second["log_fc"]) / np.hypot(first["se"], second["se"])
    np.testing.assert_allclose(found["specific_z"], expected)
    with pytest.raises(tx.InputError, match="needs several to read"):
        te.analyze(contrast=CONTRAST).run_step(specific)


# A guess of the scale, and a test without standard errors


def test_another_guess_of_the_scale():
    @tx.method("scale")
    def natural_logs(data, design):
        return tx.ScaleGuess("none", {"log_base": np.e}, notes=[tx.Note("This laboratory takes natural logs.")])

    plain, guessed = (small_study().analyze(contrast=CONTRAST, **how) for how in ({}, {"scale": natural_logs}))
    np.testing.assert_allclose(guessed.results()["log_fc"], plain.results()["log_fc"] / np.log(2))
    assert "This laboratory takes natural logs." in guessed.summary().done


@tx.method("test", needs="two_groups")
def wilcoxon(data, design):
    """The rank-sum test."""
    first, second = data[:, design.groups > 0], data[:, design.groups < 0]
    z, p_value = stats.ranksums(first, second, axis=1)
    return tx.Statistics(np.median(first, axis=1) - np.median(second, axis=1), None, z, np.inf, p_value=p_value)


def test_a_rank_test_needs_no_standard_error(tmp_path):
    tx.testing.check_method(wilcoxon)
    te = small_study().analyze(contrast=CONTRAST, workflow="moderated", test=wilcoxon)
    table = te.results()
    assert table[["se", "ci_lower", "ci_upper"]].isna().all(axis=None)
    assert table["p_value"]["g0"] == stats.ranksums(*np.split(te.adata.X[:, 0], 2)).pvalue
    assert te.test_sets(SETS)["adj_p_value"].le(0.05).tolist() == [True, False]
    te.report(tmp_path / "report.html")
    with pytest.raises(tx.InputError, match="standard errors"):
        te.shrink_effects()


# The parts of the noise model


def textbook(data, design, *, covariance):
    whiten = covariance.sample.whiten
    return tx.Sphered(whiten((data - covariance.offset).T).T, replace(design, matrix=whiten(design.matrix)))


def test_a_sphering_is_refused_the_parts_that_it_does_not_honour():
    te = small_study(donor=np.arange(16) // 2)
    sphering = tx.method("sphering", gives="new_design", honours={"effect_offset", "variance_factor"})(textbook)
    with pytest.raises(tx.InputError, match="'textbook' does not honour the covariance's 'blocks'"):
        te.analyze(contrast=CONTRAST, sphering=sphering, block="donor")
    assert te.analyze(contrast=CONTRAST, sphering=sphering, covariance="ledoit_wolf").analyses == ["default"]


def test_a_sphering_that_declares_nothing_still_runs_with_a_warning():
    te = small_study(donor=np.arange(16) // 2)
    with pytest.warns(tx.TransposableWarning, match="'textbook' does not declare .* 'blocks'"):
        te.analyze(contrast=CONTRAST, sphering=tx.method("sphering", gives="new_design")(textbook), block="donor")
    batched = tx.get_method("scenario", "sparse_batch")(np.random.default_rng(0), n_samples=30, batch_sd=2.5)
    te = tx.TransposableExperiment.from_frame(
        pd.DataFrame(batched.data, columns=batched.samples.index), col_data=batched.samples
    )
    with pytest.warns(tx.TransposableWarning, match="'noise' does not declare .* 'effect_offset', 'variance_factor'"):
        te.analyze(contrast=CONTRAST, sphering="noise")


def test_textbook_gls_keeps_its_word_when_it_claims_no_part():
    def whitened(data, design, *, covariance):
        """Whiten the data and the design."""
        whiten = covariance.sample.whiten
        return tx.Sphered(whiten(data.T).T, replace(design, matrix=whiten(design.matrix)))

    tx.testing.check_method(tx.method("sphering", gives="new_design", honours=())(whitened))


# What plugins are given, and what they may not overwrite


def test_a_check_gets_the_sheet_as_the_user_has_it():
    @tx.method("check", asks="sample_sheet")
    def flagged(data, design, *, sample_sheet):
        return tx.Findings({"reason": np.where(sample_sheet["failed"] | (sample_sheet["lane"] > 3), "flagged", "")})

    te = small_study(failed=np.arange(16) == 0, lane=[1, 2, 3, 4] * 4).analyze(contrast=CONTRAST, checks=flagged)
    assert list(te.sample_quality().query("outlier").index) == ["s0", "s3", "s7", "s11", "s15"]


def test_a_check_that_is_named_twice_runs_once():
    usual, twice = (with_rin().analyze(contrast=CONTRAST, checks=checks) for checks in (True, [True, "quality"]))
    pd.testing.assert_frame_equal(twice.sample_quality(), usual.sample_quality())


def returning(kind, result):
    """A method that returns `result(n)`, for n samples in a check and n features otherwise."""

    def function(first, second=None):
        return result(second.n_samples if kind == "check" else len(getattr(first, "effect", first)))

    if kind in ("step", "fdr"):
        return tx.method(kind, "faulty")(lambda first: function(first))
    return tx.method(kind, "faulty")(lambda data, design: function(data, design))


@pytest.mark.parametrize(
    ("kind", "result", "message"),
    [
        ("check", lambda n: tx.Findings(info={"n_samples": 3}), "'n_samples' in its info"),
        ("check", lambda n: tx.Findings({"distance": np.ones(n)}), "'distance', which an earlier"),
        ("check", lambda n: tx.Findings({"reason": ["odd"] + [None] * (n - 1)}), "only partly text"),
        ("fdr", lambda n: np.ones(n, dtype=bool), "true or false"),
        ("scale", lambda n: tx.ScaleGuess("log"), "'faulty' .* chose a transform that cannot be run"),
        ("scale", lambda n: tx.ScaleGuess("none", {"base": 2}), "'base', which 'none' does not take"),
        ("test", lambda n: tx.Statistics(*np.ones((3, n)), 5, skipped={"ok": np.arange(n) < 2}), "skipped as 'ok'"),
        ("covariance", lambda n: tx.Covariance(answer="a").with_answer("b", tx.Covariance(np.eye(3))), "answer 'b'"),
        ("covariance", lambda n: tx.Covariance(answer="a").with_answer("b", np.eye(16)), "takes a Covariance"),
    ],
)
def test_a_mistake_in_a_plugin_is_named(kind, result, message):
    how = {"checks": [True, returning(kind, result)]} if kind == "check" else {kind: returning(kind, result)}
    with pytest.raises(tx.PluginError, match=message):
        small_study().analyze(contrast=CONTRAST, **how)


def test_an_argument_that_was_not_asked_for_is_told_how():
    with pytest.raises(tx.InputError, match="declare asks='weights'"):
        small_study().analyze(contrast=CONTRAST, test=tx.method("test")(lambda data, design, *, weights: None))


def test_a_masked_value_is_missing():
    step = returning("step", lambda n: tx.Findings({"place": np.ma.masked_less(np.arange(n), 2)}))
    table = small_study().analyze(contrast=CONTRAST).run_step(step).results()
    np.testing.assert_array_equal(table["place"][:3], [np.nan, np.nan, 2])


def test_a_shrinkage_that_gives_no_numbers_is_refused():
    te = small_study().analyze(contrast=CONTRAST, workflow="moderated", test=wilcoxon)
    with pytest.raises(tx.InputError, match="no numbers"):
        te.shrink_effects(method=ridge)


def test_a_plugins_column_does_not_replace_one_of_limmas():
    fdr = returning("fdr", lambda n: tx.Adjusted(np.ones(n), {"logFC": np.full(n, 7), "AveExpr": np.zeros(n)}))
    te = small_study().analyze(contrast=CONTRAST, fdr=fdr)
    table = te.results(names="limma")
    np.testing.assert_array_equal(table[["logFC", "AveExpr"]], te.results()[["log_fc", "mean_expression"]])
    assert (table[["logFC_", "AveExpr_"]] == [7, 0]).all(axis=None)


def test_a_warning_of_an_answer_that_does_not_lead_is_given():
    doubtful = tx.Covariance(notes=[tx.Note("It did not converge.", warning=True)])
    covariance = returning("covariance", lambda n: tx.Covariance(answer="a").with_answer("b", doubtful))
    with pytest.warns(tx.TransposableWarning, match="Under the answer 'b': It did not converge."):
        small_study().analyze(contrast=CONTRAST, covariance=covariance)


def test_a_bound_between_the_answers_keeps_a_tests_own_null():
    def heavy_tails(statistic):
        return 2 * stats.t.sf(np.abs(statistic), 6)

    @tx.method("test")
    def robust(data, design):
        found = tx.get_method("test", "t")(data, design)
        return replace(found, p_value=heavy_tails(found.statistic))

    te = tx.datasets.golub()[:500].analyze(contrast=("leukemia", "AML", "ALL"), test=robust, max_imbalance=0.75)
    table = te.results().nsmallest(50, "p_value")
    assert (table["log_fc"] != table["unconfounded_log_fc"]).mean() > 0.5
    # The textbook's p-values for these statistics are ten to a thousand times smaller.
    np.testing.assert_allclose(table["p_value"], heavy_tails(table["statistic"]), rtol=0.5)
