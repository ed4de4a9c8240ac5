"""The mixed model: against lmerTest, closed forms and a dense likelihood; its invariances; and its refusals."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import transposable_core as tx
from helpers import CONTRAST, experiment_of, small_study, snapshot, two_groups
from mixed_studies import QUESTIONS, analyze_trial, trial
from transposable_methods.numerics.mixed import reml
from transposable_methods.numerics.mixed.layout import Layout
from transposable_methods.numerics.mixed.likelihood import Likelihood

PEER = Path(__file__).parents[1] / "peers" / "lmertest"
CASES = {
    "crossed": ("~ arm + rin + (1|subject) + (1|batch)", "arm"),
    "nested": ("~ arm + month + (1|site/subject)", "arm"),
    "three_terms": ("~ arm + phase + (1|site) + (1|subject) + (1|batch)", "phase"),
    "slopes": ("~ arm * month + (month|subject)", "arm:month"),
    "uncorrelated": ("~ arm * month + (month||subject)", "arm:month"),
    "slopes_crossed": ("~ arm + month + (month|site) + (1|subject) + (1|batch)", "month"),
    "factor_slopes": ("~ phase + (phase|subject)", "phase"),
    "joint": ("~ dose + month + (1|subject) + (1|batch)", "dose"),
    "weighted": ("~ arm + rin + (1|subject) + (1|batch)", "arm"),
}
NUMBERS = ["log_fc", "se", "df", "p_value"]
QUICK = {"transform": "none", "checks": False}


@cache
def peer_study():
    table = pd.read_csv(PEER / "study.csv").rename(index="s{}".format)
    return table.filter(regex=r"^y\.").T, table.iloc[:, :8], table.filter(regex=r"^w\.").to_numpy().T


@pytest.mark.parametrize("case", CASES)
def test_it_matches_lmertest(case):
    """All designs are unbalanced, a third of the features have missing cells, and many fits end on the boundary."""
    values, sheet, weights = peer_study()
    weighted = tx.method("transform", "weighted")(lambda data, design: tx.Transformed(data, weights=weights))
    design, contrast = CASES[case]
    te = tx.TransposableExperiment.from_frame(values, col_data=sheet)
    test = {"test": "f", "moderated": False} if case == "joint" else {"test": "t"}
    transform = weighted if case == "weighted" else "none"
    table = te.analyze(design, contrast=contrast, workflow="mixed", transform=transform, checks=False, **test).results()
    theirs = pd.read_csv(PEER / "lmertest.csv").query("case == @case")
    theirs = theirs.pivot(index="feature", columns="quantity", values="value")
    ours = table[[name.replace("subject:site", "site_subject").replace("late", "_T_late") for name in theirs]]
    is_component = theirs.columns.str.contains("variance")
    assert_allclose(ours.loc[:, ~is_component], theirs.loc[:, ~is_component], rtol=1e-4)
    assert_allclose(ours.loc[:, is_component], theirs.loc[:, is_component], rtol=1e-4, atol=1e-8)


def test_the_likelihood_and_its_derivatives_are_those_of_the_dense_matrices():
    rng = np.random.default_rng(0)
    basis = two_groups(30).extend(rng.normal(size=(30, 1))).basis
    slopes = np.column_stack([np.ones(30), rng.normal(size=30)])
    terms = [
        tx.RandomTerm("subject", np.arange(30) // 5, slopes, ("Intercept", "x")),
        tx.RandomTerm("visit", np.arange(30) // 5 * 2 + np.arange(30) % 2, slopes[:, :1]),
        tx.RandomTerm("site", np.arange(30) % 3, slopes, ("Intercept", "x")),
    ]
    layout = Layout(basis, terms)
    values, weights = rng.normal(size=(1, 30)), rng.uniform(0.5, 2, (1, 30))
    roots = np.array([0.9, 0.2, 0.6, 0.5, 0.7, -0.1, 0.4])

    def deviance(ratios):
        covariance = np.diag(weights.mean() / weights[0])
        for term, place, coding in zip(terms, layout.places, layout.codings, strict=True):
            columns = term.matrix @ coding
            same = term.levels[:, None] == term.levels
            covariance += same * (columns @ layout.among_terms(ratios)[place, place] @ columns.T)
        precision = np.linalg.inv(covariance)
        information = basis.T @ precision @ basis
        p = precision - precision @ basis @ np.linalg.solve(information, basis.T @ precision)
        volume = np.linalg.slogdet(covariance * weights / weights.mean())[1] + np.linalg.slogdet(information)[1]
        return volume + 27 * np.log(values[0] @ p @ values[0])

    at = Likelihood(layout, layout.products(values, weights), roots)
    ratios, steps = layout.with_eigenvalues(roots, np.square), 1e-4 * np.eye(7)

    def slope(ratios):
        return np.array([deviance(ratios + step) - deviance(ratios - step) for step in steps]) / 2e-4

    assert at.deviance[0] == pytest.approx(deviance(ratios))
    assert_allclose(at.gradient[0], slope(ratios), atol=1e-5)
    assert_allclose(at.hessian[0], [(slope(ratios + s) - slope(ratios - s)) / 2e-4 for s in steps], atol=1e-4)


def balanced(n_features=300):
    rng = np.random.default_rng(0)
    donor = np.arange(24) // 3
    values = rng.normal(size=(n_features, 24)) + rng.normal(size=(n_features, 8))[:, donor] * rng.lognormal(
        -1, 1, (n_features, 1)
    )
    return values, experiment_of(values, donor=donor, visit=list("xyz") * 8)


def test_a_balanced_design_gives_limma_in_each_stratum():
    values, te = balanced()
    means = experiment_of(values.reshape(-1, 8, 3).mean(axis=2))
    between = te.analyze("~ group + (1|donor)", contrast=CONTRAST, workflow="mixed", **QUICK).results()
    on_means = means.analyze(contrast=CONTRAST, workflow="moderated", **QUICK).results()
    assert_allclose(between[NUMBERS], on_means[NUMBERS], rtol=1e-6)
    assert 0.1 < (between["variance_donor"] == 0).mean() < 0.6
    assert (between["status"] == "ok").all()
    for contrast in (("visit", "y", "x"), "visit"):
        within = te.analyze("~ visit + (1|donor)", contrast=contrast, workflow="mixed", **QUICK).results()
        paired = te.analyze("~ visit + C(donor)", contrast=contrast, workflow="moderated", **QUICK).results()
        assert_allclose(within[["statistic", "df"]], paired[["statistic", "df"]], rtol=1e-6)


def test_block_and_the_formula_are_one_model_in_the_workflow():
    te = balanced(60)[1]
    blocked = te.analyze(contrast=CONTRAST, workflow="mixed", block="donor", **QUICK).results()
    written = te.analyze("~ (1|donor) + group", contrast=CONTRAST, workflow="mixed", **QUICK).results()
    assert_allclose(blocked[NUMBERS], written[NUMBERS], rtol=1e-6)


def test_every_form_of_contrast_agrees_with_the_plain_one():
    te, _ = trial("joint", 10, seed=0, n_features=60)
    design = "~ stage + (1|subject)"

    def table(contrast, design=design, **options):
        return te.analyze(design, contrast=contrast, workflow="mixed", **QUICK, **options).results()

    plain = table(("stage", "b_late", "b_early"))
    for same in (
        table(("stage", "b_late - b_early")),
        table([0, 0, -1, 1]),
        table(("phase", "late", "early", {"arm": "b"}), "~ arm * phase + (1|subject)"),
        table([0, 0, -1, 1], "~ 0 + stage + (1|subject)"),
    ):
        assert_allclose(same[NUMBERS], plain[NUMBERS], rtol=1e-5)
    assert_allclose(table(("stage", "b_late", "b_early"), test="f")["statistic"], plain["statistic"] ** 2)
    assert (table(("stage", "b_late", "b_early"), min_log_fc=0.5)["p_value"] > plain["p_value"]).all()
    recoded = table("stage", "~ C(stage, Sum) + (1|subject)")
    assert_allclose(recoded["p_value"], table("stage")["p_value"], rtol=1e-5)


def test_several_contrasts_share_one_fit(monkeypatch):
    te, _ = trial("joint", 10, seed=0, n_features=60)
    alone = te.analyze("~ stage + (1|subject)", contrast=("stage", "b_late", "a_late"), workflow="mixed").results()
    fits = []
    original = reml.probe_features
    monkeypatch.setattr(reml, "probe_features", lambda *given: fits.append(1) or original(*given))
    te.analyze_contrasts("~ stage + (1|subject)", contrasts=[("stage", "pairs")], workflow="mixed")
    assert len(fits) == 1
    assert_allclose(te.results("stage_b_late_vs_a_late")[NUMBERS], alone[NUMBERS])


@settings(max_examples=4)
@given(st.sampled_from(["between", "slopes"]), st.sampled_from(["mixed", "gls"]), st.integers(0, 99))
def test_order_units_and_the_direction_of_time_play_no_part(question, workflow, seed):
    te, _ = trial(question, 8, seed, n_features=260, batch="samples")
    rng = np.random.default_rng(seed)
    other = te[rng.permutation(260), rng.permutation(te.shape[1])]
    other.adata.X = other.adata.X * 1e3 + 5e3
    other.col_data["month"] = 2000 - other.col_data["month"] * 30
    other.col_data["arm"] = other.col_data["arm"].map({"a": "b", "b": "a"})
    first, second = (analyze_trial(each, question, workflow=workflow) for each in (te, other))
    assert_allclose(second["p_value"][first.index], first["p_value"], rtol=1e-4)


@pytest.mark.parametrize("counts", [False, True])
def test_steps_run_apart_on_a_stored_fit_give_the_same_result(counts, tmp_path):
    te, _ = trial("slopes", 8, seed=0, n_features=150, batch="samples", counts=counts)
    design, contrast, _ = QUESTIONS["slopes"]
    whole = te.copy().analyze(design, contrast=contrast).results()
    te.set_design(design, contrast=contrast).estimate_covariance().sphere().write(tmp_path / "fit.h5ad")
    again = tx.read(tmp_path / "fit.h5ad")
    assert [str(term) for term in again.covariance().random] == ["(month|subject)"]
    pd.testing.assert_frame_equal(again.test().adjust().results(), whole, rtol=1e-7)
    again.col_data["subject"] = again.col_data["subject"] // 2
    with pytest.warns(tx.TransposableWarning, match="labels in 'subject'"):
        again.results()


def test_missing_cells_give_the_fit_to_the_samples_observed():
    values, whole = balanced(40)
    values = values.copy()
    values[0, [0, 1, 2, 7]] = np.nan
    values[1, 3:21] = np.nan  # One donor is left in each group.
    values[2, np.arange(24) % 3 == 2] = np.nan  # So is a whole level of the covariate.
    values[3] = np.repeat(np.arange(8.0) ** 2, 3)  # Nothing varies within the donors.
    values[4, np.arange(24) % 3 != np.arange(24) // 3 % 3] = np.nan  # Each donor has one value.
    te = experiment_of(values, **whole.col_data[["donor", "visit"]].to_dict("list"))
    how = {"contrast": CONTRAST, "workflow": "mixed", "test": "t", **QUICK}
    table = te.analyze("~ visit + group + (1|donor)", **how).results()
    assert list(table["status"][:5]) == ["ok", "too few values", "ok", "not converged", "ok"]
    assert table.filter(like="variance").iloc[4].isna().all()
    assert list(te.variance_shares("~ (1|donor)")["donor"][:6].isna()) == [False, False, False, True, True, False]
    with pytest.raises(tx.InputError, match="copies of one another"):
        te[[3]].analyze("~ group + (1|donor)", **how)
    for row in (0, 2):
        alone = whole[[row], ~np.isnan(values[row])].analyze("~ visit + group + (1|donor)", **how).results()
        assert_allclose(table[NUMBERS].iloc[row], alone[NUMBERS].iloc[0], rtol=1e-6)


@pytest.mark.parametrize("workflow", ["mixed", "gls"])
@pytest.mark.parametrize(
    ("design", "message"),
    [
        ("~ group + (1|one)", r"\(1\|one\) has one level"),
        ("~ group + (1|age)", r"\(1\|age\) has too few samples in each level"),
        ("~ group + (1|same)", r"\(1\|same\) is confounded with the contrast"),
        ("~ group + batch + (1|batch)", r"already account for the random term \(1\|batch\)"),
        ("~ group + (1|pair) + (1|twin)", r"\(1\|twin\) cannot be told from '\(1\|pair\)'"),
        ("~ group + (batch|pair)", r"too few samples in each level.*Use \(1\|pair\) alone"),
        ("~ group + (group|pair)", r"effects of the random term \(group\[T.treated\]\|pair\) cannot be told apart"),
        ("~ group + (one|pair)", "one"),
        ("~ group + (1|log(age))", "name columns of the sheet"),
        ("~ group + (1|nobody)", "'nobody'"),
        ("~ group + (1|)", "Cannot read the random term"),
        ("~ group + (0|pair)", "has no effects"),
        ("~ group - (1|pair)", "Add each to the design by itself"),
        ("~ group + (1|gaps)", "No value of 'gaps'"),
    ],
)
def test_a_term_that_cannot_be_fitted_is_refused_by_name(design, message, workflow):
    pair = np.arange(16) // 2
    te = small_study(40, one=1.0, same=pair // 4, pair=pair, twin=10 - pair, gaps=[None, *"ab" * 7, "c"])
    before = snapshot(te.adata)
    with pytest.raises(tx.InputError, match=message):
        te.analyze(design, contrast=CONTRAST, workflow=workflow, **QUICK)
    assert snapshot(te.adata) == before


@pytest.mark.parametrize(
    "arguments", [{"workflow": "sva"}, {"workflow": "moderated", "test": "welch"}, {"fdr": "permutation"}]
)
def test_a_method_that_would_ignore_the_terms_is_refused(arguments):
    with pytest.raises(tx.InputError, match=r"cannot take the random term '\(1\|donor\)'"):
        balanced(30)[1].analyze("~ group + (1|donor)", contrast=CONTRAST, **arguments)


def test_few_levels_are_warned_of_and_any_name_will_do():
    te = small_study(40, **{"the | site": list("xyz") * 5 + ["x"], "residual": np.arange(16) // 2})
    with pytest.warns(tx.TransposableWarning, match=r"'the \| site' has only 3 levels"):
        te.analyze("~ group + (1|`the | site`) + (1|residual)", contrast=CONTRAST, workflow="mixed", **QUICK)
    assert list(te.results().filter(like="variance")) == [
        "variance_the_site",
        "variance_residual_",
        "variance_residual",
    ]


def test_a_model_too_large_for_memory_is_refused_before_it_is_built():
    rng = np.random.default_rng(0)
    te = experiment_of(rng.normal(size=(2, 40_000)), a=np.arange(40_000) // 4, b=rng.permutation(40_000) // 4)
    with pytest.raises(tx.InputError, match=r"too large for memory: \(1\|a\) has 10,000 levels"):
        te.analyze("~ group + (1|a) + (1|b)", contrast=CONTRAST, workflow="mixed", **QUICK)


def test_progress_is_reported_to_the_end():
    values, _ = balanced(50)
    design = tx.Design(
        two_groups(24).matrix, np.array([0.0, 1]), random=(tx.RandomTerm("d", np.arange(24) // 3, np.ones((24, 1))),)
    )
    reports = []
    tx.get_method("test", "t")(values, design, progress=lambda *report: reports.append(report))
    assert reports[-1] == ("Fitting mixed models", 50, 50)
