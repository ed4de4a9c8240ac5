"""Other questions than a plain difference: several groups, thresholds, repeated measures and cells."""

from functools import partial

import numpy as np
import pandas as pd

import transposable_core as tx
from batched_studies import logs_of
from helpers import CONTRAST
from mixed_studies import QUESTIONS, trial_rates
from planted_groups import experiment_with, fdp_and_power, group_effects, groups_of
from repeated_measures import LAYOUTS, repeated_study
from validation.running import (
    ALPHA,
    DEFAULT,
    LIMMA,
    LIMMA_FOR,
    OURS,
    SVA,
    UNCONFOUNDED,
    means,
    scenario,
    simulation_of,
    table,
)
from validation.studies import COUNT_NOISES, NOISE_NAMES, load, need_r, noise_arrays, where

N_FEATURES = 2000
NOISES = ("bladder", "lcl_sex", "montpick_sex")
MIXED = "`mixed`"
TRIALS = {
    "no batch": ({}, list(QUESTIONS)),
    "counts": ({"counts": True}, list(QUESTIONS)[:3]),
    "balanced batch": ({"batch": "samples", "confounding": 0}, list(QUESTIONS)[:3]),
    "80:20 batch": ({"batch": "samples"}, list(QUESTIONS)[:3]),
    "80:20 batch of subjects": ({"batch": "subjects"}, ["between"]),
    "80:20 sparse batch": ({"batch": "sparse"}, list(QUESTIONS)[:3]),
}
N_SUBJECTS = (6, 12, 30)


def _confounded_noise(rng, name, n_groups, size):
    """Real noise in that many groups, and each feature's spread in log2."""
    values, batch = noise_arrays(name)
    rows = rng.choice(len(values), N_FEATURES, replace=False)
    drawn = values[np.ix_(rows, groups_of(rng, batch, n_groups, size, 0.8))]
    return drawn, logs_of(drawn, name in COUNT_NOISES).std(axis=1, ddof=1)


def _with_effects(rng, name, values, effects, truth, contrast):
    te = experiment_with(rng, values, effects, name in COUNT_NOISES)
    return simulation_of(te, truth, contrast=contrast, transform="counts" if name in COUNT_NOISES else "none")


def _several_groups(name, n_groups, size, rng):
    values, spreads = _confounded_noise(rng, name, n_groups, size)
    effects = group_effects(rng, spreads, n_groups, size)
    return _with_effects(rng, name, values, effects, effects.any(axis=1), "group")


def joint_tests(run):
    need_r("edgeR", "DESeq2", "sva")
    parts = []
    for name in NOISES:
        sizes = {3: min(10, noise_arrays(name)[0].shape[1] // 3), 5: 4}
        scenarios = {
            f"{NOISE_NAMES[name]}, {n_groups} × {size}": scenario(_several_groups, name, n_groups, size)
            for n_groups, size in sizes.items()
        }
        parts.append(run.beside_peers(f"joint_{name}", scenarios, 20, 10, counts=name in COUNT_NOISES))
    draws = pd.concat(parts)
    power = means(draws, "power")
    run.at_most("the default's FDP", means(draws, "fdp")[DEFAULT], 0.12)
    run.at_least("the default's power beyond its peers'", power[DEFAULT] - power[[LIMMA, SVA]].max(axis=1), 0)
    yield "joint", table(draws, "noise, groups × samples", "fdp", "power", allowed=ALPHA)


def _about_a_threshold(name, threshold, rng):
    """A tenth of the features lie beyond the threshold, and a tenth just inside it, where a call is false."""
    values, _ = _confounded_noise(rng, name, 2, 10)
    kind = rng.choice(3, N_FEATURES, p=[0.8, 0.1, 0.1])
    sizes = np.choose(kind, [0, rng.uniform(0.8, 1, N_FEATURES), rng.uniform(1, 4, N_FEATURES)])
    truth = threshold * sizes * rng.choice([-1, 1], N_FEATURES)
    return _with_effects(rng, name, values, np.outer(truth, [0, 1]), truth, ("group", "g1", "g0"))


@tx.method("metric")
def beyond(results, truth, *, alpha, threshold: float, part: int):
    """The FDP (part 0) or the power (part 1) for effects beyond a threshold."""
    return fdp_and_power(results["adj_p_value"], np.abs(truth) > threshold, alpha)[part]


@tx.method("metric")
def shrunken_error(results, truth):
    """The root mean square error of the shrunken effects, over that of the raw ones."""
    tested = results.assign(truth=truth).dropna(subset="log_fc")
    statistics = tx.Statistics(*tested[["log_fc", "se", "statistic", "df"]].to_numpy().T)
    shrunken = tx.get_method("step", "adaptive_shrinkage")(statistics).columns["shrunken_log_fc"]
    return np.linalg.norm(shrunken - tested["truth"]) / np.linalg.norm(tested["log_fc"] - tested["truth"])


def thresholds(run):
    parts = []
    for name in NOISES:
        threshold = float(np.median(logs_of(noise_arrays(name)[0], name in COUNT_NOISES).std(axis=1, ddof=1)))
        rates = [
            {"metric": beyond, "threshold": threshold, "part": part, "label": label}
            for part, label in enumerate(["false_beyond", "found_beyond"])
        ]
        scenarios = {NOISE_NAMES[name]: scenario(_about_a_threshold, name, threshold)}
        workflows = {**OURS, "`moderated`": "moderated"}
        how = {"metrics": [*rates, shrunken_error], "min_log_fc": threshold}
        parts.append(run.compare(f"threshold_{name}", scenarios, workflows, 20, **how))
    draws = pd.concat(parts)
    draws["missed"] = 1 - draws["coverage"]
    run.at_most("the default's FDP", means(draws, "false_beyond")[DEFAULT], 0.12)
    run.at_least("the default's coverage", means(draws, "coverage")[DEFAULT], 0.92)
    run.at_most("the default's shrunken error", means(draws, "shrunken_error")[DEFAULT], 0.9)
    yield "thresholds", table(draws, "noise", "false_beyond", "found_beyond", allowed=ALPHA)
    yield "intervals", table(draws, "noise", "missed", "shrunken_error", allowed=0.05)


def _repeated(layout, batch, rng):
    design = "~ time + group" if layout == "nested, two times" else "~ group"
    return simulation_of(*repeated_study(layout, rng, batch=batch), design=design)


def blocks(run):
    need_r("limma", "statmod")
    scenarios = {
        f"{layout}{', hidden batch' if batch else ''}": scenario(_repeated, layout, batch)
        for batch in (False, True)
        for layout in LAYOUTS
    }
    draws = run.compare("blocks", scenarios, {**OURS, LIMMA: "r_limma"}, 12, block="donor")
    fdp = draws[draws["workflow"] != LIMMA].groupby(["scenario", "workflow"])["fdp"]
    run.at_most("the FDP, less two standard errors", fdp.mean() - 2 * fdp.sem(), 0.11)
    yield "blocks", table(draws, "layout", "fdp", "power", allowed=ALPHA)


def _trial(question, n_subjects, settings, rng):
    rates = trial_rates(question, n_subjects, rng, **settings)
    return {name: {"fdp": fdp, "power": power} for name, (fdp, power) in zip([MIXED, *OURS], rates, strict=True)}


def _split_cows(kept, rng):
    te = where(load("metabolites_8_batches"), f"species in {kept}").copy()
    sheet = te.col_data
    is_cow = sheet["species"] == "cow"
    first = rng.permutation(sorted(set(sheet["source"][is_cow])))[:5]
    sheet["group"] = np.where(is_cow, np.where(sheet["source"].isin(first), "control", "treated"), "pool")
    return simulation_of(te, np.zeros(te.shape[0]), design="~ batch + group + (1|source)", contrast=CONTRAST)


def mixed_models(run):
    load("metabolites_8_batches")
    scenarios = {
        (f"{noise}, {question}", size): partial(_trial, question, size, settings)
        for noise, (settings, questions) in TRIALS.items()
        for question in questions
        for size in N_SUBJECTS
    }
    draws = run.each(scenarios, 12)
    draws[["scenario", "size"]] = draws["scenario"].tolist()
    cell = ["scenario", "workflow"]
    # A cell shows the size with the largest FDP, and the mean power of all sizes.
    draws["power"] = draws.groupby(cell)["power"].transform("mean")
    draws["of_size"] = draws.groupby([*cell, "size"])["fdp"].transform("mean")
    draws = draws[draws["of_size"] == draws.groupby(cell)["of_size"].transform("max")]
    order = {label: number for number, (label, _) in enumerate(scenarios)}
    draws = draws.sort_values("scenario", key=lambda labels: labels.map(order), kind="stable")
    fdp = means(draws, "fdp")
    run.at_most("the default's FDP", fdp[DEFAULT], 0.12)
    # Only the default claims to withstand a confounded batch.
    run.at_most("the other FDPs", fdp.loc[~fdp.index.str.contains("80:20"), [MIXED, UNCONFOUNDED]].max(axis=1), 0.12)
    yield "mixed", table(draws, "noise, effects", "fdp", "power", allowed=ALPHA, digits=2)[[*OURS, MIXED]]

    scenarios = {"dropped": scenario(_split_cows, ["cow"]), "a third group": scenario(_split_cows, ["cow", "pool"])}
    blocked = {"workflow": "gls", "design": "~ batch + group", "block": "source"}
    draws = run.compare("cows", scenarios, {**OURS, MIXED: "mixed", "default with `block=`": blocked}, 80)
    run.at_most("splits of the cows with a call", means(draws, "fdp").max(), 0.15)
    yield "cows", table(draws, "the pooled samples are", "fdp", allowed=ALPHA, digits=2)


def cells(run):
    need_r("edgeR", "DESeq2", "sva")
    size = {"scenario": "cells_in_donors", "n_features": 500}
    scenarios = {"no batch": size, "a hidden batch, 83:17": {**size, "batch_sd": 1.0, "confounding": 5 / 6}}
    summed = {**OURS, "voom": LIMMA_FOR[True], "edgeR": "r_edger", "DESeq2": "r_deseq2", SVA: "r_sva"}
    workflows = {f"sums, {label}": {"workflow": name, "pseudobulk": "donor"} for label, name in summed.items()}
    workflows |= {
        "cells, `mixed`": {"workflow": "mixed", "design": "~ group + (1|donor)"},
        "cells, `block`": {"workflow": "block", "block": "donor"},
        "cells as replicates, `moderated`": "moderated",
    }
    draws = run.compare("cells", scenarios, workflows, 50)
    fdp = means(draws, "fdp").loc["no batch"]
    run.at_most("the FDP", fdp[[f"sums, {DEFAULT}", "cells, `mixed`", "cells, `block`"]], 0.12)
    # Without this, the simulation could lose its donor effects and the bound above would prove nothing.
    run.at_least("the FDP of cells as replicates", fdp["cells as replicates, `moderated`"], 0.5)
    yield "cells", table(draws, "", "fdp", "power", allowed=ALPHA).T.rename_axis("analysis")
