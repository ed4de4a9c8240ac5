"""Known effects between two groups: planted in real noise, and simulated."""

import numpy as np
import pandas as pd

import transposable_core as tx
from validation.running import ALPHA, DEFAULT, LIMMA, OURS, SVA, UNCONFOUNDED, means, pooled, scenario, table
from validation.studies import NOISE_NAMES, folder_of, load, need_r, noise, where

DESIGNS = {
    "balanced": {"confounding": 0.5},
    "confounded": {"confounding": 0.8},
    "12 samples": {"confounding": 0.75, "n_samples": 12},
}
SIGNALS = {
    "modules": "*the six, with effects on whole modules*",
    "widespread": "*the six, with effects on 40% of the features*",
    "one_direction": "*the six, with effects in one direction*",
    "none": "*the six, with no effects*",
}
TOLD = "~ hidden + group"
CELLS = {
    "200 monocytes, donor hidden": {"subset": {"cell_type": "CD14+ Monocytes", "condition": "ctrl"}, "batch": "donor"},
    "200 T cells, interferon hidden": {"subset": {"cell_type": "CD4 T cells", "donor": "101"}, "batch": "condition"},
}
ORACLE = {"workflow": "gls", "covariance": "given", "matrix": "true_covariance"}
PAPER = {
    **{f"`sigma{s}_{d}`": f"sigma{s}_{d}" for d in ("identity", "delta1", "delta2") for s in (1, 2)},
    "`empirical_covariance`, bladder": {"scenario": "empirical_covariance", "data": "bladder"},
    "`empirical_covariance`, leukemia": {"scenario": "empirical_covariance", "data": "golub"},
    "`latent_variables`": "latent_variables",
    "`random_effects`": "random_effects",
}
IN_MODULES = "300 features in modules, 40 serial samples"


def _in_noise(scenario_name, name, rng, **options):
    return tx.get_method("scenario", scenario_name)(rng, data=noise(name), batch="hidden", batch_level="in", **options)


def _six_designs(signal):
    return {
        f"{NOISE_NAMES[name]}, {design}": scenario(_in_noise, "planted", name, signal=signal, **options)
        for name in ("bladder", "lcl_sex")
        for design, options in DESIGNS.items()
    }


def planted_in_logs(run):
    need_r("sva", "bladderbatch")
    cells = {"scenario": "planted", "data": folder_of("kang") / "cells.h5ad", "confounding": 0.8}
    noise("lcl_sex")
    draws = run.beside_peers("planted", _six_designs("random"), 20, 10, counts=False, told=TOLD)
    fdp, power = means(draws, "fdp"), means(draws, "power")
    run.at_most("the default's FDP", fdp[DEFAULT], 0.15)
    run.at_most("the default's mean FDP", fdp[DEFAULT].mean(), 0.11)
    run.at_least("the default's power beyond sva's", (power[DEFAULT] - power[SVA]).mean(), 0.05)
    run.at_most("the unconfounded FDP", fdp[UNCONFOUNDED].filter(like="balanced"), 0.11)
    run.at_most("the power lost", (power[DEFAULT] - power[UNCONFOUNDED]).filter(like="balanced"), 0.03)
    parts = [draws, pooled(draws, "*mean of the six*", draws["workflow"].unique())]

    quick = {**OURS, LIMMA: "r_limma"}
    for signal, label in SIGNALS.items():
        draws = run.compare(f"planted_{signal}", _six_designs(signal), quick, 40 if signal == "none" else 20)
        # With no effects a draw's FDP is 0 or 1, so each bound gains two standard errors.
        worst, mean = (0.26, 0.15) if signal == "none" else (0.15, 0.11)
        run.at_most(f"the default's FDP, {signal}", means(draws, "fdp")[DEFAULT], worst)
        run.at_most(f"the default's mean FDP, {signal}", means(draws, "fdp")[DEFAULT].mean(), mean)
        parts.append(pooled(draws, label, quick))

    draws = run.beside_peers("cells", {label: cells | own for label, own in CELLS.items()}, 20, 6, counts=False)
    run.at_most("the default's FDP", means(draws, "fdp")[DEFAULT] - [0.2, 0.18], 0)
    run.at_least("the default's power", means(draws, "power")[DEFAULT], 0.45)
    yield "planted_logs", table(pd.concat([*parts, draws]), "noise, design", "fdp", "power", allowed=ALPHA)

    # Each fit of 4,000 features is slow.
    confounded = {label: spec for label, spec in _six_designs("random").items() if "confounded" in label}
    draws = run.compare("sphering", confounded, {"`sphering`": "sphering", "`standard`": "standard"}, 3)
    run.at_most("the FDP of sphering", means(draws, "fdp")["`sphering`"], 0.15)
    yield "planted_sphering", table(draws, "noise, design", "fdp", "power", allowed=ALPHA)


def _yeast(rng, **options):
    wild_types = where(load("yeast_snf2"), "group == 'WT' and bad_replicate == 0")
    return tx.get_method("scenario", "thinned")(rng, data=wild_types, effect=0.7, **options)


def _summed_cells(rng):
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


def planted_in_counts(run):
    need_r("edgeR", "DESeq2", "sva")
    noise("montpick_sex"), load("yeast_snf2")
    laboratories = {
        f"{n_samples} samples, {name}": scenario(
            _in_noise, "thinned", "montpick_sex", n_samples=n_samples, confounding=share, n_features=4000
        )
        for n_samples, name, share in [(12, "50:50", 0.5), (12, "83:17", 5 / 6), (40, "50:50", 0.5), (40, "80:20", 0.8)]
    }
    laboratories["simulated, 12 samples, 83:17"] = {"scenario": "thinned", "batch": "hidden", "confounding": 5 / 6}
    draws = run.beside_peers("hidden_batch", laboratories, 30, 15, counts=True, told=TOLD)
    run.at_most("the default's FDP", means(draws, "fdp")[DEFAULT], 0.15)
    yield "counts_batch", table(draws, "design", "fdp", "power", allowed=ALPHA)

    depths = {
        "even": scenario(_yeast, depth="even"),
        "a hundredfold spread": scenario(_yeast, depth="spread"),
        "one group at a thirtieth": scenario(_yeast, depth="group"),
        "sums of 400 against 20 cells": scenario(_summed_cells),
    }
    draws = run.beside_peers("depth", depths, 20, 10, counts=True)
    power = means(draws, "power")
    gain = power[DEFAULT] - power[[LIMMA, "edgeR"]].max(axis=1)
    run.at_most("the default's FDP", means(draws, "fdp")[DEFAULT], 0.12)
    run.at_least("the default's power beyond voom's and edgeR's", gain.iloc[:3] - [0.07, -0.02, -0.02], 0)
    yield "counts_depth", table(draws, "depth", "fdp", "power", allowed=ALPHA)


def simulations(run):
    need_r("sva")
    correlated = {f"`{name}`": name for name in ("independent", "serial", "nested_batches")}
    sparse = {
        "`sparse_batch`, sd 1 on a tenth": "sparse_batch",
        "`sparse_batch`, sd 1.5 on a twentieth": {"scenario": "sparse_batch", "batch_sd": 1.5, "batch_share": 0.05},
    }
    modules = {"scenario": "matrix_normal", "n_features": 300, "n_samples": 40, "effect": 2.2, "share": 0.1}
    modules |= {"feature_correlation": 0.9, "sample_correlation": 0.5, "sample_block": 10}
    default = {DEFAULT: "gls"}
    draws = pd.concat(
        [
            run.beside_peers("correlated", correlated, 20, 4, counts=False, ours={**default, "the oracle": ORACLE}),
            run.beside_peers("sparse", sparse, 20, 4, counts=False, ours=default),
            run.beside_peers("modules", {IN_MODULES: modules}, 200, 30, counts=False, ours=default),
            run.beside_peers("paper", PAPER, 300, 15, counts=False, ours=default),
        ]
    )
    power = means(draws, "power")
    lead = power.rsub(power[DEFAULT], axis=0)
    run.at_most("the default's FDP", means(draws, "fdp")[DEFAULT], 0.13)
    run.at_least("the default's power beyond the oracle's", lead["the oracle"].dropna(), -0.05)
    run.at_least("the default's power beyond limma's", lead.loc["`independent`", LIMMA], -0.03)
    run.at_least("the default's power beyond sva's", lead.loc[list(sparse), SVA], 0)
    floors = {IN_MODULES: 0.9, "`sigma1_identity`": 0.75, "`sigma2_identity`": 0.75, "`latent_variables`": 0.8}
    run.at_least("the default's power above its floor", power.loc[list(floors), DEFAULT] - pd.Series(floors), 0)
    yield "simulations", table(draws, "scenario", "fdp", "power", allowed=ALPHA)
