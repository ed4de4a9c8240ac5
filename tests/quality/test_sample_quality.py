from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import transposable_core as tx
from helpers import CONTRAST, experiment_of, snapshot
from quality.simulated_studies import KINDS, clean_study
from single_cell.simulated_cells import simulate_cells
from transposable_methods.check.quality import distances


def study(kind="independent", n_samples=12, seed=0, **options):
    return clean_study(kind, n_samples, np.random.default_rng(seed), **{"changed": 0.1, "size": 2, **options})[0]


def named(te, **options):
    table = te.sample_quality(**options)
    assert table["outlier"].dtype == bool
    assert list(table.index) == list(te.col_data.index)
    assert (table["outlier"] == (table["reason"] != "")).all()
    return table["reason"][table["outlier"]].str.partition(":").get(0, pd.Series()).to_dict()


def add_noise(te, position, sd=1.5):
    te.adata.X[position] += np.random.default_rng(position).normal(0, sd, te.shape[0])
    return te


def swap(te, first, second):
    te.adata.X[[first, second]] = te.adata.X[[second, first]]
    return te


def test_clean_studies_name_almost_nobody():
    rng = np.random.default_rng(0)
    studies = [clean_study(kind, n_samples, rng, 400) for kind in KINDS for n_samples in (4, 6, 20)]
    assert sum(bool(named(te.set_design(formula, contrast=CONTRAST))) for te, formula in studies) <= 1


@pytest.mark.parametrize("n_samples", [4, 6, 40])
@pytest.mark.parametrize("kind", ["independent", "missing values", "paired"])
def test_a_noisy_sample_is_named_before_and_after_an_analysis(kind, n_samples):
    te = add_noise(study(kind, n_samples), 1, sd=3)
    before = snapshot(te.adata)
    assert named(te) == {"s1": "outlier"}
    assert snapshot(te.adata) == before
    te.analyze(contrast=CONTRAST, workflow="moderated")
    assert named(te) == {"s1": "outlier"}
    assert "'s1' (outlier)" in te.summary().samples[0]
    assert te.diagnostics()["n_samples"] == n_samples


def test_the_distance_is_that_of_the_noise_variances():
    values = np.random.default_rng(0).normal(size=(2000, 200)) * np.where(np.arange(200) == 7, 3, 1)
    assert experiment_of(values).sample_quality()["distance"].iloc[7] == pytest.approx((9 + 1) / (1 + 1), rel=0.1)


def test_bad_samples_that_resemble_each_other_are_still_named():
    te = study(n_samples=40)
    te.adata.X[:3] += np.random.default_rng(0).normal(0, 1.5, te.shape[0])
    assert named(te) == dict.fromkeys(["s0", "s1", "s2"], "outlier")


@settings(max_examples=5)
@given(st.integers(0, 1000), st.sampled_from([1e-150, 1e-3, 1e150]))
def test_order_and_units_play_no_part(seed, unit):
    rng = np.random.default_rng(seed)
    te = swap(add_noise(study(n_features=2500), 1), 3, 8)
    wanted = te.sample_quality()
    other = te[rng.permutation(2500), rng.permutation(12)]
    other.adata.X *= unit
    assert list(wanted.index[wanted["outlier"]]) == ["s1", "s3", "s8"]
    pd.testing.assert_frame_equal(other.sample_quality().loc[wanted.index], wanted, rtol=1e-6)


def test_tiny_failed_and_empty_libraries():
    te = study("counts")
    for position, share in ((0, 0.04), (7, 0.002), (9, 0)):
        te.adata.X[position] = np.random.default_rng(0).binomial(te.adata.X[position].astype(int), share)
    assert named(te) == {"s0": "tiny library", "s7": "failed library", "s9": "empty"}
    with pytest.warns(tx.TransposableWarning, match="Under 1% of the usual counts in 's7'"):
        te[:, np.arange(12) != 9].set_design(contrast=CONTRAST)


def test_empty_and_mostly_missing_samples():
    te = study()
    te.adata.X[2] = np.nan
    te.adata.X[4, 200:] = np.nan
    wanted = {"s2": "empty", "s4": "mostly missing"}
    assert named(te) == wanted
    with pytest.warns(tx.TransposableWarning, match="No values at all"):
        assert named(te.set_design(contrast=CONTRAST)) == wanted


@pytest.mark.parametrize(("kind", "word"), [("independent", "near-duplicate"), ("counts", "near-duplicate"), ("", "")])
def test_copies_name_each_other(kind, word):
    te = study(kind)
    rng = np.random.default_rng(0)
    copies = {"independent": lambda x: x + rng.normal(0, 0.1, len(x)), "counts": lambda x: rng.poisson(2 * x)}
    te.adata.X[4] = copies.get(kind, np.copy)(te.adata.X[1])
    with pytest.warns(tx.TransposableWarning, match="duplicates.*s1 . s4") as caught:
        te.set_design(contrast=CONTRAST)
    assert len(caught) == 1
    assert named(te) == {"s1": f"{word or 'duplicate'} of s4", "s4": f"{word or 'duplicate'} of s1"}


@pytest.mark.parametrize(
    ("kind", "formula", "n_samples", "partner"),
    [
        ("independent", None, 6, 4),
        ("counts", None, 8, 5),
        ("missing values", None, 30, 20),
        ("paired", None, 12, 7),
        ("paired", "~ donor + group", 8, 5),
        ("paired", "~ donor + group", 12, 9),
    ],
)
def test_a_swapped_pair_is_a_warning(kind, formula, n_samples, partner):
    te = swap(study(kind, n_samples, changed=0.3), 1, partner)
    del te.col_data["batch"]
    wanted = {"s1": "resembles the other group, treated", f"s{partner}": "resembles the other group, control"}
    assert named(te) == wanted
    with pytest.warns(tx.TransposableWarning, match=f"resemble another group.*'s1', 's{partner}'"):
        assert named(te.set_design(formula, contrast=CONTRAST)) == wanted


def test_single_reads_in_a_shallow_group_make_no_wrong_label():
    assert not any(named(study("counts, one shallow group", seed=seed, changed=0)) for seed in range(12))


def test_lanes_that_the_sheet_ties_together_are_no_warning():
    te = study()
    te.adata.X[7] = te.adata.X[1] + np.random.default_rng(0).normal(0, 0.1, te.shape[0])
    assert te.col_data["donor"].iloc[1] == te.col_data["donor"].iloc[7]
    assert list(named(te.set_design(contrast=CONTRAST))) == ["s1", "s7"]


def test_one_wrong_label_is_found_from_three_features():
    te = study("three factors", 60, changed=0)
    te.adata.X[np.r_[5, 30:60], :3] += 8
    assert named(te) == {"s5": "resembles the other group, treated"}


def test_a_wrong_label_among_several_groups():
    rng = np.random.default_rng(0)
    truth = np.repeat([0, 1, 2], 5)
    values = rng.normal(size=(500, 15)) + rng.normal(size=(500, 3))[:, truth]
    te = experiment_of(values, tissue=np.where(np.arange(15) == 0, 2, truth))
    assert named(te, group="tissue") == {"s0": "resembles the other group, 0"}


@pytest.mark.parametrize(("changed", "recorded"), [(0.2, False), (0, True)])
def test_sharing_a_batch_with_the_other_group_is_no_wrong_label(changed, recorded):
    te = study(n_samples=24, changed=changed)
    batch = (np.arange(24) >= 12) ^ np.isin(np.arange(24), [0, 23])
    te.adata.X += np.outer(batch, np.random.default_rng(0).normal(0, 2, te.shape[0]))
    te.col_data["batch"] = batch if recorded else "unknown"
    assert named(te) == {}


def test_findings_are_stored_and_a_subset_is_checked_anew(tmp_path):
    te = add_noise(study(), 1).set_design(contrast=CONTRAST)
    te.write(tmp_path / "a.h5ad")
    pd.testing.assert_frame_equal(tx.read(tmp_path / "a.h5ad").sample_quality(), te.sample_quality())
    kept = te[:, ~te.sample_quality()["outlier"]]
    assert named(kept) == {}
    assert named(add_noise(kept, 4)) == {"s5": "outlier"}


def test_a_large_study_is_compared_with_a_part_of_itself(monkeypatch):
    monkeypatch.setattr(distances, "MOST_SAMPLES_PAIRED", 50)
    monkeypatch.setattr(distances, "_REFERENCES", 30)
    monkeypatch.setattr(distances, "_ROWS_AT_ONCE", 16)
    assert named(add_noise(add_noise(study(n_samples=80), 0), 71)) == {"s0": "outlier", "s71": "outlier"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(1, 2), (3, 12), (200, 2), (200, 3), (60, 5)])
def test_too_little_to_compare_names_nobody(shape):
    te = experiment_of(np.random.default_rng(0).normal(size=shape))
    del te.col_data["group"]
    assert named(te) == {}


def test_cells_are_not_compared_with_each_other():
    te = simulate_cells(n_cells=10)
    te.adata.X = te.adata.X.multiply(np.random.default_rng(0).random(te.adata.shape) < 0.5).tocsr()
    assert te.sample_quality()["distance"].isna().all()


def test_refusals():
    with pytest.raises(tx.InputError, match="Did you mean 'group'"):
        study().sample_quality(group="grup")
    with pytest.raises(tx.InputError, match="Nothing has been analysed"):
        study().sample_quality("default")
    with pytest.raises(tx.InputError, match="No sample has any value"):
        experiment_of(np.zeros((60, 4))).sample_quality()


@pytest.mark.parametrize("swapped", [False, True])
def test_a_simple_effect_checks_the_labels_within_its_level(swapped):
    rng = np.random.default_rng(0)
    time = np.tile(np.repeat(["early", "late"], 5), 2)
    values = rng.normal(8, 0.3, (600, 20)) + np.outer(rng.normal(size=600), time == "late")
    # The groups differ only late, so the early samples say nothing about the labels.
    values[:200] += np.outer(rng.normal(size=200), (time == "late") & (np.arange(20) >= 10))
    if swapped:
        values[:, [5, 15]] = values[:, [15, 5]]
    with pytest.warns(tx.TransposableWarning, match="resemble another group") if swapped else nullcontext():
        te = experiment_of(values, time=time).set_design("~ group * time", contrast=(*CONTRAST, {"time": "late"}))
    table = te.sample_quality()
    assert list(table.index[table["outlier"]]) == (["s5", "s15"] if swapped else [])
