import warnings

import numpy as np
import pandas as pd
import pytest

import transposable_core as tx
from helpers import CONTRAST, experiment_of

TREATED = np.arange(24) >= 12
KNOWN = np.arange(24) % 2
HIDDEN = np.isin(np.arange(24) % 12, [0, 1, 2, 3, 4, 5])
pytestmark = pytest.mark.filterwarnings("ignore:The comparison lines up:transposable_core.TransposableWarning")


def study(n_features=600):
    """Values without the batches, and with them."""
    rng = np.random.default_rng(0)
    clean = 8 + 0.3 * rng.normal(size=(n_features, 24))
    clean[:30, TREATED] += 2 * (-1) ** np.arange(30)[:, None]
    return clean, clean + rng.normal(size=(n_features, 2)) @ np.array([KNOWN - 0.5, HIDDEN - 0.5])


def gap(values, mask):
    return np.nanmean(values[:, mask], axis=1) - np.nanmean(values[:, ~mask], axis=1)


@pytest.mark.parametrize("workflow", ["gls", "unconfounded", "sva"])
def test_both_batches_go_and_the_effects_and_the_noise_keep_their_size(workflow):
    clean, values = study()
    te = experiment_of(values).analyze("~ batch + group", contrast=CONTRAST, workflow=workflow)
    free = te.layer("batch_free").to_numpy()
    assert np.std(free - clean) < 0.15 < 0.6 < np.std(values - clean)
    np.testing.assert_allclose(gap(free, TREATED), te.results()["log_fc"], atol=1e-8)
    np.testing.assert_allclose(gap(free, KNOWN == 1), 0, atol=1e-8)
    assert np.std(gap(te.layer("corrected").to_numpy(), KNOWN == 1)) > 0.9


@pytest.mark.parametrize("formula", ["~ batch + age + group", "~ 0 + group + age + batch", "~ 0 + batch + group + age"])
def test_known_batches_go_by_least_squares_on_the_observed_samples(formula):
    _, values = study(50)
    values[0, [0, 5]] = np.nan
    te = experiment_of(values).analyze(formula, contrast=CONTRAST, workflow="moderated")
    batches = np.column_stack([KNOWN, te.col_data["age"]])
    batches -= batches.mean(axis=0)
    matrix = np.column_stack([batches, TREATED, ~TREATED])
    for row, found in zip(values[:2], te.layer("batch_free").to_numpy(), strict=False):
        seen = ~np.isnan(row)
        np.testing.assert_allclose(found, row - batches @ np.linalg.lstsq(matrix[seen], row[seen])[0][:2])


def test_an_interaction_stays_whatever_the_coding():
    _, values = study(50)
    values[:5, TREATED & (KNOWN == 1)] += 1
    te = experiment_of(values)
    free = te.analyze("~ batch * group", contrast=CONTRAST, workflow="moderated").layer("batch_free").to_numpy()
    for level in (0, 1):
        own = level == KNOWN
        np.testing.assert_allclose(gap(free[:, own], TREATED[own]), gap(values[:, own], TREATED[own]))
    np.testing.assert_allclose(gap(free, KNOWN == 1), 0, atol=1e-8)
    te.analyze("~ batch * group", contrast="batch:group", workflow="moderated")
    np.testing.assert_allclose(te.layer("batch_free"), values)


@pytest.mark.parametrize("workflow", ["gls", "sva"])
def test_features_that_were_not_tested_are_corrected_too(workflow):
    @tx.method("transform")
    def skipping(data, design):
        return tx.Transformed(data, skipped={"unwanted": np.arange(len(data)) >= 550})

    clean, values = study()
    values[-1] = 5
    te = experiment_of(values).analyze("~ batch + group", contrast=CONTRAST, workflow=workflow, transform=skipping)
    free = te.layer("batch_free").to_numpy()
    assert np.std((free - clean)[550:-1]) < 0.15
    np.testing.assert_allclose(free[-1], 5)

    counts = np.random.default_rng(0).poisson(np.exp2(values)).astype(float)
    counts[-20:] = np.random.default_rng(1).poisson(0.1, (20, 24))
    te = experiment_of(counts).analyze("~ batch + group", contrast=CONTRAST, workflow=workflow)
    assert (te.results()["status"] != "ok").sum() >= 20
    assert np.isfinite(te.layer("batch_free")).all()


def test_an_export_says_what_has_seen_the_labels_and_what_is_left_out(tmp_path):
    _, values = study(100)
    values[3] = np.nan
    te = experiment_of(values).analyze("~ batch + group", contrast=CONTRAST)
    with pytest.warns(UserWarning, match="seen the labels.*the design's 'batch'.*Left out: 1 feature with"):
        te.export(tmp_path / "free.tsv", layer="batch_free")
    table = pd.read_table(tmp_path / "free.tsv", index_col=0)
    np.testing.assert_allclose(table, te.layer("batch_free").drop_sel(feature="g3"))
    with warnings.catch_warnings(action="error"):
        te.export(tmp_path / "other.tsv", layer="prepared")


def test_a_subset_is_refused_and_a_layer_of_the_users_wins():
    te = experiment_of(study(100)[1]).analyze(contrast=CONTRAST)
    with pytest.raises(tx.InputError, match="stale"):
        te[:50].layer("batch_free")
    te.adata.layers["batch_free"] = np.zeros((24, 100))
    assert not te.layer("batch_free").any()
    assert te.layer("batch_free", "default").all()
