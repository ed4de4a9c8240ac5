import numpy as np
import pandas as pd
import pytest
from scipy import stats

import transposable_core as tx
from helpers import CONTRAST, small_study, snapshot, two_groups


@pytest.fixture(scope="module")
def analysed():
    return small_study().analyze(contrast=CONTRAST, workflow="standard")


def plain(te, design=None, contrast=CONTRAST, **options):
    return te.analyze(design, contrast=contrast, workflow="moderated", **{"test": "t", **options}).results()


def least_squares(te, columns):
    """The last column's coefficient and its t, by the textbook formulas."""
    matrix = np.column_stack([np.ones(te.shape[1]), *columns]).astype(float)
    beta, squares = np.linalg.lstsq(matrix, te.adata.X, rcond=None)[:2]
    variance = squares / (len(matrix) - matrix.shape[1]) * np.linalg.inv(matrix.T @ matrix)[-1, -1]
    return beta[-1], beta[-1] / np.sqrt(variance)


@pytest.mark.parametrize("design", [None, "~ group", "group", "~ 0 + group", "~ C(group, contr.sum)"])
def test_two_groups_give_students_t_under_any_coding(design):
    te = small_study()
    table, values = plain(te, design), te.adata.X
    expected = stats.ttest_ind(values[8:], values[:8])
    np.testing.assert_allclose(table.statistic, expected.statistic)
    np.testing.assert_allclose(table.p_value, expected.pvalue)
    np.testing.assert_allclose(table.adj_p_value, stats.false_discovery_control(expected.pvalue))
    np.testing.assert_allclose(table.log_fc, values[8:].mean(axis=0) - values[:8].mean(axis=0))
    assert "group: treated minus control" in str(te.summary())


@pytest.mark.parametrize("pair", [list("abcdefgh") * 2, [1, 2, 3, 4, 5, 6, 7, 8] * 2])
def test_pairing_gives_the_paired_t(pair):
    te = small_study(pair=pair)
    expected = stats.ttest_rel(te.adata.X[8:], te.adata.X[:8])
    np.testing.assert_allclose(plain(te, "~ pair + group").p_value, expected.pvalue)


def test_covariates_slopes_and_coefficients():
    te = small_study()
    sheet = te.col_data
    treated, batch = sheet.group == "treated", sheet.batch == "b"
    expected = least_squares(te, [batch, sheet.age, treated])
    for contrast in (CONTRAST, "group", [0, 0, 0, 1], {"group[T.treated]": 1}):
        table = plain(te, "~ batch + age + group", contrast)
        np.testing.assert_allclose((table.log_fc, table.statistic), expected)
    table = plain(te, "~ group + age", "age")
    np.testing.assert_allclose((table.log_fc, table.statistic), least_squares(te, [treated, sheet.age]))
    assert "age: change per unit increase" in repr(te)


def test_codes_are_a_factor_unless_a_slope_is_asked_for():
    te = small_study(run=[1, 2, 3, 4] * 4)
    assert plain(te, "~ run + group").df.iloc[0] == 11
    assert "taken as a factor" in str(te.summary())
    assert plain(te, "~ I(run) + group").df.iloc[0] == 13


def test_an_interaction_gives_the_average_effect():
    te = small_study()
    np.testing.assert_allclose(plain(te, "~ batch * group").log_fc, plain(te).log_fc)


def test_a_third_level_adds_to_the_variance_estimate_alone():
    te = small_study(n_samples=18, kind=np.repeat(["x", "y", "z"], 6))
    table = plain(te, contrast=("kind", "z", "y"))
    np.testing.assert_allclose(table.log_fc, te.adata.X[12:].mean(axis=0) - te.adata.X[6:12].mean(axis=0))
    assert (table.df == 15).all()


@pytest.mark.parametrize(
    ("labels", "levels"),
    [
        ([" no", "no "] * 4 + ["yes", " yes "] * 4, ("yes", "no")),
        ([0] * 8 + [1] * 8, ("1", 0)),
        ([0.0] * 8 + [1.0] * 8, (1, "0")),
        ([False] * 8 + [True] * 8, (True, False)),
        (["a/b c"] * 8 + ["{1/0}`"] * 8, ("{1/0}`", "a/b c")),
        (pd.Categorical(["a"] * 8 + ["b"] * 8, categories=["unused", "b", "a"]), ("b", "a")),
    ],
)
def test_labels_are_trimmed_text(labels, levels):
    te = small_study(**{"the arm": labels})
    np.testing.assert_allclose(plain(te, contrast=("the arm", *levels)).statistic, plain(te).statistic)


def test_a_redundant_covariate_is_left_out_and_said():
    te = small_study(copy=["p", "q"] * 8)
    expected = plain(te, "~ batch + group").statistic
    np.testing.assert_allclose(plain(te, "~ batch + copy + group").statistic, expected)
    assert "already account for" in str(te.summary())


def test_samples_without_a_design_value_can_be_dropped():
    te = small_study(sex=[None, "", *["f", "m"] * 7])
    for workflow in ("gls", "sphering"):
        arguments = {"contrast": CONTRAST, "workflow": workflow, **({"penalty": 0.1} if workflow != "gls" else {})}
        with pytest.warns(tx.TransposableWarning, match="'s0', 's1'"):
            te.analyze("~ sex + group", drop_missing=True, **arguments)
        pd.testing.assert_frame_equal(te.results(), te[:, 2:].analyze("~ sex + group", **arguments).results())
        assert te.layer("sphered")[:, :2].isnull().all()


@pytest.mark.parametrize(
    ("columns", "design", "contrast", "message"),
    [
        ({}, "~ group", ("group", "Treated", "control"), "no level 'Treated'.*'control', 'treated'"),
        ({}, "~ group", ("group", "control", "control"), "with itself"),
        ({}, "~ group", ("group", "treated"), "must be"),
        ({}, "~ grup", ("grup", "a", "b"), "Did you mean 'group'"),
        ({}, "~ bach + group", CONTRAST, "Did you mean 'batch'"),
        ({}, "~ batch", CONTRAST, "lacks"),
        ({}, "~ group +", CONTRAST, "Cannot read the design"),
        ({}, "age ~ group", CONTRAST, "one-sided"),
        ({}, "~ group * (1 | batch)", CONTRAST, "Add each to the design by itself"),
        ({}, "~ group + log(age - 40)", CONTRAST, "not finite"),
        ({}, "~ age + I(age ** 2 * (batch == 'a'))", "age", "not linear"),
        ({}, "~ group", [0, 1, 0], "2 weights"),
        ({}, "~ group", [0, 0], "not all zero"),
        ({}, "~ group", {"x": 1}, "No coefficient 'x'"),
        ({"c": ["A", "a"] * 8}, "~ c + group", CONTRAST, "differ only in case"),
        ({"c": ["x"] + ["y"] * 15}, None, ("c", "x", "y"), "'x' of 'c' has one sample"),
        ({"c": list("abcdefghijklmnop")}, None, ("c", "a", "b"), "sample ID"),
        ({"c": ["x"] * 16}, None, "c", "nothing to compare"),
        ({"c": list("abcdefghaijklmno")}, "~ c + group", CONTRAST, "no residual degrees"),
        ({"c": np.repeat(list("wxyz"), 4)}, "~ batch + c + group", CONTRAST, r"(?s)confounded with 'c'\..*w +4 +0"),
        ({"c": np.repeat([1.5, 7], 8)}, "~ group + c", CONTRAST, "confounded with 'c'"),
        ({"c": [np.nan, *range(15)]}, "~ c + group", CONTRAST, "'s0'.*drop_missing"),
    ],
)
def test_a_bad_design_is_refused_and_changes_nothing(columns, design, contrast, message, analysed):
    te = analysed.copy()
    for name, values in columns.items():
        te.col_data[name] = values
    before = snapshot(te.adata)
    with pytest.raises(tx.InputError, match=message):
        te.analyze(design, contrast=contrast)
    assert snapshot(te.adata) == before


def test_missing_cells_are_fitted_on_the_samples_observed():
    values = np.random.default_rng(0).normal(size=(30, 10))
    values[np.random.default_rng(1).random(values.shape) < 0.15] = np.nan
    values[0, 5:] = np.nan
    fit = two_groups(10).fit(values)
    expected = stats.ttest_ind(values[1:, 5:], values[1:, :5], axis=1, nan_policy="omit")
    np.testing.assert_allclose((fit.effect / np.sqrt(fit.unscaled_variance * fit.variance))[1:], expected.statistic)
    assert np.isnan(fit.effect[0])
