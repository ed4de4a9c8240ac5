"""Effects that are shared across cell types, beside mashr; and the types' proportions, beside limma."""

import os
from functools import partial
from itertools import combinations
from unittest import mock

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import special

import transposable_core as tx
from cell_types import KINDS, by_type, planted_effects
from helpers import CONTRAST
from transposable_methods import run_r
from validation.running import ALPHA, OURS, means, table
from validation.studies import load, need_r, where

# As mashr's vignettes advise: the errors' correlation from the quiet features, and canonical and learnt covariances.
MASHR = """
function(b, s) {
  suppressMessages(library(mashr))
  untested <- is.na(b); b[untested] <- 0; s[untested] <- 1e3
  data <- mash_set_data(b, s)
  data <- mash_update_data(data, V = estimate_null_correlation_simple(data))
  strong <- get_significant_results(mash_1by1(data), 0.1)
  U <- cov_canonical(data)
  if (length(strong) > ncol(b)) U <- c(U, cov_ed(data, cov_pca(data, min(5, ncol(b)), strong), strong))
  fit <- mash(data, U, verbose = FALSE)
  list(means = get_pm(fit), lfsr = get_lfsr(fit))
}
"""
SUMS = {"blood": "blood_sums", "brain": "autism_sums", "heart": "heart_sums"}
SEPARATE, ACROSS = "separate tests", "across types"
RIGHT_CALLS = [f"{kind}_calls" for kind in KINDS]
RANDOM_DONORS = {
    "lung, 35 controls": ("lung", "group == 'control'", 35, "~ group"),
    "lung, 12 patients": ("lung", "group == 'treated'", 12, "~ group"),
    "interferon, 8": ("blood", "group == 'control'", 8, "~ group"),
    "interferon, 8 with both samples": ("blood", None, 8, "~ group + (1|donor)"),
    "cytomegalovirus, 92": ("cmv", "visit == 'Flu Year 1 Day 0'", 92, "~ group"),
    "cytomegalovirus, 8": ("cmv", "visit == 'Flu Year 1 Day 0'", 8, "~ group"),
    "cytomegalovirus, 96 with all visits": ("cmv", None, 96, "~ group + (1|donor)"),
    "cytomegalovirus, 12 with all visits": ("cmv", None, 12, "~ group + (1|donor)"),
}


def with_mashr():
    """Debian has no mashr, so it may be in another R than the other peers."""
    other = os.environ.get("TRANSPOSABLE_MASHR")
    return mock.patch.dict(os.environ, {"TRANSPOSABLE_RSCRIPT": other} if other else {})


def mashr(results):
    """Its posterior means and local false sign rates, from the errors that give a normal our p-values."""
    effects = by_type(results, "log_fc")
    rows = ~np.isnan(effects).all(axis=1)
    errors = np.abs(effects / special.ndtri(by_type(results, "p_value") / 2))
    with with_mashr():
        answer = run_r(MASHR, ["mashr"], b=effects[rows], s=errors[rows])
    found = np.full((2, *effects.shape), np.nan)
    found[:, rows] = answer["means"], answer["lfsr"]
    return tuple(np.where(np.isnan(effects), np.nan, found))


def _random_groups(rng, sheet):
    donors = rng.permutation(sheet["donor"].unique().tolist())
    return sheet["donor"].isin(donors[: len(donors) // 2]).to_numpy()


def _labelled(counts, sheet, treated):
    sheet = sheet.assign(group=np.where(treated, "treated", "control"))
    return tx.TransposableExperiment(AnnData(counts.T.astype(float), obs=sheet))


def thinned_types(rng, name, size, workflow="gls", min_count=10, donors=None):
    """Those donors, or a random half, against the rest. Effects are thinned in, and each type is analysed."""
    study = load(name)
    # One specimen of each donor, so that the samples of a type are independent.
    study = study[:, ~study.col_data.duplicated(["donor", "cell_type"]).to_numpy()]
    sheet = study.col_data[["donor", "cell_type"]]
    treated = _random_groups(rng, sheet) if donors is None else sheet["donor"].isin(donors).to_numpy()
    kind, names = pd.factorize(sheet["cell_type"].astype(str), sort=True)
    truth, kinds = planted_effects(rng, study.shape[0], len(names), size, one_group=rng.random() < 0.5)
    kept = np.exp2(np.minimum(truth[:, kind] * np.where(treated, 1, -1), 0))
    te = _labelled(rng.binomial(study.layer().to_numpy().astype(int), kept), sheet, treated)
    how = {"contrast": CONTRAST, "workflow": workflow, "transform": "counts", "min_count": min_count, "checks": False}
    te.analyze_each("cell_type", **how)
    return te, truth, kinds


def _beside_mashr(name, size, min_count, rng):
    te, truth, kinds = thinned_types(rng, name, size, min_count=min_count)
    results = te.shrink_effects(across="level").results()
    methods = {
        SEPARATE: (by_type(results, "log_fc"), by_type(results, "adj_p_value")),
        ACROSS: (by_type(results, "shrunken_log_fc"), by_type(results, "lfsr")),
        "mashr": mashr(results),
    }
    ranks = results["lfsr"].rank(method="first").to_numpy() / max((methods["mashr"][1] <= ALPHA).sum(), 0.5)
    methods["across types, as many calls as mashr"] = (
        methods[ACROSS][0],
        ALPHA * by_type(results.assign(rank=ranks), "rank"),
    )
    found = {}
    for method, (effects, rates) in methods.items():
        called = rates <= ALPHA
        right = called & (np.sign(effects) == np.sign(truth))
        found[method] = {f"{kind}_calls": right[kinds == kind].sum() for kind in KINDS} | {
            "false": (called & ~right).sum() / max(called.sum(), 1),
            "error": np.sqrt(np.nanmean((effects - truth) ** 2)),
        }
    words, is_tested = by_type(results, "sharing")[:, 0], by_type(results, "status") == "ok"
    holds = {"shared": ((truth != 0) | ~is_tested).all(axis=1), "specific": ((truth != 0) & is_tested).sum(axis=1) == 1}
    for word, is_right in holds.items():
        found[f"`{word}`"] = {"false": (~is_right[words == word]).sum() / max((words == word).sum(), 1)}
    return found


def shared_effects(run):
    with with_mashr():
        need_r("mashr")
    scenarios = {}
    for name, min_count in [("blood", 10), ("brain", 10), ("brain", 3)]:
        load(SUMS[name])
        for size in (0.5, 1):
            label = f"{name}, {size}{'' if min_count == 10 else f', `min_count={min_count}`'}"
            scenarios[label] = partial(_beside_mashr, SUMS[name], size, min_count)
    draws = run.each(scenarios, 20)
    is_word = draws["workflow"].str.startswith("`")
    words, draws = draws[is_word], draws[~is_word]
    false, error = means(draws, "false"), means(draws, "error")
    right = sum(means(draws, name) for name in RIGHT_CALLS)
    run.at_most("the false share across types", false[ACROSS], ALPHA)
    run.at_most("the false share beyond mashr's", false[ACROSS] - false["mashr"], 0)
    run.at_most("the error over mashr's", error[ACROSS] / error["mashr"], 1.05)
    run.at_least("right calls over mashr's, at as many calls", right.iloc[:, -1] / right["mashr"], 0.98)
    yield "shared_effects", table(draws, "study, effect", "false", *RIGHT_CALLS, allowed=ALPHA)
    errors = table(draws, "study, effect", "error").iloc[:, :3]
    yield "shared_errors", errors.join(table(words, "study, effect", "false", digits=2).add_prefix("wrongly "))


def _null_across(name, workflow, rng, donors=None):
    te = thinned_types(rng, name, 0, workflow, donors=donors)[0]
    results = te.shrink_effects(across="level").run_step("global_fdr").results()
    return {
        f"`{name}`": {"any": (results[name] <= ALPHA).any()} for name in ("adj_p_value", "global_adj_p_value", "lfsr")
    }


def _calls_in_the_screen():
    """Each guide without a target is made a target of its own in turn, so all its calls are false."""
    cells = load("perturbations").copy()
    targets, guides = (cells.col_data[name].astype(str) for name in ("target", "guide"))
    rows = []
    for guide in guides[targets == "non-targeting"].unique():
        cells.col_data["tested"] = targets.where(guides != guide, "sham")
        sums = cells.pseudobulk(["bio_rep", "tested"])
        if (sums.col_data["tested"] == "sham").sum() == sums.col_data["bio_rep"].nunique():
            contrasts = [("tested", "each", "non-targeting")]
            sums.analyze_contrasts("~ bio_rep + tested", contrasts=contrasts, workflow="unconfounded", checks=False)
            results = sums.shrink_effects(across="contrast").results(sums.analyses)
            called, is_sham = results[["adj_p_value", "lfsr"]] <= ALPHA, results["contrast"].str.contains("sham")
            rows.append(pd.concat({"a control guide": called[is_sham].sum(), "the 25 targets": called[~is_sham].sum()}))
    return pd.DataFrame(rows).mean().unstack()


def null_shared_effects(run):
    for name in SUMS.values():
        load(name)
    # The blood's few donors have fewer splits than there would be draws, so each split is taken once.
    first, *others = sorted(set(load(SUMS["blood"]).col_data["donor"]))
    halves = [(first, *rest) for rest in combinations(others, len(others) // 2)]
    parts = []
    for name, study in SUMS.items():
        for answer, workflow in {**OURS, "`moderated`": "moderated"}.items():
            label, analyse = f"{name}, {answer}", partial(_null_across, study, workflow)
            if name == "blood":
                splits = {half: partial(analyse, donors=half) for half in halves}
                parts.append(run.each(splits, 1).assign(scenario=label))
            else:
                parts.append(run.each({label: analyse}, 200))
    draws = pd.concat(parts)
    run.at_most("draws with a call by lfsr", means(draws, "any")["`lfsr`"], 0.13)
    yield "shared_null", table(draws, "study, workflow", "any", allowed=ALPHA, digits=2)

    calls = _calls_in_the_screen()
    # If all 25 targets had as many false calls, they would be this share of the calls.
    run.at_most("the false share in the screen", 25 * calls["lfsr"].iloc[0] / calls["lfsr"].iloc[1], ALPHA)
    yield "screen", calls.map("{:.1f}".format).rename(columns="`{}`".format).rename_axis("mean calls of")


def _our_calls(te, design="~ group"):
    te.analyze(design, contrast=CONTRAST, transform="proportions", checks=False)
    return te.results()["adj_p_value"].to_numpy() <= ALPHA


def _arcsine_calls(te, design="~ group"):
    """limma on the arcsine of the root of each share, with duplicateCorrelation for repeated visits."""
    counts = te.layer().to_numpy()
    shares = tx.TransposableExperiment(AnnData(np.arcsin(np.sqrt(counts / counts.sum(axis=0))).T, obs=te.col_data))
    fixed, repeated, _ = design.partition(" + (1|donor)")
    how = {"workflow": "r_limma", "transform": "none", "checks": False, "block": "donor" if repeated else None}
    return shares.analyze(fixed, contrast=CONTRAST, **how).results()["adj_p_value"].to_numpy() <= ALPHA


def _cell_counts(name, query=None):
    return where(load(f"cell_counts_{name}"), query or "group.notna()").copy()


def _null_proportions(name, query, n_donors, design, rng):
    """Random labels: as they are, with a third of the cells in one group, and with a common type tripled in one."""
    study = _cell_counts(name, query)
    sheet = study.col_data[["donor"]]
    chosen = sheet["donor"].isin(rng.permutation(sheet["donor"].unique().tolist())[:n_donors]).to_numpy()
    counts, sheet = study.layer().to_numpy()[:, chosen].astype(int), sheet[chosen]
    treated = _random_groups(rng, sheet)
    grown = rng.choice(np.argsort(-counts.sum(axis=1))[:3])
    tripled = counts.copy()
    tripled[grown, treated] *= 3
    versions = {"null": counts, "shallow": rng.binomial(counts, np.where(treated, 1 / 3, 1)), "tripled": tripled}
    calls = {name: _our_calls(_labelled(values, sheet, treated), design) for name, values in versions.items()}
    found = {
        "any call": calls["null"].any(),
        "the same, with a third of the cells in one group": calls["shallow"].any(),
        "the tripled type is found": calls["tripled"][grown],
        "other types called": np.delete(calls["tripled"], grown).sum(),
    }
    if design == "~ group":
        found["the same, by limma"] = np.delete(_arcsine_calls(_labelled(tripled, sheet, treated)), grown).sum()
    return {column: {"value": float(value)} for column, value in found.items()}


def proportions(run):
    need_r("limma", "statmod")
    copd, visits = _cell_counts("lung", "disease != 'IPF'"), _cell_counts("cmv")
    copd.col_data["group"] = np.where(copd.col_data["disease"] == "COPD", "treated", "control")
    contrasts = {
        "lung, fibrosis against controls": (_cell_counts("lung"), "~ group"),
        "lung, COPD against controls": (copd, "~ group"),
        "cytomegalovirus, first visits": (visits[:, ~visits.col_data["donor"].duplicated().to_numpy()], "~ group"),
        "cytomegalovirus, all visits": (visits, "~ group + (1|donor)"),
        "interferon, paired": (_cell_counts("blood"), "~ donor + group"),
    }
    calls = pd.DataFrame(
        [
            (te.shape[0], _our_calls(te, design).sum(), _arcsine_calls(te, design).sum())
            for te, design in contrasts.values()
        ],
        index=pd.Index(contrasts, name="contrast"),
        columns=["types", "calls", "limma's calls"],
    )
    # COPD falls short of this, as the page says.
    run.at_least(
        "calls over limma's", (calls["calls"] / calls["limma's calls"]).drop("lung, COPD against controls"), 0.9
    )
    yield "proportions", calls

    draws = run.each({label: partial(_null_proportions, *own) for label, own in RANDOM_DONORS.items()}, 200)
    run.at_most("draws with a call", means(draws, "value")["any call"], 0.13)
    run.at_most("other types called", means(draws, "value")["other types called"], 0.5)
    rates, others = (table(draws, "donors", "value", allowed=allowed, digits=2) for allowed in (ALPHA, None))
    yield "proportions_null", rates.iloc[:, :2].join(others.iloc[:, 2:])
