"""The figures on counts in docs/counts.md.

Environment variables:
    TRANSPOSABLE_STUDIES: a folder of real studies, each with values.csv.gz and samples.csv.
    TRANSPOSABLE_BENCH_OUT: a folder to resume in. After changing a method, delete its subfolder `counts/ours`.
    TRANSPOSABLE_BENCH_REPS: draws of each design, 20 by default.
    TRANSPOSABLE_BENCH_JOBS: workers, by default one for each core.
"""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import transposable_core as tx
from helpers import CONTRAST, experiment_of
from r_methods import R_COUNT_WORKFLOWS, r_has
from transposable_methods.scenario.thinned import thinned

REPS = int(os.environ.get("TRANSPOSABLE_BENCH_REPS", 20))
JOBS = int(os.environ.get("TRANSPOSABLE_BENCH_JOBS", -1))
OUT = os.environ.get("TRANSPOSABLE_BENCH_OUT")
MOST_FDP = 0.12
# Each contrast: its study, design, level, reference, and the most samples to take from a group.
REAL = {
    "airway": ("airway", "~ donor + group", "treated", "control", None),
    "macrophages": ("macrophage_ifng", "~ donor + group", "IFNg", "naive", None),
    "fission": ("fission_stress", "~ strain + group", "min30", "min0", None),
    "yeast": ("yeast_snf2", "~ group", "Snf2", "WT", 6),
}

pytestmark = pytest.mark.filterwarnings("ignore::transposable_core.errors.TransposableWarning")


@cache
def real(name):
    """A study, without any replicates that its authors excluded."""
    if "TRANSPOSABLE_STUDIES" not in os.environ:
        pytest.skip("TRANSPOSABLE_STUDIES is not set.")
    folder = Path(os.environ["TRANSPOSABLE_STUDIES"], name)
    sheet = pd.read_csv(folder / "samples.csv", index_col=0)
    sheet = sheet[sheet["bad_replicate"] == 0] if "bad_replicate" in sheet else sheet
    return pd.read_csv(folder / "values.csv.gz", index_col=0)[sheet.index].round().astype(int), sheet


@tx.method("scenario")
def summed_cells(rng):
    """Sums of 400 cells from each of six donors, and of 20 from six more. Each gene has its own burstiness."""
    n_genes, n_cells = 4000, np.repeat([400, 20], 6)
    by_donor = rng.normal(size=(n_genes, 12)) * rng.uniform(0.1, 0.35, (n_genes, 1))
    per_cell = np.exp(rng.normal(-2, 1.6, (n_genes, 1)) + by_donor)
    dispersion = rng.lognormal(-0.5, 0.8, (n_genes, 1))
    truth = (rng.random(n_genes) < 0.1) * rng.choice([-1, 1], n_genes) * rng.uniform(0.6, 1.8, n_genes)
    per_cell *= np.exp2(np.outer(truth, np.repeat([-0.5, 0.5], 6)))
    sums = rng.poisson(per_cell * rng.gamma(n_cells / dispersion, dispersion))
    sheet = pd.DataFrame({"group": np.repeat(["control", "treated"], 6)})
    return tx.Simulation(sums.astype(float), sheet, truth, transform="counts")


@tx.method("scenario")
def yeast(rng, *, depth):
    """Wild types, 6 against 6."""
    counts, sheet = real("yeast_snf2")
    return thinned(rng, data=counts.loc[:, sheet["group"] == "WT"], depth=depth, effect=0.7)


SCENARIOS = {
    **{depth: {"scenario": yeast, "depth": depth, "label": depth} for depth in ("even", "spread", "group")},
    "pseudobulk": {"scenario": summed_cells, "label": "pseudobulk"},
}


@cache
def study(who, name):
    """FDP and power by workflow and replicate. One seed gives us and the peers the same draws."""
    if who == "r" and not r_has("limma", "edgeR"):
        pytest.skip("needs R with limma and edgeR (Debian: r-bioc-limma r-bioc-edger)")
    if name != "pseudobulk":
        real("yeast_snf2")
    workflows = R_COUNT_WORKFLOWS if who == "r" else ["gls", "unconfounded", "moderated"]
    out = OUT and Path(OUT, "counts", who, name)
    results = tx.compare([SCENARIOS[name]], workflows, reps=REPS, seed=7, jobs=JOBS, out=out)
    table = tx.study.summarize(results)[["scenario", "workflow", "fdp", "fdp_se", "power", "power_se"]]
    print(f"\n{table.to_string(index=False, float_format='{:.3f}'.format)}")
    assert not results["failed"].any()
    return results[["fdp", "power"]].sel(level=0.1, drop=True).squeeze("scenario", drop=True)


@pytest.mark.parametrize("name", SCENARIOS)
def test_error_rate(name):
    assert study("ours", name)["fdp"].sel(workflow="gls").mean() <= MOST_FDP


BEHIND = pytest.mark.xfail(reason="The default is conservative here, and voom makes too many false calls.")


@pytest.mark.parametrize("name", ["even", "spread", "group", pytest.param("pseudobulk", marks=BEHIND)])
def test_power_against_the_peers(name):
    peers = study("r", name).mean("replicate")
    power = study("ours", name)["power"].sel(workflow="gls").mean()
    assert power - peers["power"].max() >= (0.08 if name == "even" else -0.02)


def test_a_shallow_group_alone_gives_no_calls():
    calls = []
    for seed in range(5 * REPS):
        rng = np.random.default_rng(seed)
        mean = rng.lognormal(3.5, 2, (5000, 1)) * np.repeat([1, 1 / 20], 6)
        te = experiment_of(rng.poisson(mean * rng.gamma(20, 1 / 20, mean.shape))).analyze(contrast=CONTRAST)
        calls.append((te.results()["adj_p_value"] <= 0.1).sum())
    print(f"\nshare of draws with any call {np.mean(np.array(calls) > 0):.2f}; most calls {max(calls)}")
    assert max(calls) <= 5


@pytest.mark.parametrize("name", REAL)
def test_unconfounded_calls_as_many_as_voom(name):
    folder, design, level, reference, most = REAL[name]
    counts, sheet = real(folder)
    sheet = sheet[sheet["group"].isin([level, reference])].groupby("group").head(most or len(sheet))
    counts = counts.loc[counts[sheet.index].any(axis=1), sheet.index]

    def calls(values):
        te = tx.TransposableExperiment.from_frame(pd.DataFrame(values, counts.index, sheet.index), col_data=sheet)
        found = [
            te.analyze(design, contrast=("group", level, reference), workflow=workflow).results()["adj_p_value"]
            for workflow in ("unconfounded", "voom")
        ]
        return [(adjusted <= 0.1).sum() for adjusted in found]

    rng = np.random.default_rng(7)
    whole = calls(counts.to_numpy())
    depths = np.geomspace(1, 0.01, len(sheet))
    thin = np.array([calls(rng.binomial(counts.to_numpy(), rng.permutation(depths))) for _ in range(REPS // 4)])
    ratios = thin[:, 0] / thin[:, 1]
    error = ratios.std(ddof=1) / np.sqrt(len(ratios))
    print(f"\n{name}: {whole}; thinned {thin.mean(axis=0).round()}, ratio {ratios.mean():.2f} ± {error:.2f}")
    assert whole[0] >= 0.95 * whole[1]
    if name == "airway" and 0.8 <= ratios.mean() < 0.95:
        pytest.xfail("a known limit: with three residual degrees of freedom, the limit on the prior costs calls")
    assert ratios.mean() >= 0.95
