"""The time and memory of shrinking effects across cell types. TRANSPOSABLE_MASHR is an Rscript that has mashr."""

import time
import timeit
import tracemalloc

import numpy as np
import pytest

from cell_types import by_type, planted_effects, study_of_types
from helpers import CONTRAST
from validation.cell_types import mashr, thinned_types, with_mashr
from validation.studies import need_r

SEED = 2718


@pytest.mark.parametrize("name", ["blood_sums", "autism_sums"])
def test_speed_against_mashr(name):
    with with_mashr():
        need_r("mashr")
    te = thinned_types(np.random.default_rng(SEED), name, 1.0)[0]
    ours = np.median(timeit.repeat(lambda: te.shrink_effects(across="level"), number=1, repeat=3))
    results = te.results()
    theirs = np.median(timeit.repeat(lambda: mashr(results), number=1, repeat=3))
    print(f"\n{name}: {ours:.2f} s, mashr {theirs:.1f} s; {theirs / ours:.0f} times as fast")
    assert ours <= theirs / 10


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
