"""The figures in docs/gene-sets.md: the level and the power of the tests of sets, beside limma's camera and fry.

Environment variables:
    TRANSPOSABLE_STUDIES: the folder of real studies.
    TRANSPOSABLE_BENCH_REPS: draws of each design, 12 by default.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from batched_studies import COUNTS, logs_of, mean_and_error, noise, shifted, two_groups
from cohorts import load
from helpers import CONTRAST, experiment_of
from r_methods import r_camera, r_fry, r_has

REPS = int(os.environ.get("TRANSPOSABLE_BENCH_REPS", 12))
N_FEATURES = 3000
SIZES = (15, 30, 60, 100)
N_NULL_SETS = 100
N_CHANGED_SETS = 4
# In each member's standard deviations. Co-expressed members average out less noise, so they get more.
SHIFTS = {"co-expressed": 0.7, "random": 0.25}
DESIGNS = [
    ("bladder", None),
    ("bladder", 0.8),
    ("lcl_sex", None),
    ("lcl_sex", 0.8),
    ("golub", None),
    ("montpick_sex", None),
    ("montpick_sex", 0.8),
]
pytestmark = pytest.mark.filterwarnings("ignore::transposable_core.TransposableWarning")


def co_expressed(rng, logs, count):
    """Each set is a random feature and those most correlated with it, over all the study's samples."""
    unit = logs - logs.mean(axis=1, keepdims=True)
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    likeness = unit[rng.choice(len(unit), count, replace=False)] @ unit.T
    return [np.argsort(-row)[: rng.choice(SIZES)] for row in likeness]


def calls(values, sets, is_counts):
    """For each method, +1 or -1 on the sets that it calls up or down at 0.05, and 0 on the others."""
    named = {number: [f"g{row}" for row in rows] for number, rows in enumerate(sets)}
    te = experiment_of(values)
    how = {"contrast": CONTRAST, "transform": "counts" if is_counts else "none"}

    def signs(table, prefix=""):
        return np.where(table[f"{prefix}direction"] == "up", 1, -1) * (table[f"{prefix}p_value"] <= 0.05).to_numpy()

    both = te.analyze(**how).test_sets(named)
    return {
        "gls": signs(both),
        "unconfounded": signs(both, "unconfounded_"),
        "sva": signs(te.analyze(workflow="sva", **how).test_sets(named)),
        "moderated": signs(te.analyze(workflow="moderated", **how).test_sets(named)),
        "camera": signs(te.test_sets(named, r_camera, trend=is_counts)),
        "camera at 0.01": signs(te.test_sets(named, r_camera, trend=is_counts, correlation=0.01)),
    }


def one_draw(rng, name, confounding):
    is_counts = name in COUNTS
    values, batch = noise(name)
    values = values[rng.choice(len(values), N_FEATURES, replace=False)]
    logs = logs_of(values, is_counts)
    samples = two_groups(rng, values.shape[1], batch, 10, confounding)
    null = calls(values[:, samples], co_expressed(rng, logs, N_NULL_SETS), is_counts)
    found = {("null", method): np.mean(signs != 0) for method, signs in null.items()}

    random = [rng.choice(N_FEATURES, rng.choice(SIZES), replace=False) for _ in range(N_CHANGED_SETS)]
    sets = co_expressed(rng, logs, N_CHANGED_SETS) + random
    kinds = np.repeat(list(SHIFTS), N_CHANGED_SETS)
    truth = rng.choice([-1, 1], len(sets))
    shifts = np.zeros(N_FEATURES)
    for rows, kind, sign in zip(sets, kinds, truth, strict=True):
        shifts[rows] += sign * SHIFTS[kind] * logs[rows].std(axis=1)
    for method, signs in calls(shifted(rng, values[:, samples], shifts, is_counts), sets, is_counts).items():
        found |= {(kind, method): np.mean((signs == truth)[kinds == kind]) for kind in SHIFTS}
    return found


@pytest.mark.parametrize(("name", "confounding"), DESIGNS)
def test_level_and_power_beside_camera(name, confounding):
    if not r_has("limma"):
        pytest.skip("needs R with limma (Debian: r-bioc-limma)")
    rng = np.random.default_rng([2027, DESIGNS.index((name, confounding))])
    draws = pd.DataFrame([one_draw(rng, name, confounding) for _ in range(REPS)])
    draws.columns = pd.MultiIndex.from_tuples(draws.columns)
    table = pd.DataFrame({kind: draws[kind].apply(mean_and_error) for kind in ("null", *SHIFTS)})
    print(f"\n{name}, confounding {confounding}, {REPS} draws\n{table.to_string()}")
    assert draws["null", "gls"].mean() <= 0.07
    assert all(draws[kind, "gls"].mean() >= draws[kind, "camera"].mean() for kind in SHIFTS)


def self_contained_tables(te, sets, how):
    """By method, the p-values of the sets: for one direction, and for both ways."""
    both = te.analyze(**how).test_sets(sets, "self_contained")
    tables = {
        "gls": both,
        "unconfounded": both.filter(like="unconfounded_").rename(columns=lambda name: name.partition("_")[2]),
        "moderated": te.analyze(workflow="moderated", **how).test_sets(sets, "self_contained"),
    }
    return tables | {"fry": te.test_sets(sets, r_fry, trend=how["transform"] == "counts")}


@pytest.mark.parametrize("size", [3, 10])
@pytest.mark.parametrize("name", ["bladder", "lcl_sex", "golub", "montpick_sex"])
def test_level_of_the_self_contained_test_beside_fry(name, size):
    """A draw's sets share its hidden factors, so they are called together, and many draws are needed."""
    if not r_has("limma"):
        pytest.skip("needs R with limma (Debian: r-bioc-limma)")
    rng = np.random.default_rng([2028, size])
    everything, batch = noise(name)
    how = {"contrast": CONTRAST, "transform": "counts" if name in COUNTS else "none", "checks": False}
    draws = []
    for _ in range(10 * REPS):
        values = everything[rng.choice(len(everything), N_FEATURES, replace=False)]
        sets = co_expressed(rng, logs_of(values, name in COUNTS), N_NULL_SETS)
        named = {number: [f"g{row}" for row in rows] for number, rows in enumerate(sets)}
        te = experiment_of(values[:, two_groups(rng, values.shape[1], batch, size, None)])
        tables = self_contained_tables(te, named, how).items()
        columns = ("p_value", "mixed_p_value")
        draws.append(
            {(column, method): (own[column].dropna() <= 0.05).mean() for method, own in tables for column in columns}
        )
    draws = pd.DataFrame(draws)
    draws.columns = pd.MultiIndex.from_tuples(draws.columns)
    print(f"\n{name}, {size} a side, {len(draws)} draws\n{draws.apply(mean_and_error).unstack().to_string()}")
    ours = draws[[column for column in draws if column[1] != "fry"]]
    assert (ours.mean() <= 0.05 + 2 * ours.sem()).all()


@pytest.mark.parametrize(("level", "reference"), [("LP", "ML"), ("Basal", "LP"), ("Basal", "ML")])
def test_signatures_of_three_samples_against_three(level, reference):
    if not r_has("limma"):
        pytest.skip("needs R with limma (Debian: r-bioc-limma)")
    study = load("mammary")
    te = study[:, study.col_data["group"].isin([level, reference]).to_numpy()]
    sets = Path(os.environ["TRANSPOSABLE_STUDIES"], "mammary", "sets.gmt.gz")
    tables = self_contained_tables(te, sets, {"contrast": ("group", level, reference), "transform": "counts"})
    tables["competitive"] = te.test_sets(sets)
    names = {"LP": "LUMINAL_PROGENITOR", "ML": "LUMINAL_MATURE", "Basal": "STEM_CELL"}
    expected = {f"LIM_MAMMARY_{names[level]}_{end}": side for end, side in [("UP", "up"), ("DN", "down")]}
    expected |= {f"LIM_MAMMARY_{names[reference]}_{end}": side for end, side in [("UP", "down"), ("DN", "up")]}
    found = {}
    for method, table in tables.items():
        called = table["direction"].where(table["adj_p_value"] <= 0.1)
        found[method] = int((called[list(expected)] == pd.Series(expected)).sum())
        print(f"\n{level}, {reference}, {method}: {called.count()} of {len(table)} sets, {found[method]} of the 4")
    ours, fry = (np.log10(tables[method][["p_value", "mixed_p_value"]]) for method in ("moderated", "fry"))
    print("Correlation of the log p-values with fry's:", ours.corrwith(fry).round(3).to_dict())
    print("Their median distance:", (ours - fry).abs().median().round(3).to_dict())
    assert ours.corrwith(fry)["p_value"] > 0.95
    assert found["moderated"] >= found["fry"]
