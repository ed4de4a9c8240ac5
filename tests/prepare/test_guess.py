import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import transposable_core as tx
from helpers import CONTRAST, experiment_of, two_groups
from single_cell.simulated_cells import simulate_cells
from transposable_core import spread_of_features
from transposable_methods.scale.shape.guess import guess_scale

rng = np.random.default_rng(0)
NOISE = rng.normal(size=(400, 12))
LOGS = rng.normal(8, 2, (400, 1)) + 0.4 * NOISE
COUNTS = rng.poisson(rng.lognormal(3, 2, (400, 1)) * rng.uniform(0.5, 2, 12) * rng.gamma(10, 0.1, (400, 12)))
CELLS = simulate_cells(n_cells=20).adata.X.toarray().T
LOG1P = np.log1p(1e4 * CELLS / CELLS.sum(axis=0))
ARRAYS = tx.datasets.bladder().adata.X.T

KINDS = {
    "none": {
        "flat": 8 + NOISE,
        "centred, with unequal variances": NOISE * rng.lognormal(0, 1, (400, 1)),
        "heavy tails": 2 + rng.standard_t(3, (400, 12)),
        "arrays": ARRAYS,
        "arrays as uint8": np.round(18 * ARRAYS),
        "arrays as int16": np.round(100 * ARRAYS),
        "uint8 whose variance is its mean": np.round(100 + 10 * NOISE),
        "int8": np.round(20 * NOISE),
        "uniform integers": rng.integers(0, 100, (400, 12)),
        "genotypes": rng.binomial(2, rng.uniform(0.05, 0.5, (400, 1)), (400, 12)),
        "log counts": np.log2(1 + COUNTS),
        "log1p cells": LOG1P,
        "scaled cells": (LOG1P - LOG1P.mean(axis=1, keepdims=True)) / (LOG1P.std(axis=1, keepdims=True) + 1e-9),
        "one feature": LOGS[:1],
        "constant": np.ones((5, 12)),
    },
    "log2": {
        "intensities": 2**LOGS,
        "real intensities": 2**ARRAYS,
        "whole, with negatives": np.round(2**LOGS + 50 * rng.normal(size=(400, 12))),
        "whole, raised to a floor": np.maximum(np.round(2**LOGS), 100),
        "tpm": 1e6 * COUNTS / COUNTS.sum(axis=0),
    },
    "counts": {
        "bulk": COUNTS,
        "filtered": COUNTS[COUNTS.min(axis=1) > 5],
        "alike but for depth": rng.poisson(50 * np.linspace(0.5, 2, 12), (400, 12)),
        "alike, overdispersed": rng.negative_binomial(5, 0.05, (400, 12)),
        "shared reads": COUNTS + (COUNTS > 0) * rng.choice([0, 0.33, 0.5], COUNTS.shape),
        "estimated": COUNTS * rng.uniform(0.9, 1.1, COUNTS.shape),
        "cells": CELLS,
    },
}


def guess(values):
    return guess_scale(np.asarray(values, dtype=float), two_groups(values.shape[1])).transform


def cases(*kinds):
    return [pytest.param(kind, values, id=name) for kind in kinds for name, values in KINDS[kind].items()]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("kind", "values"), cases(*KINDS))
def test_each_kind_is_recognised_also_with_holes(kind, values):
    assert guess(values) == kind
    holed = values.astype(float)
    holed[::7, 1], holed[0, 0] = np.nan, np.inf
    assert guess(holed) == kind


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("kind", "values"), cases("none", "log2"))
def test_units_do_not_change_the_guess(kind, values):
    assert {guess(values.astype(float) * unit) for unit in (1e-200, 1e-6, 1e6, 1e200)} == {kind}


@pytest.mark.parametrize(
    "values", [np.round(LOGS, 2), np.round(2**LOGS, 2), KINDS["log2"]["whole, with negatives"], KINDS["log2"]["tpm"]]
)
def test_units_do_not_change_the_statistics(values):
    small, plain, large = (
        experiment_of(values * unit).analyze(contrast=CONTRAST, workflow="moderated").results()["statistic"]
        for unit in (1e-6, 1, 1e6)
    )
    np.testing.assert_allclose(small, plain, atol=1e-7)
    np.testing.assert_allclose(large, plain, atol=1e-7)


def test_means_of_log1p_cells_are_left_alone():
    assert guess(LOG1P.reshape(-1, 12, 20).mean(axis=2)) == "none"


@given(st.integers(0, 1000))
def test_the_look_is_bounded_and_ignores_order(seed):
    some = spread_of_features(ARRAYS)
    assert len(some) == 1000
    np.testing.assert_array_equal(spread_of_features(np.random.default_rng(seed).permutation(ARRAYS)), some)


def test_log_values_come_back_as_they_are_with_the_guess_said():
    te = experiment_of(LOGS).set_design(contrast=CONTRAST)
    assert not [name for name in te.adata.layers if name]
    assert "--transform" in te.steps()["design"]["notes"][0]["text"]
    assert not te.set_design(contrast=CONTRAST, transform="none").steps()["design"]["notes"]
