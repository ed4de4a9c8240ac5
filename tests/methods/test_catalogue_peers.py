"""Agreement with R's stored outputs; tests/peers/catalogue/make.R made them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import transposable_core as tx

CANCER = ("cancer", "Cancer", "Normal")
LEUKEMIA = ("leukemia", "AML", "ALL")


def stored(name):
    return pd.read_csv(next((Path(__file__).parents[1] / "peers" / "catalogue").glob(f"{name}.csv*")))


@pytest.fixture(scope="module")
def studies():
    return {"bladder": tx.datasets.bladder(), "golub": tx.datasets.golub()}


@pytest.mark.parametrize("name", ["bh", "by"])
def test_step_up_procedures(name):
    table = stored("adjusted")
    assert_allclose(tx.get_method("fdr", name)(table["p"].to_numpy()), table[name], rtol=1e-8)


@pytest.mark.parametrize(("column", "lambda_", "tolerance"), [("storey", None, 1e-4), ("storey_half", 0.5, 1e-8)])
def test_q_values(column, lambda_, tolerance):
    table = stored("adjusted")
    result = tx.get_method("fdr", "storey")(table["p"].to_numpy(), lambda_=lambda_)
    assert_allclose(result.values, table[column], rtol=tolerance)


@pytest.mark.parametrize(
    ("null", "fitted"),
    [("mle", (0.18178, 1.21545, 0.89511)), ("central", (0.24432, 1.15395, 0.86752)), ("theoretical", (0, 1, 0.7908))],
)
def test_local_fdr(null, fitted):
    table = stored("local_fdr")
    z = table["z"].to_numpy()
    statistics = tx.Statistics(z, np.ones_like(z), z, np.inf)
    result = tx.get_method("fdr", "local_fdr")(statistics.p_values(), statistics=statistics, local_null=null)
    assert_allclose([result.info[name] for name in ("null_mean", "null_sd", "pi0")], fitted, atol=1e-4)
    assert_allclose(result.columns["local_fdr"], table[f"fdr_{null}"], atol=1e-4)


@pytest.mark.parametrize(
    ("column", "formula", "options"),
    [
        ("covariates", "~ cancer", {}),
        ("covariates", "~ batch + cancer", {}),
        ("covariates", "~ 0 + cancer", {}),
        ("reference", "~ cancer", {"reference": "batch2"}),
        ("mean_only", "~ cancer", {"mean_only": True}),
        ("batch_of_one", "~ cancer", {"batch": "lonely"}),
    ],
)
@pytest.mark.filterwarnings("ignore:A batch of one sample")
@pytest.mark.filterwarnings("ignore:The test takes ComBat")
@pytest.mark.filterwarnings("ignore:The samples' medians differ")
def test_combat(studies, column, formula, options):
    study = studies["bladder"][:300, :]
    study.col_data["lonely"] = ["alone", *study.col_data["batch"].iloc[1:]]
    study.analyze(formula, contrast=CANCER, workflow="combat", **{"batch": "batch", **options})
    assert_allclose(study.layer("corrected").to_numpy()[:20].ravel(), stored("combat")[column], atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("table", "name", "contrast", "options"),
    [
        ("sva_bladder", "bladder", CANCER, {}),
        ("sva_bladder_joint", "bladder", "cancer", {"test": "f", "moderated": True}),
        ("sva_golub", "golub", LEUKEMIA, {}),
    ],
)
def test_sva(studies, table, name, contrast, options):
    peer, study = stored(table), studies[name]
    study.analyze(contrast=contrast, workflow="sva", **options)
    assert abs(study.surrogates().shape[1] - peer["n_sv"][0]) <= 1
    study.analyze(contrast=contrast, workflow="sva", n_sv=peer["n_sv"][0], **options)
    assert np.corrcoef(np.log(study.results()["p_value"].iloc[::5]), peer["log_p"])[0, 1] > 0.999


@pytest.mark.parametrize(("name", "contrast", "block"), [("bladder", CANCER, "batch"), ("golub", LEUKEMIA, "pair")])
def test_consensus_correlation(studies, name, contrast, block):
    study = studies[name]
    study.col_data["pair"] = np.arange(study.shape[1]) // 2
    study.set_design(contrast=contrast).estimate_covariance("block", block=block)
    assert study.covariance().sample.correlation == pytest.approx(stored("consensus")[name][0], abs=0.005)


@pytest.mark.filterwarnings("ignore:The samples' medians differ")
def test_moderated_f(studies):
    study = studies["bladder"][:300, :].analyze(contrast="cancer", workflow="moderated", test="f", moderated=True)
    assert_allclose(study.results()[["statistic", "p_value"]], stored("moderated_f"), rtol=1e-6)
