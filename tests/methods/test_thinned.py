import numpy as np
import pandas as pd
import pytest

import transposable_core as tx
from transposable_methods.scenario.thinned import thinned

FLAT = np.full((200, 16), 1_000_000)


def draw(**options):
    return thinned(np.random.default_rng(0), **options)


def test_the_truth_is_the_log2_ratio_of_the_groups():
    simulation = draw(data=FLAT, share=0.25, effect=1)
    treated = (simulation.samples["group"] == "treated").to_numpy()
    ratio = simulation.data[:, treated].mean(axis=1) / simulation.data[:, ~treated].mean(axis=1)
    np.testing.assert_allclose(np.log2(ratio), simulation.truth, atol=0.005)
    assert np.count_nonzero(simulation.truth) == 50


@pytest.mark.parametrize(
    ("options", "expected"),
    [({"depth": "spread"}, np.geomspace(0.01, 1, 12)), ({"depth": "group", "depth_ratio": 5}, np.repeat([0.2, 1], 6))],
)
def test_libraries_are_thinned_to_the_depths_asked_for(options, expected):
    depths = draw(data=FLAT, share=0, **options).data.mean(axis=0) / FLAT[0, 0]
    np.testing.assert_allclose(np.sort(depths), expected, rtol=0.005)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"depth": "deep"}, "depth must be one of"),
        ({"depth_ratio": 3}, "needs depth="),
        ({"subset": "group:a"}, "Give those as data"),
        ({"data": -FLAT}, "needs raw counts"),
        ({"data": FLAT, "n_samples": 20}, "n_samples must be .* to 16"),
    ],
)
def test_what_cannot_be_drawn_is_refused(options, message):
    with pytest.raises(tx.InputError, match=message):
        draw(**options)


def test_compare_runs_each_workflow_on_the_counts():
    scenario = {"scenario": "thinned", "depth": "group", "n_features": 1500, "effect": 1.5}
    study = tx.compare([scenario], ["gls", "voom", "moderated"], reps=2, jobs=1)
    found = study.sel(level=0.1).mean("replicate").squeeze()
    assert found["fdp"].sel(workflow="gls") < 0.2
    assert found["power"].sel(workflow="gls") > found["power"].sel(workflow="voom") - 0.02


def sheet_of_donors():
    """Twelve donors with one to three samples, in two laboratories."""
    donor = np.repeat(np.arange(12), [1, 2, 3] * 4)
    return pd.DataFrame({"donor": donor, "lab": np.where(donor < 6, "x", "y")}).rename(index=str)


@pytest.mark.parametrize("scenario", ["thinned", "random_labels"])
@pytest.mark.parametrize("seed", range(4))
def test_groups_follow_the_batch_and_keep_donors_whole(scenario, seed):
    sheet = sheet_of_donors()
    counts = np.random.default_rng(seed).poisson(np.geomspace(20, 2000, 50)[:, None], (50, len(sheet)))
    options = {"batch": "lab", "batch_level": "y", "confounding": 5 / 6, "block": "donor", "n_samples": None}
    drawn = tx.get_method("scenario", scenario)(np.random.default_rng(seed), data=counts, samples=sheet, **options)
    donors = drawn.samples.drop_duplicates()
    assert len(drawn.samples) == len(sheet)
    assert pd.crosstab(donors["lab"], donors["group"]).to_numpy().tolist() == [[5, 1], [1, 5]]
    assert drawn.transform == "counts"
    np.testing.assert_array_equal(drawn.data[drawn.truth == 0], counts[drawn.truth == 0])
    assert drawn.truth.any() == (scenario == "thinned")


def test_only_whole_blocks_are_drawn():
    sheet = sheet_of_donors()
    drawn = draw(data=np.full((5, len(sheet)), 100), samples=sheet, block="donor", n_samples=11).samples
    assert 9 <= len(drawn) <= 11
    assert drawn.index.equals(sheet.index[sheet["donor"].isin(drawn["donor"])])


def test_a_simulated_batch_misleads_a_test_that_is_not_told_of_it():
    workflows = ["voom", {"workflow": "voom", "design": "~ batch + group"}]
    found = tx.compare("thinned", workflows, confounding=0.9, n_samples=40, n_features=400, reps=2, jobs=1)
    hidden, told = tx.study.summarize(found)["null_rate"]
    assert hidden > 0.4 > 0.15 > told


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confounding": 0.8}, "Confounding needs batch="),
        ({"block": "donor", "n_samples": 4}, "two whole blocks.*Raise n_samples"),
        ({"block": "lab", "batch": "donor"}, "lies in more than one donor"),
        ({"data": np.random.default_rng(0).normal(8, 0.3, (200, 24)) + np.linspace(-4, 4, 200)[:, None]}, "like logs"),
    ],
)
def test_groups_that_cannot_be_made_are_refused(options, message):
    with pytest.raises(tx.InputError, match=message):
        draw(**{"data": np.full((5, 24), 100), "samples": sheet_of_donors(), **options})


def test_the_truth_of_simulated_cells_is_the_log2_ratio_of_the_groups():
    cells = tx.get_method("scenario", "cells_in_donors")(
        np.random.default_rng(0), donor_sd=0, n_cells=300, n_features=200
    )
    treated = (cells.samples["group"] == "treated").to_numpy()
    ratios = np.log2(cells.data[:, treated].mean(axis=1) / cells.data[:, ~treated].mean(axis=1))
    assert np.polyfit(cells.truth, ratios, 1)[0] == pytest.approx(1, abs=0.08)
    assert (cells.samples.groupby("donor")["group"].nunique() == 1).all()
