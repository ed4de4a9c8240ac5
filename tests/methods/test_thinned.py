import numpy as np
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
