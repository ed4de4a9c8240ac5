"""R's limma, sva and edgeR as ordinary methods. Each process keeps one R running, since loading sva takes seconds."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from scipy import special

import transposable_core as tx

# A line of input names a function and a folder of matrices; the result goes to that folder.
SERVER = """
suppressPackageStartupMessages(library(limma))
run_limma <- function(data, design, contrast) {
  fit <- eBayes(contrasts.fit(lmFit(data, design), contrast))
  cbind(fit$coefficients, fit$stdev.unscaled * sqrt(fit$s2.post), fit$t, fit$df.total)
}
run_camera <- function(data, design, contrast, members, correlation, trend) {
  found <- camera(data, split(members[, 2], members[, 1]), design, drop(contrast), sort = FALSE,
                  inter.gene.cor = if (is.na(correlation)) NA else drop(correlation), trend.var = drop(trend) > 0)
  cbind(ifelse(found$Direction == "Up", 1, -1), found$PValue)
}
run_fry <- function(data, design, contrast, members, trend) {
  found <- fry(data, split(members[, 2], members[, 1]), design, drop(contrast), sort = FALSE, trend = drop(trend) > 0)
  cbind(ifelse(found$Direction == "Up", 1, -1), found$PValue, found$PValue.Mixed)
}
run_limma_blocks <- function(data, design, block) {
  consensus <- duplicateCorrelation(data, design, block = drop(block))$consensus.correlation
  eBayes(lmFit(data, design, block = drop(block), correlation = consensus))$p.value[, ncol(design)]
}
run_sva <- function(data, design, nuisance, seed) {
  set.seed(seed)
  found <- sva::sva(data, design, nuisance)
  if (found$n.sv == 0) numeric() else found$sv
}
as_dgelist <- function(counts, sizes) edgeR::DGEList(counts, lib.size = drop(sizes))
run_voom <- function(counts, sizes, design) {
  fit <- eBayes(lmFit(voom(as_dgelist(counts, sizes), design), design))
  cbind(fit$coefficients[, ncol(design)], fit$p.value[, ncol(design)])
}
run_quasi_likelihood <- function(counts, sizes, design) {
  y <- edgeR::estimateDisp(as_dgelist(counts, sizes), design, tagwise = FALSE)
  as.matrix(edgeR::glmQLFTest(edgeR::glmQLFit(y, design))$table[c("logFC", "PValue")])
}
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  words <- strsplit(line, "\\t")[[1]]
  files <- file.path(words[2], seq_along(words[-(1:2)]))
  arguments <- Map(function(f, n) matrix(readBin(f, "double", file.size(f) / 8), n), files, as.integer(words[-(1:2)]))
  status <- tryCatch({
    capture.output(result <- do.call(words[1], unname(arguments)))
    writeBin(as.double(result), file.path(words[2], "result"))
    "ok"
  }, error = function(e) gsub("\\n", " ", conditionMessage(e)))
  cat(status, "\\n", sep = "")
  flush(stdout())
}
"""


@cache
def r_has(*packages):
    check = ";".join(f"stopifnot(nzchar(system.file(package='{name}')))" for name in packages)
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(["Rscript", "-e", check], capture_output=True).returncode
    )


@cache
def _server():
    """R ends by itself when this process does, for its input closes."""
    folder = tempfile.TemporaryDirectory()
    script = Path(folder.name, "server.R")
    script.write_text(SERVER)
    return subprocess.Popen(["Rscript", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True), folder


def call_r(function, *matrices):
    process, folder = _server()
    for number, matrix in enumerate(matrices, 1):
        Path(folder.name, str(number)).write_bytes(np.asarray(matrix, dtype=float).tobytes(order="F"))
    print(function, folder.name, *map(len, matrices), sep="\t", file=process.stdin, flush=True)
    if (status := process.stdout.readline().strip()) != "ok":
        raise RuntimeError(status or "R stopped")
    return np.fromfile(Path(folder.name, "result"))


@tx.method("test", supports="missing")
def r_limma(data, design):
    """lmFit and eBayes at their defaults."""
    return tx.Statistics(*call_r("run_limma", data, design.matrix, design.contrast).reshape(4, -1))


@tx.method("sphering", gives="new_design")
def r_sva(data, design, *, rng):
    """sva at its defaults, for a design whose last column is the one tested."""
    found = call_r("run_sva", data, design.matrix, design.matrix[:, :-1], [rng.integers(2**31)])
    return tx.Sphered(data, design.extend(found.reshape(-1, design.n_samples).T) if found.size else design)


@tx.method("set_test", asks={"data", "design"})
def r_camera(statistics, sets, *, data, design, correlation=np.nan, trend=False):
    """camera, which estimates each set's correlation unless one is given. Its statistic here is only a sign."""
    found = call_r("run_camera", data, design.matrix, design.contrast, _members(sets), [correlation], [trend])
    return tx.SetStatistics(*found.reshape(2, -1))


@tx.method("set_test", asks={"data", "design"})
def r_fry(statistics, sets, *, data, design, trend=False):
    """fry at its defaults. Its statistic here is only a sign."""
    sign, p_value, mixed = call_r("run_fry", data, design.matrix, design.contrast, _members(sets), [trend]).reshape(
        3, -1
    )
    return tx.SetStatistics(sign, p_value, {"mixed_p_value": mixed})


def _members(sets):
    return np.array([(number, row + 1) for number, rows in enumerate(sets) for row in rows])


R_WORKFLOWS = [tx.Workflow("R limma", test=r_limma), tx.Workflow("R sva + limma", sphering=r_sva, test=r_limma)]


def _count_test(function, counts, size_factors, design):
    """For a design whose last column is the one tested. The filter and TMM, done already, match edgeR's."""
    sizes = size_factors * np.exp(np.log(counts.sum(axis=0)).mean())
    effect, p_value = call_r(function, counts, sizes, design.matrix).reshape(2, -1)
    z = -np.sign(effect) * special.ndtri(np.maximum(p_value, 1e-300) / 2)
    return tx.Statistics(effect, np.ones(len(z)), z, np.inf, p_value=p_value)


@tx.method("test", needs="counts", asks=("counts", "size_factors"))
def r_voom(data, design, *, counts, size_factors):
    """voom, lmFit and eBayes at their defaults."""
    return _count_test("run_voom", counts, size_factors, design)


@tx.method("test", needs="counts", asks=("counts", "size_factors"))
def r_quasi_likelihood(data, design, *, counts, size_factors):
    """edgeR's glmQLFit and glmQLFTest."""
    return _count_test("run_quasi_likelihood", counts, size_factors, design)


R_COUNT_WORKFLOWS = [tx.Workflow("R voom", test=r_voom), tx.Workflow("R edgeR", test=r_quasi_likelihood)]
