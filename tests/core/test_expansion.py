"""A design is evaluated as seldom as it can be, and gives what evaluating it afresh would."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import transposable_core as tx
from helpers import experiment_of
from transposable_core.design import expansion
from transposable_core.design.formula import Designs
from transposable_core.design.terms import Formula

SHEET = pd.DataFrame(
    {
        "group": pd.Categorical(list("abc") * 8),
        "sex": pd.Categorical(list("ffmm") * 6),
        "batch": pd.Categorical(list("uuuuuvvvvvwwwwwxxxxxxxyy")),
        "age": (np.arange(24) * 7) % 29 + 20.5,
    }
)


@pytest.fixture
def evaluations(monkeypatch):
    """A list that grows by one whenever formulaic evaluates a formula."""
    calls = []
    evaluate = Formula.evaluate

    def counting(self, spec, frame):
        calls.append(self.text)
        return evaluate(self, spec, frame)

    monkeypatch.setattr(Formula, "evaluate", counting)
    return calls


def model(design, contrast, sheet=SHEET):
    return Designs(design, sheet, drop_missing=False).of(contrast)


@pytest.mark.parametrize(
    ("design", "contrast"),
    [
        ("~ group", ("group", "b", "a")),
        ("~ batch + bs(age, df=3) + group", "group"),
        ("~ age + sex * group", "sex:group"),
        ("~ sex * group", ("group", "b", "a", {"sex": "m"})),
        ("~ group + center(age)", "age"),
    ],
)
def test_a_model_is_evaluated_once(evaluations, design, contrast):
    model(design, contrast)
    assert len(evaluations) == 1


def test_the_contrasts_of_one_design_share_one_evaluation(evaluations):
    study = experiment_of(np.random.default_rng(0).normal(size=(40, 24)), group=SHEET["group"].array)
    study.analyze_contrasts("~ group", contrasts=("group", "pairs"), workflow="moderated", transform="none")
    assert len(evaluations) == 1


@pytest.mark.parametrize(
    "design",
    [
        "~ batch * group + sex + age",
        "~ 0 + C(group, Sum):sex + poly(age, 2)",
        "~ sex / group + group:bs(age, df=3)",
        "~ group + sex + I(age * (sex == 'm'))",
    ],
)
def test_copied_terms_are_those_that_formulaic_gives(design):
    formula = Formula.read(design, SHEET)
    expanded = expansion.expand(formula, SHEET[formula.columns])
    crossed = [{"group": group, "sex": sex} for group, sex in product("abc", "fm")]
    for settings in [{"group": "b"}, {"sex": "m"}, {"age": SHEET["age"][3]}, {"age": 30.1}, *crossed]:
        changed = expanded.frame.copy()
        for name, value in settings.items():
            changed.loc[:, name] = value
        assert_allclose(expanded.matrix_at(settings), formula.evaluate(expanded.spec, changed), atol=1e-14)


def test_a_changed_sheet_is_evaluated_again():
    assert model("~ age + group", "group").coefficients[-2:] == ["group[T.b]", "group[T.c]"]
    reordered = SHEET.assign(group=SHEET["group"].cat.reorder_categories(list("cba")))
    assert model("~ age + group", "group", reordered).coefficients[-2:] == ["group[T.b]", "group[T.a]"]
    reordered.loc[0, "age"] = 99.5
    assert_array_equal(model("~ age + group", "group", reordered).design.matrix[:, 1], reordered["age"])


@pytest.mark.parametrize(
    ("term", "slope"), [("I(age - age.mean())", 1), ("I(age / age.max())", 1 / SHEET["age"].max())]
)
def test_a_function_of_the_whole_column_has_its_slope(term, slope):
    assert_allclose(model(f"~ {term}", "age").design.contrast, [0, slope])


@pytest.mark.parametrize("design", ["~ group * I(age - age.mean())", "~ group / I(age / age.max())"])
def test_such_a_function_is_refused_where_its_slope_would_be_wrong(design):
    assert model(design, "group").design.is_joint
    with pytest.raises(tx.InputError, match="depends on the other samples"):
        model(design, "age")


def test_values_that_the_design_does_not_tell_apart_are_named_as_the_cause():
    with pytest.raises(tx.InputError, match=r"none of the coefficients .* tells the compared values apart"):
        model("~ I(group == 'a')", ("group", "b", "c"))
