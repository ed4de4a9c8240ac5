"""What users wait for: the whole command, large cohorts, counts and many contrasts; and the default's memory.

Each figure is a ratio of two times from the same run. The bounds are about half as wide again as the figures in
docs/performance.md, so they catch a slowdown and noise does not decide them. That of the command is its target.
"""

import os
import subprocess
import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import transposable_core as tx
from helpers import CONTRAST, experiment_of
from validation.studies import load, need_r
from whole_arrays import CONTRASTS

LIMMA = """
suppressMessages(library(limma))
values <- as.matrix(read.csv("values.csv", row.names = 1)); sheet <- read.csv("samples.csv")
fit <- eBayes(lmFit(values, model.matrix(~ relevel(factor(sheet[["{0}"]]), "{2}"))))
write.table(topTable(fit, ncol(fit), Inf), "limma.tsv", sep = "\\t")
"""
VOOM_AND_SVA = """
suppressMessages({library(edgeR); library(sva)})
counts <- as.matrix(read.csv("values.csv.gz", row.names = 1, check.names = FALSE)); sheet <- read.csv("samples.csv")
design <- model.matrix(~ group, sheet[match(colnames(counts), sheet$sample), ])
set.seed(1)
seconds <- system.time(capture.output({
  y <- DGEList(counts); y <- calcNormFactors(y[filterByExpr(y, design), , keep.lib.sizes = FALSE])
  design <- cbind(design, sva(voom(y, design)$E, design, design[, 1, drop = FALSE])$sv)
  table <- topTable(eBayes(lmFit(voom(y, design), design)), 2, Inf)
}))
cat(seconds[["elapsed"]])
"""


def least_seconds(work, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def simulated(n_features, n_samples, *, counts=False, **columns):
    """Five hidden factors, and effects on a tenth of the features."""
    rng = np.random.default_rng(0)
    logs = rng.normal(7, 1.5, (n_features, 1)) + 0.5 * rng.normal(size=(n_features, n_samples))
    logs += 0.3 * rng.normal(size=(n_features, 5)) @ rng.normal(size=(5, n_samples))
    logs[: n_features // 10, n_samples // 2 :] += rng.choice([-0.8, 0.8], (n_features // 10, 1))
    return experiment_of(rng.poisson(2**logs).astype(float) if counts else logs, **columns)


@pytest.mark.parametrize("name", ["b_cell_leukemia", "bladder"])
def test_the_whole_command_against_an_r_script(name, tmp_path):
    need_r("limma")
    study, contrast = load(name), CONTRASTS[name]
    # R reads long numbers slowly, so a file with every digit would flatter us.
    study.layer().to_pandas().to_csv(tmp_path / "values.csv", float_format="%.4f")
    study.col_data.to_csv(tmp_path / "samples.csv")
    words = ["values.csv", "--samples", "samples.csv", "--contrast", *contrast, "--out", "out"]
    command = [Path(sys.executable).with_name("transposable"), "run", *words]

    def seconds(line):
        return least_seconds(lambda: subprocess.run(line, cwd=tmp_path, check=True, capture_output=True), 1)

    # They take turns, since the machine's speed drifts.
    lines = [["Rscript", "-e", LIMMA.format(*contrast)], command, [*command, "--no-report"]]
    peer, whole, bare = np.median([[seconds(line) for line in lines] for _ in range(9)], axis=0)
    print(
        f"\n{name}: R {peer:.2f} s; ours {whole:.2f} s ({whole / peer:.1f}), no report {bare:.2f} s ({bare / peer:.1f})"
    )
    assert whole <= 2.5 * peer


@pytest.mark.parametrize(("n_samples", "bound"), [(500, 24), (1000, 18), (2000, 12)])
def test_a_large_cohort_against_one_decomposition(n_samples, bound):
    te = simulated(20_000, n_samples)
    values = np.ascontiguousarray(te.adata.X.T)
    peer = least_seconds(lambda: np.linalg.eigh(values.T @ values), 2)
    ours = least_seconds(lambda: te.analyze(contrast=CONTRAST), 2 if n_samples == 500 else 1)
    print(f"\n{n_samples} samples: {ours:.1f} s, {ours / peer:.0f} times a Gram matrix and its eigenvectors")
    assert ours <= bound * peer


@pytest.mark.skipif(not os.environ.get("TRANSPOSABLE_STUDIES"), reason="set TRANSPOSABLE_STUDIES")
def test_a_count_study_against_voom_and_sva():
    need_r("edgeR", "sva")
    folder = Path(os.environ["TRANSPOSABLE_STUDIES"], "macrophage_ifng")
    peer = float(subprocess.check_output(["Rscript", "-e", VOOM_AND_SVA], cwd=folder))
    te = tx.read(folder / "values.csv.gz", samples=folder / "samples.csv")
    ours = least_seconds(lambda: te.analyze(contrast=("group", "IFNg", "naive")))
    print(f"\ncounts: {ours:.2f} s, voom + sva {peer:.1f} s, ratio {peer / ours:.0f}")
    assert peer >= 18 * ours


def test_ten_contrasts_against_one():
    te = simulated(20_000, 50, site=list("abcde") * 10)
    one = least_seconds(lambda: te.analyze(contrast=("site", "b", "a")))
    ten = least_seconds(lambda: te.analyze_contrasts(contrasts=[("site", "pairs")]))
    print(f"\none contrast {one:.2f} s, ten {ten:.1f} s, {ten / one:.1f} times that")
    assert ten <= 8.5 * one


@pytest.mark.parametrize(("workflow", "bound"), [("gls", 110), ("moderated", 70)])
def test_two_hundred_contrasts_against_one(workflow, bound):
    te = simulated(2_000, 402, target=[f"t{number % 201}" for number in range(402)])
    one = least_seconds(lambda: te.analyze(contrast=("target", "t1", "t0"), workflow=workflow))
    many = least_seconds(lambda: te.analyze_contrasts(contrasts=[("target", "each", "t0")], workflow=workflow), 1)
    print(f"\n{workflow}: one contrast {one:.2f} s, 200 {many:.0f} s, {many / one:.0f} times that")
    assert many <= bound * one


def test_reading_one_contrast_among_many_with_their_sets():
    te = simulated(100, 24, site=list("abcdefghijkl") * 2).analyze(contrast=("site", "b", "a"), key="first")
    alone = least_seconds(lambda: te.results("first"), 10)
    te.analyze_contrasts(contrasts=[("site", "pairs")], workflow="moderated")
    rng = np.random.default_rng(0)
    te.test_sets(
        {f"set{k}": te.row_data.index[rng.choice(100, 3, replace=False)] for k in range(3000)}, key=te.analyses[1:]
    )
    among = least_seconds(lambda: te.results("first"), 10)
    print(f"\nreading one contrast: {1000 * alone:.1f} ms, and beside 66 with 3,000 sets each {1000 * among:.1f} ms")
    assert among <= 2 * alone


def test_ten_contrasts_on_disk(tmp_path):
    te = simulated(20_000, 50, counts=True, site=list("abcde") * 10)
    te.analyze_contrasts(contrasts=[("site", "pairs")])
    te.write(tmp_path / "study.h5ad")
    ratio = (tmp_path / "study.h5ad").stat().st_size / te.adata.X.nbytes
    print(f"\nten contrasts on counts take {ratio:.1f} times the matrix on disk")
    assert ratio <= 9


@pytest.mark.parametrize(("is_even", "bound"), [(True, 8.5), (False, 11)])
def test_missing_cells_against_complete_data(is_even, bound):
    te = simulated(8_000, 500)
    complete = least_seconds(lambda: te.analyze(contrast=CONTRAST), 2)
    rng = np.random.default_rng(0)
    # In proteomics, each feature loses its own share of the samples.
    te.adata.X[rng.random(te.adata.shape) < (0.4 if is_even else rng.beta(1, 1.5, 8_000))] = np.nan
    gapped = least_seconds(lambda: te.analyze(contrast=CONTRAST), 2)
    spread = "evenly" if is_even else "unevenly"
    print(f"\n40% missing, {spread}: {gapped:.1f} s, {gapped / complete:.1f} times complete data")
    assert gapped <= bound * complete


def test_counts_against_logs_in_a_large_cohort():
    logs, counts = (simulated(20_000, 3_000, counts=counts) for counts in (False, True))
    of_logs, of_counts = (least_seconds(partial(te.analyze, contrast=CONTRAST), 1) for te in (logs, counts))
    print(f"\n3,000 samples: logs {of_logs:.0f} s, counts {of_counts:.0f} s, {of_counts / of_logs:.1f} times that")
    assert of_counts <= 7.5 * of_logs


@pytest.mark.parametrize(("counts", "n_silent", "bound"), [(False, 0, 3.5), (True, 10_000, 4), (True, 0, 6)])
def test_peak_memory_over_the_matrix(counts, n_silent, bound):
    simulated(300, 12, counts=counts).analyze(contrast=CONTRAST)
    te = simulated(20_000, 100, counts=counts)
    te.adata.X[:, :n_silent] = 0  # In real counts, about half of the genes are not expressed.
    tracemalloc.start()
    te.analyze(contrast=CONTRAST)
    ratio = tracemalloc.get_traced_memory()[1] / te.adata.X.nbytes
    tracemalloc.stop()
    tested = f"{te.diagnostics()['n_tested']:,} features of {'counts' if counts else 'logs'}"
    print(f"\n{tested}: the analysis adds {ratio:.1f} times the matrix at its peak")
    assert ratio <= bound


def test_peak_memory_of_batch_free_values():
    te = simulated(20_000, 100).analyze("~ batch + group", contrast=CONTRAST)
    te.layer()
    tracemalloc.start()
    te.layer("batch_free")
    ratio = tracemalloc.get_traced_memory()[1] / te.adata.X.nbytes
    tracemalloc.stop()
    print(f"\nbatch_free adds {ratio:.1f} times the matrix at its peak")
    assert ratio <= 2
