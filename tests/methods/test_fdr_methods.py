"""The FDR methods on awkward p-values, and the permutation estimate against known truth."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import transposable_core as tx
from helpers import CONTRAST, experiment_of, small_study

bh, by, storey = (tx.get_method("fdr", name) for name in ("bh", "by", "storey"))
MIXED = np.random.default_rng(0).uniform(size=500) ** 2


def local_fdr(z, **options):
    statistics = tx.Statistics(z, np.ones_like(z), z, np.inf)
    return tx.get_method("fdr", "local_fdr")(statistics.p_values(), statistics=statistics, **options)


def permuted(study, formula="~ group", contrast=CONTRAST, **options):
    settings = {"workflow": "moderated", "test": "t", "n_permutations": 100, **options}
    return study.analyze(formula, contrast=contrast, fdr="permutation", transform="none", **settings).results()


@given(st.lists(st.floats(0, 1), min_size=1, max_size=40))
def test_by_is_scipys(p_values):
    assert_allclose(by(np.array(p_values)), stats.false_discovery_control(p_values, method="by"), atol=1e-300)


@pytest.mark.parametrize("adjust", [bh, by, lambda p: storey(p).values, lambda p: local_fdr(stats.norm.ppf(p)).values])
def test_nan_stays_in_place_and_is_not_counted(adjust):
    assert_array_equal(adjust(np.insert(MIXED, [0, 9, 9], np.nan)), np.insert(adjust(MIXED), [0, 9, 9], np.nan))


@pytest.mark.parametrize(("p_values", "reason"), [(0.9 * MIXED, "above 0.95"), (MIXED[:24], "there are 24")])
def test_storey_says_when_it_takes_pi0_as_one(p_values, reason):
    result = storey(p_values)
    assert result.info["pi0"] == 1
    assert_array_equal(result.values, bh(p_values))
    assert result.notes[0].warning
    assert reason in result.notes[0].text


def test_local_fdr_adjusts_by_its_mean_over_the_calls():
    rng = np.random.default_rng(0)
    result = local_fdr(np.concatenate([rng.normal(0, 1.3, 1800), rng.normal(5, 1, 200)]))
    called = result.values <= 0.1
    assert result.values[called].max() == pytest.approx(result.columns["local_fdr"][called].mean())
    assert called[1800:].mean() > 0.8
    assert called[:1800].sum() / called.sum() < 0.2


@pytest.mark.parametrize("null", ["mle", "central", "theoretical"])
def test_local_fdr_is_not_upset_by_a_far_outlier(null):
    values = local_fdr(np.append(np.random.default_rng(0).normal(size=2000), 35), local_null=null).values
    assert values[-1] < 1e-6
    assert (values <= 0.1).sum() <= 3


@pytest.mark.parametrize("null", ["mle", "central"])
@pytest.mark.parametrize("signs", [[1], [1, -1]])
def test_local_fdr_says_when_nearly_all_features_are_non_null(null, signs):
    z = np.random.default_rng(0).normal(size=2000) + 4 * np.resize(signs, 2000) * (np.arange(2000) >= 100)
    (note,) = local_fdr(z, local_null=null).notes
    assert note.warning
    assert "cannot be estimated" in note.text


def test_the_empirical_null_says_so_too():
    values = np.random.default_rng(0).normal(size=(500, 16))
    values[25:, 8:] += 3 * (-1) ** np.arange(475)[:, None]
    with pytest.warns(tx.TransposableWarning, match="cannot be estimated"):
        experiment_of(values).analyze(contrast=CONTRAST, workflow="moderated", null="empirical")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fdr": "local_fdr"}, "100 or more"),
        ({"fdr": "local_fdr", "local_null": "best"}, "mle, central, theoretical"),
        ({"fdr": "storey", "lambda_": 1}, "below 1"),
        ({"fdr": "permutation", "n_permutations": 0}, "whole number"),
        ({"fdr": "permutation", "block": "donor"}, "unequal size"),
    ],
)
def test_refusals(arguments, message):
    study = small_study(24, 8, donor=list("aaabccdd"))
    with pytest.raises(tx.InputError, match=message):
        study.analyze(contrast=CONTRAST, workflow="moderated", **arguments)


def test_permutation_approaches_the_full_enumeration():
    values = np.random.default_rng(0).normal(size=(50, 8))
    results = permuted(experiment_of(values), n_permutations=500)
    splits = [np.isin(np.arange(8), chosen) for chosen in combinations(range(8), 4)]
    null = np.abs([stats.ttest_ind(values[:, split], values[:, ~split], axis=1).statistic for split in splits])
    exact = [(null >= abs(statistic) - 1e-9).mean() for statistic in results["statistic"]]
    assert_allclose(results["permutation_p_value"], exact, atol=0.02)


@pytest.mark.parametrize(
    ("formula", "block", "nuisance"),
    [
        ("~ dose + group", None, np.linspace(0, 9, 16)),
        ("~ pair + group", "pair", np.tile(np.cos(np.arange(8)), 2) * 3),
        ("~ group", "pair", np.tile(np.cos(np.arange(8)), 2) * 3),
        ("~ group", "donor", None),
    ],
    ids=["covariate", "paired", "pairs not in the design", "nested"],
)
def test_permutation_p_values_are_uniform_under_structure(formula, block, nuisance):
    rng = np.random.default_rng(0)
    shared = 2 * rng.normal(size=(1000, 8)).repeat(2, axis=1) if nuisance is None else np.outer(np.ones(1000), nuisance)
    columns = {"dose": np.linspace(0, 9, 16), "pair": list("abcdefgh") * 2, "donor": np.arange(16) // 2}
    study = experiment_of(rng.normal(size=(1000, 16)) + rng.normal(size=(1000, 1)) * shared, **columns)
    results = permuted(study, formula, block=block)
    assert stats.kstest(results["permutation_p_value"], "uniform").statistic < 0.05
    assert (results["adj_p_value"] <= 0.1).sum() <= 1


def test_permutation_warns_of_few_arrangements():
    with pytest.warns(tx.TransposableWarning, match="only 8 distinct arrangements"):
        permuted(small_study(50, 6, pair=list("abcabc")), "~ pair + group", block="pair")


def test_permutation_refuses_a_test_of_the_mean():
    with pytest.raises(tx.InputError, match="no permutation changes it"):
        permuted(small_study(), "~ 1", [1])
