"""The default's corrections of single features: sparse batches, wrong directions, pairs and unequal spread."""

import numpy as np
import pytest

import transposable_core as tx
from helpers import CONTRAST, draw, experiment_of, two_groups
from methods.default_method import adjusted, analyse, score
from transposable_methods.covariance.conditional import conditional
from transposable_methods.covariance.conditional.fit import fit_conditional
from transposable_methods.covariance.conditional.sparse_batch import TwoNormals
from transposable_methods.scenario.shared.simulation import autoregress


def test_the_sparse_batch_scenario_is_as_described():
    study = draw("sparse_batch", 0, n_features=1000, effect=0.0, batch_sd=100.0, batch_share=0.05, confounding=0.7)
    assert study.samples.value_counts(["group", "batch"]).sort_index().tolist() == [35, 15, 15, 35]
    second = (study.samples["batch"] == "batch2").to_numpy()
    shifts = study.data[:, second].mean(axis=1) - study.data[:, ~second].mean(axis=1)
    assert 48 <= (np.abs(shifts) > 1).sum() <= 50


@pytest.mark.parametrize("kind", ["alone", "under dense factors", "missing cells"])
def test_a_batch_that_moves_few_features_is_removed(kind):
    found, linear = [], []
    for seed in range(3):
        rng = np.random.default_rng(100 + seed)
        study = draw("sparse_batch", seed, n_samples=30, effect=1.4, batch_sd=2.5, batch_share=0.07)
        data = study.data
        if kind == "under dense factors":
            data = data + rng.normal(0, 0.3, (4000, 4)) @ rng.normal(size=(4, 30))
        if kind == "missing cells":
            data = np.where(rng.random(data.shape) < 0.03, np.nan, data)
        fitted = conditional(data, two_groups(30))
        # The batch moves 280 features, of which some by too little to count.
        assert 50 < fitted.info["sparse_batch_features"] < 280
        assert any("moves only them" in note.text for note in fitted.notes)
        found.append(score(analyse(data, covariance=fitted), study.truth))
        linear.append(score(analyse(data, covariance=tx.Covariance(fitted.sample, offset=fitted.offset)), study.truth))
    fdp, power = np.mean(found, axis=0)
    assert fdp < 0.13 < 0.18 < np.mean(linear, axis=0)[0]
    assert power > 0.7


@pytest.mark.parametrize(("confounding", "removed"), [(0.65, True), (0.9, False)])
def test_the_second_answer_removes_a_sparse_batch_only_if_chance_explains_it(confounding, removed):
    data = draw("sparse_batch", 0, n_samples=40, effect=1.2, batch_sd=4.0, confounding=confounding).data
    fitted = conditional(data, two_groups(40))
    assert np.abs(fitted.effect_offset).max() > 0.1
    assert (np.abs(fitted.other.effect_offset).max() > 0.1) == removed


def test_the_terms_of_a_sparse_batch_are_the_moments_of_its_loadings():
    rng = np.random.default_rng(0)
    loadings = (rng.random(400_000) < 0.2) * rng.normal(0, 3, 400_000)
    scores = loadings + rng.normal(size=400_000)
    fitted = TwoNormals.fit(scores[:40_000])
    assert [fitted.wide_share, fitted.narrow_variance, fitted.wide_variance] == pytest.approx([0.2, 1, 10], rel=0.08)
    points = np.array([0.5, 2.0, 3.0, 5.0])
    columns, variances = TwoNormals(0.2, 1.0, 10.0).terms(points)
    near = [loadings[np.abs(scores - point) < 0.1] for point in points]
    np.testing.assert_allclose(columns[:, 1], [values.mean() for values in near], atol=0.08)
    np.testing.assert_allclose(variances, [values.var() for values in near], rtol=0.12)


def test_the_corrections_do_not_depend_on_order_units_or_the_reference_group():
    data = draw("sparse_batch", 1, n_features=1500, n_samples=20, effect=1.5, batch_sd=3.0).data
    rows = np.random.default_rng(0).permutation(1500)
    plain, turned = conditional(data, two_groups(20)), conditional(1e6 * data[rows, ::-1], two_groups(20))
    assert np.abs(plain.effect_offset).max() > 0.5
    np.testing.assert_allclose(turned.effect_offset / -1e6, plain.effect_offset[rows], atol=1e-6)
    np.testing.assert_allclose(turned.variance_factor, plain.variance_factor[rows], rtol=1e-6)


def test_an_effect_along_a_factor_is_not_corrected_into_its_opposite():
    rng, design = np.random.default_rng(2), two_groups(24)
    loadings = rng.normal(size=4000)
    effects = 1.5 * loadings * rng.uniform(0, 2, 4000) + rng.normal(0, 0.7, 4000)
    factor = design.residuals(rng.normal(0, 0.5, (1, 24)))[0]
    data = rng.normal(size=(4000, 24)) + np.outer(loadings, factor) + np.outer(effects, design.groups / 2)
    fitted = conditional(data, design)
    assert fitted.info["widespread"]
    assert not fitted.effect_offset.any()
    wrong = []
    for covariance in (fitted, tx.Covariance(fitted.sample, offset=fitted.offset)):
        result = analyse(data, covariance=covariance)
        called = adjusted(result) <= 0.1
        assert called.sum() > 300
        wrong.append(np.mean((result.effect * effects)[called] < 0))
    assert wrong[0] < 0.05 < 0.1 < wrong[1]


def modules(rng, own_noise_is_serial):
    """30 modules of 10 features. What a module shares is serially correlated in blocks of 10 samples."""
    shared = autoregress(rng.normal(size=(40, 30)), 0.5, 10).T
    own = autoregress(rng.normal(size=(40, 300)), 0.5 * own_noise_is_serial, 10).T
    return np.sqrt(0.8) * np.repeat(shared, 10, axis=0) + np.sqrt(0.2) * own


@pytest.mark.parametrize("shared_structure", [True, False])
def test_pairs_of_features_measure_tau_only_if_they_share_the_samples_structure(shared_structure):
    fits = [
        fit_conditional(modules(np.random.default_rng(s), shared_structure), two_groups(40), None) for s in range(8)
    ]
    used_pairs = [fit.axes[0].scale.error < 0.08 for fit in fits]
    assert used_pairs == [shared_structure] * 8


def test_few_correlated_features_and_serial_samples_hold_the_error_rate():
    options = {"n_features": 300, "n_samples": 40, "effect": 2.2, "share": 0.1, "feature_correlation": 0.9}
    studies = [draw("matrix_normal", seed, **options, sample_correlation=0.5, sample_block=10) for seed in range(25)]
    fdp, power = np.mean([score(analyse(study.data), study.truth) for study in studies], axis=0)
    assert fdp < 0.13
    assert power > 0.9


@pytest.mark.parametrize(
    ("n_small", "spread", "factor", "warned"),
    [(6, 0.6, 1, True), (12, 0.6, 1, False), (6, 0, 1, False), (6, 0, 3, False)],
)
def test_unbalanced_groups_that_differ_in_spread_by_feature_are_warned_of(n_small, spread, factor, warned):
    rng, small = np.random.default_rng(3), np.arange(24) < n_small
    data = rng.normal(size=(2000, 24))
    data[:, small] *= factor * rng.lognormal(0, spread, (2000, 1))
    design = tx.Design(np.column_stack([np.ones(24), small]), np.array([0.0, 1.0]), np.where(small, 1, -1))
    assert any(note.warning and "spread" in note.text for note in conditional(data, design).notes) == warned


def test_gls_applies_a_features_own_offset_and_variance():
    rng = np.random.default_rng(4)
    data, offsets, factors = rng.normal(size=(50, 10)), rng.normal(size=50), rng.uniform(1, 3, 50)
    data[:5, 2] = np.nan
    sample = tx.Blocks(np.arange(10) % 3, 0.4).to_dense()
    plain = analyse(data, covariance=tx.Covariance(tx.Dense(sample)))
    own = analyse(data, covariance=tx.Covariance(tx.Dense(sample), effect_offset=offsets, variance_factor=factors))
    np.testing.assert_allclose(own.effect, plain.effect - offsets)
    np.testing.assert_allclose(own.se, plain.se * np.sqrt(factors))


def test_the_corrections_are_saved_with_the_covariance(tmp_path):
    data = draw("sparse_batch", 5, n_features=1500, n_samples=20, effect=1.5, batch_sd=3.0).data
    data[0] = np.nan
    experiment = experiment_of(data).analyze(contrast=CONTRAST, transform="none")
    experiment.write(tmp_path / "study.h5ad")
    again = tx.read(tmp_path / "study.h5ad").sphere("gls").test().adjust().results()
    np.testing.assert_allclose(again["statistic"][1:], analyse(data[1:]).statistic, rtol=1e-6)
