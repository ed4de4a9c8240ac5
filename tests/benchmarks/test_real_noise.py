"""The default workflow's error rate and power at an FDR of 0.1, on real noise and in simulations.

Environment variables:
    TRANSPOSABLE_LCL_SEX: a folder with expression.csv.gz, samples.csv and probes.csv of GSE5859Subset.
    TRANSPOSABLE_BENCH_OUT: a folder to resume in. After changing a method, delete its subfolder `ours`.
    TRANSPOSABLE_BENCH_REPS: draws of each design, 20 by default.
    TRANSPOSABLE_BENCH_JOBS: workers, by default one for each core.
    TRANSPOSABLE_BENCH_NO_R: run as if R were missing, on the bundled part of the bladder study.
"""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import transposable_core as tx
from r_methods import R_WORKFLOWS, r_has, whole_bladder

REPS = int(os.environ.get("TRANSPOSABLE_BENCH_REPS", 20))
JOBS = int(os.environ.get("TRANSPOSABLE_BENCH_JOBS", -1))
OUT, LCL = os.environ.get("TRANSPOSABLE_BENCH_OUT"), os.environ.get("TRANSPOSABLE_LCL_SEX")
USE_R = not os.environ.get("TRANSPOSABLE_BENCH_NO_R")
DESIGNS = {
    "balanced": {"confounding": 0.5},
    "confounded": {"confounding": 0.8},
    "12 samples": {"confounding": 0.75, "n_samples": 12},
}
ORACLE = {"covariance": "given", "matrix": "true_covariance", "label": "oracle"}
PAPER = [
    *(f"sigma{sigma}_{delta}" for delta in ("identity", "delta1", "delta2") for sigma in (1, 2)),
    {"scenario": "empirical_covariance", "data": "bladder"},
    {"scenario": "empirical_covariance", "data": "golub"},
    "latent_variables",
    "random_effects",
]


@cache
def bladder():
    if not (USE_R and r_has("bladderbatch")):
        print("\nWithout R's bladderbatch, the bundled quarter of the bladder study's probes is used.")
        return tx.datasets.bladder()
    return whole_bladder()


@cache
def lcl_sex():
    """The study, and a mask of the probes on X or Y."""
    experiment = tx.read(Path(LCL, "expression.csv.gz"), samples=Path(LCL, "samples.csv"))
    chromosome = pd.read_csv(Path(LCL, "probes.csv"), index_col="probe")["chromosome"]
    return experiment, chromosome.reindex(experiment.row_data.index).isin(["chrX", "chrY"]).to_numpy()


def planted(signal="random", designs=DESIGNS):
    noises = {"bladder": {"data": bladder(), "subset": "cancer:Cancer", "batch": "batch", "batch_level": "batch2"}}
    if LCL:
        experiment, on_x_or_y = lcl_sex()
        noises["lcl_sex"] = {"data": experiment[~on_x_or_y, :], "batch": "month"}
    else:
        print("\nTRANSPOSABLE_LCL_SEX is not set, so only the bladder designs run.")
    return [
        {"scenario": "planted", "label": f"{name}, {design}", "signal": signal, **noise, **DESIGNS[design]}
        for name, noise in noises.items()
        for design in designs
    ]


def study(name, scenarios, workflows, reps=REPS):
    """FDP and power by scenario, workflow and replicate. One seed gives every study the same draws."""
    results = tx.compare(scenarios, workflows, reps=reps, seed=1, jobs=JOBS, out=OUT and Path(OUT, name))
    table = tx.study.summarize(results)[["scenario", "workflow", "fdp", "fdp_se", "power", "power_se", "failed"]]
    print(f"\n{name}, {reps} draws\n{table.to_string(index=False, float_format='{:.3f}'.format)}")
    assert name == "r" or not results["failed"].any()
    return results[["fdp", "power"]].sel(level=0.1, drop=True)


@cache
def ours(signal):
    return study(f"ours/{signal}", planted(signal), ["gls", "moderated"])


def standard_error(values):
    return values.std("replicate", ddof=1) / np.sqrt(values.count("replicate"))


def above(values, limit):
    """The scenarios whose value passes the limit, so that a failure names them."""
    return values.where(values > limit, drop=True).to_series().round(3).to_dict()


@pytest.mark.parametrize("signal", ["random", "modules", "widespread", "one_direction"])
def test_error_rate_on_real_noise(signal):
    fdp = ours(signal)["fdp"].sel(workflow="gls")
    print(f"mean FDP {fdp.mean():.3f} ({standard_error(fdp.mean('scenario')):.3f})")
    assert not above(fdp.mean("replicate"), 0.15)
    assert fdp.mean() <= 0.11


def test_error_rate_on_real_noise_with_no_effects():
    # Each draw's FDP is 0 or 1, so these means are far noisier: they get more draws, and two standard errors.
    reps = 2 * REPS
    fdp = study("ours/none", planted("none"), "gls", reps)["fdp"].sel(workflow="gls")
    print(f"share of the draws with any call {fdp.mean():.3f} ({standard_error(fdp.mean('scenario')):.3f})")
    assert not above(fdp.mean("replicate"), 0.15 + 2 * np.sqrt(0.15 * 0.85 / reps))
    assert fdp.mean() <= 0.11 + 2 * np.sqrt(0.11 * 0.89 / fdp.size)


def test_power_on_real_noise_against_limma_and_sva():
    if not (USE_R and r_has("limma", "sva")):
        pytest.skip("needs R with limma and sva (Debian: r-bioc-limma r-bioc-sva)")
    power, peers = ours("random")["power"], study("r", planted(), R_WORKFLOWS)["power"]
    xr.testing.assert_allclose(
        power.sel(workflow="moderated", drop=True), peers.sel(workflow="R limma", drop=True), atol=0.01
    )
    gain = power.sel(workflow="gls", drop=True) - peers.sel(workflow="R sva + limma", drop=True)
    print(
        xr.Dataset({"gain over sva + limma": gain.mean("replicate"), "se": standard_error(gain)}).to_pandas().round(3)
    )
    print(f"mean gain {gain.mean():.3f} ({standard_error(gain.mean('scenario')):.3f})")
    assert not above(-gain.mean("replicate"), 2 * standard_error(gain))
    assert gain.mean("replicate").mean() >= 0.08


def test_serial_correlation_and_nested_batches():
    found = study("ours/correlated", ["serial", "nested_batches"], ["gls", "standard", ORACLE]).mean("replicate")
    assert (found["fdp"].sel(workflow="standard") > 0.45).all()
    assert not above(found["fdp"].sel(workflow="gls"), 0.13)
    assert not above(found["power"].sel(workflow="oracle") - found["power"].sel(workflow="gls"), 0.05)


def test_independent_samples():
    power = study("ours/independent", "independent", ["gls", "moderated"])["power"].mean("replicate")
    assert not above(power.sel(workflow="moderated") - power.sel(workflow="gls"), 0.03)


def test_the_papers_scenarios():
    found = study("ours/paper", PAPER, ["gls", "standard"], 3 * REPS).sel(workflow="gls").mean("replicate")
    assert not above(found["fdp"], 0.13)
    assert found["power"].sel(scenario=["sigma1_identity", "sigma2_identity"]).min() >= 0.75
    assert found["power"].sel(scenario="latent_variables") >= 0.8


@pytest.mark.skipif(not LCL, reason="set TRANSPOSABLE_LCL_SEX to the folder of the lcl_sex study")
def test_sex_with_the_month_hidden():
    experiment, on_x_or_y = lcl_sex()
    peers = R_WORKFLOWS if USE_R and r_has("limma", "sva") else []
    for workflow in [*peers, tx.get_method("workflow", "gls")]:
        table = experiment.copy().analyze(contrast=("sex", "male", "female"), workflow=workflow).results()
        called = (table["adj_p_value"] <= 0.1).to_numpy()
        print(f"\n{workflow.name}: {called[on_x_or_y].sum()} calls on X or Y, {called[~on_x_or_y].sum()} elsewhere")
    assert called[on_x_or_y].sum() >= 15
    assert called[~on_x_or_y].sum() <= 3


def test_sphering_on_the_confounded_designs():
    """Each fit of 4,000 features is slow, so this has few draws. `-k 'not sphering'` leaves it out."""
    fdp = study("ours/sphering", planted(designs=["confounded"]), ["sphering", "standard"], max(1, REPS // 6))["fdp"]
    assert not above(fdp.sel(workflow="sphering").mean("replicate"), 0.15)
