"""Every built-in passes the public checks, and each check catches the fault that it is for."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData

import transposable_core as tx
from helpers import needs_r
from transposable_core.testing import analyses, check_method

BUILT_IN = tx.methods().query("package == 'transposable' and kind != 'reader'")
# A required option, and settings that only save time.
OPTIONS = {
    "sklearn": {"estimator": "OAS"},
    "permutation": {"n_permutations": 30},
    "trcm": {"penalty": 0.4},
    "sphering": {"penalty": 0.4},
}
# The built-ins whose checks are in the quick tests, to show that each kind can pass them.
QUICK = {
    "transform": {"counts"},
    "covariance": {"conditional"},
    "sphering": {"gls"},
    "test": {"moderated_t"},
    "null": {"empirical"},
    "fdr": {"bh"},
    "workflow": {"gls", "voom"},
    "scenario": {"independent", "planted"},
    "set_test": {"competitive"},
    "scale": {"shape"},
    "check": {"quality"},
    "step": {"adaptive_shrinkage"},
    "partition": {"reml"},
    "metric": {"wrong_top"},
}
CASES = [
    pytest.param(kind, name, marks=[pytest.mark.slow] * (name not in QUICK[kind]) + [needs_r] * name.startswith("r_"))
    for kind, name in BUILT_IN[["kind", "name"]].values
]
t, bh = tx.get_method("test", "t"), tx.get_method("fdr", "bh")


@pytest.mark.parametrize(("kind", "name"), CASES)
def test_a_built_in_passes_its_checks(kind, name):
    method = tx.get_method(kind, f"transposable:{name}")
    smaller = {"n_features": 200} if kind == "scenario" and "n_features" in method.options else {}
    check_method(method, **OPTIONS.get(name, smaller))


def documented(kind, function, **declarations):
    function.__doc__ = "Broken on purpose."
    return tx.method(kind, "broken", **declarations)(function)


def residual_covariance(data, design):
    residuals = design.residuals(data)
    return tx.Covariance(residuals.T @ residuals / residuals.var() / len(data) + 0.01 * np.eye(design.n_samples))


def without_covariates(data, design):
    return t(data, tx.Design(np.column_stack([np.ones(design.n_samples), design.groups > 0]), np.array([0.0, 1.0])))


def with_floor(data, design):
    plain = t(data, design)
    return replace(plain, statistic=plain.effect / (plain.se + 0.01))


def two_group_draw(rng, sign=1):
    truth = np.where(np.arange(100) < 30, 2.0, 0.0)
    sheet = pd.DataFrame({"group": ["control"] * 5 + ["treated"] * 5})
    return tx.Simulation(rng.normal(size=(100, 10)) + np.outer(truth, np.arange(10) >= 5), sheet, sign * truth)


def inverse_weights(data, design, *, weights):
    return t(data, design, weights=None if weights is None else 1 / weights)


def without_size_factors(data, design, *, counts):
    return t(np.log2(counts + 0.5), design)


def sorted_column(data, design):
    return replace(t(data, design), columns={"sorted": np.sort(data[:, 0])})


def equal_depth(data, design):
    return tx.Transformed(np.log2(data + 0.5), size_factors=np.ones(design.n_samples))


def textbook_gls(data, design, *, covariance):
    whiten = covariance.sample.whiten
    return tx.Sphered(whiten(data.T).T, replace(design, matrix=whiten(design.matrix)))


def design_left_alone(data, design, *, covariance):
    return tx.Sphered(covariance.sample.whiten(data.T).T, design)


def covariance_ignored(data, design, *, covariance):
    return tx.Sphered(data, design)


def liberal_second_answer(data, design):
    return tx.Covariance(answer="plain").with_answer("residual", residual_covariance(data, design))


def all_samples_named(data, design):
    return tx.Findings({"reason": np.full(design.n_samples, "odd")})


unseeded = np.random.default_rng(0)
FAULTS = [
    ("documented", tx.method("fdr", "broken")(lambda p: bh(p))),
    ("null: .* called", documented("fdr", lambda p: p)),
    ("level: .* calls were false", documented("fdr", lambda p: bh(p) / 4)),
    *(
        (f"honours: It claims '{part}'", documented("sphering", textbook_gls, gives="new_design", honours=part))
        for part in ("blocks", "effect_offset", "variance_factor", "counting_variance")
    ),
    *(
        ("honours: Given the samples' true covariance", documented("sphering", sphering, honours=()))
        for sphering in (design_left_alone, covariance_ignored)
    ),
    ("null: .* under the answer 'residual'", documented("covariance", liberal_second_answer)),
    ("effects: .* opposite sign", documented("test", lambda x, d: replace(t(x, d), statistic=-t(x, d).statistic))),
    ("effects: Shrinking raised", documented("step", lambda each: tx.Findings({"shrunken_log_fc": -each.effect}))),
    ("effects: On intensities", documented("scale", lambda data, design: tx.ScaleGuess("none"))),
    ("null: It names samples", documented("check", all_samples_named)),
    ("order", documented("step", lambda statistics: tx.Findings({"sorted": np.sort(statistics.effect)}))),
    ("effects: Only 0", documented("fdr", lambda p: np.ones_like(p))),
    ("order", documented("fdr", lambda p: np.sort(bh(p)))),
    ("repeatable", documented("fdr", lambda p: bh(p) * unseeded.uniform(0.99, 1))),
    ("effects: .* shape", documented("fdr", lambda p: p[1:])),
    ("null: .* below 0.05", documented("null", lambda statistics: statistics.p_values(0.5))),
    ("null: .* below 0.05", documented("covariance", residual_covariance)),
    ("effects: .* times the truth", documented("sphering", lambda data, design: tx.Sphered(-data, design))),
    ("effects: .* read-only", documented("sphering", lambda data, design: data.sort())),
    ("covariates", documented("test", without_covariates)),
    ("weights", documented("test", inverse_weights, asks="weights")),
    ("depth", documented("test", without_size_factors, asks="counts", needs="counts")),
    ("depth", documented("transform", equal_depth)),
    ("order: The column 'sorted'", documented("test", sorted_column)),
    ("null: .* below", documented("test", lambda x, d: replace(t(x, d), p_value=t(x, d).p_values() / 4))),
    ("effects: .* times the truth", documented("transform", lambda data, design: tx.Transformed(np.log10(data)))),
    ("units", documented("test", with_floor)),
    ("missing", documented("covariance", lambda x, d: tx.Covariance(offset=x.mean(axis=0)), supports="missing")),
    ("joint", documented("test", lambda data, design: t(data[::-1], design), supports="joint")),
    ("null: .* called", tx.Workflow("broken", "Unadjusted.", fdr=documented("fdr", lambda p: p))),
    ("truth: .* not a Simulation", documented("scenario", lambda rng: rng.normal(size=(5, 5)))),
    ("truth: .* opposite", documented("scenario", lambda rng: two_group_draw(rng, -1))),
    ("truth: .*dose", documented("scenario", lambda rng: replace(two_group_draw(rng), design="~ dose + group"))),
    ("repeatable: .* same seed", documented("scenario", lambda rng: two_group_draw(unseeded))),
    ("repeatable: .* different", documented("scenario", lambda rng: two_group_draw(np.random.default_rng(1)))),
    ("reads: .*path=", documented("reader", lambda path: None)),
]


@pytest.mark.parametrize(("failure", "method"), FAULTS, ids=[failure for failure, _ in FAULTS])
def test_fault_is_caught(failure, method):
    is_analysed = method.kind not in ("scenario", "reader", "scale", "check", "step")
    other_checks = set(analyses.CHECKS) - {failure.partition(":")[0]} if is_analysed else ()
    with pytest.raises(AssertionError, match=f"'broken' fails these checks:(.|\n)*- {failure}"):
        check_method(method, skip=other_checks)


@pytest.mark.parametrize("subject", [("workflow", "gls"), ("covariance", "block"), ("sphering", "gls"), ("test", "t")])
def test_a_built_in_can_be_tried_on_repeated_measures(subject):
    tx.testing.check_repeated_measures(tx.get_method(*subject))


def without_lost_df(data, design):
    return t(data, replace(design, lost_df=None))


@pytest.mark.parametrize(
    "method", [documented("sphering", textbook_gls, gives="new_design"), documented("test", without_lost_df)]
)
def test_a_method_that_counts_replicates_as_donors_fails_on_repeated_measures(method):
    check_method(method)
    with pytest.raises(AssertionError, match=r"repeats: .* p-values were below"):
        tx.testing.check_repeated_measures(method)


def test_every_failed_check_is_listed():
    with pytest.raises(AssertionError, match=r"checks:\n- documented: [^\n]*\n- null: [^\n]*\n- level: [^\n]*$"):
        check_method(tx.method("fdr", "broken")(lambda p: p))


def test_a_check_can_be_skipped_by_its_name():
    check_method(documented("test", with_floor), skip="units")
    with pytest.raises(tx.InputError, match="no check 'unit'"):
        check_method(t, skip=["unit"])


def test_a_reader_must_claim_its_file(tmp_path):
    np.save(path := tmp_path / "values.npy", np.arange(12.0).reshape(3, 4))
    reader = documented("reader", lambda path: AnnData(np.load(path)), recognizes=lambda path: path.suffix == ".npy")
    check_method(reader, path=path)
    with pytest.raises(AssertionError, match="does not claim"):
        check_method(replace(reader, recognizes=lambda path: False), path=path)


def test_bare_function_is_told_how_to_become_a_method():
    with pytest.raises(tx.InputError, match=r"@tx\.method"):
        check_method(np.sort)
