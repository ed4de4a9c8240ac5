import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import transposable_core as tx
from cell_types import by_type, planted_effects, study_of_types
from helpers import CONTRAST, experiment_of, snapshot
from transposable_methods.step.multivariate_shrinkage import mixture
from transposable_methods.step.multivariate_shrinkage.estimates import Estimates

PLAIN = {"workflow": "moderated", "checks": False}


def analysed(te, contrast=CONTRAST):
    te.analyze_each("cell_type", contrast=contrast, **PLAIN)
    return te


def shrunk(te, **options):
    return analysed(te).shrink_effects(across="level", **options).results()


def right_and_false(table, truth, by="cell_type"):
    """A mask of the right calls, and the share of calls that are false."""
    called = by_type(table, "lfsr", by) <= 0.1
    right = called & (np.sign(by_type(table, "shrunken_log_fc", by)) == np.sign(truth))
    return right, 1 - right.sum() / called.sum()


def info_of(te, key=None):
    return te.steps(key)["further"]["methods"][-1]["info"]


def with_gaps(te, share, seed=0):
    rng = np.random.default_rng(seed)
    for name in te.col_data["cell_type"].unique():
        te.adata.X[np.ix_(te.col_data["cell_type"] == name, rng.random(te.shape[0]) < share)] = np.nan
    return te


@pytest.mark.parametrize("rank", [1, 4])
def test_likelihood_and_posterior_are_those_of_the_normal_model(rank):
    rng = np.random.default_rng(0)
    se, effects, pattern = rng.uniform(0.5, 2, (5, 4)), rng.normal(size=(5, 4)), rng.normal(size=(4, rank))
    tested = np.array([[1, 1, 1, 1], [1, 0, 1, 1], [0, 0, 1, 0], [1, 1, 0, 0], [0, 1, 1, 1]], dtype=bool)
    correlation = 0.6 * np.eye(4) + 0.4
    evidence = Estimates(effects / se * tested, tested / se, correlation, np.zeros(5)).under(pattern)
    prior = 2.0 * pattern @ pattern.T
    means, variances = evidence.posterior(2.0, np.arange(5))
    for row, seen in enumerate(tested):
        errors = (correlation * np.outer(se[row], se[row]))[np.ix_(seen, seen)]
        total, b = errors + prior[np.ix_(seen, seen)], effects[row, seen]
        ratio = stats.multivariate_normal(cov=total).logpdf(b) - stats.multivariate_normal(cov=errors).logpdf(b)
        assert evidence.log_ratios(np.array([2.0]))[0, row] == pytest.approx(ratio)
        gain = prior[:, seen] @ np.linalg.inv(total)
        np.testing.assert_allclose(means[row], gain @ b)
        np.testing.assert_allclose(variances[row], np.diag(prior - gain @ prior[seen]), atol=1e-12)


@pytest.mark.parametrize("one_group", [True, False])
def test_shared_effects_gain_calls_and_specific_ones_are_not_spread(one_group):
    truth, kinds = planted_effects(np.random.default_rng(0), 2000, 8, 1.5, one_group=one_group)
    table = shrunk(with_gaps(study_of_types(truth), 0.3))
    right, false = right_and_false(table, truth)
    separate = by_type(table, "adj_p_value") <= 0.1
    assert right[kinds == "all"].sum() > 1.4 * separate[kinds == "all"].sum()
    assert false < 0.07
    errors = [np.nanmean((by_type(table, name) - truth) ** 2) for name in ("shrunken_log_fc", "log_fc")]
    assert errors[0] < errors[1] / 3
    assert table["lfsr"].isna().equals(table["p_value"].isna())


def test_each_feature_is_given_the_word_that_fits_it():
    rows = {"shared": [5, 5, 5], "partly shared": [5, 5, 0], "specific": [0, 0, 5], "opposite": [5, -5, 0]}
    truth = np.vstack([np.repeat(list(rows.values()), 30, axis=0), [[0, 0, 5]], np.zeros((400, 3))])
    te = study_of_types(truth)
    te.adata.X[te.col_data["cell_type"] != "t02", 120] = np.nan
    words = by_type(shrunk(te), "sharing")
    assert (words == words[:, :1]).all()
    expected = [*np.repeat(list(rows), 30), "unclear", *["none"] * 400]
    assert np.mean(words[:120, 0] == expected[:120]) > 0.95
    assert words[120, 0] == "unclear"
    assert np.mean(words[121:, 0] == "none") > 0.99
    assert "1 unclear" in " ".join(te.summary().done)


@pytest.mark.parametrize("donor_sd", [0, 0.5, 1])
def test_the_errors_correlation_is_that_of_the_donors_even_if_all_features_share_an_effect(donor_sd):
    truth = np.random.default_rng(0).normal(0, 2, (1500, 1)).repeat(3, axis=1)
    te = study_of_types(truth, donor_sd=donor_sd)
    shrunk(te)
    found = info_of(te.levels()["t00"])["error_correlation"]
    np.testing.assert_allclose(found[1:], donor_sd**2 / (1 + donor_sd**2), atol=0.04)


@pytest.mark.filterwarnings("ignore:Observation names are not unique")
def test_levels_whose_samples_have_the_same_names_are_not_the_same_samples():
    te = study_of_types(np.zeros((500, 2)), donor_sd=0)
    te.adata.obs_names = te.col_data["donor"].tolist()
    shrunk(te)
    assert abs(info_of(te.levels()["t00"])["error_correlation"][1]) < 0.05


def test_genes_that_differ_by_donor_in_every_type_are_not_taken_for_shared_effects():
    rng = np.random.default_rng(0)
    truth, _ = planted_effects(rng, 2000, 16, 1.2, 0.06)
    table = shrunk(study_of_types(truth, donor_sd=np.where(rng.random((2000, 1)) < 0.05, 2, 0.2)))
    right, false = right_and_false(table, truth)
    assert false < 0.1
    # No single p-value stands out here, and yet the types together leave no doubt.
    assert tx.get_method("fdr", "bh")(table["p_value"]).min() > 0.1
    assert right.sum() > 400


def test_donors_are_found_among_other_columns_or_named_or_done_without():
    truth, _ = planted_effects(np.random.default_rng(0), 1000, 4, 2.0)
    te = study_of_types(truth)
    numbers = te.col_data.pop("donor").str[1:].astype(int)
    te.col_data["n_cells"] = np.random.default_rng(0).integers(10, 100, te.shape[1])
    table = shrunk(te)
    assert "the z-scores alone" in " ".join(te.summary().done)
    assert right_and_false(table, truth)[1] < 0.1
    te.col_data["site"], te.col_data["who"] = (numbers % 3).astype(str), 100 + 7 * numbers
    shrunk(te)
    assert "residuals of each 'who'" in " ".join(te.summary().done)
    te.shrink_effects(across="level", donor="site")
    assert "residuals of each 'site'" in " ".join(te.summary().done)


def test_without_effects_few_studies_have_a_call_on_few_degrees_of_freedom():
    tables = [shrunk(study_of_types(np.zeros((300, 4)), seed, n_donors=6, donor_sd=1)) for seed in range(25)]
    assert sum((table["lfsr"] <= 0.1).any() for table in tables) <= 3


@pytest.mark.parametrize(("control_sd", "expected"), [(1, 0.5), (1 / 3, 0.1)])
def test_contrasts_with_one_control_share_its_error(control_sd, expected):
    rng = np.random.default_rng(0)
    truth, _ = planted_effects(rng, 1500, 5, 2.5)
    levels = np.repeat(np.arange(6), 5)
    values = (
        8 + rng.normal(size=(1500, 30)) * np.where(levels, 1, control_sd) + np.pad(truth, [(0, 0), (1, 0)])[:, levels]
    )
    te = experiment_of(values, drug=np.array(list("abcdef"))[levels])
    te.analyze_contrasts(contrasts=[("drug", "each", "a")], **PLAIN)
    table = te.shrink_effects(across="contrast").results(te.analyses)
    np.testing.assert_allclose(info_of(te)["error_correlation"][:4], expected, atol=0.04)
    assert right_and_false(table, truth, "contrast")[1] < 0.07
    assert "global_adj_p_value" in te.run_step("global_fdr").results(te.analyses[0])


def test_all_pairs_of_levels_are_shrunk_although_their_errors_cancel():
    rng = np.random.default_rng(0)
    means = rng.normal(0, 2, (1000, 3)) * (rng.random((1000, 3)) < 0.1)
    te = experiment_of(8 + rng.normal(size=(1000, 15)) + means.repeat(5, axis=1), drug=np.repeat(list("abc"), 5))
    pairs = [("b", "a"), ("c", "a"), ("c", "b")]
    te.analyze_contrasts(contrasts=[("drug", *pair) for pair in pairs], **PLAIN)
    right, false = right_and_false(
        te.shrink_effects(across="contrast").results(te.analyses), means[:, [1, 2, 2]] - means[:, [0, 0, 1]], "contrast"
    )
    assert right.sum() > 150
    assert false < 0.07


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_neither_order_nor_units_nor_the_side_matter(seed):
    rng = np.random.default_rng(seed)
    te = with_gaps(study_of_types(planted_effects(rng, 300, 4, 2.5)[0], seed), 0.2)
    other = te[rng.permutation(300), rng.permutation(48)]
    other.adata.X = 3 * other.adata.X
    first = shrunk(te).set_index("cell_type", append=True).sort_index()
    analysed(other, ("group", "control", "treated")).shrink_effects(across="level")
    second = other.results().set_index("cell_type", append=True).sort_index()
    np.testing.assert_allclose(first["lfsr"], second["lfsr"], atol=1e-4)
    np.testing.assert_allclose(first["shrunken_log_fc"], -second["shrunken_log_fc"] / 3, atol=1e-4)


def test_a_study_that_is_fitted_on_a_part_gives_nearly_the_same(monkeypatch):
    truth, _ = planted_effects(np.random.default_rng(0), 3000, 4, 2.0)
    te = study_of_types(truth)
    whole = shrunk(te)
    monkeypatch.setattr(mixture, "_MOST_ENTRIES", 1000 * 16)
    in_parts = te.shrink_effects(across="level").results()
    assert 0 < np.abs(whole["lfsr"] - in_parts["lfsr"]).mean() < 0.02


@pytest.fixture
def te():
    return analysed(study_of_types(planted_effects(np.random.default_rng(0), 400, 4, 3.0)[0]))


@pytest.mark.parametrize("name", ["te.h5ad", "te.zarr"])
def test_the_columns_are_stored_and_a_subset_can_be_shrunk_again(te, name, tmp_path):
    table = te.shrink_effects(across="level").run_step("global_fdr").results()
    te.write(tmp_path / name)
    read = tx.read(tmp_path / name)
    pd.testing.assert_frame_equal(read.results(), table)
    assert read[:200].shrink_effects(across="level").results()["lfsr"].count() == 800
    assert "lfsr" not in read.shrink_effects().results()


def test_the_global_fdr_is_benjamini_hochberg_on_all_p_values():
    table = (
        analysed(with_gaps(study_of_types(np.eye(100, 3) * 5), 0.3))
        .run_step("global_fdr")
        .results()
        .dropna(subset="p_value")
    )
    np.testing.assert_allclose(table["global_adj_p_value"], stats.false_discovery_control(table["p_value"]))


def test_the_plot_sets_types_that_respond_alike_together():
    truth = np.zeros((600, 4))
    truth[:50, [0, 2]], truth[50:100, [1, 3]] = 4, -4
    te = analysed(study_of_types(truth))
    with pytest.raises(tx.InputError, match="Call shrink_effects"):
        tx.plot.effect_similarity(te)
    ax = tx.plot.effect_similarity(te.shrink_effects(across="level"), ax=Figure().subplots())
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert {names[0], names[1]} in ({"t00", "t02"}, {"t01", "t03"})
    np.testing.assert_allclose(ax.images[0].get_array(), np.kron(np.eye(2), np.ones((2, 2))), atol=0.06)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"across": "type"}, "across must be 'level' or 'contrast'"),
        ({"across": "contrast"}, "Run analyze_contrasts"),
        ({"across": "level", "donor": "mouse"}, "donor= must name a column"),
        ({"across": "level", "max_lfsr": 2}, "max_lfsr must be"),
        ({"across": "level", "method": "adaptive_shrinkage"}, "one analysis at a time"),
    ],
)
def test_a_refusal_leaves_the_object_as_it_was(te, options, message):
    before = snapshot(te.adata)
    with pytest.raises(tx.InputError, match=message):
        te.shrink_effects(**options)
    assert snapshot(te.adata) == before


def test_one_level_or_few_features_are_refused():
    with pytest.raises(tx.InputError, match="Only 't00' was analysed"):
        shrunk(study_of_types(np.zeros((50, 1))))
    with pytest.raises(tx.InputError, match="at least 20 effects"):
        shrunk(study_of_types(np.zeros((10, 3))))
