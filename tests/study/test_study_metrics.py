"""Metrics, each feature's results, and the page of figures."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from sklearn.metrics import jaccard_score, roc_curve

import transposable_core as tx
from study_helpers import TINY, unruly_workflow

WORKFLOWS = ["standard", "moderated", {"workflow": "moderated", "fdr": "by"}]


@pytest.fixture(scope="module")
def results():
    scenarios = [{"scenario": "independent", "n_features": 400}, {"scenario": "held_out", "n_features": 150}]
    return tx.compare(scenarios, WORKFLOWS, reps=2, jobs=1, n_samples=12, effect=1.5, per_feature=True)


def test_the_measures_are_those_of_the_features_that_were_kept(results):
    draw = results.isel(scenario=0, replicate=1)
    one = draw.sel(workflow="moderated")
    errors = (one["log_fc"] - one["truth"]).values
    assert one["effect_error"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert one["coverage"] == pytest.approx(0.95, abs=0.03)
    top = np.argsort(one["p_value"].values)[:100]
    assert one["wrong_top"] == pytest.approx(np.mean((one["log_fc"] * one["truth"]).values[top] <= 0))
    false, true, _ = roc_curve(one["truth"] != 0, -one["p_value"], drop_intermediate=False)
    np.testing.assert_allclose(one["roc"][1:], np.interp(one["false_positive_rate"][1:], false, true), atol=0.03)
    for first, second in combinations(draw["workflow"].values, 2):
        calls = [draw["adj_p_value"].sel(workflow=name) <= 0.1 for name in (first, second)]
        assert draw["overlap"].sel(workflow=first, other_workflow=second) == pytest.approx(jaccard_score(*calls))


def test_features_keep_their_names_and_a_smaller_scenario_is_padded(results, tmp_path):
    drawn = tx.study.draw("held_out", replicate=1, n_features=150, n_samples=12)
    one = results.isel(scenario=1, replicate=1)
    assert one["feature_name"].values.tolist() == [*drawn.row_data.index, *[""] * 250]
    np.testing.assert_array_equal(one["truth"][:150], drawn.row_data["true_effect"])
    assert one["p_value"][:, 150:].isnull().all()
    tx.study.save(results, tmp_path / "study.nc")
    xr.testing.assert_identical(tx.study.load(tmp_path / "study.nc"), results)


def test_against_held_out_samples_only_known_directions_count():
    table = pd.DataFrame({"log_fc": [1, 1, -1, 1, 1.0], "p_value": [0.01, 0.02, 0.03, 0.5, np.nan]})
    truth = np.array([0, 2, 1, -1, -1.0])
    assert tx.get_method("metric", "tested")(table.assign(p_value=[0.1, np.nan, 0.3, 0.4, 0.5]), truth) == 0.8
    wrong_top = tx.get_method("metric", "wrong_top")
    assert wrong_top(table, truth, held_out=True, top=2) == 1 / 2
    assert wrong_top(table, truth, top=3) == 2 / 3
    assert wrong_top(table, truth != 0, top=3) == 1 / 3
    assert np.isnan(wrong_top(table, np.zeros(5)))
    assert np.isnan(tx.get_method("metric", "coverage")(table, truth, held_out=True))


def test_a_metric_is_a_plugin_and_one_that_fails_costs_nothing_else():
    @tx.method("metric")
    def n_called(results, truth, *, alpha, factor=1):
        """The number of calls."""
        return factor * (results["adj_p_value"] <= alpha).sum()

    tx.testing.check_method(n_called)
    broken = tx.method("metric", "broken")(lambda results, truth: "high")
    with pytest.warns(tx.TransposableWarning, match="No value of 'broken'.*a str, not one number"):
        found = tx.compare(
            "independent", "standard", metrics=[{"metric": n_called, "factor": [1, 2]}, broken], reps=2, jobs=1, **TINY
        )
    row = tx.study.summarize(found).iloc[0]
    assert row["n_called+factor=2"] == 2 * row["calls"] > 0
    assert np.isnan(row["broken"])
    assert list(row.index[15:19]) == ["warned", "wrong_direction", "wrong_direction_se", "effect_error"]
    with pytest.raises(AssertionError, match="not one number"):
        tx.testing.check_method(broken, skip="documented")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* failed on . of . draws")
def test_the_legends_of_eight_methods_cover_nothing():
    workflows = [{"workflow": "moderated", "fdr": ["bh", "by"], "null": ["theoretical", "central"]}, "gls", "sva"]
    workflows += [{"workflow": "standard", "label": "a very long label, with $x^$ in it, " * 3}, unruly_workflow()]
    found = tx.compare(["serial", "held_out", "random_labels"], workflows, reps=3, jobs=1, **TINY)
    page = tx.study.plot_page(found)
    alone = tx.study.plot_power(found, scenario="serial", ax=Figure((8, 4), layout="constrained").subplots())
    for figure, legend in [(page, page.subfigs[0].legends[0]), (alone.figure, alone.get_legend())]:
        figure.draw_without_rendering()
        box = legend.get_window_extent()
        assert len(legend.get_texts()) == 8
        assert len({(key.get_color(), key.get_marker()) for key in legend.legend_handles}) == 8
        assert not any(box.overlaps(ax.get_window_extent()) for ax in figure.axes)
        assert all(figure.bbox.contains(*corner) for corner in box.corners())

    assert len(page.axes) == 15
    first = found.sel(scenario="serial", level=0.1).isel(workflow=0)
    point = page.subfigs[1].axes[0].containers[0].lines[0].get_xydata()
    np.testing.assert_allclose(point.astype(float), [[first["fdp_mean"], first["power_mean"]]])
    tx.study.plot_page(found.sel(scenario="held_out", workflow="gls")).draw_without_rendering()
