"""The time and memory of mixed models."""

import json
import os
import subprocess
import sys
import time
import tracemalloc

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from threadpoolctl import threadpool_limits

from helpers import CONTRAST, experiment_of
from validation.studies import need_r

SEED = 2718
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


@pytest.mark.parametrize("n_samples", [120, 1200])
def test_mixed_speed_against_lmertest(n_samples, tmp_path):
    need_r("lmerTest")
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
