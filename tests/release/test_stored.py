"""What users stored with a release opens whole, and its analyses give the same numbers when run again."""

import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import transposable_core as tx
from helpers import slow, snapshot
from release.workflows import ADDED, ANALYSES, CONTRAST, analyze, study

STORED = Path(__file__).with_name("stored")
STEMS = sorted(path.stem for path in STORED.glob("workflows_*.h5ad"))
# The lasso stops at a tolerance, and in single precision, so its last digits depend on the machine.
TOLERANCE = {"sphering": 1e-2, "sphering on counts": 1e-2}
# These run the default covariance.
CORRECTED = [key for key, given in (ANALYSES | ADDED).items() if given.get("workflow") in (None, "unconfounded")]


@cache
def stored_table(stem):
    return pd.read_csv(STORED / f"{stem}.csv.gz", index_col=["analysis", "feature"])


def stored_results(stem, key):
    return stored_table(stem).loc[key].dropna(axis="columns", how="all")


@cache
def opened(stem):
    """A stored experiment that the tests share, so one that changes it takes a copy."""
    return tx.read(STORED / f"{stem}.h5ad")


def assert_same_order_of_columns(found, expected):
    # The stored table holds all analyses, so only the columns that every analysis has are in their own order there.
    standard = list(expected.loc[:, :"status"])
    assert [name for name in found if name in standard] == standard


def assert_same_columns(found, expected, rtol):
    """The released columns are all there, in their order and with their values."""
    assert_same_order_of_columns(found, expected)
    if "local_fdr" in expected:
        assert list(found).index("local_fdr") == list(found).index("status") + 1
    assert list(found.index) == list(expected.index)
    numbers = expected.select_dtypes("number").columns
    for name in expected.columns.drop(numbers):
        assert list(found[name]) == list(expected[name])
    np.testing.assert_allclose(found[numbers], expected[numbers], rtol=rtol, atol=rtol * 1e-2)


# The layout is the same in both kinds of file, and zarr is slow to open, so the quick tests open only the smallest.
@pytest.mark.parametrize(
    ("stem", "suffix"),
    [
        *((stem, "h5ad") for stem in STEMS),
        *((each, "zarr") if "c270636" in each else slow(each, "zarr") for each in STEMS if "e5fc92a" not in each),
    ],
)
def test_every_stored_workflow_opens_whole(stem, suffix, tmp_path):
    if suffix == "zarr":
        shutil.unpack_archive(STORED / f"{stem}.zarr.tar.gz", tmp_path, filter="data")
        te = tx.read(tmp_path / "experiment.zarr")
    else:
        te = opened(stem)
    assert te.analyses[: len(ANALYSES)] == list(ANALYSES)
    for key in te.analyses:
        results = te.results(key)
        assert_same_columns(results, stored_results(stem, key), rtol=1e-12)
        assert te.steps(key)["design"]["comparison"] in str(te.summary(key))
        assert te.diagnostics(key)["n_called"] == (results["adj_p_value"] <= 0.1).sum()
        assert te.layer("corrected", key).shape == te.shape


@pytest.mark.parametrize("stem", STEMS)
def test_work_goes_on_in_a_stored_file_and_is_saved_again(stem, tmp_path):
    te = opened(stem).copy()
    for key in ("counts", "sva", "gls"):
        te.test(key=key).adjust(key=key)
    te.report(tmp_path / "report.html", key="counts")
    assert "converted to log2 counts per million (" in (tmp_path / "report.html").read_text()
    te.write(tmp_path / "again.h5ad")
    again = tx.read(tmp_path / "again.h5ad")
    for key in ANALYSES:
        assert_same_columns(again.results(key), stored_results(stem, key), rtol=1e-6)


def test_the_default_stays_close_to_the_released_numbers():
    # The release left too much of a batch that moves few features, and could correct an effect into the opposite
    # direction. The repair moves the default's numbers a little in every study, so they are held only this closely.
    found = analyze(study(), "gls").results()
    expected = stored_results("workflows_c270636", "gls")
    assert_same_order_of_columns(found, expected)
    assert list(found["status"]) == list(expected["status"])
    np.testing.assert_allclose(found["log_fc"], expected["log_fc"], atol=0.02)
    np.testing.assert_allclose(found["statistic"], expected["statistic"], rtol=0.05, atol=0.05)


@pytest.mark.parametrize("key", [key for key in ANALYSES if key != "gls"])
@pytest.mark.filterwarnings("ignore:The test takes ComBat's batch effects as known")
def test_a_workflow_gives_the_released_numbers(key):
    expected = stored_results("workflows_c270636", key)
    assert_same_columns(analyze(study(), key).results(), expected, rtol=TOLERANCE.get(key, 1e-6))


@pytest.mark.parametrize("key", [key for key in ANALYSES | ADDED if key not in CORRECTED])
@pytest.mark.filterwarnings("ignore:The test takes ComBat's batch effects as known")
def test_a_workflow_gives_the_numbers_of_the_second_release(key):
    expected = stored_results("workflows_1bd2e88", key).drop(columns="shrunken_log_fc", errors="ignore")
    assert_same_columns(analyze(study(), key).results(), expected, rtol=TOLERANCE.get(key, 1e-6))


@pytest.mark.parametrize("key", CORRECTED)
def test_both_answers_stay_close_to_the_second_release(key):
    # Its tails were too light, so the p-values have changed. The effects and the plain findings must not.
    found = analyze(study(), key).results()
    expected = stored_results("workflows_1bd2e88", key)
    assert_same_order_of_columns(found, expected)
    assert set(expected) <= set(found)
    assert list(found["status"]) == list(expected["status"])
    assert (found["adj_p_value"][expected["adj_p_value"] <= 0.001] <= 0.1).all()
    if "log_fc" in expected:
        np.testing.assert_allclose(found["log_fc"], expected["log_fc"], atol=0.05)


@pytest.mark.parametrize("key", CORRECTED)
def test_both_answers_give_their_pinned_numbers(key):
    # The releases' numbers for these have been corrected since, so they are pinned at a later commit.
    assert_same_columns(analyze(study(), key).results(), stored_results("workflows_e5fc92a", key), rtol=1e-6)


def test_counts_with_dropped_samples_and_missing_cells_open_whole():
    te = tx.read(STORED / "format_1.h5ad")
    assert te.analyses == ["gls", "paper", "block", "sva", "l2"]
    for key in te.analyses:
        stored, steps = te.results(key), te.steps(key)
        assert "treated minus control" in str(te.summary(key))
        assert te.layer("corrected", key).shape == te.shape
        if "covariance" in steps:
            te.sphere(steps["sphering"]["method"], key=key)
        te.test(steps["test"]["method"], null=steps["null"]["method"], key=key, **steps["test"]["options"])
        pd.testing.assert_frame_equal(te.adjust(key=key).results(key), stored, rtol=1e-6)


def test_what_format_2_added_opens_whole():
    te = opened("workflows_format_2").copy()
    assert te.sets("unconfounded")["direction"].tolist() == ["up"]
    assert list(te.levels("each batch")) == ["a", "b", "c"]
    assert te.sample_quality("gls").shape[0] == te.shape[1]
    for key in ("voom", "counting noise"):
        stored, options = te.results(key), te.steps(key)["test"]["options"]
        te.test(key=key, **options).adjust(key=key)
        np.testing.assert_allclose(te.results(key)["adj_p_value"], stored["adj_p_value"], rtol=1e-6)
        # Sphering counts again also limits the prior of their variances, which the release did not.
        te.sphere(te.steps(key)["sphering"]["method"], key=key).test(key=key, **options)
        np.testing.assert_allclose(te.results(key)["log_fc"], stored["log_fc"], rtol=1e-6)


@pytest.mark.parametrize("stem", ["workflows_1bd2e88", "workflows_format_2"])
def test_a_file_of_format_2_gains_the_observed_effects_and_robust_to(stem):
    stored, fresh = opened(stem).results("gls"), analyze(study(), "gls").results()
    np.testing.assert_allclose(stored["observed_log_fc"], fresh["observed_log_fc"], atol=1e-10)
    assert list(stored["robust_to"].notna()) == list(stored["unconfounded_adj_p_value"] <= 0.1)
    assert (stored["robust_to"].iloc[:12] == 1).all()
    assert opened(stem).covariance("gls").imbalance == pytest.approx(analyze(study(), "gls").covariance().imbalance)


@pytest.mark.parametrize("stem", ["workflows_1bd2e88", "workflows_format_3"])
def test_stored_levels_open_whole_and_take_further_steps(stem, tmp_path):
    fresh = study()
    fresh.analyze_each("batch", contrast=CONTRAST, workflow="moderated")
    te = opened(stem).copy()
    before = snapshot(te.adata)
    pd.testing.assert_frame_equal(te.results("each batch"), fresh.results(), check_index_type=False)
    assert snapshot(te.adata) == before
    te.shrink_effects("each batch").write(tmp_path / "again.h5ad")
    again = tx.read(tmp_path / "again.h5ad")
    assert list(again.adata.uns) == ["transposable"]
    pd.testing.assert_frame_equal(again.results("each batch"), fresh.shrink_effects().results(), check_index_type=False)
    np.testing.assert_array_equal(again.levels()["b"].layer(), fresh.levels()["b"].layer())
    assert again.sets("unconfounded")["direction"].tolist() == ["up"]
    assert again.steps("voom")["further"]["methods"][0]["columns"] == ["shrunken_log_fc"]
    with pytest.warns(tx.TransposableWarning, match="each batch .* stale"):
        again[:, 1:].results("each batch")
