"""SVA against R's on the whole bladder study: the time, the number of variables and the p-values."""

import shutil
import subprocess
import time

import numpy as np
import pandas as pd
import pytest

import transposable_core as tx

N_FEATURES = 22_283
SCRIPT = """
for (name in c("sva", "limma", "bladderbatch")) if (!require(name, character.only = TRUE)) quit(status = 3)
data(bladderdata)
x <- exprs(bladderEset)[seq_len(as.integer(commandArgs(TRUE))), ]
cancer <- relevel(factor(bladderEset$cancer), "Normal")
model <- model.matrix(~ cancer)
set.seed(1)
seconds <- system.time({
  fit <- sva(x, model, model[, 1:2])
  p <- eBayes(lmFit(x, cbind(model, fit$sv)))$p.value[, 3]
})[["elapsed"]]
write.csv(x, "values.csv")
write.csv(data.frame(cancer, row.names = colnames(x)), "samples.csv")
write.csv(data.frame(p, n_sv = fit$n.sv, seconds), "peer.csv")
"""


def test_sva_is_ten_times_as_fast_as_r(tmp_path):
    (tmp_path / "peer.R").write_text(SCRIPT)
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    done = subprocess.run(["Rscript", "peer.R", str(N_FEATURES)], cwd=tmp_path, capture_output=True, text=True)
    if done.returncode == 3:
        pytest.skip("R lacks sva, limma or bladderbatch")
    assert done.returncode == 0, done.stderr
    values, samples, peer = (
        pd.read_csv(tmp_path / f"{name}.csv", index_col=0) for name in ("values", "samples", "peer")
    )
    study, contrast = tx.TransposableExperiment.from_frame(values, col_data=samples), ("cancer", "Cancer", "Normal")
    times = []
    for _ in range(3):
        start = time.perf_counter()
        study.analyze(contrast=contrast, workflow="sva")
        times.append(time.perf_counter() - start)
    ours, n_sv = min(times), study.surrogates().shape[1]
    theirs, their_n_sv = peer["seconds"].iloc[0], peer["n_sv"].iloc[0]
    study.analyze(contrast=contrast, workflow="sva", n_sv=their_n_sv)
    agreement = np.corrcoef(np.log(study.results()["p_value"]), np.log(peer["p"]))[0, 1]
    print(f"\nSVA and test, {len(values):,} x 57: {ours:.2f} s, R {theirs:.2f} s, ratio {theirs / ours:.1f}")
    print(f"{n_sv} surrogate variables, R {their_n_sv}; log p-values correlate at {agreement:.6f}")
    assert abs(n_sv - their_n_sv) <= 1
    assert agreement >= 0.99
    assert theirs >= 10 * ours
