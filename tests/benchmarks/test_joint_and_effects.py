"""Joint tests, thresholds, intervals and shrunken effects in real noise, at an FDR of 0.1.

Environment variables:
    TRANSPOSABLE_STUDIES: the folder of real studies that docs/error-rates.md describes.
    TRANSPOSABLE_BENCH_REPS: draws of each design, 20 by default.
"""

import os

import numpy as np
import pandas as pd
import pytest

import transposable_core as tx
from batched_studies import COUNTS, logs_of, mean_and_error, noise
from planted_groups import experiment_with, fdp_and_power, group_effects, groups_of
from r_methods import call_r, r_has

REPS = int(os.environ.get("TRANSPOSABLE_BENCH_REPS", 20))
FIRST_SEED = 1000
N_FEATURES = 2000
STUDIES = ["bladder", "lcl_sex", "montpick_sex"]
ANSWERS = {"cautious": "adj_p_value", "unconfounded": "unconfounded_adj_p_value"}

pytestmark = pytest.mark.filterwarnings("ignore::transposable_core.TransposableWarning")


@tx.method("sphering", supports="joint", gives="new_design")
def r_sva(data, design, *, rng):
    """R's sva at its defaults, for any contrast. The moderated tests that follow match limma's."""
    found = call_r("run_sva", data, design.matrix, design.nuisance_basis, [rng.integers(2**31)])
    return tx.Sphered(data, design.extend(found.reshape(-1, design.n_samples).T) if found.size else design)


def draws(name, n_groups, size, confounding):
    """For each seed, a generator, real noise in that many groups, and each feature's spread in log2."""
    values, batch = noise(name)
    for seed in range(FIRST_SEED, FIRST_SEED + REPS):
        rng = np.random.default_rng(seed)
        rows = rng.choice(len(values), N_FEATURES, replace=False)
        drawn = values[np.ix_(rows, groups_of(rng, batch, n_groups, size, confounding))]
        yield rng, drawn, logs_of(drawn, name in COUNTS).std(axis=1, ddof=1)


def means(title, rows):
    table = pd.DataFrame(rows)
    print(f"\n{title}: " + "; ".join(f"{name} {mean_and_error(values)}" for name, values in table.items()))
    return table.mean()


def rates(label, adjusted, is_true):
    return dict(zip([f"{label} FDP", f"{label} power"], fdp_and_power(adjusted, is_true), strict=True))


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.parametrize(("n_groups", "size"), [(3, 10), (5, 4)])
def test_joint(name, n_groups, size):
    size = min(size, noise(name)[0].shape[1] // n_groups)
    peers = {"limma": {}, **({"sva": {"sphering": r_sva}} if r_has("limma", "sva") else {})}
    rows = []
    for rng, values, spreads in draws(name, n_groups, size, 0.8):
        effects = group_effects(rng, spreads, n_groups, size)
        te = experiment_with(rng, values, effects, name in COUNTS)
        table = te.analyze(contrast="group").results()
        row = {}
        for answer, column in ANSWERS.items():
            row |= rates(answer, table[column], effects.any(axis=1))
        for peer, stages in peers.items():
            table = te.analyze(contrast="group", workflow="moderated", **stages).results()
            row |= rates(peer, table["adj_p_value"], effects.any(axis=1))
        rows.append(row)
    found = means(f"{name}, {n_groups} groups of {size}", rows)
    assert found["cautious FDP"] <= 0.12
    assert found["cautious power"] >= found[[f"{peer} power" for peer in peers]].max()


@pytest.mark.parametrize("name", STUDIES)
def test_thresholds_intervals_and_shrinkage(name):
    """A tenth of the features lie beyond the threshold, and a tenth just inside it, where a call is false."""
    rows = []
    for rng, values, spreads in draws(name, 2, 10, 0.8):
        threshold = float(np.median(spreads))
        kind = rng.choice(3, N_FEATURES, p=[0.8, 0.1, 0.1])
        sizes = np.choose(kind, [0, rng.uniform(0.8, 1, N_FEATURES), rng.uniform(1, 4, N_FEATURES)])
        truth = threshold * sizes * rng.choice([-1, 1], N_FEATURES)
        te = experiment_with(rng, values, np.outer(truth, [0, 1]), name in COUNTS)
        row = {}
        for workflow in ("gls", "unconfounded", "moderated"):
            te.analyze(contrast=("group", "g1", "g0"), workflow=workflow, min_log_fc=threshold)
            table = te.shrink_effects().results().assign(truth=truth)
            row |= rates(workflow, table["adj_p_value"], kind == 2)
            table = table.dropna(subset="log_fc")
            covered = table["truth"].between(table["ci_lower"], table["ci_upper"])
            row[f"{workflow} coverage"] = covered.mean()
            row[f"{workflow} coverage of effects"] = covered[table["truth"] != 0].mean()
            errors = table[["shrunken_log_fc", "log_fc"]].sub(table["truth"], axis=0).pow(2).mean()
            row[f"{workflow} shrunken error"] = np.sqrt(errors["shrunken_log_fc"] / errors["log_fc"])
        rows.append(row)
    found = means(name, rows)
    assert found["gls FDP"] <= 0.12
    assert found["gls coverage"] >= 0.92
    assert found["gls shrunken error"] < 0.9
