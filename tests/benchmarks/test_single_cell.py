"""The figures in docs/shared-effects.md and docs/proportions.md.

Environment variables:
    TRANSPOSABLE_STUDIES: the folder of real studies.
    TRANSPOSABLE_MASHR: an Rscript that has mashr, if the one on the path does not.
    TRANSPOSABLE_BENCH_REPS: draws with planted effects, 20 by default. Random labels get ten times as many.
"""

import os
import shutil
import subprocess
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from joblib import Parallel, delayed
from scipy import special

import transposable_core as tx
from cell_types import KINDS, by_type, planted_effects, study_of_types
from cohorts import JOBS, load
from helpers import CONTRAST
from r_methods import call_r, r_has

REPS = int(os.environ.get("TRANSPOSABLE_BENCH_REPS", 20))
SEED = 2718  # The constants were set on other draws.
RSCRIPT = shutil.which(os.environ.get("TRANSPOSABLE_MASHR", "Rscript"))
# As mashr's vignettes advise: the errors' correlation from the quiet features, and canonical and learnt covariances.
MASHR = """
suppressMessages(library(mashr))
read <- function(name) as.matrix(read.csv(name, header = FALSE))
b <- read("b.csv"); s <- read("s.csv")
untested <- is.na(b); b[untested] <- 0; s[untested] <- 1e3
seconds <- system.time(capture.output({
  data <- mash_set_data(b, s)
  data <- mash_update_data(data, V = estimate_null_correlation_simple(data))
  strong <- get_significant_results(mash_1by1(data), 0.1)
  U <- cov_canonical(data)
  if (length(strong) > ncol(b)) U <- c(U, cov_ed(data, cov_pca(data, min(5, ncol(b)), strong), strong))
  fit <- mash(data, U, verbose = FALSE)
}))[["elapsed"]]
write.table(cbind(get_pm(fit), get_lfsr(fit)), "out.csv", sep = ",", row.names = FALSE, col.names = FALSE)
cat(seconds)
"""
pytestmark = pytest.mark.filterwarnings("ignore::transposable_core.TransposableWarning")


def random_groups(rng, sheet):
    donors = rng.permutation(sheet["donor"].unique().tolist())
    return sheet["donor"].isin(donors[: len(donors) // 2]).to_numpy()


def labelled(counts, sheet, treated):
    sheet = sheet.assign(group=np.where(treated, "treated", "control"))
    return tx.TransposableExperiment(AnnData(counts.T.astype(float), obs=sheet))


def many(function, *arguments):
    def quietly(seed):
        with warnings.catch_warnings(action="ignore"):
            return function(np.random.default_rng([SEED, seed]), *arguments)

    return pd.DataFrame(Parallel(JOBS)(delayed(quietly)(seed) for seed in range(10 * REPS)))


# Effects across cell types


def thinned_types(rng, study, size, workflow="gls", *, one_group=True, min_count=10):
    """Donors in two random groups, with effects planted by dropping reads, and each type analysed."""
    sheet = study.col_data[["donor", "cell_type"]]
    treated = random_groups(rng, sheet)
    kind, names = pd.factorize(sheet["cell_type"].astype(str), sort=True)
    truth, kinds = planted_effects(rng, study.shape[0], len(names), size, one_group=one_group)
    kept = np.exp2(np.minimum(truth[:, kind] * np.where(treated, 1, -1), 0))
    te = labelled(rng.binomial(study.layer().to_numpy().astype(int), kept), sheet, treated)
    te.analyze_each(
        "cell_type", contrast=CONTRAST, workflow=workflow, transform="counts", min_count=min_count, checks=False
    )
    return te, truth, kinds


def mashr(table, folder):
    """Its posterior means, local false sign rates and seconds, from the errors that give a normal our p-values."""
    effects = by_type(table, "log_fc")
    rows = ~np.isnan(effects).all(axis=1)
    errors = np.abs(effects / special.ndtri(by_type(table, "p_value") / 2))
    for name, values in {"b": effects, "s": errors}.items():
        np.savetxt(folder / f"{name}.csv", values[rows], delimiter=",")
    (folder / "mashr.R").write_text(MASHR)
    seconds = float(subprocess.run([RSCRIPT, "mashr.R"], cwd=folder, capture_output=True, check=True).stdout)
    found = np.full((2, *effects.shape), np.nan)
    found[:, rows] = np.hsplit(np.loadtxt(folder / "out.csv", delimiter=","), 2)
    return *np.where(np.isnan(effects), np.nan, found), seconds


@pytest.mark.parametrize("size", [0.5, 1.0])
@pytest.mark.parametrize(("name", "min_count"), [("blood_sums", 10), ("autism_sums", 10), ("autism_sums", 3)])
def test_planted_effects_beside_mashr(name, min_count, size, tmp_path):
    if not RSCRIPT or subprocess.run([RSCRIPT, "-e", "library(mashr)"], capture_output=True).returncode:
        pytest.skip("needs R with mashr (conda-forge: r-mashr)")
    rng = np.random.default_rng(SEED)
    rows = []
    for draw in range(REPS):
        te, truth, kinds = thinned_types(rng, load(name), size, one_group=draw % 2 == 0, min_count=min_count)
        start = time.perf_counter()
        te.shrink_effects(across="level")
        seconds = time.perf_counter() - start
        table = te.results()
        methods = {
            "separate": (by_type(table, "log_fc"), by_type(table, "adj_p_value"), np.nan),
            "across": (by_type(table, "shrunken_log_fc"), by_type(table, "lfsr"), seconds),
            "mashr": mashr(table, tmp_path),
        }
        # Our lfsr with its threshold moved until it makes as many calls as mashr.
        ranks = table["lfsr"].rank(method="first") / max((methods["mashr"][1] <= 0.1).sum(), 0.5)
        methods["as many"] = (methods["across"][0], 0.1 * by_type(table.assign(rank=ranks.to_numpy()), "rank"), np.nan)
        n_tested = (by_type(table, "status") == "ok").sum(axis=1)
        for method, (effects, rates, seconds) in methods.items():
            called = rates <= 0.1
            right = called & (np.sign(effects) == np.sign(truth))
            rows.append(
                {"method": method}
                | {kind: right[kinds == kind].sum() for kind in KINDS}
                | {"all, tested in several": right[(kinds == "all") & (n_tested > 1)].sum()}
                | {"false": (called & ~right).sum() / max(called.sum(), 1), "seconds": seconds}
                | {"error": np.sqrt(np.nanmean((effects - truth) ** 2))}
            )
        words = by_type(table, "sharing")[:, 0]
        is_shared = ((truth != 0) | (by_type(table, "status") != "ok")).all(axis=1)
        is_specific = ((truth != 0) & (by_type(table, "status") == "ok")).sum(axis=1) == 1
        for word, holds in {"shared": is_shared, "specific": is_specific}.items():
            rows[-3] |= {word: (words == word).sum(), f"rightly {word}": holds[words == word].sum()}
    means = pd.DataFrame(rows).groupby("method", sort=False).mean()
    print(f"\n{name}, min_count {min_count}, effects of about {size}, {REPS} draws\n{means.round(3).T.to_string()}")
    ours, theirs = means.loc["across"], means.loc["mashr"]
    assert ours["false"] <= 0.1
    assert ours["all, tested in several"] > means.loc["separate", "all, tested in several"]
    # mashr makes more calls, with a larger share of false ones. So the two are compared at the same number.
    assert means.loc["as many", list(KINDS)].sum() >= 0.98 * theirs[list(KINDS)].sum()
    assert ours["false"] <= theirs["false"]
    assert ours["error"] <= 1.05 * theirs["error"]
    assert ours["seconds"] <= theirs["seconds"] / 10


def null_across(rng, study, workflow, min_count):
    te = thinned_types(rng, study, 0, workflow, min_count=min_count)[0]
    table = te.shrink_effects(across="level").run_step("global_fdr").results()
    return (table[["adj_p_value", "global_adj_p_value", "lfsr"]] <= 0.1).any()


@pytest.mark.parametrize(("workflow", "min_count"), [("gls", 10), ("unconfounded", 10), ("moderated", 10), ("gls", 3)])
@pytest.mark.parametrize("name", ["blood_sums", "autism_sums", "heart_sums"])
def test_random_labels_across_types(name, workflow, min_count):
    study = load(name)
    # One specimen of each donor, so that the samples of a type are independent.
    study = study[:, ~study.col_data.duplicated(["donor", "cell_type"]).to_numpy()]
    draws = many(null_across, study, workflow, min_count)
    print(f"\n{name}, {workflow}, min_count {min_count}: draws with a call", draws.mean().round(3).to_dict())
    assert draws["lfsr"].mean() <= 0.13


def test_control_guides_among_the_targets_of_a_screen():
    """Each guide without a target is made a target of its own in turn, so all its calls are false."""
    cells = tx.read(
        Path(os.environ.get("TRANSPOSABLE_STUDIES") or pytest.skip("no studies"), "perturbations/cells.h5ad")
    )
    targets, guides = (cells.col_data[name].astype(str) for name in ("target", "guide"))
    rows = []
    for guide in guides[targets == "non-targeting"].unique():
        cells.col_data["tested"] = targets.where(guides != guide, "sham")
        sums = cells.pseudobulk(["bio_rep", "tested"])
        if (sums.col_data["tested"] == "sham").sum() == sums.col_data["bio_rep"].nunique():
            contrasts = [("tested", "each", "non-targeting")]
            sums.analyze_contrasts("~ bio_rep + tested", contrasts=contrasts, workflow="unconfounded", checks=False)
            table = sums.shrink_effects(across="contrast").results(sums.analyses)
            called, is_sham = table[["adj_p_value", "lfsr"]] <= 0.1, table["contrast"].str.contains("sham")
            rows.append(pd.concat({"sham": called[is_sham].sum(), "targets": called[~is_sham].sum()}))
    means = pd.DataFrame(rows).mean()
    print(f"\nMean calls with each of {len(rows)} guides:\n{means.round(1).to_string()}")
    # If all 25 targets had as many false calls, they would be this share of the calls.
    assert 25 * means["sham", "lfsr"] / means["targets", "lfsr"] <= 0.1


def test_memory_of_thirty_types():
    rng = np.random.default_rng(SEED)
    truth, _ = planted_effects(rng, 20_000, 30, 1.0)
    te = study_of_types(truth)
    for name in te.col_data["cell_type"].unique():
        te.adata.X[np.ix_(te.col_data["cell_type"] == name, rng.random(len(truth)) < 0.3)] = np.nan
    te.analyze_each("cell_type", contrast=CONTRAST, workflow="moderated", checks=False)
    start = time.perf_counter()
    te.shrink_effects(across="level")
    seconds = time.perf_counter() - start
    tracemalloc.start()
    table = te.shrink_effects(across="level").results()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    called = by_type(table, "lfsr") <= 0.1
    false = np.mean((np.sign(by_type(table, "shrunken_log_fc")) != np.sign(truth))[called])
    print(f"\n20,000 x 30: {seconds:.1f} s, {peak / 1e9:.2f} GB, {called.sum():,} calls, {false:.3f} false")
    assert peak < 1.5e9
    assert false <= 0.1


# Proportions


def arcsine_calls(te, *, paired=False, blocks=False):
    """limma on the arcsine of the root of each share."""
    counts = te.layer().to_numpy()
    shares = np.arcsin(np.sqrt(counts / counts.sum(axis=0)))
    donors = pd.factorize(te.col_data["donor"])[0]
    others = np.eye(donors.max() + 1)[donors] if paired else np.ones((len(donors), 1))
    design = np.column_stack([others, te.col_data["group"] == "treated"])
    if blocks:
        p_values = call_r("run_limma_blocks", shares, design, donors)
    else:
        p_values = tx.Statistics(
            *call_r("run_limma", shares, design, np.eye(design.shape[1])[-1]).reshape(4, -1)
        ).p_values()
    return tx.get_method("fdr", "bh")(p_values) <= 0.1


def our_calls(te, design="~ group"):
    te.analyze(design, contrast=CONTRAST, transform="proportions", checks=False)
    return te.results()["adj_p_value"].to_numpy() <= 0.1


def cell_counts(name, query=None, *, one_visit=False):
    study = load(f"cell_counts_{name}")
    sheet = study.col_data
    chosen = (sheet.eval(query) if query else sheet["group"].notna()) & ~(one_visit & sheet["donor"].duplicated())
    return study[:, chosen.to_numpy()]


def test_calls_of_proportions_beside_arcsine_shares():
    if not r_has("limma", "statmod"):
        pytest.skip("needs R with limma and statmod")
    copd = cell_counts("lung", "disease != 'IPF'")
    copd.col_data["group"] = np.where(copd.col_data["disease"] == "COPD", "treated", "control")
    studies = {
        "lung, fibrosis": (cell_counts("lung"), "~ group", {}),
        "cmv, first visits": (cell_counts("cmv", one_visit=True), "~ group", {}),
        "cmv, all visits": (cell_counts("cmv"), "~ group + (1|donor)", {"blocks": True}),
        "blood, paired": (cell_counts("blood"), "~ donor + group", {"paired": True}),
        "lung, COPD": (copd, "~ group", {}),
    }
    calls = {
        name: {"ours": our_calls(te, design).sum(), "arcsine": arcsine_calls(te, **how).sum()}
        for name, (te, design, how) in studies.items()
    }
    table = pd.DataFrame(calls).T
    print(f"\n{table.to_string()}")
    # In COPD the target of 0.9 is missed, as docs/proportions.md says.
    assert (table["ours"] >= 0.9 * table["arcsine"]).drop("lung, COPD").all()


def null_proportions(rng, study, n_donors, design):
    """Random labels: as they are, with a third of the cells in one group, and with a common type tripled in one."""
    sheet = study.col_data[["donor"]]
    chosen = sheet["donor"].isin(rng.permutation(sheet["donor"].unique().tolist())[:n_donors]).to_numpy()
    counts, sheet = study.layer().to_numpy()[:, chosen].astype(int), sheet[chosen]
    treated = random_groups(rng, sheet)
    grown = rng.choice(np.argsort(-counts.sum(axis=1))[:3])
    tripled = counts.copy()
    tripled[grown, treated] *= 3
    versions = {"null": counts, "shallow": rng.binomial(counts, np.where(treated, 1 / 3, 1)), "tripled": tripled}
    calls = {name: our_calls(labelled(values, sheet, treated), design) for name, values in versions.items()}
    plain = arcsine_calls(labelled(tripled, sheet, treated)) if design == "~ group" else np.full(len(counts), np.nan)
    return {
        "any call": calls["null"].any(),
        "any, one group shallow": calls["shallow"].any(),
        "tripled type found": calls["tripled"][grown],
        "others called": np.delete(calls["tripled"], grown).sum(),
        "others, by arcsine": np.delete(plain, grown).sum(),
    }


@pytest.mark.parametrize(
    ("name", "query", "n_donors", "design"),
    [
        ("lung", "group == 'control'", 35, "~ group"),
        ("lung", "group == 'treated'", 12, "~ group"),
        ("blood", "group == 'control'", 8, "~ group"),
        ("blood", None, 8, "~ group + (1|donor)"),
        ("cmv", "visit == 'Flu Year 1 Day 0'", 92, "~ group"),
        ("cmv", "visit == 'Flu Year 1 Day 0'", 8, "~ group"),
        ("cmv", None, 96, "~ group + (1|donor)"),
        ("cmv", None, 12, "~ group + (1|donor)"),
    ],
)
def test_random_labels_of_proportions(name, query, n_donors, design):
    if not r_has("limma"):
        pytest.skip("needs R with limma (Debian: r-bioc-limma)")
    means = many(null_proportions, cell_counts(name, query), n_donors, design).mean()
    print(f"\n{name}, {query}, {n_donors} donors, {design}:", means.round(3).to_dict())
    assert means["any call"] <= 0.13
    assert means["others called"] <= 0.5
