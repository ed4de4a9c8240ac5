"""`block=` with both answers: repeated measures and technical replicates."""

import warnings

import numpy as np
import pytest

import transposable_core as tx
from helpers import CONTRAST, experiment_of, small_study
from repeated_measures import LAYOUTS, error_rates, repeated_study

COLUMNS = ["log_fc", "se", "df", "p_value", "unconfounded_log_fc", "unconfounded_p_value"]


def analyze(study, design="~ group", **arguments):
    return study.analyze(design, contrast=CONTRAST, transform="none", **arguments)


def test_nested_replicates_give_the_analysis_of_their_means():
    study, _ = repeated_study("nested", seed=0, n_features=400)
    values = study.layer().to_numpy()
    blocked = analyze(study, block="donor").results()
    means = analyze(experiment_of(values.reshape(400, -1, 3).mean(axis=2))).results()
    np.testing.assert_allclose(blocked[COLUMNS], means[COLUMNS], rtol=1e-4, atol=1e-6)


def test_crossed_donors_give_the_paired_analysis():
    study, _ = repeated_study("crossed", seed=0, n_features=400)
    paired = analyze(study.copy(), "~ donor + group").results()
    for design in ("~ group", "~ donor + group"):
        np.testing.assert_allclose(analyze(study, design, block="donor").results()[COLUMNS], paired[COLUMNS], rtol=1e-6)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_both_answers_hold_the_error_rate(layout):
    # Under a hidden batch the FDP varies too much for so few draws, and `make validate` measures it.
    rates = np.mean([error_rates(*repeated_study(layout, seed), block="donor") for seed in range(2)], axis=0)
    assert (rates[:, 0] < 0.14).all()
    assert (rates[:, 1] > 0.35).all()


def test_a_hidden_batch_is_removed_from_the_means_of_replicates():
    rates, limma = [], []
    for seed in range(3):
        study, changed = repeated_study("replicates", seed, batch=True)
        rates.append(error_rates(study, changed, block="donor"))
        means = experiment_of(study.layer().to_numpy().reshape(len(changed), -1, 3).mean(axis=2))
        limma.append((analyze(means, workflow="moderated").results()["adj_p_value"][changed] <= 0.1).mean())
    fdp, power = np.mean(rates, axis=0).T
    assert (fdp < 0.16).all()
    assert (power > np.mean(limma) + 0.1).all()


def test_without_the_option_technical_replicates_give_false_calls():
    assert error_rates(*repeated_study("replicates", seed=0))[1, 0] > 0.3


@pytest.mark.parametrize(
    ("layout", "stratum", "n_units"),
    [("nested", "between", 12), ("nested, two times", "between", 12), ("crossed replicates", "within", 12)],
)
def test_the_record_names_the_stratum(layout, stratum, n_units):
    study, _ = repeated_study(layout, seed=0, n_features=100)
    design = "~ time + group" if layout == "nested, two times" else "~ group"
    info = analyze(study, design, block="donor").steps()["covariance"]["info"]
    assert (info["stratum"], info["n_units"]) == (stratum, n_units)


def test_a_numeric_covariate_does_not_keep_replicates_apart():
    study, _ = repeated_study("crossed replicates", seed=0, n_features=100)
    assert analyze(study, "~ age + group", block="donor").steps()["covariance"]["info"]["n_units"] == 12


def test_a_missing_replicate_leaves_the_others_and_a_missing_donor_costs_one_df():
    study, _ = repeated_study("replicates", seed=0, n_features=400)
    values = study.layer().to_numpy() + np.arange(study.shape[1]) % 3
    complete = analyze(experiment_of(values, donor=study.col_data["donor"].to_numpy()), block="donor").results()
    values[0, 0] = values[1, :3] = np.nan
    gaps = analyze(experiment_of(values, donor=study.col_data["donor"].to_numpy()), block="donor")
    table = gaps.results()
    assert table["log_fc"].iloc[0] == pytest.approx(complete["log_fc"].iloc[0], abs=0.03)
    of_test = 1 / (1 / table["df"].to_numpy() - 1 / gaps.covariance().df)
    assert of_test[2] - of_test[:2] == pytest.approx([0, 1])
    np.testing.assert_array_equal(np.isnan(gaps.layer("corrected")), np.isnan(values))


def test_steps_run_apart_on_a_stored_fit_give_the_same_result(tmp_path):
    study, _ = repeated_study("crossed replicates", seed=0, n_features=200)
    whole = analyze(study.copy(), block="donor").results()
    study.set_design(contrast=CONTRAST, transform="none").estimate_covariance("conditional", block="donor")
    study.write(tmp_path / "fit.h5ad")
    apart = tx.read(tmp_path / "fit.h5ad").sphere("gls").test("moderated_t").results()
    np.testing.assert_allclose(apart[COLUMNS], whole[COLUMNS], rtol=1e-9)


@pytest.mark.filterwarnings("ignore:Fewer than 20 features")
def test_too_few_features_are_still_tested_on_the_means():
    study, _ = repeated_study("replicates", seed=0, n_features=10)
    assert (analyze(study, block="donor", test="t").results()["df"] == 10).all()


@pytest.mark.parametrize("layout", ["nested", "crossed replicates"])
def test_permutations_keep_replicates_together(layout):
    study, changed = repeated_study(layout, seed=0, n_features=600)
    table = analyze(study[~changed, :], block="donor", fdr="permutation", n_permutations=60).results()
    assert 0.02 < (table["permutation_p_value"] < 0.05).mean() < 0.08


@pytest.mark.parametrize(
    ("donors", "arguments", "reason"),
    [
        ([0] * 8, {}, "all samples in one block"),
        (range(8), {}, "a block of its own"),
        ([0] * 4 + [1] * 4, {}, "nothing is left to measure the error"),
        (np.arange(8) // 2, {"covariance": "conditional", "sphering": "noise"}, "Use sphering='gls'"),
    ],
)
def test_refusals(donors, arguments, reason):
    study = experiment_of(np.random.default_rng(0).normal(size=(100, 8)), donor=list(donors))
    with pytest.raises(tx.InputError, match=reason):
        analyze(study, block="donor", **arguments)


@pytest.mark.parametrize(
    ("name", "n_blocks", "design", "is_batch"),
    [
        ("batch", 2, "~ batch + group", True),
        ("batch", 6, None, True),
        ("day", 3, None, True),
        ("day", 6, "~ day + group", True),
        ("line", 6, None, False),
        ("line", 12, "~ line + group", False),
        ("donor", 3, None, False),
        ("mouse_batch", 3, None, True),
        ("plate", 6, None, True),
        ("id", 6, None, False),
    ],
)
def test_a_block_of_permutations_reaches_the_covariance_only_as_repeated_measures(name, n_blocks, design, is_batch):
    te = small_study(100, 24, **{name: [f"b{i % n_blocks}" for i in range(24)]})

    def p_values(**blocks):
        te.analyze(design, contrast=CONTRAST, fdr="permutation", n_permutations=40, **blocks)
        return te.results()["adj_p_value"]

    with warnings.catch_warnings(action="ignore"):
        alone, both = p_values(fdr__block=name), p_values(block=name, covariance__block=name)
        np.testing.assert_array_equal(p_values(block=name), alone if is_batch else both)
    assert te.steps()["covariance"]["options"]["block"] == (None if is_batch else name)
    assert ("taken for batches" in " ".join(te.summary().done)) == is_batch
