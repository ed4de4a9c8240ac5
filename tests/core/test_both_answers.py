"""The runner takes a covariance's second answer through the later stages, and the views set the two side by side."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import transposable_core as tx
from helpers import CONTRAST, experiment_of, serial_covariance, two_groups
from transposable_methods.check.dependence.followed_columns import followed_columns

N_SAMPLES = 16
TREATED = np.arange(N_SAMPLES) >= N_SAMPLES // 2
LAB = np.repeat(["x", "y", "x", "y"], [6, 2, 2, 6])
CAUTIOUS = np.eye(N_SAMPLES) + 9 * (LAB[:, None] == LAB)
UNCONFOUNDED = serial_covariance(N_SAMPLES, 0.1)
COLUMNS = ["log_fc", "p_value", "adj_p_value"]
SIZES = ["ci_lower", "ci_upper", "mean_expression", "observed_log_fc"]


@tx.method("covariance", supports="missing")
def pair(data, design, *, lead="cautious"):
    """Two fixed noise models."""
    cautious = tx.Covariance(CAUTIOUS, answer="cautious")
    unconfounded = tx.Covariance(UNCONFOUNDED, answer="unconfounded")
    return replace(cautious, other=unconfounded) if lead == "cautious" else replace(unconfounded, other=cautious)


def study():
    """Ten features each: a plain effect; a batch alone; an effect that the batch hides; one that it reverses."""
    values = np.random.default_rng(0).normal(8, 0.1, size=(200, N_SAMPLES))
    effects = np.repeat([2, 0, 2, 2, 0], [10, 10, 10, 10, 160])
    batch = np.repeat([0, 0.6, -4, -40, 0], [10, 10, 10, 10, 160])
    values += np.outer(effects, TREATED) + np.outer(batch, LAB == "y")
    return experiment_of(values, lab=LAB)


def analyze(te, **arguments):
    return te.analyze(contrast=CONTRAST, transform="none", **{"covariance": pair, **arguments})


@pytest.mark.parametrize("stages", [{}, {"test": "t", "fdr": "by"}])
def test_each_answer_equals_an_analysis_of_its_own(stages):
    te = study()
    te.adata.X[0, 50] = np.nan
    both = analyze(te, **stages).results()
    swapped = analyze(te, lead="unconfounded", **stages).results()
    last = [*SIZES, "n_observed_treated", "n_observed_control"]
    for answer, matrix, leading in (("cautious", CAUTIOUS, both), ("unconfounded", UNCONFOUNDED, swapped)):
        alone = analyze(te, covariance="given", matrix=matrix, **stages).results()
        assert list(alone) == [*list(both)[:7], *last]
        pd.testing.assert_frame_equal(leading[list(alone)], alone)
        np.testing.assert_allclose(swapped[[f"{answer}_{name}" for name in COLUMNS]], alone[COLUMNS])
    assert list(both)[7:] == [*(f"unconfounded_{name}" for name in COLUMNS), "called", *last]
    pd.testing.assert_frame_equal(both.iloc[:, 7:11], swapped[list(both)[7:11]])


def test_labels_counts_and_sentences_agree():
    te = analyze(study(), test="z", sd=0.1)
    labels = te.results(alpha=1e-4)["called"]
    assert [labels.iloc[start : start + 10].mode()[0] for start in range(0, 50, 10)] == [
        "by both",
        "only if no hidden batch",
        "only after adjusting",
        "in conflict",
        "no",
    ]
    table, numbers = te.results(), te.diagnostics()
    assert numbers["n_called_cautious"] == numbers["n_called"] == (table["adj_p_value"] <= 0.1).sum()
    assert numbers["n_called_unconfounded"] == (table["unconfounded_adj_p_value"] <= 0.1).sum()
    assert numbers["n_in_conflict"] == (table["called"] == "in conflict").sum()
    counts, question, structure = te.summary().answers
    assert str(te.summary()).startswith("Answers\n")
    assert f"{numbers['n_called']}  beyond any hidden batch" in counts
    assert f"{numbers['n_called_unconfounded']}  with no confounding" in counts
    assert "randomised" in question
    assert "follows 'lab' in the sample sheet" in structure


def test_a_large_gap_is_explained():
    values = np.random.default_rng(1).normal(size=(300, N_SAMPLES)) + 4 * (LAB == "y")
    te = analyze(experiment_of(values), test="z", sd=1)
    assert te.diagnostics()["n_called_unconfounded"] > 250
    assert "The gap arises" in te.summary().answers[2]


def test_step_by_step_and_after_saving_gives_the_same(tmp_path):
    expected = analyze(study()).results()
    te = study().set_design(contrast=CONTRAST, transform="none").estimate_covariance(pair).sphere()
    te.write(tmp_path / "study.h5ad")
    te = tx.read(tmp_path / "study.h5ad").test()
    assert te.results()["unconfounded_adj_p_value"].isna().all()
    pd.testing.assert_frame_equal(te.adjust().results(), expected)
    pd.testing.assert_frame_equal(te[:20].results(), expected.iloc[:20])
    np.testing.assert_array_equal(te.covariance().other.sample.to_dense(), UNCONFOUNDED)
    assert "called" not in te.estimate_covariance("identity").sphere().test().adjust().results()


def test_a_second_answer_that_cannot_be_had_is_said():
    unregistered = replace(tx.get_method("sphering", "gls"), name="mine")
    te = study().set_design(contrast=CONTRAST, transform="none").estimate_covariance(pair).sphere(unregistered)
    with pytest.warns(tx.TransposableWarning, match="no second answer"):
        te.test()
    assert "unconfounded_p_value" not in te.results()


def test_each_of_several_covariances_must_name_its_answer():
    unnamed = tx.method("covariance")(lambda data, design: tx.Covariance(other=tx.Covariance()))
    with pytest.raises(tx.PluginError, match="Give each an `answer`"):
        analyze(study(), covariance=unnamed)


def test_columns_that_have_nothing_to_do_with_the_structure_are_seldom_named():
    rng = np.random.default_rng(0)
    named = 0
    for _ in range(200):
        factors = rng.normal(size=(N_SAMPLES, 2)) + TREATED[:, None]
        sheet = pd.DataFrame({"a": rng.normal(size=N_SAMPLES), "b": pd.Categorical(rng.choice(list("pqr"), N_SAMPLES))})
        named += bool(followed_columns(sheet, tx.LowRank(factors), two_groups(N_SAMPLES)))
        sheet["cause"] = factors[:, 0]
        assert followed_columns(sheet, tx.LowRank(factors[:, :1]), two_groups(N_SAMPLES))[0] == "cause"
    assert named <= 12


def test_the_volcano_and_the_report_lead_with_both_counts(tmp_path):
    te = analyze(study(), test="z", sd=0.1)
    table, numbers = te.results(), te.diagnostics()
    ax = tx.plot.volcano(te, ax=Figure().subplots(), answer="unconfounded")
    assert f"{numbers['n_called']} beyond any hidden batch, {numbers['n_called_unconfounded']} if" in ax.get_title(
        "left"
    )
    for points, text in zip(ax.lines[1:], ax.get_legend().get_texts(), strict=True):
        count, _, label = text.get_text().partition(" ")
        np.testing.assert_array_equal(points.get_xdata(), table["unconfounded_log_fc"][table["called"] == label])
        assert len(points.get_xdata()) == int(count)
    te.report(tmp_path / "report.html")
    top = (tmp_path / "report.html").read_text().partition('<section id="features"')[0]
    assert f"<span>None</span> <i></i> <b>{numbers['n_called_unconfounded']}</b>" in top
    assert "groups were randomised" in top


def test_the_commands_table_keeps_the_features_metadata_in_its_released_place(tmp_path):
    te = analyze(study())
    te.row_data["symbol"] = te.row_data["called"] = "mine"
    te.write_results(tmp_path / "results.csv")
    columns = list(pd.read_csv(tmp_path / "results.csv", index_col=0))
    assert columns[6:-4] == ["status", "symbol", "called", *(f"unconfounded_{name}" for name in COLUMNS), "called_"]
