import numpy as np
import pandas as pd
import pytest

import transposable_core as tx
from helpers import draw, small_study

REAL = small_study(300, 24, effect=0, month=np.repeat(["june", "october"], 12))


def treated(simulation):
    return (simulation.samples["group"] == "treated").to_numpy()


def noise_of(simulation):
    return simulation.data - np.outer(simulation.truth, treated(simulation) - 0.5)


# The others add nothing to their noise, or draw counts. Each has tests of its own.
@pytest.mark.parametrize(
    "name",
    tx.methods("scenario").query(
        "package == 'transposable' and name not in ('held_out', 'random_labels', 'thinned', 'cells_in_donors')"
    )["name"],
)
def test_size_and_effect_are_options_and_truth_is_treated_minus_control(name):
    with_effect, without = (draw(name, n_features=60, n_samples=12, effect=effect) for effect in (2, 0))
    assert with_effect.data.shape == (60, 12)
    assert with_effect.truth.any()
    assert not without.truth.any()
    added, chosen = with_effect.data - without.data, treated(with_effect)
    difference = added[:, chosen].mean(axis=1) - added[:, ~chosen].mean(axis=1)
    np.testing.assert_allclose(difference, with_effect.truth, atol=1e-12)
    assert not with_effect.truth[with_effect.features["control"]].any()


@pytest.mark.parametrize(("number", "printed"), [(1, 9.215), (2, 6.069), (3, 2.76), (4, 2.45)])
def test_table_1_covariances_give_the_variances_of_theorem_1(number, printed):
    weights = np.repeat([-1 / 25, 1 / 25], 25)
    covariance = draw(f"table1_delta{number}").sample_covariance
    assert tx.eta(covariance, weights) / (weights @ weights) == pytest.approx(printed, rel=2e-3)


@pytest.mark.parametrize("name", ["serial", "nested_batches", "latent_variables", "random_effects", "sigma2_delta1"])
def test_a_whole_genome_has_the_stated_sample_covariance(name):
    simulation = draw(name, n_features=60_000, n_samples=23)
    np.testing.assert_allclose(np.cov(noise_of(simulation).T), simulation.sample_covariance, atol=0.06)


@pytest.mark.parametrize(("name", "correlation"), [("sigma1_identity", 0.9), ("sigma2_identity", -0.9)])
def test_features_are_correlated_within_blocks_of_ten(name, correlation):
    index = np.arange(25)
    expected = correlation ** np.abs(index[:, None] - index) * (index[:, None] // 10 == index // 10)
    np.testing.assert_allclose(np.cov(noise_of(draw(name, n_features=25, n_samples=2000))), expected, atol=0.13)


def test_random_effects_is_the_papers_design():
    simulation = draw("random_effects")
    assert simulation.samples["batch"].value_counts().tolist() == [10] * 5
    assert simulation.truth.tolist() == [-1] * 25 + [1] * 25 + [0] * 200


def test_nested_batches_never_span_the_groups():
    assert (draw("nested_batches", n_samples=23).samples.groupby("batch")["group"].nunique() == 1).all()


def test_empirical_covariance_draws_with_the_product_of_the_datas_two_covariances():
    values = np.random.default_rng(1).normal(size=(40, 8)) * 3
    centred = values - values.mean(axis=0) - values.mean(axis=1, keepdims=True) + values.mean()
    draws = [draw("empirical_covariance", seed, data=values, n_features=40, effect=0).data for seed in range(15)]
    assert np.mean(np.square(draws)) == pytest.approx(np.mean(centred**2) ** 2, rel=0.2)


@pytest.mark.parametrize(
    ("confounding", "n_samples", "counts"), [(0.5, 24, [6, 6]), (0.75, 24, [9, 3]), (1, 12, [6, 0])]
)
def test_confounding_is_the_share_of_the_batch_that_is_treated(confounding, n_samples, counts):
    sheet = draw("planted", data=REAL, batch="month", confounding=confounding, n_samples=n_samples).samples
    assert pd.crosstab(sheet["month"], sheet["group"])["treated"].tolist() == counts


@pytest.mark.parametrize(
    ("signal", "count"), [("random", 30), ("modules", 30), ("widespread", 120), ("one_direction", 30), ("none", 0)]
)
def test_planting_adds_effects_of_the_stated_size_to_untouched_noise(signal, count):
    simulation, values = draw("planted", data=REAL, signal=signal), REAL.adata.X.T
    np.testing.assert_allclose(noise_of(simulation), values)
    sizes = (simulation.truth / values.std(axis=1, ddof=1) / np.sqrt(4 / 24))[simulation.truth != 0]
    assert len(sizes) == count
    assert ((np.abs(sizes) >= 1.5) & (np.abs(sizes) <= 4.5)).all()
    assert (sizes > 0).all() == (signal in ("one_direction", "none"))
    assert REAL.analyses == []
    assert "month" in REAL.col_data


def test_modules_are_co_expressed():
    rng, module = np.random.default_rng(0), np.arange(500) // 5
    values = rng.normal(size=(100, 30))[module] + 0.1 * rng.normal(size=(500, 30))
    signs = np.sign(draw("planted", data=values, signal="modules").truth).reshape(100, 5)
    assert np.count_nonzero(signs) == 50
    assert (signs == signs[:, :1]).all()


def test_a_path_an_anndata_a_table_and_an_array_draw_alike(tmp_path):
    frame, sheet = REAL.layer().to_pandas(), REAL.col_data
    frame.to_csv(tmp_path / "values.csv")
    sheet.rename_axis("sample").to_csv(tmp_path / "sheet.csv")
    expected = draw("planted", data=REAL, subset={"month": "june"}).data
    assert expected.shape == (300, 12)
    files = (tmp_path / "values.csv", tmp_path / "sheet.csv")
    for data, samples in [files, (REAL.adata, None), (frame, sheet), (frame.to_numpy(), sheet)]:
        np.testing.assert_allclose(draw("planted", data=data, samples=samples, subset="month:june").data, expected)


def test_counts_are_logged_and_unusable_features_left_out():
    counts = np.random.default_rng(0).poisson(np.geomspace(50, 5000, 200)[:, None], size=(200, 10))
    counts[0] = 0
    simulation = draw("planted", data=counts)
    assert len(simulation.data) == 199
    assert simulation.data.max() < 20
    assert any("never drawn" in note.text for note in simulation.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"signal": "loud"}, "signal must be one of"),
        ({"confounding": 0.8}, "needs batch="),
        ({"batch": "site"}, "no column 'site'"),
        ({"batch": "month", "batch_level": "may"}, "no level 'may'"),
        ({"batch": "month", "subset": "month:june"}, "Every sample is in the batch"),
        ({"n_features": 301}, "from 2 to 300"),
        ({"effect": "big"}, "effect must be a number"),
        ({"data": 3}, "data must be a path"),
    ],
)
def test_planted_refuses_by_name(options, message):
    with pytest.raises(tx.InputError, match=message):
        draw("planted", **{"data": REAL, **options})
