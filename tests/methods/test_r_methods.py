"""The workflows that call R give what a user's own script would, and survive R's failures."""

import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import transposable_core as tx
from helpers import CONTRAST, experiment_of, needs_r
from study_helpers import TINY
from transposable_methods import run_r

pytestmark = pytest.mark.slow

# Each as its manual has it, with formulas and factors, and with none of our code.
SCRIPT = """
suppressMessages({library(edgeR); library(DESeq2); library(sva)})
counts <- as.matrix(read.csv("counts.csv", row.names = 1)); logs <- as.matrix(read.csv("logs.csv", row.names = 1))
sheet <- read.csv("sheet.csv", row.names = 1, stringsAsFactors = TRUE)
keep <- function(name, table, columns) write.csv(as.data.frame(table)[columns], paste0(name, ".csv"))
top <- function(name, fit, coef = "grouptreated") keep(name, topTable(fit, coef, Inf), c("P.Value", "adj.P.Val"))
design <- model.matrix(~ batch + group, sheet); stages <- model.matrix(~ stage, sheet)
normalised <- function(design) {
  y <- DGEList(counts)
  calcNormFactors(y[filterByExpr(y, design), , keep.lib.sizes = FALSE])
}
y <- normalised(design)
top("r_limma", eBayes(lmFit(logs, design)))
top("trend", eBayes(lmFit(cpm(y, log = TRUE), design), trend = TRUE))
top("r_voom", eBayes(lmFit(voom(y, design), design)))
plain <- model.matrix(~ group, sheet)
within <- duplicateCorrelation(logs, plain, block = sheet$batch)$consensus
top("blocks", eBayes(lmFit(logs, plain, block = sheet$batch, correlation = within)))
complete <- logs[complete.cases(logs), ]
top("r_sva", eBayes(lmFit(logs, cbind(design, sva(complete, design, design[, 1:3], n.sv = 2)$sv))))
top("joint limma", eBayes(lmFit(complete, stages)), 2:3)
ql <- function(name, y, design, coef) {
  found <- glmQLFTest(glmQLFit(estimateDisp(y, design), design, robust = TRUE), coef)
  keep(name, topTags(found, Inf)$table, c("PValue", "FDR"))
}
ql("r_edger", y, design, "grouptreated")
ql("joint edger", normalised(stages), stages, 2:3)
deseq <- function(name, formula, smallest, ...) {
  dds <- DESeqDataSetFromMatrix(counts[rowSums(counts >= 10) >= smallest, ], sheet, formula)
  keep(name, results(DESeq(dds, quiet = TRUE, ...)), c("pvalue", "padj"))
}
deseq("r_deseq2", ~ group, 6)
deseq("joint deseq2", ~ stage, 4, test = "LRT", reduced = ~ 1)
"""


def study(kind):
    rng = np.random.default_rng(3)
    logs = rng.normal(5, 2.5, (600, 1)) + rng.normal(size=(600, 12)) * rng.uniform(0.1, 0.6, (600, 1))
    logs += np.outer(rng.normal(0, 0.4, 600), rng.normal(size=12))
    logs[:90, 6:] += rng.choice([-1.0, 1], (90, 1))
    values = logs if kind == "logs" else rng.poisson(2**logs * rng.uniform(0.5, 2, 12)).astype(float)
    values[-1, 0] = np.nan if kind == "logs" else 50_000
    te = experiment_of(values)
    te.adata.obs = pd.DataFrame(
        {"group": np.repeat(CONTRAST[:0:-1], 6), "batch": list("xyz") * 4, "stage": np.repeat(list("abc"), 4)},
        index=te.col_data.index,
    )
    return te


@pytest.fixture(scope="module")
def in_r(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    for kind in ("counts", "logs"):
        study(kind).layer().to_pandas().to_csv(folder / f"{kind}.csv")
    study("logs").col_data.to_csv(folder / "sheet.csv")
    (folder / "script.R").write_text(SCRIPT)
    subprocess.run(["Rscript", "script.R"], cwd=folder, check=True, capture_output=True)
    return folder


@needs_r
def test_each_workflow_gives_the_p_values_of_a_plain_script(in_r):
    given = {"design": "~ batch + group", "contrast": CONTRAST}
    joint = {"design": "~ stage", "contrast": "stage"}
    cases = {
        "r_limma": ("logs", given),
        "trend": ("counts", {**given, "workflow": "r_limma"}),
        "r_voom": ("counts", given),
        "blocks": ("logs", {"contrast": CONTRAST, "workflow": "r_limma", "block": "batch"}),
        "r_sva": ("logs", {**given, "n_sv": 2}),
        "r_edger": ("counts", given),
        "r_deseq2": ("counts", {"contrast": CONTRAST}),
        "joint limma": ("logs", {**joint, "workflow": "r_limma"}),
        "joint edger": ("counts", {**joint, "workflow": "r_edger"}),
        "joint deseq2": ("counts", {**joint, "workflow": "r_deseq2"}),
    }
    for name, (kind, how) in cases.items():
        te = study(kind)[:-1] if name == "joint limma" else study(kind)
        found = te.analyze(**{"workflow": name, **how}, checks=False).results()
        expected = pd.read_csv(in_r / f"{name}.csv", index_col=0).dropna()
        assert set(found.index[found["status"] == "ok"]) == set(expected.index), name
        np.testing.assert_allclose(found.loc[expected.index, ["p_value", "adj_p_value"]], expected, 1e-3, err_msg=name)
        assert "R" in te.steps()["test"]["info"]["versions"]
    assert "count outlier" in set(found["status"])


@needs_r
def test_on_counts_sva_leaves_the_counts_for_another_test():
    te = study("counts").analyze(contrast=CONTRAST, workflow="r_edger", sphering="r_sva", checks=False)
    assert te.surrogates().shape[1] >= 1
    assert (te.results()["adj_p_value"][:90] <= 0.1).sum() > 45


@needs_r
def test_a_count_that_is_missing_costs_its_feature_alone():
    te = study("counts")
    te.adata.X[0, 5] = np.nan
    found = te.analyze(contrast=CONTRAST, workflow="r_voom", checks=False).results()
    assert found["status"].iloc[5] == "missing values"
    assert (found["status"] == "ok").sum() > 300


@needs_r
def test_r_is_not_given_variances_that_it_would_ignore():
    with pytest.raises(tx.InputError, match="cannot apply what this sphering did"):
        study("logs").analyze(contrast=CONTRAST, test="r_limma", checks=False)


@needs_r
def test_arrays_go_to_r_and_back_and_one_r_serves_each_thread():
    code = 'function(x, flag, absent = 7) { warning("careful"); list(t = t(x), n = sum(is.na(x)) + flag + absent) }'
    x = np.array([[1, np.nan, 3], [4, 5, np.inf]])
    answer = run_r(code, x=x, flag=True, absent=None)
    np.testing.assert_array_equal(answer["t"], x.T)
    assert answer["n"] == [9]
    assert answer.notes == [tx.Note("R warned: careful", warning=True)]

    def pid():
        return run_r("function() list(pid = Sys.getpid())")["pid"].item()

    with ThreadPoolExecutor(1) as other:
        assert pid() == pid() != other.submit(pid).result()


@needs_r
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("tools::pskill(Sys.getpid(), tools::SIGKILL)", "R crashed"),
        ("Sys.sleep(60)", "no answer in 2 s.*TRANSPOSABLE_R_TIMEOUT"),
        ('stop("no good")', "R gave an error: no good"),
    ],
)
def test_a_fault_in_r_fails_that_draw_alone(fault, message, monkeypatch):
    monkeypatch.setenv("TRANSPOSABLE_R_TIMEOUT", "2")
    flags = [tx.study.draw("independent", replicate=number, **TINY).adata.X[0, -1] for number in range(3)]

    @tx.method("sphering")
    def faulty(data, design):
        run_r(f"function(now) {{ if (now) {fault}; list() }}", now=data[-1, 0] == flags[1])
        return tx.Sphered(data, design)

    with pytest.warns(tx.TransposableWarning, match=message):
        found = tx.compare("independent", {"workflow": "r_limma", "sphering": faulty}, reps=3, jobs=1, **TINY)
    assert found["failed"].values.ravel().tolist() == [False, True, False]
    assert found["versions"].values.ravel()[2].startswith("R ")
    assert found["auc"].notnull().sum() == 2


@needs_r
def test_a_missing_package_is_named_with_its_installation():
    with pytest.raises(tx.InputError, match=r'BiocManager::install\(c\("noSuchPackage"\)\).*r-cran-nosuchpackage'):
        run_r("function() list()", ["limma", "noSuchPackage"])


def test_without_r_the_error_says_what_to_install_and_the_object_is_unchanged(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda _: None)
    te = study("counts")
    with pytest.raises(tx.InputError, match=r"needs R.*apt install r-bioc-deseq2"):
        te.analyze(contrast=CONTRAST, workflow="r_deseq2")
    assert not te.analyses


def test_a_limit_that_is_no_number_is_refused(monkeypatch):
    monkeypatch.setenv("TRANSPOSABLE_R_TIMEOUT", "soon")
    with pytest.raises(tx.InputError, match="positive number of seconds"):
        run_r("function() list()")
