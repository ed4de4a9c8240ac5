"""Contrasts in words: against limma's stored answers, and against the cells' means."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import transposable_core as tx
from helpers import experiment_of
from transposable_core.design.formula import Designs
from transposable_core.design.level_sums import level_weights

LIMMA = pd.read_csv(Path(__file__).parents[1] / "peers" / "limma_contrasts.csv")
SHEET = pd.DataFrame(
    {
        "strain": pd.Categorical(["wt"] * 13 + ["mut"] * 14, ["wt", "mut"]),
        "drug": pd.Categorical(["none", "low", "high"] * 9, ["none", "low", "high"]),
        "sex": np.resize(list("ffmm"), 27),
        "time": (np.arange(1, 28) * 7) % 29 + 0.5,
    }
)
CROSSED = "~ time + strain * drug"


def study():
    return experiment_of(LIMMA.filter(regex=r"^x\.").to_numpy(), **{name: SHEET[name].array for name in SHEET})


def model(design, contrast, sheet=SHEET):
    return Designs(design, sheet, drop_missing=False).of(contrast)


@pytest.mark.parametrize(
    ("name", "design", "contrast", "words"),
    [
        ("simple", CROSSED, ("drug", "high", "none", {"strain": "mut"}), "drug: high minus none, within strain mut"),
        ("simple_joint", CROSSED, ("drug", {"strain": "mut"}), "among none, low, high, within strain mut"),
        ("simple_sum", CROSSED, ("drug", "(low+high)/2 - none", {"strain": "wt"}), "0.5 × high) minus none, within"),
        ("interaction_joint", CROSSED, "strain:drug", "strain:drug: any interaction, on 2 degrees of freedom"),
        ("interaction_joint", "~ 0 + time + C(drug, Sum):strain", "drug : strain", "any interaction"),
        ("interaction", None, "strain:sex", "strain:sex: (sex m minus f) in strain mut, minus the same in wt"),
        (
            "interaction",
            "~ C(sex, Helmert) * strain",
            "sex:strain",
            "(strain mut minus wt) in sex m, minus the same in f",
        ),
        ("slopes", None, "time:strain", "(the slope of time) in strain mut, minus the same in wt"),
        ("slopes", "~ strain + strain:time", "strain:time", "(the slope of time) in strain mut"),
        ("sum", "~ sex + drug", ("drug", "2*high - low - none"), "drug: 2 × high minus (none + low)"),
        ("rest", "~ sex + drug", ("drug", "low", "rest"), "drug: low minus the mean of the other 2 levels"),
        ("factor", "~ sex + drug", "drug", "any difference among none, low, high"),
        ("spline", "~ sex + bs(time, df=4)", "time", "time: any change along bs(time, df=4)"),
        ("spline", "~ sex + bs(time, df=4)", "bs(time,df = 4)", "bs(time, df=4): any change along the curve"),
        ("curves", "~ strain * bs(time, df=3)", "strain:time", "on 3 degrees of freedom"),
        ("curves", "~ strain / poly(time, 3)", "strain:poly(time, 3)", "on 3 degrees of freedom"),
        ("square", "~ time + I(time**2)", "I(time**2)", "I(time ** 2): change per unit increase"),
        ("logarithm", "~ sex + log(time)", "time", "time: change per unit increase of log(time)"),
    ],
)
def test_a_contrast_in_words_gives_limmas_answer_and_says_its_direction(name, design, contrast, words):
    te = study().analyze(design, contrast=contrast, workflow="moderated")
    for column, expected in LIMMA.filter(regex=rf"^{name}\.").items():
        np.testing.assert_allclose(te.results()[column.partition(".")[2]], expected, rtol=1e-6)
    assert words in te.steps()["design"]["comparison"]


@pytest.mark.parametrize("workflow", ["moderated", "sva"])
def test_f_is_moderated_where_it_replaces_a_moderated_t(workflow):
    def p_values(**arguments):
        return study().analyze("~ sex + drug", contrast="drug", **arguments).results()["p_value"]

    pd.testing.assert_series_equal(p_values(workflow=workflow, test="f"), p_values(workflow=workflow))
    assert not np.allclose(p_values(workflow=workflow, test="f", moderated=False), p_values(workflow=workflow))


def test_f_stays_plain_elsewhere_and_a_joint_test_has_no_sign():
    te = study().analyze(contrast="drug", workflow="standard", test="f")
    assert (te.results()["df"] == 24).all()
    assert (te.set_design(contrast="drug").test("f").results()["df"] == 24).all()
    assert "trend plays no part" in str(te.test("f", trend=True).summary())
    with pytest.raises(tx.InputError, match="no sign"):
        te.analyze(contrast="drug", workflow="moderated", null="empirical")


def test_scanpy_gets_one_group_from_a_level_against_the_rest():
    stored = (
        study().analyze(contrast=("drug", "low", "rest"), workflow="moderated").to_scanpy().uns["rank_genes_groups"]
    )
    assert (stored["names"].dtype.names, stored["params"]["reference"]) == (("low",), "rest")


def test_a_three_way_interaction_is_the_alternating_sum_of_the_cells():
    sheet = pd.DataFrame([(a, b, c) for a in "01" for b in "01" for c in "01"] * 2, columns=list("abc"))
    signs = (-1.0) ** (sheet == "0").sum(axis=1)
    np.testing.assert_allclose(model(None, "a:b:c", sheet).design.weights, signs / 2, atol=1e-12)


def test_an_interaction_can_be_tested_within_patients_nested_in_its_arms():
    sheet = pd.DataFrame({"patient": np.repeat(list("pqrstu"), 2), "arm": np.repeat(["a", "b"], 6)})
    sheet["visit"] = ["before", "later"] * 6
    expected = np.where(sheet.arm == "b", 1, -1) * np.where(sheet.visit == "later", 1, -1) / 3
    np.testing.assert_allclose(model("~ patient + arm * visit", "arm:visit", sheet).design.weights, expected)


def test_two_times_can_be_compared_on_a_curve():
    sheet = pd.DataFrame({"hour": np.repeat([0, 1, 2, 4, 8], 2)})
    design = model("~ poly(hour, 2)", ("hour", 8, 2), sheet).design
    assert sheet.hour**2 @ design.weights == pytest.approx(60)


def test_the_groups_are_those_that_are_compared():
    groups = model(CROSSED, ("drug", "high", "rest", {"strain": "wt"})).design.groups
    np.testing.assert_array_equal(groups, np.where(SHEET.drug == "high", 1, -1) * (SHEET.strain == "wt"))


def test_a_level_called_rest_is_that_level():
    sheet = pd.DataFrame({"state": ["rest", "walk", "run"] * 3})
    weights = model(None, ("state", "run", "rest"), sheet).design.weights
    np.testing.assert_allclose(weights * 3, [-1, 0, 1] * 3, atol=1e-9)


def test_a_column_whose_name_looks_like_a_term_or_weights_is_that_column():
    sheet = SHEET.assign(**{"strain:sex": SHEET.sex, "0,1": SHEET.sex})
    for name in ("strain:sex", "0,1"):
        assert model(None, name, sheet).comparison.words == f"{name}: m minus f"


@pytest.mark.parametrize(
    ("text", "levels", "expected"),
    [
        ("(15 + 30)/2 - 0", ["0", "2", "15", "30"], [-1, 0, 0.5, 0.5]),
        ("1/2*1 + 0.5*2 - 3.0", ["1", "2", "3"], [0.5, 0.5, -1]),
        ("-1 - 1", ["-1", "1"], [1, -1]),
        ("-a + b", ["a", "b"], [-1, 1]),
        ("(A+B - B) - (A - naive)", ["A", "A+B", "B", "naive"], [-1, 1, -1, 1]),
        ("CD4+ T-CD8+ T", ["CD4+ T", "CD8+ T"], [1, -1]),
        ("`a`-`b`", ["a", "a-b", "b"], [1, 0, -1]),
    ],
)
def test_sums_of_awkward_levels(text, levels, expected):
    np.testing.assert_allclose(level_weights(text, levels, "group"), expected)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.text(min_size=1, max_size=6).filter(lambda text: "`" not in text), min_size=3, unique=True))
def test_any_levels_can_be_summed_in_backticks(levels):
    weights = level_weights("(`{}` + `{}`)/2 - `{}`".format(*levels), levels, "group")
    np.testing.assert_allclose(weights, [0.5, 0.5, -1] + [0] * (len(levels) - 3))


@pytest.mark.parametrize(
    ("design", "contrast", "message"),
    [
        ("~ strain + drug", "strain:drug", r"needs the interaction.*strain \* drug"),
        ("~ strain + drug", ("drug", "low", "none", {"strain": "wt"}), "needs the interaction"),
        (CROSSED, ("drug", "low", "none", {"strain": "WT"}), "no level 'WT'.*'wt', 'mut'"),
        (CROSSED, ("drug", "low", "none", {"drug": "low"}), "cannot also be within"),
        (CROSSED, "strain:drag", "Did you mean 'drug'"),
        (CROSSED, "strain * drug", "one term"),
        (CROSSED, "log(time)", "lacks"),
        (CROSSED, "print(1).real() ~ time", "no column 'print"),
        (CROSSED, "time (h)", r"no column 'time \(h\)'. Did you mean 'time'"),
        (None, ("drug", "pairs"), "analyze_contrasts"),
        (None, ("drug", "each", "none"), "analyze_contrasts"),
        (None, "log(time)", "needs a design"),
        (None, ("drug", "low + high - none"), "add up to 1"),
        (None, ("drug", "low - low"), "all zero"),
        (None, ("drug", "(low + high / 2 - none"), "not closed"),
        (None, ("drug", "low/0 - none"), "divides by zero"),
        (None, ("drug", "low - "), "level is missing"),
        (None, ("drug", "low - print(1)"), "no level 'print'"),
        (None, ("drug", ["low", "high"], "none"), "a sum of its levels"),
        ("~ drug + (1 + time | `strain`)", "time", "time"),
    ],
)
def test_a_contrast_that_cannot_be_answered_is_refused(design, contrast, message):
    with pytest.raises(tx.InputError, match=message):
        model(design, contrast)


def test_an_empty_cell_is_named_and_spoils_no_other_comparison():
    sheet = SHEET[(SHEET.strain != "wt") | (SHEET.drug != "low")]
    with pytest.raises(tx.InputError, match="no sample has strain 'wt' and drug 'low'"):
        model(None, "strain:drug", sheet)
    simple = model(None, ("drug", "low", "none", {"strain": "mut"}), sheet).design
    np.testing.assert_allclose(simple.weights @ simple.groups, 2)
