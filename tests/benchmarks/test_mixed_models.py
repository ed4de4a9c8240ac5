"""The figures in docs/mixed-models.md. TRANSPOSABLE_STUDIES is the folder of real studies."""

import json
import os
import subprocess
import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from joblib import Parallel, delayed
from scipy import sparse
from threadpoolctl import threadpool_limits

import transposable_core as tx
from helpers import CONTRAST, experiment_of
from mixed_studies import QUESTIONS, trial_rates
from r_methods import r_has

STUDIES = os.environ.get("TRANSPOSABLE_STUDIES")
REPS = int(os.environ.get("TRANSPOSABLE_BENCH_REPS", 12))
SPLITS = int(os.environ.get("TRANSPOSABLE_BENCH_SPLITS", 80))
SEED = 2718  # The constants were set on other draws.
CROSSED = "~ group + age + (1|subject) + (1|site)"
LMERTEST = f"""
suppressMessages(library(lmerTest))
sheet <- read.csv("sheet.csv"); values <- as.matrix(read.table("values.txt"))
fit <- function(y) suppressWarnings(suppressMessages(coef(summary(lmer(y {CROSSED}, cbind(sheet, y))))[2, 5]))
invisible(fit(values[1, ]))
seconds <- system.time(p <- apply(values, 1, fit))[["elapsed"]]
cat(seconds / nrow(values), p)
"""
CELLS = """
import json, re, sys, time
import transposable_core as tx
te = tx.read(sys.argv[1])
start = time.perf_counter()
table = te.analyze("~ group + t + (1|donor)", contrast="group", workflow="mixed").results()
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e9
print(json.dumps([time.perf_counter() - start, peak, (table["p_value"].dropna() < 0.05).mean()]))
"""

pytestmark = pytest.mark.filterwarnings("ignore::transposable_core.errors.TransposableWarning")


def crossed_study(n_features, n_samples):
    """Four samples of each subject, at eight sites."""
    rng = np.random.default_rng(SEED)
    codes = {"subject": np.arange(n_samples) // 4, "site": rng.permutation(n_samples) % 8}
    values = rng.normal(size=(n_features, n_samples))
    for own in codes.values():
        values += rng.normal(size=(n_features, own.max() + 1))[:, own] * rng.lognormal(-0.7, 0.8, (n_features, 1))
    return experiment_of(values, **codes)


@pytest.mark.skipif(not r_has("lmerTest"), reason="needs R with lmerTest")
@pytest.mark.parametrize("n_samples", [120, 1200])
def test_mixed_speed_against_lmertest(n_samples, tmp_path):
    te = crossed_study(20_000, n_samples)
    te.col_data.to_csv(tmp_path / "sheet.csv")
    np.savetxt(tmp_path / "values.txt", te.layer().to_numpy()[:200])
    one_core = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    done = subprocess.run(["Rscript", "-e", LMERTEST], cwd=tmp_path, env=one_core, check=True, capture_output=True)
    theirs, *p_values = map(float, done.stdout.split())

    def seconds(**arguments):
        start = time.perf_counter()
        te.analyze(CROSSED, contrast=CONTRAST, transform="none", **arguments)
        return time.perf_counter() - start

    with threadpool_limits(1):
        default, ours = seconds(), seconds(workflow="mixed")
    on_all_cores = seconds(workflow="mixed")
    tracemalloc.start()
    seconds(workflow="mixed")
    copies = tracemalloc.get_traced_memory()[1] / te.adata.X.nbytes
    tracemalloc.stop()
    seconds(workflow="mixed", test="t")
    agree = np.isclose(te.results()["p_value"][:200], p_values, rtol=1e-3).mean()
    print(
        f"\n20,000 x {n_samples}: lmerTest {1e3 * theirs:.0f} ms a feature; mixed {ours:.1f} s on one core, "
        f"{theirs * 20_000 / ours:.0f} times as fast, and {on_all_cores:.1f} s on all; the default {default:.1f} s; "
        f"{copies:.1f} copies; {agree:.1%} of the p-values within 1e-3 of lmerTest's at its default tolerance"
    )
    assert theirs * 20_000 / ours >= 50
    assert copies <= 4


@pytest.mark.parametrize("level", [-3.2, -1.6])
def test_mixed_memory_on_cells(level, tmp_path):
    rng = np.random.default_rng(SEED)
    rates = np.exp(rng.normal(level, 1.5, 5000) + rng.normal(0, 0.2, (50, 5000)))
    parts = [sparse.csr_matrix(rng.poisson(own * rng.lognormal(0, 0.4, (2000, 1))).astype("f4")) for own in rates]
    donor = np.arange(100_000) // 2000
    sheet = pd.DataFrame({"donor": donor, "group": np.where(donor % 2, "b", "a"), "t": rng.uniform(size=100_000)})
    ad.AnnData(sparse.vstack(parts, format="csr"), sheet.rename(index=str)).write(tmp_path / "cells.h5ad")
    done = subprocess.run([sys.executable, "-c", CELLS, tmp_path / "cells.h5ad"], check=True, stdout=subprocess.PIPE)
    seconds, peak, small = json.loads(done.stdout)
    density = sum(part.nnz for part in parts) / 5e8
    print(f"\n{density:.0%} of the counts not zero: {seconds:.0f} s, {peak:.1f} GB in all; {small:.1%} of p below 0.05")
    assert peak <= 4
    assert 0.03 < small < 0.07


def quietly(function, *arguments, **keywords):
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments, **keywords)


NOISES = {
    "no batch": {},
    "counts": {"counts": True},
    "balanced batch": {"batch": "samples", "confounding": 0},
    "80:20 batch": {"batch": "samples"},
    "80:20 batch of subjects": {"batch": "subjects"},
    "80:20 sparse batch": {"batch": "sparse"},
}


@pytest.mark.parametrize("noise", NOISES)
def test_mixed_error_rates(noise):
    """Each cell has the FDP and the power of `mixed`, the default and the unconfounded answer."""
    questions = {"no batch": QUESTIONS, "80:20 batch of subjects": ["between"]}.get(noise, list(QUESTIONS)[:3])
    worst = np.zeros(3)
    for question in questions:
        for n_subjects in (6, 12, 30):
            draws = (
                delayed(quietly)(trial_rates, question, n_subjects, SEED + draw, **NOISES[noise])
                for draw in range(REPS)
            )
            found = np.array(Parallel(-1)(draws))
            means, errors = found.mean(axis=0), found.std(axis=0, ddof=1)[:, 0] / np.sqrt(REPS)
            cells = [f"{fdp:.3f} ({error:.3f}) {power:.2f}" for (fdp, power), error in zip(means, errors, strict=True)]
            print(f"\n{noise} | {question} | {n_subjects} | {' | '.join(cells)}", end="")
            worst = np.maximum(worst, means[:, 0])
    # Only the default claims to withstand a confounded batch.
    assert (worst[[1] if "80:20" in noise else [0, 1, 2]] <= 0.12).all()


def calls_in_a_split(te, seed):
    sheet = te.col_data
    is_cow = sheet["species"] == "cow"
    first = np.random.default_rng(seed).permutation(sorted(set(sheet["source"][is_cow])))[:5]
    sheet["group"] = np.where(is_cow, np.where(sheet["source"].isin(first), "control", "treated"), "pool")
    how = {"contrast": CONTRAST, "checks": False}
    mixed = te.analyze("~ batch + group + (1|source)", workflow="mixed", **how).results()
    default = blocked = te.analyze("~ batch + group", block="source", **how).results()
    if "stratum" in te.steps()["covariance"]["info"]:  # Otherwise block= has fitted the formula's very model.
        default = te.analyze("~ batch + group + (1|source)", **how).results()
    columns = [
        mixed["adj_p_value"],
        default["adj_p_value"],
        default["unconfounded_adj_p_value"],
        blocked["adj_p_value"],
    ]
    return [(column <= 0.1).sum() for column in columns]


@pytest.mark.skipif(not STUDIES, reason="set TRANSPOSABLE_STUDIES to the folder of studies")
@pytest.mark.parametrize("kept", [["cow"], ["cow", "pool"]], ids=["pool dropped", "pool kept"])
def test_mixed_random_splits_of_cows(kept):
    folder = Path(STUDIES, "metabolites_8_batches")
    te = tx.read(folder / "values.csv.gz", samples=folder / "samples.csv")
    te = te[:, te.col_data["species"].isin(kept).to_numpy()]
    calls = np.array(Parallel(-1)(delayed(quietly)(calls_in_a_split, te.copy(), SEED + draw) for draw in range(SPLITS)))
    shares = dict(
        zip(["mixed", "default", "unconfounded", "block="], (calls > 0).mean(axis=0).round(2).tolist(), strict=True)
    )
    print(f"\n{kept}: the share of {SPLITS} splits with a call: {shares}; mean calls {calls.mean(axis=0).round(1)}")
    assert max(shares.values()) <= 0.15
