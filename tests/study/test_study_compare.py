from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import transposable_core as tx
from helpers import CONTRAST, small_study
from study_helpers import TINY, calls_logged, numbers, unruly_workflow

pytestmark = pytest.mark.usefixtures("no_curves")


def compare(scenarios="independent", workflows="standard", **arguments):
    return tx.compare(scenarios, workflows, **{**TINY, "reps": 3, "jobs": 1, **arguments})


@pytest.fixture(scope="module")
def results():
    return compare(["independent", {"scenario": "serial", "label": "Δ $x^$"}], ["standard", "moderated"], alpha=0.07)


@pytest.mark.parametrize("workflow", ["standard", "gls"])
@pytest.mark.filterwarnings("ignore:The comparison lines up")
def test_scores_are_those_of_analyze_on_the_same_draw(workflow):
    found = compare("random_effects", workflow).sel(replicate=2, level=0.1).squeeze()
    experiment = tx.study.draw("random_effects", replicate=2, **TINY)
    table = experiment.analyze(contrast=CONTRAST, workflow=workflow, transform="none").results()
    called, true = table["adj_p_value"] <= 0.1, experiment.row_data["true_effect"] != 0
    assert found["power"] == pytest.approx(called[true].mean())
    np.testing.assert_allclose(found["estimated_fdp"], np.sort(table["adj_p_value"]))


@pytest.mark.slow
def test_bh_holds_its_level_on_independent_data():
    row = tx.study.summarize(compare(reps=30, n_features=400, workflows="moderated")).iloc[0]
    assert abs(row["fdp"] - 0.09) < 3 * row["fdp_se"]
    assert abs(row["null_rate"] - 0.05) < 3 * row["null_rate_se"]


def test_other_scenarios_workflows_and_replicates_change_nothing():
    permuted = {"workflow": "standard", "fdr": "permutation", "n_permutations": 25}
    alone = compare("serial", permuted, reps=2)
    among = compare(["independent", "serial"], ["moderated", "standard", permuted])
    assert alone["workflow"].item() == "standard+fdr=permutation+n_permutations=25"
    xr.testing.assert_equal(alone["estimated_fdp"], among["estimated_fdp"].sel(alone["estimated_fdp"].coords))
    assert not alone["estimated_fdp"].equals(compare("serial", permuted, reps=2, seed=2)["estimated_fdp"])


@pytest.mark.filterwarnings("ignore:.* failed on . of . draws")
def test_workflows_that_differ_in_fdr_alone_share_a_fit_and_fail_apart(tmp_path):
    broken = tx.method("fdr", "broken")(lambda p_values: 1 / 0)
    log = str(tmp_path / "log")
    found = compare(workflows=[unruly_workflow(log=log, fdr=broken, label="a"), unruly_workflow(log=log)])
    assert calls_logged(log) == 3
    assert tx.study.summarize(found)["failed"].tolist() == [3, 0]


def test_the_true_covariance_makes_an_oracle():
    oracle = tx.Workflow("oracle", covariance="given", sphering="gls", test="t", options={"matrix": "true_covariance"})
    rates = tx.study.summarize(compare("nested_batches", ["standard", oracle], n_features=2000))["null_rate"]
    assert rates[0] > 0.2
    assert rates[1] == pytest.approx(0.05, abs=0.01)


def test_failures_are_recorded_counted_and_left_out_of_the_means():
    with pytest.warns(tx.TransposableWarning, match=r"'unruly' failed on \d of 8 draws.*bad draw"):
        found = compare(workflows=["standard", unruly_workflow()], reps=8)
    expected = [tx.study.draw("independent", replicate=r, **TINY).adata.X[0, -1] > 0 for r in range(8)]
    unruly, table = found.sel(workflow="unruly").squeeze(), tx.study.summarize(found)
    assert unruly["failed"].values.tolist() == expected
    assert table["failed"].tolist() == [0, sum(expected)]
    kept = unruly["auc"].values[~np.array(expected)]
    assert table.loc[1, ["auc", "auc_se"]].tolist() == pytest.approx([kept.mean(), kept.std(ddof=1) / len(kept) ** 0.5])


@pytest.mark.filterwarnings("ignore:.* failed on . of . draws")
def test_a_scenario_that_breaks_its_contract_is_named():
    found = tx.compare(tx.method("scenario", "odd")(lambda rng: 3), "standard", reps=1, jobs=1)
    assert "'odd'" in found["error"].item()
    assert "not a Simulation" in found["error"].item()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenarios": "random_efects"}, "Did you mean 'random_effects'"),
        ({"scenarios": []}, "at least one scenario"),
        ({"scenarios": {"effect": 2}}, "Name the scenario"),
        ({"workflows": ["gls", "gls"]}, "given twice"),
        ({"workflows": "combat"}, "needs the option batch"),
        ({"colour": 1}, "No scenario or workflow has the option 'colour'"),
        ({"n_samples": 2}, "'independent' cannot be drawn"),
        ({"reps": 0}, "reps must be"),
        ({"alpha": 2}, "alpha must be"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(arguments, message, tmp_path):
    with pytest.raises(tx.InputError, match=message):
        compare(**arguments, out=tmp_path / "study")
    assert not (tmp_path / "study").exists()


def test_an_interrupted_study_resumes_without_repeating_work(tmp_path):
    log = tmp_path / "log"
    workflow = unruly_workflow(log=str(log), at_call=4, action="interrupt")
    with pytest.raises(KeyboardInterrupt):
        compare(workflows=workflow, reps=6, out=tmp_path / "study")
    resumed = compare(workflows=workflow, reps=6, out=tmp_path / "study")
    assert calls_logged(log) == 7
    xr.testing.assert_identical(numbers(resumed), numbers(compare(workflows=workflow, reps=6)))
    xr.testing.assert_identical(resumed, tx.study.load(tmp_path / "study"))


def test_other_settings_are_refused_and_the_folder_is_kept(tmp_path):
    def edited(source):
        exec(f"def mine(p_values): return {source}", scope := {})
        return {"workflow": "standard", "fdr": tx.method("fdr")(scope["mine"])}

    same = {"scenarios": "planted", "workflows": edited("p_values ** 0.5"), "data": small_study(), "out": tmp_path}
    first = compare(**same)
    changes = [{"seed": 2}, {"alpha": 0.05}, {"effect": 1}, {"design": "~ 0 + group"}]
    for change in [*changes, {"data": small_study(seed=1)}, {"workflows": edited("p_values ** 0.25")}]:
        with pytest.raises(tx.InputError, match="other settings"):
            compare(**{**same, **change})
    xr.testing.assert_identical(first, tx.study.load(tmp_path))
    next(tmp_path.glob("draws/*.json")).write_text("")
    xr.testing.assert_identical(numbers(first), numbers(compare(**{**same, "data": small_study()})))


def test_a_saved_study_reopens_whole(results, tmp_path):
    tx.study.save(results, tmp_path / "study.nc")
    reopened = tx.study.load(tmp_path / "study.nc")
    xr.testing.assert_identical(results, reopened)
    assert tx.study.summarize(reopened).equals(tx.study.summarize(results))
    (tmp_path / "study.nc").write_text("no study")
    with pytest.raises(tx.InputError, match="not a saved study"):
        tx.study.load(tmp_path / "study.nc")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_study_of_each_format_opens_whole(version, results):
    path = Path(__file__).parents[1] / "release" / "stored" / f"study_format_{version}.nc"
    stored, as_written = tx.study.load(path), xr.load_dataset(path, engine="scipy", decode_timedelta=False)
    assert as_written.attrs["format_version"] == version
    assert all(stored[name].equals(values) for name, values in as_written.items())
    assert all(stored[name].dims == values.dims for name, values in results.items())
    columns = list(tx.study.summarize(results))
    assert list(tx.study.summarize(stored))[: len(columns)] == columns
    assert tx.study.plot_page(stored).axes[0].lines
    if version == 1:
        assert tx.study.summarize(stored)["auc"].tolist() == pytest.approx([47 / 72, 49 / 72])


def test_the_summary_is_at_the_chosen_level(results):
    assert (
        tx.study.summarize(results)["power"].tolist() == results["power_mean"].sel(level=0.07).values.ravel().tolist()
    )
    assert tx.study.summarize(results.sel(workflow="standard"), alpha=0.2)["alpha"].tolist() == [0.2, 0.2]
    with pytest.raises(tx.InputError, match="has the levels"):
        tx.study.summarize(results, alpha=0.123)


@pytest.mark.parametrize(
    ("plot", "measure"), [("plot_fdp", "true_fdp"), ("plot_power", "power"), ("plot_calibration", "null_rate")]
)
def test_curves_show_the_means(results, plot, measure):
    ax = Figure().subplots()
    assert getattr(tx.study, plot)(results, scenario="Δ $x^$", ax=ax) is ax
    ax.figure.draw_without_rendering()
    assert any(np.array_equal(line.get_ydata(), results[f"{measure}_mean"][1, 1]) for line in ax.lines)
    with pytest.raises(tx.InputError, match="Choose scenario="):
        getattr(tx.study, plot)(results, ax=ax)
