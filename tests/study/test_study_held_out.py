"""The held-out check, from Python and from the command."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import transposable_core as tx
from helpers import CONTRAST, draw, experiment_of, small_study, snapshot
from transposable_core.cli import app
from transposable_core.study.scoring import score_directions

STORED = Path(__file__).parents[1] / "release" / "stored"


def count_study():
    rng = np.random.default_rng(0)
    means = rng.lognormal(5, 1, (300, 1)) * rng.uniform(0.5, 2, 16)
    means[:, 8:] *= rng.lognormal(0, 0.5, (300, 1))
    return experiment_of(rng.negative_binomial(20, 20 / (20 + means)), donor=[f"d{i % 8}" for i in range(16)])


def held_out(study, **options):
    return draw("held_out", data=study, **{"contrast": CONTRAST, **options})


def test_directions_worked_by_hand():
    effects = np.array([1.0, -1, 1, 1, np.nan])
    found = score_directions(
        effects, np.array([0.01, 0.08, 0.08, 0.5, np.nan]), np.array([2, 1, 0, -1, 1]), [0, 0.05, 0.1]
    )
    assert found == {"calls": [0, 1, 3], "wrong_direction": [0, 0, 0.5]}
    assert np.isnan(score_directions(effects, np.zeros(5), effects > 0, [0.1])["wrong_direction"]).all()


def test_the_truth_is_the_centred_difference_of_the_other_samples():
    study = small_study()
    before = snapshot(study.adata)
    simulation = held_out(study, n_samples=6)
    assert snapshot(study.adata) == before
    assert simulation.samples["group"].value_counts().tolist() == [3, 3]
    values = study.layer().to_pandas()
    np.testing.assert_array_equal(simulation.data, values[simulation.samples.index])
    means = values.drop(columns=simulation.samples.index).T.groupby(study.col_data["group"], observed=True).mean()
    difference = means.loc["treated"] - means.loc["control"]
    np.testing.assert_allclose(simulation.truth, difference - difference.median(), atol=1e-12)


def test_counts_stay_counts_and_donors_stay_together():
    study = count_study()
    simulation = held_out(study, block="donor", design="~ donor + group")
    assert simulation.transform == "counts"
    np.testing.assert_array_equal(simulation.data, study.layer().to_pandas()[simulation.samples.index])
    assert simulation.samples["donor"].astype(str).value_counts().tolist() == [2] * 4


def test_scores_are_those_of_an_analysis_of_the_draw(tmp_path):
    scenario = {"scenario": "held_out", "data": count_study(), "contrast": CONTRAST, "n_samples": 10}
    results = tx.compare(scenario, "moderated", reps=1, jobs=1, alpha=0.3)
    drawn = tx.study.draw(scenario)
    table = drawn.analyze(contrast=CONTRAST, workflow="moderated").results()
    called = table["adj_p_value"] <= 0.3
    wrong = (table["log_fc"] * drawn.row_data["true_effect"])[called] < 0
    row = tx.study.summarize(results).iloc[0]
    assert wrong.any()
    assert (row["calls"], row["wrong_direction"]) == (called.sum(), pytest.approx(wrong.mean()))
    assert row[["fdp", "power", "auc", "null_rate"]].isna().all()
    tx.study.save(results, tmp_path / "study.nc")
    assert tx.study.load(tmp_path / "study.nc").identical(results)


def test_false_calls_point_the_wrong_way_half_of_the_time():
    everything = tx.method("fdr", "everything")(lambda p_values: 0 * p_values)
    scenario = {"scenario": "held_out", "data": small_study(2000, effect=0), "contrast": CONTRAST}
    results = tx.compare(scenario, {"workflow": "moderated", "fdr": everything}, reps=2, jobs=1)
    assert tx.study.summarize(results)["wrong_direction"].item() == pytest.approx(0.5, abs=0.03)


@pytest.mark.usefixtures("no_curves")
def test_the_command_prints_calls_and_wrong_directions(tmp_path):
    study = count_study()
    study.layer().to_pandas().to_csv(tmp_path / "counts.csv")
    study.col_data.to_csv(tmp_path / "samples.csv")
    options = [
        f"data={tmp_path / 'counts.csv'}",
        f"samples={tmp_path / 'samples.csv'}",
        "contrast=group:treated:control",
    ]
    flags = [word for option in options for word in ("--option", option)]
    command = ["compare", "--scenario", "held_out", "--workflows", "unconfounded", "--reps", "2", "--jobs", "1", *flags]
    done = CliRunner().invoke(app, [*command, "--out", str(tmp_path / "out")])
    assert done.exit_code == 0, done.output
    row = pd.read_csv(tmp_path / "out" / "summary.tsv", sep="\t").iloc[0]
    assert row["calls"] > 50
    assert f"{row['calls']:.0f} ({row['calls_se']:.0f})" in done.output
    assert f"{row['wrong_direction']:.3f} (" in done.output
    assert "wrong direction" in done.output
    assert "FDP" not in done.output


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"contrast": None}, "contrast must name a column and two"),
        ({"contrast": "group:treated:treated"}, "contrast must name a column and two"),
        ({"contrast": "group:treated:sham"}, "no level 'sham'"),
        ({"n_samples": 14}, "n_samples"),
        ({"n_samples": 5}, "must be even"),
        ({"subset": "donor:d1"}, "Each group needs 4 samples"),
        ({"block": "batch", "n_samples": 4}, "Whole blocks do not fit"),
    ],
)
def test_refusals(options, reason):
    with pytest.raises(tx.InputError, match=reason):
        held_out(count_study(), **options)


def test_samples_without_a_block_are_not_taken_for_one_more():
    study = count_study()
    study.col_data["donor"] = [None, None, *study.col_data["donor"].iloc[2:]]
    with pytest.raises(tx.InputError, match="No value of 'donor' for the samples"):
        held_out(study, block="donor")


def test_stored_studies_of_both_formats_are_summarised_and_drawn():
    old, new = (tx.study.load(STORED / f"study_format_{number}.nc") for number in (1, 2))
    assert tx.study.summarize(old)["wrong_direction"].isna().all()
    assert tx.study.plot_power(old, scenario=old["scenario"].values[0]).get_ylabel().startswith("Power")
    assert new["held_out"].values.tolist() == [False, True]
    np.testing.assert_allclose(
        tx.study.summarize(new)["wrong_direction"], new["wrong_direction_mean"].sel(level=0.1).values.ravel()
    )
    assert tx.study.plot_power(new.sel(scenario="held_out")).get_ylabel() == "Calls"
