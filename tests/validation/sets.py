"""The level and the power of the tests of sets, beside limma's camera and fry."""

from functools import partial

import numpy as np
import pandas as pd

import transposable_core as tx
from batched_studies import logs_of, shifted, two_groups
from helpers import CONTRAST, experiment_of
from transposable_methods import run_r
from validation.running import ALPHA, DEFAULT, UNCONFOUNDED, means, pooled, table
from validation.studies import COUNT_NOISES, NOISE_NAMES, folder_of, load, need_r, noise_arrays

LEVEL = 0.05
N_FEATURES = 3000
SIZES = (15, 30, 60, 100)
N_NULL_SETS = 100
N_CHANGED_SETS = 4
# In each member's standard deviations. Co-expressed members average out less noise, so they get more.
SHIFTS = {"co-expressed": 0.7, "random": 0.25}
MODERATED = "`moderated`"
SIGNATURES = {"LP": "LUMINAL_PROGENITOR", "ML": "LUMINAL_MATURE", "Basal": "STEM_CELL"}
CAMERA = """
function(data, design, contrast, set, member, correlation, trend) {
  found <- limma::camera(data, split(member, set), design, contrast, sort = FALSE, inter.gene.cor = correlation,
                         trend.var = trend > 0)
  list(sign = ifelse(found$Direction == "Up", 1, -1), p = found$PValue)
}
"""
FRY = """
function(data, design, contrast, set, member, trend) {
  found <- limma::fry(data, split(member, set), design, contrast, sort = FALSE, trend = trend > 0)
  list(sign = ifelse(found$Direction == "Up", 1, -1), p = found$PValue, mixed = found$PValue.Mixed)
}
"""


def _in_limma(code, sets, data, design, **options):
    members = {"set": np.repeat(np.arange(len(sets)), list(map(len, sets))), "member": np.concatenate(sets) + 1}
    return run_r(code, ["limma"], data=data, design=design.matrix, contrast=design.contrast, **members, **options)


@tx.method("set_test", asks={"data", "design"})
def camera(statistics, sets, *, data, design, correlation=np.nan, trend=False):
    """camera, which estimates each set's correlation unless one is given. Its statistic here is only a sign."""
    found = _in_limma(CAMERA, sets, data, design, correlation=correlation, trend=trend)
    return tx.SetStatistics(found["sign"], found["p"])


@tx.method("set_test", asks={"data", "design"})
def fry(statistics, sets, *, data, design, trend=False):
    """fry at its defaults. Its statistic here is only a sign."""
    found = _in_limma(FRY, sets, data, design, trend=trend)
    return tx.SetStatistics(found["sign"], found["p"], {"mixed_p_value": found["mixed"]})


def _co_expressed(rng, logs, count):
    """Each set is a random feature and those most correlated with it, over all the study's samples."""
    unit = logs - logs.mean(axis=1, keepdims=True)
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    likeness = unit[rng.choice(len(unit), count, replace=False)] @ unit.T
    return [np.argsort(-row)[: rng.choice(SIZES)] for row in likeness]


def _by_name(sets):
    return {number: [f"g{row}" for row in rows] for number, rows in enumerate(sets)}


def _our_tables(te, sets, test, how):
    """By answer and workflow. The experiment is left with the analysis `moderated`, for the peers."""
    both = te.analyze(**how).test_sets(sets, test)
    return {
        DEFAULT: both,
        UNCONFOUNDED: both.filter(like="unconfounded_").rename(columns=lambda name: name.partition("_")[2]),
        MODERATED: te.analyze(workflow="moderated", **how).test_sets(sets, test),
    }


def _competitive_calls(values, sets, is_counts):
    """For each method, +1 or -1 on the sets that it calls up or down, and 0 on the others."""
    te, sets = experiment_of(values), _by_name(sets)
    how = {"contrast": CONTRAST, "transform": "counts" if is_counts else "none", "checks": False}
    tables = _our_tables(te, sets, "competitive", how)
    tables["camera"] = te.test_sets(sets, camera, trend=is_counts)
    tables["camera's default"] = te.test_sets(sets, camera, trend=is_counts, correlation=0.01)
    tables["`sva`"] = te.analyze(workflow="sva", **how).test_sets(sets)
    return {
        method: np.where(own["direction"] == "up", 1, -1) * (own["p_value"] <= LEVEL).to_numpy()
        for method, own in tables.items()
    }


def _some_noise(rng, name):
    values, batch = noise_arrays(name)
    values = values[rng.choice(len(values), N_FEATURES, replace=False)]
    return values, logs_of(values, name in COUNT_NOISES), batch


def _competitive_draw(name, confounding, rng):
    is_counts = name in COUNT_NOISES
    values, logs, batch = _some_noise(rng, name)
    values = values[:, two_groups(rng, values.shape[1], batch, 10, confounding)]
    null = _competitive_calls(values, _co_expressed(rng, logs, N_NULL_SETS), is_counts)

    random = [rng.choice(N_FEATURES, rng.choice(SIZES), replace=False) for _ in range(N_CHANGED_SETS)]
    sets = _co_expressed(rng, logs, N_CHANGED_SETS) + random
    kinds = np.repeat(list(SHIFTS), N_CHANGED_SETS)
    truth = rng.choice([-1, 1], len(sets))
    shifts = np.zeros(N_FEATURES)
    for rows, kind, sign in zip(sets, kinds, truth, strict=True):
        shifts[rows] += sign * SHIFTS[kind] * logs[rows].std(axis=1)
    changed = _competitive_calls(shifted(rng, values, shifts, is_counts), sets, is_counts)
    return {
        method: {
            "null": np.mean(null[method] != 0),
            **{kind: np.mean((signs == truth)[kinds == kind]) for kind in SHIFTS},
        }
        for method, signs in changed.items()
    }


def competitive_sets(run):
    need_r("limma")
    scenarios = {
        f"{label}{', confounded' if confounding else ''}": partial(_competitive_draw, name, confounding)
        for name, label in NOISE_NAMES.items()
        for confounding in ([None] if noise_arrays(name)[1] is None else [None, 0.8])
    }
    draws = run.each(scenarios, 12)
    run.at_most("null sets called by the default", means(draws, "null")[DEFAULT], 0.07)
    for kind in SHIFTS:
        power = means(draws, kind)
        run.at_least(f"the default's power beyond camera's on {kind} sets", power[DEFAULT] - power["camera"], 0)
    draws = pd.concat([draws, pooled(draws, "*mean*", draws["workflow"].unique())])
    yield "competitive", table(draws, "noise", "null", *SHIFTS, allowed=LEVEL)


def _self_contained_tables(te, sets, how):
    tables = _our_tables(te, sets, "self_contained", how)
    return tables | {"fry": te.test_sets(sets, fry, trend=how["transform"] == "counts")}


def _self_contained_draw(name, size, rng):
    values, logs, batch = _some_noise(rng, name)
    sets = _by_name(_co_expressed(rng, logs, N_NULL_SETS))
    te = experiment_of(values[:, two_groups(rng, values.shape[1], batch, size, None)])
    how = {"contrast": CONTRAST, "transform": "counts" if name in COUNT_NOISES else "none", "checks": False}
    return {
        method: {column: (own[column].dropna() <= LEVEL).mean() for column in ("p_value", "mixed_p_value")}
        for method, own in _self_contained_tables(te, sets, how).items()
    }


def self_contained_sets(run):
    need_r("limma")
    gmt = folder_of("mammary") / "sets.gmt.gz"
    scenarios = {
        f"{label}, {size}": partial(_self_contained_draw, name, size)
        for name, label in NOISE_NAMES.items()
        for size in (3, 10)
    }
    # A draw's sets share its hidden factors, so they are called together, and many draws are needed.
    draws = run.each(scenarios, 120)
    both = [draws.assign(null=draws["p_value"])]
    both.append(draws.assign(null=draws["mixed_p_value"], scenario=draws["scenario"] + ", `mixed_p_value`"))
    draws = pd.concat(both)
    ours = draws[draws["workflow"] != "fry"].groupby(["scenario", "workflow"])["null"]
    run.at_most("null sets called, less two standard errors", ours.mean() - 2 * ours.sem(), LEVEL)
    yield "self_contained", table(draws, "noise, samples a side", "null", allowed=LEVEL)

    rows = {}
    study = load("mammary")
    for level, reference in [("LP", "ML"), ("Basal", "LP"), ("Basal", "ML")]:
        te = study[:, study.col_data["group"].isin([level, reference]).to_numpy()]
        tables = _self_contained_tables(te, gmt, {"contrast": ("group", level, reference), "transform": "counts"})
        tables["`moderated`, competitive"] = te.test_sets(gmt)
        expected = pd.Series(
            {
                f"LIM_MAMMARY_{SIGNATURES[kind]}_{end}": "up" if (kind == level) == (end == "UP") else "down"
                for kind in (level, reference)
                for end in ("UP", "DN")
            }
        )
        called = {method: own["direction"].where(own["adj_p_value"] <= ALPHA) for method, own in tables.items()}
        found = {method: (own[expected.index] == expected).sum() for method, own in called.items()}
        rows[f"{level} against {reference}"] = {name: f"{own.count()} / {found[name]}" for name, own in called.items()}
        logs = {method: np.log(tables[method]["p_value"]) for method in (MODERATED, "fry")}
        run.at_least("the correlation with fry's log p-values", logs[MODERATED].corr(logs["fry"]), 0.95)
        run.at_least("signatures found beyond fry's", found[MODERATED] - found["fry"], 0)
    yield "signatures", pd.DataFrame(rows).T.rename_axis("cell types")
