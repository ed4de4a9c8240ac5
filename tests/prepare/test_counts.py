import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import transposable_core as tx
from helpers import CONTRAST, experiment_of, two_groups
from single_cell.simulated_cells import simulate_cells
from transposable_methods.transform.counts import counts as counts_transform
from transposable_methods.transform.counts.tmm import tmm_factors

EDGER = {
    name: {field: np.array(value, dtype=float) for field, value in study.items()}
    for name, study in json.loads((Path(__file__).parents[1] / "peers/edger_counts.json").read_text()).items()
}
COUNTS = EDGER["large"]["counts"]


def analyze(values, **arguments):
    group = np.where(EDGER["large"]["design"][:, 1], "treated", "control")
    return experiment_of(values, group=group).analyze(contrast=CONTRAST, workflow="moderated", **arguments)


@pytest.mark.parametrize("name", ["small", "large", "tied", "fractional"])
def test_filter_factors_and_log_cpm_match_edger(name):
    peer = EDGER[name]
    design = tx.Design(peer["design"], np.eye(peer["design"].shape[1])[1])
    prepared = counts_transform(peer["counts"], design)
    kept = ~prepared.skipped["low expression"]
    np.testing.assert_array_equal(kept, peer["kept"])
    np.testing.assert_allclose(prepared.info["norm_factors"], peer["factors"], rtol=1e-8)
    np.testing.assert_allclose(prepared.data[kept][:20], peer["log_cpm"], rtol=1e-8)


@pytest.mark.parametrize("name", EDGER)
def test_tmm_with_zeros_and_ties_matches_edger(name):
    np.testing.assert_allclose(tmm_factors(EDGER[name]["counts"]), EDGER[name]["unfiltered_factors"], rtol=1e-8)


@given(st.integers(0, 1000))
def test_tmm_sees_through_a_few_induced_features(seed):
    rng = np.random.default_rng(seed)
    base = rng.uniform(200, 2000, 100)
    counts = rng.poisson(np.column_stack([base, 3 * base * np.where(np.arange(100) < 10, 20, 1)]))
    sizes = counts.sum(axis=0) * tmm_factors(counts)
    assert sizes[1] / sizes[0] == pytest.approx(3, rel=0.03)


def test_raw_counts_are_recognised_said_and_left_in_x():
    te = analyze(COUNTS)
    np.testing.assert_array_equal(te.adata.X.T, COUNTS)
    assert te.steps()["design"]["transform"] == "counts"
    assert te.steps()["test"]["options"]["trend"] is True
    said = " ".join(te.summary().done)
    assert all(word in said for word in ("raw counts", "TMM", "--transform"))
    assert set(te.results()["status"]) == {"ok", "low expression"}
    assert te.results()["log_fc"][:15].median() == pytest.approx(np.log2(6), abs=0.7)


def test_the_option_overrides_the_guess():
    effect = analyze(COUNTS, transform="none").results()["log_fc"]
    np.testing.assert_allclose(effect, COUNTS[:, 14:].mean(axis=1) - COUNTS[:, :14].mean(axis=1), atol=1e-9)


@pytest.mark.parametrize("value", [np.inf, -np.inf])
def test_an_infinite_count_spoils_no_other_feature(value):
    row = np.r_[value, np.full(29, 1e6)]
    results = analyze(np.vstack([COUNTS, row])).results()
    assert results["status"].iloc[-1] == "infinite value"
    np.testing.assert_allclose(results["p_value"][:-1], analyze(COUNTS).results()["p_value"])


def test_a_missing_count_stays_missing_and_its_feature_is_tested():
    values, row = COUNTS.copy(), np.argsort(COUNTS.sum(axis=1))[70]
    values[row, 3] = np.nan
    te = analyze(values)
    assert np.argwhere(np.isnan(te.layers["prepared"].to_numpy())).tolist() == [[row, 3]]
    assert te.results()["status"].iloc[row] == "ok"
    np.testing.assert_allclose(te.results()["log_fc"], analyze(COUNTS).results()["log_fc"], atol=0.1)


@pytest.mark.parametrize("filler", [0, np.nan])
def test_an_empty_sample_is_refused_by_name(filler):
    with pytest.raises(tx.InputError, match="'s4' have no counts"):
        analyze(np.where(np.arange(30) == 4, filler, COUNTS))


@pytest.mark.parametrize(
    ("values", "transform", "message"),
    [(COUNTS - 1, "counts", "negative"), (COUNTS / 1e6, "counts", "too low"), (COUNTS, "logit", "'counts', 'log2'")],
)
def test_refusals(values, transform, message):
    with pytest.raises(tx.InputError, match=message):
        analyze(values, transform=transform)


def test_cells_keep_low_counts_and_are_not_shifted_by_induced_genes():
    rng = np.random.default_rng(0)
    mean = np.outer(rng.lognormal(0, 1, 200), rng.lognormal(0, 0.3, 400))
    mean[:10, 200:] *= 20
    mean[-1] = 0.002
    prepared = counts_transform(rng.poisson(mean).astype(float), two_groups(400))
    assert "single cells" in prepared.notes[0].text
    assert np.flatnonzero(prepared.skipped["low expression"]).tolist() == [199]
    assert abs(np.median(two_groups(400).fit(prepared.data).effect[10:])) < 0.05


def test_sums_of_cells_from_many_donors_are_bulk():
    bulk = simulate_cells(n_donors=60, n_cells=30, n_genes=100).pseudobulk("donor")
    assert "norm_factors" in bulk.set_design(contrast=CONTRAST).steps()["design"]["info"]
