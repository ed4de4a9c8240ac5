"""The default workflow's error rate and power at an FDR of 0.1, on real studies and in simulations.

Environment variables:
    TRANSPOSABLE_STUDIES: the folder of real studies that docs/error-rates.md describes.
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
from cohorts import confounded_sex, load
from r_methods import R_WORKFLOWS, r_has
from whole_arrays import whole_array

REPS = int(os.environ.get("TRANSPOSABLE_BENCH_REPS", 20))
JOBS = int(os.environ.get("TRANSPOSABLE_BENCH_JOBS", -1))
OUT = os.environ.get("TRANSPOSABLE_BENCH_OUT")
STUDIES = os.environ.get("TRANSPOSABLE_STUDIES")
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

needs_studies = pytest.mark.skipif(not STUDIES, reason="set TRANSPOSABLE_STUDIES to the folder of real studies")


@cache
def bladder():
    if not (USE_R and r_has("bladderbatch")):
        print("\nWithout R's bladderbatch, the bundled quarter of the bladder study's probes is used.")
        return tx.datasets.bladder()
    return whole_array("bladder")


@cache
def lcl_sex():
    """The study, and a mask of the probes on X or Y."""
    folder = Path(STUDIES, "lcl_sex")
    experiment = tx.read(folder / "expression.csv.gz", samples=folder / "samples.csv")
    chromosome = pd.read_csv(folder / "probes.csv", index_col="probe")["chromosome"]
    return experiment, chromosome.reindex(experiment.row_data.index).isin(["chrX", "chrY"]).to_numpy()


def planted(signal="random", designs=DESIGNS):
    noises = {"bladder": {"data": bladder(), "subset": "cancer:Cancer", "batch": "batch", "batch_level": "batch2"}}
    if STUDIES:
        experiment, on_x_or_y = lcl_sex()
        noises["lcl_sex"] = {"data": experiment[~on_x_or_y, :], "batch": "month"}
    else:
        print("\nTRANSPOSABLE_STUDIES is not set, so only the bladder designs run.")
    return [
        {"scenario": "planted", "label": f"{name}, {design}", "signal": signal, **noise, **DESIGNS[design]}
        for name, noise in noises.items()
        for design in designs
    ]


def study(name, scenarios, workflows, reps=REPS, measures=("fdp", "power")):
    """The measures by scenario, workflow and replicate. One seed gives every study the same draws."""
    results = tx.compare(scenarios, workflows, reps=reps, seed=1, jobs=JOBS, out=OUT and Path(OUT, name))
    found = results[list(measures)].sel(level=0.1, drop=True)
    errors = standard_error(found).rename({measure: f"{measure}_se" for measure in measures})
    table = xr.merge([found.mean("replicate"), errors]).assign(failed=results["failed"].sum("replicate"))
    table = table.reset_coords(drop=True).to_dataframe()
    print(f"\n{name}, {reps} draws\n{table.to_string(float_format='{:.3f}'.format)}")
    assert name.startswith("r/") or not results["failed"].any()
    return found


def beside_r(name, scenarios, reps=REPS, r_share=0.5, **settings):
    """The default's results, and those of R's workflows or None. R is slow, so it gets only the first draws."""
    peers = None
    if USE_R and r_has("limma", "sva"):
        peers = study(f"r/{name}", scenarios, R_WORKFLOWS, max(2, round(r_share * reps)), **settings)
    return study(f"ours/{name}", scenarios, "gls", reps, **settings).sel(workflow="gls", drop=True), peers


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
    power, peers = ours("random")["power"], study("r/planted", planted(), R_WORKFLOWS)["power"]
    xr.testing.assert_allclose(
        power.sel(workflow="moderated", drop=True), peers.sel(workflow="R limma", drop=True), atol=0.01
    )
    gain = power.sel(workflow="gls", drop=True) - peers.sel(workflow="R sva + limma", drop=True)
    print(
        xr.Dataset({"gain over sva + limma": gain.mean("replicate"), "se": standard_error(gain)}).to_pandas().round(3)
    )
    print(f"mean gain {gain.mean():.3f} ({standard_error(gain.mean('scenario')):.3f})")
    assert not above(-gain.mean("replicate"), 2 * standard_error(gain))
    assert gain.mean("replicate").mean() >= 0.05


def test_serial_correlation_and_nested_batches():
    found = study("ours/correlated", ["serial", "nested_batches"], ["gls", "standard", ORACLE]).mean("replicate")
    assert (found["fdp"].sel(workflow="standard") > 0.45).all()
    assert not above(found["fdp"].sel(workflow="gls"), 0.13)
    assert not above(found["power"].sel(workflow="oracle") - found["power"].sel(workflow="gls"), 0.05)


def test_a_batch_that_moves_few_features():
    scenarios = [
        {"scenario": "sparse_batch", "label": "sd 1 on a tenth"},
        {"scenario": "sparse_batch", "label": "sd 1.5 on a twentieth", "batch_sd": 1.5, "batch_share": 0.05},
    ]
    found, peers = beside_r("sparse_batch", scenarios, r_share=0.25)
    assert not above(found["fdp"].mean("replicate"), 0.13)
    if peers is not None:
        assert not above((peers["power"].sel(workflow="R sva + limma") - found["power"]).mean("replicate"), 0)


def test_few_features_in_modules_with_serial_samples():
    scenario = {"scenario": "matrix_normal", "label": "300 x 40", "n_features": 300, "n_samples": 40}
    scenario |= {"effect": 2.2, "share": 0.1, "feature_correlation": 0.9, "sample_correlation": 0.5, "sample_block": 10}
    found, _ = beside_r("few_features", [scenario], reps=10 * REPS)
    assert found["fdp"].mean() <= 0.13
    assert found["power"].mean() >= 0.9


@needs_studies
def test_confounded_single_cells():
    cells = {"scenario": "planted", "data": Path(STUDIES, "kang", "cells.h5ad"), "confounding": 0.8}
    scenarios = [
        {**cells, "label": f"{kind}, {batch} hidden", "subset": {"cell_type": kind, **held}, "batch": batch}
        for kind, batch, held in [
            ("CD14+ Monocytes", "donor", {"condition": "ctrl"}),
            ("CD4 T cells", "condition", {"donor": "101"}),
        ]
    ]
    found, _ = beside_r("cells", scenarios)
    # These batches show only in part in the residuals, so the level of 0.1 is not held.
    assert not above(found["fdp"].mean("replicate"), xr.DataArray([0.2, 0.18], dims="scenario"))
    assert found["power"].mean("replicate").min() >= 0.45


@needs_studies
def test_directions_in_yeast_against_held_out_samples():
    yeast = {"scenario": "held_out", "data": load("yeast_snf2"), "subset": "bad_replicate:0"}
    levels = sorted(load("yeast_snf2").col_data["group"].unique())
    scenarios = [
        {**yeast, "label": f"{size} a side", "contrast": ("group", *levels), "n_samples": 2 * size}
        for size in (3, 6, 20)
    ]
    found, _ = beside_r("yeast", scenarios, r_share=0.25, measures=["wrong_direction", "calls"])
    assert not above(found["wrong_direction"].mean("replicate"), 0.05)
    assert found["calls"].mean("replicate").min() >= 1000


@needs_studies
def test_sex_with_the_laboratory_hidden():
    found, peers = beside_r("sex", confounded_sex, measures=["fdp", "calls"])
    for results in (peers, found):
        if results is not None:
            false = results["fdp"] * results["calls"]
            true = results["calls"] - false
            for name, counts in {"autosomal": false, "on X or Y": true}.items():
                print(f"{name}: {counts.mean('replicate').values.round(1)} ({standard_error(counts).values.round(1)})")
    assert false.mean() <= 6
    assert true.mean() >= 3


def test_independent_samples():
    power = study("ours/independent", "independent", ["gls", "moderated"])["power"].mean("replicate")
    assert not above(power.sel(workflow="moderated") - power.sel(workflow="gls"), 0.03)


def test_the_papers_scenarios():
    found = study("ours/paper", PAPER, ["gls", "standard"], 3 * REPS).sel(workflow="gls").mean("replicate")
    assert not above(found["fdp"], 0.13)
    assert found["power"].sel(scenario=["sigma1_identity", "sigma2_identity"]).min() >= 0.75
    assert found["power"].sel(scenario="latent_variables") >= 0.8


@needs_studies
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
