"""The second answer: near limma where effects follow the noise, and near the default where they do not."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import transposable_core as tx
from helpers import CONTRAST, experiment_of, two_groups

N_FEATURES = 2000


def factor_noise(rng, scores):
    """Unit noise plus hidden factors, whose scores are factors by samples. Returns the loadings too."""
    loadings = rng.normal(size=(N_FEATURES, len(scores)))
    return 8 + loadings @ scores + rng.normal(size=(N_FEATURES, scores.shape[1])), loadings


def calls(values, workflow):
    """The sign of each feature that is called at 0.1, and zero for the others."""
    table = experiment_of(values).analyze(contrast=CONTRAST, workflow=workflow, transform="none").results()
    return np.where(table["adj_p_value"] <= 0.1, np.sign(table["log_fc"]), 0)


def wrong_share(signs, effects):
    return np.sum(signs * effects < 0) / np.count_nonzero(signs)


def responding_study(seed=0, n_samples=16):
    """Effects on every feature that run along the patterns which also vary within the groups."""
    rng = np.random.default_rng(seed)
    values, loadings = factor_noise(rng, 0.7 * rng.normal(size=(3, n_samples)))
    effects = loadings @ [1.2, -1.0, 0.8] + 0.8 * rng.normal(size=N_FEATURES)
    values[:, n_samples // 2 :] += effects[:, None]
    return values, effects


def test_effects_that_follow_the_noise_are_kept():
    studies = [responding_study(seed) for seed in range(3)]
    effects = np.concatenate([effects for _, effects in studies])
    second, limma, default = (
        np.concatenate([calls(values, workflow) for values, _ in studies])
        for workflow in ("unconfounded", "moderated", "gls")
    )
    assert np.count_nonzero(second) > 0.9 * np.count_nonzero(limma) > 2 * np.count_nonzero(default)
    assert wrong_share(second, effects) < wrong_share(limma, effects) + 0.01


def test_a_strong_factor_that_the_effects_do_not_follow_is_removed():
    rng = np.random.default_rng(0)
    values, _ = factor_noise(rng, 2.0 * np.resize([1.0, -1.0], (1, 12)))
    effects = 1.5 * rng.normal(size=N_FEATURES)
    values[:, 6:] += effects[:, None]
    second = calls(values, "unconfounded")
    assert np.count_nonzero(second) > 1.8 * np.count_nonzero(calls(values, "moderated"))
    assert wrong_share(second, effects) < 0.02


def test_sparse_effects_in_randomised_groups_cost_no_power_and_hold_the_error_rate():
    false, power = [], {"unconfounded": [], "gls": []}
    for seed in range(6):
        rng = np.random.default_rng(seed)
        values, _ = factor_noise(rng, rng.normal(size=(3, 20)))
        values[:200, 10:] += 1.8 * rng.choice([-1, 1], (200, 1))
        for workflow, found in power.items():
            called = calls(values, workflow) != 0
            found.append(called[:200].mean())
            if workflow == "unconfounded":
                false.append(called[200:].sum() / called.sum())
    assert np.mean(false) < 0.12
    assert np.mean(power["unconfounded"]) > max(np.mean(power["gls"]) - 0.03, 0.6)


def test_with_independent_samples_it_is_a_moderated_t():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(N_FEATURES, 12)) * rng.lognormal(0, 0.3, (N_FEATURES, 1))
    values[:, 6:] += rng.normal(size=(N_FEATURES, 1))
    second, limma = (
        experiment_of(values).analyze(contrast=CONTRAST, workflow=workflow, transform="none").results()["statistic"]
        for workflow in ("unconfounded", "moderated")
    )
    line = stats.linregress(limma, second)
    assert line.rvalue > 0.995
    assert line.slope == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("n_noisy", [6, 12])
@pytest.mark.parametrize("share", [0.1, 0.5])
def test_a_noisier_group_is_not_taken_for_widespread_effects(n_noisy, share):
    treated = np.arange(24) < n_noisy
    rates = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        effects = 3 * rng.normal(size=N_FEATURES) * (rng.random(N_FEATURES) < share)
        values = rng.normal(size=(N_FEATURES, 24)) * np.where(treated, 2, 1) + np.outer(effects, treated)
        study = experiment_of(values, group=np.where(treated, "treated", "control"))
        table = study.analyze(contrast=CONTRAST, workflow="unconfounded", transform="none").results()
        rates.append((table["p_value"][effects == 0] < 0.05).mean())
    assert 0.03 < np.mean(rates) < 0.07


def with_gaps(values):
    return np.where(np.random.default_rng(1).random(values.shape) < 0.05, np.nan, values)


CASES = {
    "plain": (lambda values: values, {}),
    "controls": (lambda values: values, {"controls": np.arange(400) >= 250}),
    "missing cells": (with_gaps, {}),
    "covariates": (lambda values: values, {"design": "~ batch + age + group"}),
    "numeric contrast": (lambda values: values, {"design": "~ age", "contrast": "age"}),
    "one df": (lambda values: values[:, 6:10], {"design": "~ batch + group"}),
    "few features": (lambda values: values[:10], {}),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.filterwarnings("ignore:One residual degree", "ignore:Fewer than 20 features")
def test_both_workflows_carry_the_same_two_answers(case):
    change, arguments = CASES[case]
    values = change(responding_study()[0][:400])
    arguments = {"contrast": CONTRAST, "transform": "none", **arguments}
    default = experiment_of(values).analyze(**arguments).results()
    second = experiment_of(values).analyze(workflow="unconfounded", **arguments).results()
    assert second["p_value"].notna().mean() > 0.9
    for column in ("log_fc", "p_value", "adj_p_value"):
        np.testing.assert_allclose(second[column], default[f"unconfounded_{column}"], rtol=1e-9)
        np.testing.assert_allclose(second[f"cautious_{column}"], default[column], rtol=1e-9)
    pd.testing.assert_series_equal(second["called"], default["called"])


def test_order_units_and_reference_group_do_not_matter():
    values = responding_study()[0][:600]
    rng = np.random.default_rng(0)
    rows = rng.permutation(600)
    # Reversing the samples also swaps the groups.
    changed = 3 * values[rows, ::-1] + rng.normal(size=16)
    first, second = (
        experiment_of(each).analyze(contrast=CONTRAST, workflow="unconfounded", transform="none").results()
        for each in (values, changed)
    )
    np.testing.assert_allclose(second["statistic"], -first["statistic"].to_numpy()[rows], atol=1e-3)


def test_the_record_says_how_much_structure_was_removed():
    rng = np.random.default_rng(0)
    masked, _ = factor_noise(rng, 2.0 * np.resize([1.0, -1.0], (1, 16)))
    masked[:200, 8:] += 2 * rng.choice([-1, 1], (200, 1))
    no_effects, _ = factor_noise(rng, rng.normal(size=(3, 16)))
    along_patterns, beside_them, without_evidence = (
        tx.get_method("covariance", "unconfounded")(values, two_groups(16)).info["structure_removed"]
        for values in (responding_study()[0], masked, no_effects)
    )
    assert max(along_patterns, without_evidence) < 0.05
    assert beside_them > 0.95


def test_without_evidence_the_effect_is_the_observed_one_less_a_common_shift():
    table = experiment_of(responding_study()[0]).analyze(contrast=CONTRAST, workflow="unconfounded").results()
    assert np.std(table["log_fc"] - table["observed_log_fc"]) < 0.01 * table["observed_log_fc"].std()
