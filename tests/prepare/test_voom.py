from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import transposable_core as tx
from helpers import CONTRAST, two_groups
from transposable_methods.numerics.weighted_fit import weighted_fit
from transposable_methods.transform.voom import voom

PEER = Path(__file__).parents[1] / "peers/voom"
COUNTS = pd.read_csv(PEER / "counts.csv", index_col=0)
SAMPLES = pd.read_csv(PEER / "samples.csv", index_col=0)
LIMMA = pd.read_csv(PEER / "p_values.csv", index_col=0)


def analyze(counts=COUNTS, design="~ group", **options):
    te = tx.TransposableExperiment.from_frame(counts, col_data=SAMPLES[["group", "donor"]])
    return te.analyze(design, contrast=CONTRAST, workflow="voom", **options)


def assert_matches_limma(te, column, rtol=1e-6):
    np.testing.assert_allclose(te.results()["p_value"].reindex(LIMMA.index), LIMMA[column], rtol=rtol)


@pytest.mark.parametrize(("column", "design"), [("plain", "~ group"), ("paired", "~ group + donor")])
def test_p_values_match_limma(column, design):
    assert_matches_limma(analyze(design=design), column)


def test_features_without_counts_stay_out_of_the_trend():
    found = analyze(min_count=0, min_total_count=0).results()["p_value"].reindex(LIMMA.index)
    np.testing.assert_allclose(found[:-2], LIMMA["unfiltered"][:-2], rtol=1e-6)


def test_quality_weights_match_limma():
    te = analyze(quality_weights=True)
    found = te.steps()["design"]["info"]["quality_weights"]
    np.testing.assert_allclose(found, SAMPLES["reml"], rtol=1e-5)
    # limma's default is a single pass over the features, which only approaches the same optimum.
    np.testing.assert_allclose(found, SAMPLES["gene_by_gene"], rtol=0.15)
    assert_matches_limma(te, "quality", rtol=1e-4)
    assert "for 's3'" in " ".join(str(te.summary()).split())


def test_a_dgelist_keeps_its_factors():
    te = tx.read(PEER / "dgelist.rds").analyze("~ group", contrast=CONTRAST, workflow="voom")
    assert_matches_limma(te, "own_factors")
    assert "the factors in the DGEList" in " ".join(str(te.summary()).split())


@pytest.mark.parametrize("workflow", ["voom", "moderated"])
def test_an_elist_keeps_its_weights(workflow):
    assert_matches_limma(tx.read(PEER / "elist.rds").analyze("~ group", contrast=CONTRAST, workflow=workflow), "plain")


def test_the_order_of_features_and_samples_plays_no_part():
    shuffled = COUNTS.sample(frac=1, random_state=0).sample(frac=1, axis=1, random_state=0)
    assert_matches_limma(analyze(shuffled, quality_weights=True), "quality", rtol=1e-4)


@pytest.mark.parametrize("quality_weights", [False, True])
def test_missing_and_infinite_counts_spoil_no_other_feature(quality_weights):
    counts = COUNTS.astype(float)
    first, second, third = LIMMA["plain"].dropna().index[-3:]
    counts.loc[first, "s1"] = np.nan
    counts.loc[second, SAMPLES["group"] == "treated"] = np.nan
    counts.loc[third, "s2"] = np.inf
    found = analyze(counts, quality_weights=quality_weights).results()["p_value"]
    assert found[[first, second, third]].isna().tolist() == [False, True, True]
    expected = LIMMA["quality" if quality_weights else "plain"]
    assert np.log(found).corr(np.log(expected)) > 0.995


def test_a_feature_that_lost_a_group_is_fitted_by_the_weighted_mean_of_the_other():
    rng = np.random.default_rng(0)
    design = two_groups(10)
    left = design.groups < 0
    data = np.where(left, rng.normal(8, 1, (200, 10)), np.nan)
    weights = rng.uniform(1, 5, data.shape)
    shares = weights[:, left] / weights[:, left].sum(axis=1, keepdims=True)
    means = (shares * data[:, left]).sum(axis=1, keepdims=True)
    fit = weighted_fit(data, weights, design.basis)
    np.testing.assert_allclose(fit.fitted[:, left] - means, 0, atol=1e-9)
    np.testing.assert_allclose(fit.residual_share[:, left], 1 - shares, atol=1e-9)


def test_quality_weights_settle_when_many_features_lost_a_group():
    counts = COUNTS.astype(float)
    counts.loc[LIMMA["plain"].dropna().index[-10:], SAMPLES["group"] == "treated"] = np.nan
    found = analyze(counts, quality_weights=True).steps()["design"]["info"]["quality_weights"]
    np.testing.assert_allclose(found, SAMPLES["reml"], rtol=0.1)


def test_what_voom_cannot_weigh_is_refused():
    counts = COUNTS.to_numpy(dtype=float)
    with pytest.raises(tx.InputError, match="needs counts"):
        voom(counts, two_groups(10), recorded_scale=tx.RecordedScale("logs", "scanpy"))
    with pytest.raises(tx.InputError, match="features that vary"):
        voom(counts[:1] + 20, two_groups(10))
    with pytest.raises(tx.InputError, match="residual degrees of freedom"):
        voom(counts[:, :3], tx.Design(np.array([[1.0, 0], [1, 0], [1, 1]]), np.array([0.0, 1])), quality_weights=True)
