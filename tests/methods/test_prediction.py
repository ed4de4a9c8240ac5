import numpy as np
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import NearestCentroid
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import transposable_core as tx
from transposable_methods import BatchRemover

LABELS = np.arange(60) % 2


def study():
    """Samples by features, without and with three hidden factors."""
    rng = np.random.default_rng(0)
    clean = 8 + 0.3 * rng.normal(size=(60, 500))
    clean[:, :30] += 0.4 * LABELS[:, None]
    return clean, clean + 0.6 * rng.normal(size=(60, 3)) @ rng.normal(size=(3, 500))


@pytest.mark.filterwarnings("ignore:Skipping check check_array_api_input:sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("counts", [False, True])
def test_it_passes_the_checks_of_scikit_learn(counts):
    check_estimator(BatchRemover(counts=counts))


@pytest.mark.parametrize("outcome", [LABELS, np.array(["a", "b"])[LABELS], LABELS + np.linspace(0, 0.1, 60)])
def test_new_samples_lose_the_factors_and_keep_the_effect(outcome):
    clean, values = study()
    found = BatchRemover().fit(values[:40], outcome[:40]).transform(values[40:])
    assert np.std(found - clean[40:], axis=0).mean() < 0.2 * np.std(values - clean)
    assert (found[1::2, :30] - found[::2, :30]).mean() == pytest.approx(0.4, abs=0.08)


@pytest.mark.parametrize("counts", [False, True])
def test_it_helps_real_labels_and_leaves_random_ones_at_chance(counts):
    rng = np.random.default_rng(1)
    values = study()[1]
    given = rng.poisson(np.exp2(values) * rng.uniform(0.3, 3, (60, 1))) if counts else values
    pipeline = make_pipeline(BatchRemover(counts=counts), NearestCentroid())
    assert cross_val_score(NearestCentroid(), values, LABELS).mean() < 0.75
    assert cross_val_score(pipeline, given, LABELS).mean() > 0.9
    chance = [cross_val_score(pipeline, given, rng.permutation(LABELS), cv=3).mean() for _ in range(8)]
    assert np.mean(chance) == pytest.approx(0.5, abs=0.07)


def test_bad_input_is_named():
    values = study()[1]
    with pytest.warns(tx.TransposableWarning, match="counts=True"):
        BatchRemover().fit(np.exp2(values), LABELS)
    with pytest.raises(tx.InputError, match="show 58 components"):
        BatchRemover(59).fit(values, LABELS)
    np.testing.assert_array_equal(BatchRemover(0).fit_transform(values, LABELS), values)
