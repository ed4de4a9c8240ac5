"""Users' column names, labels and numberings: always usable, never evaluated, never dropped."""

import keyword
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import transposable_core as tx
from helpers import small_study
from transposable_core.design.formula import Designs

SHEET = pd.DataFrame(
    {"group": list("aaaaaabbbbbb"), "site": list("uuvvwuvvwwuw"), "age": 40 + 10 * np.sin(np.arange(12) * 2.0)}
)
CONTRAST = ("group", "b", "a")
CODE = "g` + scale(open('marker','w').close()) + `g"
WORDS = ["Treatment", "center", "C", "I", "Q", "np", "log", "contr", "Sum", "Sample.Group", "np.log", "class", "in"]
MARKS = [
    CODE,
    "",
    " ",
    ".",
    "`",
    "a\\",
    "a:b",
    "a|b",
    "~",
    "0",
    "1",
    "2020",
    "Intercept",
    'it\'s "x"',
    "{x}",
    "µ",
    "a\nb",
]
# This is the default alphabet, which Hypothesis would otherwise find by trying to encode each of a million characters.
ANY_TEXT = st.text(st.characters(exclude_categories=["Cs"]), max_size=8)
NAMES = st.one_of(ANY_TEXT, st.text("`'\"\\(){}:+~|., aC1", max_size=8), st.sampled_from(keyword.kwlist))


def model(design, contrast=CONTRAST, sheet=SHEET):
    return Designs(design, sheet, drop_missing=False).of(contrast)


@cache
def plain_model(design, contrast=CONTRAST):
    """The model under ordinary names, which many cases are compared with."""
    return model(design, contrast)


def assert_same_test(found, expected):
    np.testing.assert_allclose(found.design.weights, expected.design.weights, atol=1e-12)
    assert found.design.df == expected.design.df


def check_name(name):
    assert_same_test(model(None, (name, "b", "a"), SHEET.rename(columns={"group": name})), plain_model(None))
    factor = model(f"~ `{name}` + group", sheet=SHEET.rename(columns={"site": name}))
    assert factor.coefficients == ["Intercept", f"{name}[T.v]", f"{name}[T.w]", "group[T.b]"]
    curve = model(f"~ scale(`{name}`) * group", f"`{name}`:group", SHEET.rename(columns={"age": name}))
    assert_same_test(curve, plain_model(None, "age:group"))


@pytest.mark.parametrize("name", WORDS + MARKS)
def test_an_awkward_name_is_contrast_and_covariate(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    check_name(name)
    assert not list(tmp_path.iterdir())


@given(NAMES.filter(lambda name: name not in SHEET))
def test_any_name_is_contrast_and_covariate(name):
    check_name(name)


@pytest.mark.parametrize("name", [*WORDS, "größe", "组"])
def test_a_name_of_one_word_needs_no_backticks(name):
    sheet = SHEET.rename(columns={"site": name})
    expected = plain_model("~ site + group + log(age)")
    for term in (name, f"C({name}, Sum)"):
        assert_same_test(model(f"~ {term} + C(group, Treatment('b')) + np.log(age)", sheet=sheet), expected)


def test_a_column_that_is_named_by_a_number():
    sheet = SHEET.rename(columns={"group": 7, "site": 2020})
    assert_same_test(model("~ 2020 + 7", (7, "b", "a"), sheet), model("~ site + group"))
    te = small_study(**{"2020": list("pqrstuvw") * 2}).analyze(contrast="group", workflow="block", block=2020)
    assert te.steps()["covariance"]["options"]["block"] == "2020"


@settings(max_examples=15)
@given(st.lists(NAMES.map(str.strip).filter(bool), min_size=3, max_size=3, unique_by=str.casefold))
@example(["__a", "__b__", "{0}"])
@example(["a", "a]:x[T.b", "b"])
def test_any_labels_are_levels(labels):
    sheet = SHEET.assign(site=SHEET.site.map(dict(zip("uvw", labels, strict=True))))
    found = model("~ group + site", ("site", labels[2], labels[1]), sheet)
    assert_same_test(found, plain_model("~ group + site", ("site", "w", "v")))


@pytest.mark.parametrize(
    ("term", "names"),
    [
        ("`the age`", ["the age"]),
        ("log(`the age`)", ["log(`the age`)"]),
        ("Q('the age')", ["Q('the age')"]),
        ("I(age**2)", ["I(age ** 2)"]),
        ("{age+1}", ["age + 1"]),
        ("I(age.clip(35, 45))", ["I(age.clip(35, 45))"]),
        ("scale(age, center=False)", ["scale(age, center=False)"]),
        ("center(age)", ["center(age)"]),
        ("poly(age,2)", ["poly(age, 2)[1]", "poly(age, 2)[2]"]),
        ("bs(age, df=3)", ["bs(age, df=3)[1]", "bs(age, df=3)[2]", "bs(age, df=3)[3]"]),
        ("C(site, contr.sum)", ["C(site, contr.sum)[S.u]", "C(site, contr.sum)[S.v]"]),
        ("I(site == 'v')", ["I(site == 'v')"]),
        ("age:group", ["age:group[a]", "age:group[b]"]),
    ],
)
def test_coefficients_are_named_as_the_formula_is_written(term, names):
    sheet = SHEET.assign(**{"the age": SHEET.age, "df": 0, "center": 0, "v": 0})
    assert model(f"~ group + {term}", sheet=sheet).coefficients == ["Intercept", "group[T.b]", *names]


@pytest.mark.parametrize("term", ["center", "C(center)", "log(scale)", "C(type)", "`a b`", "Sample.Group"])
def test_a_missing_column_is_never_taken_for_a_function(term):
    with pytest.raises(tx.InputError, match="has no column"):
        model(f"~ group + {term}")


@pytest.mark.parametrize(
    ("values", "typed"),
    [
        ([0.0, 1.0], ("1.0", "0.0")),
        ([0.5, 1000.0], ("1e3", "0.50")),
        ([0.5, 1.0], ("1,00", "0,5")),
        (["0.0", "1.0"], (1.0, 0)),
        (np.float32([0.1, 0.3]), ("0.3", 0.1)),
        ([False, True], ("TRUE", "FALSE")),
        (["1", "1.0"], ("1.0", "1")),
    ],
)
def test_levels_that_look_like_numbers_match_as_typed(values, typed):
    assert_same_test(model(None, ("dose", *typed), SHEET.assign(dose=np.repeat(values, 6))), plain_model(None))


@pytest.mark.parametrize(
    ("name", "taken_as", "warned"),
    [
        *((name, "factor", False) for name in ("patient", "PatientID", "donor_no", "seq.batch", "Mouse #")),
        *((name, "number", False) for name in ("age", "patient_age", "batch size", "cells_per_donor")),
        ("Proband", "number", True),
    ],
)
def test_units_numbered_in_any_way_are_a_factor_or_warned_of(name, taken_as, warned):
    found = model(f"~ `{name}` + group", sheet=SHEET.assign(**{name: [101, 205, 317, 422, 530, 999] * 2}))
    assert found.design.df == {"factor": 5, "number": 9}[taken_as]
    assert any(note.warning for note in found.notes) == warned


def test_a_measurement_or_a_stated_choice_is_not_warned_of():
    sheet = SHEET.assign(x=np.arange(12) ** 2, code=[101, 205, 317, 422, 530, 999] * 2)
    for term in ("x", "I(code)", "C(code)"):
        assert not any(note.warning for note in model(f"~ {term} + group", sheet=sheet).notes)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ("*".join(f"x{i}" for i in range(20)), "more than 2,000 terms"),
        ("(" + "+".join(f"x{i}" for i in range(20)) + ")**20", "more than 2,000 terms"),
        ("(age + site)**999999999", "more than 2,000 terms"),
        ("*".join(f"x{i}" for i in range(9)), "at least 513 coefficients for 12 samples"),
        (":".join(f"C(x{i})" for i in range(20)), "1,048,576 coefficients"),
        ("bs(age, df=100000000)", "coefficients for 12 samples"),
        ("C(age)", "sample ID"),
    ],
)
def test_an_oversized_design_is_refused_before_it_is_expanded(design, message):
    sheet = SHEET.assign(**{f"x{i}": [0, 1] * 6 for i in range(20)})
    with pytest.raises(tx.InputError, match=message):
        model(f"~ group + {design}", sheet=sheet)


def test_control_codes_in_labels_are_never_printed():
    te = small_study(30, 8, odd=["a\x1b[2J", "b\x07"] * 4).analyze(contrast="odd", workflow="standard")
    printed = f"{te!r}{te.summary()}{tx.InputError(te.col_data['odd'].iloc[0])}"
    assert "a?[2J" in printed
    assert all(line.isprintable() for line in printed.split("\n"))
