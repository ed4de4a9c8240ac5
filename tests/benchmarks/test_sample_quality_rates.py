"""The figures in docs/sample-quality.md. Those on real studies need the folder TRANSPOSABLE_STUDIES."""

import os
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import transposable_core as tx
from helpers import CONTRAST
from quality.simulated_studies import KINDS, clean_study

pytestmark = pytest.mark.filterwarnings("ignore::transposable_core.errors.TransposableWarning")

SIZES = (4, 6, 8, 12, 24, 60)
DRAWS = 10


def named(te, formula, contrast):
    table = te.set_design(formula, contrast=contrast).sample_quality()
    return set(table.index[table["outlier"]])


def share(outcomes):
    return f"{np.mean(outcomes):.3f} ± {np.std(outcomes, ddof=1) / np.sqrt(len(outcomes)):.3f} of {len(outcomes)}"


def real(name):
    if "TRANSPOSABLE_STUDIES" not in os.environ:
        pytest.skip("TRANSPOSABLE_STUDIES is not set.")
    folder = Path(os.environ["TRANSPOSABLE_STUDIES"]) / name
    return tx.read(folder / "values.csv.gz", samples=folder / "samples.csv")


def test_clean_studies():
    rng = np.random.default_rng(1223)
    draws = pd.DataFrame(product(KINDS, SIZES, range(DRAWS)), columns=["kind", "size", "draw"])
    draws["named"] = [
        bool(named(*clean_study(kind, size, rng), CONTRAST)) for kind, size, _ in draws.itertuples(index=False)
    ]
    print(f"\nclean studies that name a sample: {share(draws['named'])}")
    print(draws.pivot_table("named", "kind", "size", margins=True).round(3))
    assert draws["named"].mean() < 0.05


def test_the_bad_replicates_of_yeast():
    te = real("yeast_snf2")
    bad = set(te.col_data.index[te.col_data["bad_replicate"] == 1])
    found = named(te, None, ("group", "Snf2", "WT"))
    print(f"\nyeast: {len(found & bad)} of {len(bad)} bad replicates, and {len(found - bad)} others")
    assert len(found & bad) > len(bad) / 2
    assert len(found - bad) <= 3


@pytest.mark.parametrize("formula", ["~ group", "~ donor + group"])
@pytest.mark.parametrize("what", ["labels", "values"])
def test_every_swapped_pair_of_airway(what, formula):
    te = real("airway")
    contrast = ("group", "treated", "control")
    assert not named(te.copy(), formula, contrast)
    treated = (te.col_data["group"] == "treated").to_numpy()
    exact = []
    for first, second in product(np.flatnonzero(treated), np.flatnonzero(~treated)):
        order = np.arange(te.shape[1])
        order[[first, second]] = second, first
        swapped = te.copy()
        if what == "labels":
            swapped.col_data["group"] = te.col_data["group"].to_numpy()[order]
        else:
            swapped.adata.X = te.adata.X[order]
        exact.append(named(swapped, formula, contrast) == set(te.col_data.index[[first, second]]))
    print(f"\nairway, {what} swapped, {formula}: the pair and no other in {sum(exact)} of {len(exact)}")
    assert all(exact)


@pytest.mark.parametrize("size", [3, 6])
def test_small_studies_drawn_from_the_good_replicates_of_yeast(size):
    te = real("yeast_snf2")
    good = te.col_data[te.col_data["bad_replicate"] == 0]
    rng = np.random.default_rng(size)
    draws = (good.groupby("group", observed=True).sample(size, random_state=rng).index for _ in range(50))
    outcomes = [bool(named(te[:, samples], None, ("group", "Snf2", "WT"))) for samples in draws]
    print(f"\nyeast, {size} against {size}: a sample is named in {share(outcomes)}")
    assert np.mean(outcomes) < 0.4


def test_the_wrong_sex_in_montpick():
    table = real("montpick_sex").set_design(contrast=("group", "male", "female")).sample_quality()
    print("\n", table[table["outlier"]])
    assert list(table.index[table["reason"].str.startswith("resembles")]) == ["NA12892"]
