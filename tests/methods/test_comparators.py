"""SVA, RUV and ComBat on known truth and on awkward input."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import transposable_core as tx
from helpers import CONTRAST, experiment_of, small_study

CONTROLS = np.arange(600) >= 400
FACTOR_METHODS = [{"workflow": "sva"}, {"workflow": "ruv", "controls": CONTROLS}]


def hidden_factors():
    """Two factors on 60% of the features, the first leaning on the groups; 60 true effects."""
    rng = np.random.default_rng(0)
    treated = np.arange(24) >= 12
    factors = rng.normal(size=(2, 24)) + np.outer([1.5, 0], treated)
    values = rng.normal(size=(600, 24)) + (rng.normal(size=(600, 2)) * (rng.random((600, 1)) < 0.6)) @ factors
    values[:60] += 2.5 * treated
    return values, factors


@pytest.mark.parametrize("arguments", FACTOR_METHODS, ids=["sva", "ruv"])
def test_hidden_factors_are_found_and_removed(arguments):
    values, factors = hidden_factors()
    values[::9, 3] = np.nan
    study = experiment_of(values).analyze(contrast=CONTRAST, **arguments)
    surrogates, results = study.surrogates().to_numpy(), study.results()
    assert surrogates.shape == (24, 2)
    centred = factors - factors.mean(axis=1, keepdims=True)
    assert (np.linalg.norm(centred @ surrogates, axis=1) / np.linalg.norm(centred, axis=1) > 0.98).all()
    called = (results["adj_p_value"] <= 0.1).to_numpy()
    assert called[:60].mean() > 0.9
    assert called[60:].sum() / called.sum() < 0.2
    # The corrected layer shows the adjusted effects, and keeps its gaps.
    corrected = study.layer("corrected").to_numpy()
    assert_allclose(np.nanmean(corrected[:, 12:], axis=1) - np.nanmean(corrected[:, :12], axis=1), results["log_fc"])
    assert np.array_equal(np.isnan(corrected), np.isnan(values))


def test_no_surrogate_variable_is_the_unadjusted_analysis():
    study = small_study().analyze(contrast=CONTRAST, workflow="moderated", key="plain")
    study.analyze(contrast=CONTRAST, workflow="sva", n_sv=0)
    assert study.surrogates().shape == (16, 0)
    assert study.results().equals(study.results("plain"))


def test_pure_noise_seldom_gets_a_surrogate_variable():
    studies = (small_study(seed=seed).analyze(contrast=CONTRAST, workflow="sva") for seed in range(10))
    assert sum(study.surrogates().shape[1] for study in studies) <= 4


@pytest.mark.parametrize(("shape", "n_sv"), [((200, 16), 1), ((200, 16), 13), ((5, 16), 2), ((200, 4), None)])
def test_extreme_counts_give_finite_results(shape, n_sv):
    results = small_study(*shape).analyze(contrast=CONTRAST, workflow="sva", n_sv=n_sv).results()
    assert results["p_value"].between(0, 1).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"workflow": "sva", "n_sv": 14}, "n_sv=14 is too many.*at most 13"),
        ({"workflow": "sva", "n_sv": 1.5}, "whole number"),
        ({"workflow": "ruv"}, "needs the option controls="),
        ({"workflow": "ruv", "controls": ["g50", "g51", "g52"], "k": 3}, "k=3 is too many.*at most 2"),
        ({"workflow": "ruv", "controls": ["g50"]}, "control features.*there are 1"),
        ({"workflow": "combat", "batch": "group"}, "confounded"),
        ({"workflow": "combat", "batch": "age"}, "confounded"),
        ({"workflow": "combat", "batch": "site"}, "nothing to remove"),
        ({"workflow": "combat", "batch": "batch", "reference": "c"}, "The batches are 'a', 'b'"),
        ({"workflow": "combat", "batch": "lonely", "reference": 1}, "has one sample"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(tx.InputError, match=message):
        small_study(site="here", lonely=[1] + [2] * 15).analyze(contrast=CONTRAST, **arguments)


def test_combat_names_a_batch_of_one():
    study = small_study(run=["alone"] + ["a", "b", "c"] * 5)
    with pytest.warns(tx.TransposableWarning, match="'alone'.*only shifts"):
        study.analyze("~ run + group", contrast=CONTRAST, workflow="combat", batch="run")
    assert study.results()["p_value"].between(0, 1).all()


def test_combat_sets_aside_a_feature_constant_within_a_batch():
    values = np.random.default_rng(0).normal(size=(50, 16))
    values[0, ::2] = 1
    whole, rest = (
        experiment_of(part).analyze(contrast=CONTRAST, workflow="combat", batch="batch").results()
        for part in (values, values[1:])
    )
    assert whole["status"].iloc[0] == "constant within a batch"
    assert_allclose(whole["p_value"].iloc[1:], rest["p_value"])


def test_combat_warns_of_unbalanced_batches_unless_they_are_in_the_design():
    study = small_study(run=list("aaaaaabbaabbbbbb"))
    with pytest.warns(tx.TransposableWarning, match="Put the batch in the design"):
        study.analyze(contrast=CONTRAST, workflow="combat", batch="run")
    with warnings.catch_warnings(action="error"):
        study.analyze("~ run + group", contrast=CONTRAST, workflow="combat", batch="run")
