"""The scale between the two answers: `max_imbalance`, `robust_to`, and what the views make of them."""

from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats
from typer.testing import CliRunner

import transposable_core as tx
from helpers import CONTRAST, experiment_of, small_study, two_groups
from transposable_core.cli import app
from transposable_core.runner.imbalance import SPLITS, Scale
from transposable_methods.check.dependence.known_batches import batch_splits

N_SAMPLES = 20
TREATED = np.arange(N_SAMPLES) >= 10
LAB = np.repeat([0, 1, 0, 1], [8, 2, 2, 8])


def values_of(seed=0, n_features=500):
    """Effects on every feature, most of them along a pattern that also varies within the groups."""
    rng = np.random.default_rng(seed)
    pattern = np.outer(rng.normal(size=n_features), 0.7 * rng.normal(size=N_SAMPLES) + 2 * TREATED)
    own = rng.normal(0, 2, (n_features, 1)) * (rng.random((n_features, 1)) < 0.1) * TREATED
    return 8 + pattern + own + 0.7 * rng.normal(size=(n_features, N_SAMPLES))


def study(values=None):
    dose = TREATED + 0.2 * np.cos(np.arange(N_SAMPLES))
    arm = np.repeat(["x", "y", "z"], [10, 5, 5])
    donor = [f"d{number // 2}" for number in range(N_SAMPLES)]
    return experiment_of(values_of() if values is None else values, dose=dose, arm=arm, donor=donor)


@cache
def default():
    return study().analyze(contrast=CONTRAST)


def called(table, column="adj_p_value", alpha=0.1):
    return (table[column] <= alpha).to_numpy()


DESIGNS = {
    "two groups": {"contrast": CONTRAST},
    "covariates": {"design": "~ batch + age + group", "contrast": CONTRAST},
    "unequal groups": {"contrast": ("arm", "z", "x")},
    "slope": {"design": "~ dose", "contrast": "dose"},
    "blocks": {"contrast": CONTRAST, "block": "donor"},
    "joint": {"contrast": "arm"},
    "threshold": {"contrast": CONTRAST, "min_log_fc": 0.3},
}


@pytest.mark.parametrize("design", DESIGNS)
def test_robust_to_is_the_last_bound_under_which_a_feature_is_called(design):
    values = values_of()
    values[3, 0] = np.nan
    both = study(values).analyze(**DESIGNS[design]).results()
    counts = []
    for split in (0.5, 0.63, 0.8):
        table = study(values).analyze(**DESIGNS[design], max_imbalance=split).results()
        np.testing.assert_array_equal(called(table), both["robust_to"] >= split)
        # The other answers, and so the scale, are the same whichever leads.
        shared = ["robust_to", "observed_log_fc", "unconfounded_adj_p_value", "called"]
        pd.testing.assert_frame_equal(table[shared], both[shared])
        np.testing.assert_allclose(table["cautious_p_value"], both["p_value"])
        counts.append(called(table).sum())
    assert called(both, "unconfounded_adj_p_value").sum() == counts[0] > counts[1] > counts[2] > 0


def test_the_ends_of_the_scale_are_the_two_answers():
    first = study().analyze(contrast=CONTRAST, max_imbalance=0.5).results()
    pd.testing.assert_frame_equal(first, study().analyze(contrast=CONTRAST, workflow="unconfounded").results())
    both = default().results()
    same_sign = both["log_fc"] * both["unconfounded_log_fc"] > 0
    larger = both[["p_value", "unconfounded_p_value"]].max(axis=1).where(same_sign, 1)
    np.testing.assert_allclose(study().analyze(contrast=CONTRAST, max_imbalance=1).results()["p_value"], larger)


@pytest.mark.parametrize(("split", "many"), [(0.7, 7), (0.9, 9)])
def test_false_calls_end_where_the_bound_reaches_the_batchs_true_split(split, many):
    rng = np.random.default_rng(0)
    lab = np.tile(np.repeat([0, 1, 0, 1], [many, 10 - many, 10 - many, many]), (3, 1)).T.ravel()
    values = rng.normal(size=(2000, 60)) + np.outer(rng.normal(0, 3, 2000), lab)
    values[:40] = rng.normal(size=(40, 60)) + 2.5 * (np.arange(60) >= 30)
    te = experiment_of(values, lab=lab).analyze(contrast=CONTRAST, transform="none")
    limits = te.results()["robust_to"].to_numpy()
    assert te.covariance().imbalance == pytest.approx(split, abs=0.02)
    assert (limits[40:] >= split).sum() <= 8 < 100 < (limits[40:] >= 0.5).sum()
    assert (limits[:40] >= split).mean() > 0.9
    assert f"'lab' {10 * many}:{100 - 10 * many}" in str(te.summary())


@given(st.integers(0, 1000), st.floats(0.5, 0.99), st.sampled_from([0.01, 0.1, 0.3]))
def test_bisection_finds_what_benjamini_hochberg_gives_at_every_split(seed, imbalance, alpha):
    rng = np.random.default_rng(seed)

    def answer(effects, df):
        errors = rng.uniform(0.5, 1.5, 60)
        return np.array([effects, errors, effects / errors, np.full(60, df), 2 * stats.t.sf(abs(effects / errors), df)])

    effects = rng.normal(0, 4, 60)
    scale = Scale(answer(effects, 12), answer(effects + rng.normal(0, 3, 60), 9), imbalance, None, 0.0)
    calls = np.array([stats.false_discovery_control(scale.at(split)[-1]) <= alpha for split in SPLITS])
    assert (calls[1:] <= calls[:-1]).all()
    expected = np.where(calls[0], SPLITS[calls.sum(axis=0) - 1], np.nan)
    np.testing.assert_array_equal(scale.limits(calls[0], alpha / 60), expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
def test_an_effect_that_is_turned_round_is_lost_in_any_unit(unit):
    def answer(t):
        return np.array([[t * unit], [unit], [t], [20], [2 * stats.t.sf(abs(t), 20)]])

    effect, _, statistic, _, p_value = Scale(answer(6), answer(-6), 0.8, None, 0).at(0.9)[:, 0]
    assert (effect, statistic, p_value) == (0, 0, 1)


def test_order_units_and_reference_group_do_not_matter():
    rows = np.random.default_rng(0).permutation(500)
    changed = study(3 * values_of()[rows, ::-1]).analyze(contrast=CONTRAST, transform="none").results()
    expected = default().results().iloc[rows]
    np.testing.assert_array_equal(changed["robust_to"], expected["robust_to"])
    np.testing.assert_allclose(changed["observed_log_fc"], -3 * expected["observed_log_fc"].to_numpy())


def test_step_by_step_after_saving_and_in_a_subset_it_is_the_same(tmp_path):
    expected = study().analyze(contrast=CONTRAST, max_imbalance=0.7).results()
    te = study().set_design(contrast=CONTRAST).estimate_covariance(max_imbalance=0.7).sphere().test()
    np.testing.assert_allclose(te.results()["p_value"], expected["p_value"])
    te.write(tmp_path / "study.h5ad")
    te = tx.read(tmp_path / "study.h5ad").adjust("by").adjust()
    pd.testing.assert_frame_equal(te.results(), expected)
    pd.testing.assert_frame_equal(te[:20].results(), expected.iloc[:20])
    # At another level the limits depend on the features that are gone.
    assert "robust_to" not in te[:20].results(alpha=0.05)


@pytest.mark.parametrize(("fdr", "alpha"), [("bh", 0.01), ("by", 0.1), ("storey", 0.1)])
def test_robust_to_follows_the_level_and_the_fdr_method(fdr, alpha):
    table = study().analyze(contrast=CONTRAST, fdr=fdr).results(alpha=alpha)
    np.testing.assert_array_equal(table["robust_to"].notna(), called(table, "unconfounded_adj_p_value", alpha))


@pytest.mark.parametrize("split", [0.49, 1.01, 80, np.nan, "0.8", True])
def test_a_split_outside_the_scale_is_refused(split):
    te = study()
    with pytest.raises(tx.InputError, match=r"from 0\.5 to 1, such as 0\.8 for 80:20"):
        te.analyze(contrast=CONTRAST, max_imbalance=split)
    assert te.analyses == []


def test_a_workflow_with_one_answer_refuses_the_bound():
    with pytest.raises(tx.InputError, match="max_imbalance needs the default covariance"):
        study().analyze(contrast=CONTRAST, workflow="moderated", max_imbalance=0.8)


def test_a_plugins_option_of_that_name_is_not_captured():
    @tx.method("fdr")
    def mine(p_values, *, max_imbalance=0):
        return p_values * 0 + 1 / max_imbalance

    table = study().analyze(contrast=CONTRAST, fdr=mine, max_imbalance=4).results()
    np.testing.assert_allclose(table["adj_p_value"], 0.25)
    np.testing.assert_array_equal(table["p_value"], default().results()["p_value"])


@pytest.mark.parametrize(
    ("fields", "fault"),
    [({"df": 0}, "not positive"), ({"imbalance": 0.2}, "not from 0.5"), ({"max_imbalance": 0.8}, "without a cautious")],
)
def test_a_covariance_with_an_impossible_scale_is_refused(fields, fault):
    faulty = tx.method("covariance")(lambda data, design: tx.Covariance(**fields))
    with pytest.raises(tx.PluginError, match=fault):
        study().analyze(contrast=CONTRAST, covariance=faulty)


def test_a_covariances_degrees_of_freedom_widen_the_tails():
    uncertain = tx.method("covariance")(lambda data, design: tx.Covariance(np.eye(N_SAMPLES), df=9))
    table = study().analyze(contrast=CONTRAST, covariance=uncertain, test="t").results()
    np.testing.assert_allclose(table["p_value"], 2 * stats.t.sf(table["statistic"].abs(), 1 / (1 / 18 + 1 / 9)))


@pytest.mark.parametrize("workflow", ["gls", "unconfounded", "sva", "moderated"])
def test_the_observed_effect_is_that_of_least_squares(workflow):
    values = values_of()
    values[0, [0, 15]] = np.nan if workflow != "sva" else 8
    te = study(values).analyze("~ age + group", contrast=CONTRAST, workflow=workflow)
    matrix = np.column_stack([np.ones(N_SAMPLES), te.col_data["age"], TREATED])
    expected = [np.linalg.lstsq(matrix[np.isfinite(row)], row[np.isfinite(row)])[0][-1] for row in values[:50]]
    np.testing.assert_allclose(te.results()["observed_log_fc"].iloc[:50], expected)


def test_a_comparison_study_and_the_gene_sets_take_the_bound():
    workflows = ["unconfounded", {"max_imbalance": 0.8, "label": "bounded"}]
    scenario = {"scenario": "held_out", "data": study(), "contrast": CONTRAST}
    calls = tx.study.summarize(tx.compare(scenario, workflows, reps=2, jobs=1))["calls"]
    assert calls.iloc[0] > calls.iloc[1]
    sets = {"first": [f"g{number}" for number in range(20)]}
    bounded = study().analyze(contrast=CONTRAST, max_imbalance=0.8).test_sets(sets)
    both = default().copy().test_sets(sets)
    np.testing.assert_allclose(bounded["unconfounded_p_value"], both["unconfounded_p_value"])
    np.testing.assert_allclose(bounded["cautious_p_value"], both["p_value"])


def test_the_yardstick_is_the_share_of_a_group_from_its_commoner_batch():
    sheet = pd.DataFrame({"lab": LAB, "plate": ["p", "q"] * 10, "run": TREATED, "colour": LAB, "site": "one"})
    sheet = sheet.astype("category")
    expected = {"run": 1.0, "lab": 0.8, "plate": 0.5}
    assert batch_splits(sheet, two_groups(N_SAMPLES), [], []) == pytest.approx(expected)
    assert "colour" in batch_splits(sheet, two_groups(N_SAMPLES), ["colour"], [])


def test_the_summary_opens_with_the_ladder_and_the_plot_draws_it():
    table = default().results()
    counts = [(table["robust_to"] >= split).sum() for split in (0.5, 0.7, 0.8, 0.9)]
    rungs = str(default().summary()).splitlines()[2:7]
    assert [int(rung.split()[0]) for rung in rungs] == [*counts, called(table).sum()]
    for rung, words in zip(rungs, ["no confounding", "70:30", "80:20", "90:10", "adj_p_value"], strict=True):
        assert words in rung
    line = tx.plot.robustness(default(), ax=Figure().subplots()).lines[0]
    assert list(line.get_ydata()[[0, 20, 30, 40]]) == counts
    chosen = str(study().analyze(contrast=CONTRAST, max_imbalance=0.75).summary())
    assert "75:25 between the groups (the column adj_p_value)" in chosen


def test_the_volcano_draws_the_observed_effect_unless_an_answer_is_named():
    table = default().results()
    for options, column, word in [({}, "observed_log_fc", "Observed"), ({"answer": "cautious"}, "log_fc", "Adjusted")]:
        ax = tx.plot.volcano(default(), ax=Figure().subplots(), **options)
        drawn = np.concatenate([line.get_xdata() for line in ax.lines])
        np.testing.assert_allclose(np.sort(drawn), np.sort(table[column]))
        assert ax.get_xlabel().startswith(word)
    bounded = study().analyze(contrast=CONTRAST, max_imbalance=0.7)
    _, *coloured = tx.plot.volcano(bounded, ax=Figure().subplots()).lines
    assert sum(len(line.get_xdata()) for line in coloured) == called(bounded.results()).sum()


@pytest.mark.usefixtures("in_an_empty_folder")
@pytest.mark.parametrize("flags", [[], ["--max-imbalance", "0.7"]])
def test_the_command_and_its_workbook_show_the_observed_effect_first(flags):
    study().write("study.h5ad")
    arguments = ["run", "study.h5ad", "--contrast", *CONTRAST, "--out", "out", "--no-report", "--xlsx", *flags]
    printed = CliRunner().invoke(app, arguments).output.partition("Top features")[2].splitlines()
    assert printed[1].split()[:3] == ["observed_log_fc", "robust_to", "adjusted_log_fc"]
    assert "called" not in printed[1]
    table = pd.read_csv("out/results.tsv", sep="\t", index_col=0)
    top = table.loc[[line.split()[0] for line in printed[2:12]]]
    if flags:
        assert list(top.index) == list(table["p_value"].nsmallest(10).index)
    else:
        assert list(top["robust_to"]) == list(table["robust_to"].nlargest(10))
    headings = next(openpyxl.load_workbook("out/results.xlsx")["results"].values)
    assert headings[1:3] == ("observed_log_fc", "log_fc")


def test_with_no_hidden_structure_every_call_survives_any_batch():
    table = small_study().analyze(contrast=CONTRAST).results()
    assert (table["robust_to"][table["adj_p_value"] <= 0.01] == 1).sum() == (table["adj_p_value"] <= 0.01).sum() > 5


def test_an_fdr_method_that_would_fit_its_null_to_bounded_statistics_is_refused():
    with pytest.raises(tx.InputError, match="draws toward zero"):
        tx.datasets.golub().analyze(contrast=("leukemia", "AML", "ALL"), fdr="local_fdr", max_imbalance=0.9)
