"""Random terms in small simulations with known truth. `make validate` has the full measurements."""

import numpy as np
import pytest

import transposable_core as tx
from helpers import CONTRAST, experiment_of, slow
from mixed_studies import analyze_trial, trial, trial_rates
from planted_groups import fdp_and_power

MIXED, DEFAULT, UNCONFOUNDED = range(3)
FDP, POWER = range(2)


def rates(question, **settings):
    return np.mean([trial_rates(question, 10, seed, n_features=800, **settings) for seed in range(2)], axis=0)


@pytest.mark.parametrize("question", ["between", slow("within"), slow("slopes"), slow("crossed"), slow("joint")])
def test_null_p_values_are_uniform_with_six_subjects(question):
    p_values = analyze_trial(trial(question, 6, 0, 4000, null=True)[0], question, workflow="mixed")["p_value"]
    assert 0.03 < (p_values < 0.05).mean() < 0.065
    assert (p_values < 0.002).mean() < 0.005


@pytest.mark.parametrize("contrast", ["visit", ("visit", "y", "x")])
def test_half_of_the_cells_missing_gives_no_false_calls(contrast):
    rng = np.random.default_rng(0)
    subject = np.arange(36) // 3
    values = rng.normal(size=(2000, 36)) + rng.normal(size=(2000, 12))[:, subject] * rng.lognormal(0, 0.5, (2000, 1))
    values *= rng.lognormal(0, 0.3, (2000, 1))
    values[rng.uniform(size=values.shape) < np.linspace(0.3, 0.7, 2000)[:, None]] = np.nan
    te = experiment_of(values, subject=subject, visit=list("xyz") * 12)
    how = {"workflow": "mixed", "transform": "none", "checks": False}
    p_values = te.analyze("~ group + visit + (1|subject)", contrast=contrast, **how).results()["p_value"].dropna()
    assert len(p_values) > 1900
    assert (p_values < 0.01).mean() < 0.016
    assert p_values.min() > 1e-5


def test_features_with_hardly_any_values_do_not_make_the_prior_too_sure():
    te, _ = trial("slopes", 10, seed=0, n_features=400, null=True)
    rng = np.random.default_rng(0)
    values = te.adata.X * rng.lognormal(0, 1, 400)
    te.adata.X = np.where(rng.uniform(size=values.shape) < np.linspace(0, 0.85, 400), np.nan, values)
    assert analyze_trial(te, "slopes", workflow="mixed")["p_value"].min() > 1e-4
    assert te.steps()["test"]["info"]["prior_df"] < 3


@pytest.mark.parametrize(
    ("question", "settings"),
    [
        ("within", {"batch": "samples"}),
        slow("within", {"batch": "sparse"}),
        slow("between", {"batch": "subjects"}),
        slow("slopes", {"batch": "samples", "counts": True}),
    ],
)
def test_the_default_removes_a_confounded_batch_that_fools_the_mixed_model(question, settings):
    found = rates(question, **settings)
    assert found[DEFAULT, FDP] < 0.16 < 0.2 < found[MIXED, FDP]
    assert found[DEFAULT, POWER] > 0.35


def test_both_answers_gain_power_from_a_balanced_batch():
    found = rates("within", batch="samples", confounding=0)
    assert (found[:, FDP] < 0.16).all()
    assert (found[[DEFAULT, UNCONFOUNDED], POWER] > found[MIXED, POWER] + 0.2).all()


@pytest.mark.filterwarnings("ignore:The samples' medians differ")
def test_counts_are_weighted_and_a_shallow_group_gives_no_false_calls():
    te, changed = trial("within", 16, seed=0, counts=True)
    weighted, plain = (
        fdp_and_power(analyze_trial(te, "within", workflow=workflow)["adj_p_value"], changed)
        for workflow in ("mixed", "moderated")
    )
    assert weighted[FDP] < 0.16
    assert weighted[POWER] > plain[POWER] > 0.3


def test_controls_and_a_bound_work_beside_random_terms():
    te, changed = trial("within", 10, seed=0, n_features=600, batch="samples")
    by_controls = analyze_trial(te, "within", controls=np.arange(600) >= 300)
    np.testing.assert_array_equal(by_controls["p_value"], by_controls["unconfounded_p_value"])
    assert fdp_and_power(by_controls["adj_p_value"], changed)[FDP] < 0.2
    assert fdp_and_power(analyze_trial(te, "within", max_imbalance=0.9)["adj_p_value"], changed)[FDP] < 0.2


def with_pool(pool_sd):
    """Ten animals with five samples each, and thirty single samples of a third group."""
    rng = np.random.default_rng(0)
    source = np.r_[np.arange(50) // 5, 10:40]
    spreads = np.where(np.arange(40) < 10, 1.0, pool_sd)
    values = (rng.normal(size=(400, 40)) * spreads)[:, source] + rng.normal(0, 0.4, (400, 80))
    return experiment_of(values, source=source, group=np.repeat(["control", "treated", "pool"], [25, 25, 30]))


@pytest.mark.filterwarnings("ignore:The groups differ in size")
@pytest.mark.parametrize(
    "arguments",
    [{"block": "source"}, {"design": "~ group + (1|source)"}, {"design": "~ group + (1|source)", "workflow": "mixed"}],
)
def test_a_precise_third_level_gets_a_variance_of_its_own(arguments):
    for pool_sd, is_split in ((0.0, True), (1.0, False)):
        te = with_pool(pool_sd).analyze(contrast=CONTRAST, transform="none", checks=False, **arguments)
        assert 0.02 < (te.results()["p_value"] < 0.05).mean() < 0.08
        assert ("their own variance" in " ".join(te.summary().done)) == is_split


def test_block_takes_slopes_that_differ_by_subject():
    te, changed = trial("slopes", 16, seed=0, n_features=800)
    table = te.analyze("~ arm * month", contrast="arm:month", block="subject", transform="none").results()
    fdp, power = fdp_and_power(table["adj_p_value"], changed)
    assert fdp < 0.16
    assert power > 0.7
    assert table["log_fc"][changed].abs().median() == pytest.approx(0.35 * (6 / 16) ** 0.5, rel=0.1)


def test_sets_that_share_their_subjects_effects_are_not_called():
    rng = np.random.default_rng(0)
    donor = np.arange(48) // 4
    shared = rng.normal(size=(200, 12)).repeat(10, axis=0)
    values = rng.normal(size=(2000, 48)) + (shared + rng.normal(size=(2000, 12)))[:, donor] / 2
    values[:10, 24:] += 2.5
    te = experiment_of(values, donor=donor).analyze("~ group + (1|donor)", contrast=CONTRAST, workflow="mixed")
    sets = {f"set{i}": te.row_data.index[10 * i : 10 * i + 10] for i in range(200)}
    p_values = te.test_sets(sets)["p_value"]
    assert p_values.iloc[0] < 0.001
    assert 0.01 < (p_values.iloc[1:] < 0.05).mean() < 0.09
    unaware = tx.method("set_test", "unaware", asks="data")(lambda statistics, sets, *, data: None)
    with pytest.raises(tx.InputError, match="cannot take the random term"):
        te.test_sets(sets, unaware)
