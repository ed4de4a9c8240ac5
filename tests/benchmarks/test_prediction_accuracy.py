"""The figures in docs/matrices.md: cross-validated accuracy with and without `BatchRemover`.

Environment variables:
    TRANSPOSABLE_STUDIES: the folder of real studies.
    TRANSPOSABLE_BENCH_REPS: repeats of each cross-validation, 8 by default.
"""

import os

import numpy as np
import pandas as pd
import pytest
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import StratifiedKFold
from sklearn.neighbors import KNeighborsClassifier, NearestCentroid
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from batched_studies import logs_of, mean_and_error, shifted, two_groups
from transposable_methods import BatchRemover
from validation.studies import COUNT_NOISES, load, noise_arrays

REPS = int(os.environ.get("TRANSPOSABLE_BENCH_REPS", 8))
CLASSIFIERS = {
    "centroid": NearestCentroid(),
    "3 neighbours": KNeighborsClassifier(3),
    "top 50, centroid": make_pipeline(StandardScaler(), SelectKBest(k=50), NearestCentroid()),
    "ridge": RidgeClassifier(),
}
LABELS = {"bladder": "outcome", "lcl_sex": "sex", "montpick_sex": "group"}
N_FEATURES = 3000
N_CHANGED = 150
SHIFT = 0.8  # in each feature's standard deviations


def accuracies(rng, values, labels, is_counts):
    """One fourfold cross-validation. With no factors, the transformer only takes the logs of counts."""
    correct = {}
    for train, test in StratifiedKFold(4, shuffle=True, random_state=rng.integers(2**31)).split(values, labels):
        for side, n_factors in {"before": 0, "after": None}.items():
            cleaned = BatchRemover(n_factors, counts=is_counts).fit(values[train], labels[train]).transform(values)
            for name, classifier in CLASSIFIERS.items():
                predicted = classifier.fit(cleaned[train], labels[train]).predict(cleaned[test])
                correct.setdefault((side, name), []).extend(predicted == labels[test])
    return {key: np.mean(hits) for key, hits in correct.items()}


def report(title, draws):
    """Print the accuracies, and return those before and after."""
    table = pd.DataFrame(draws)
    table.columns = pd.MultiIndex.from_tuples(table.columns)
    sides = {"before": table["before"], "after": table["after"], "gain": table["after"] - table["before"]}
    shown = pd.DataFrame({side: part.apply(mean_and_error) for side, part in sides.items()})
    print(f"\n{title}, {len(draws)} repeats\n{shown.to_string()}")
    return table["before"].mean(), table["after"].mean()


def made_up_groups(rng, name, shift):
    """Two groups that are balanced over the real batch, and differ by the shift in some features."""
    values, batch = noise_arrays(name)
    values = values[rng.choice(len(values), N_FEATURES, replace=False)]
    size = min(batch.sum(), (~batch).sum(), 20) // 2 * 2
    values = values[:, two_groups(rng, len(batch), batch, size, 0.5)]
    shifts = shift * rng.choice([-1, 1], N_FEATURES) * logs_of(values, name in COUNT_NOISES).std(axis=1)
    shifts[N_CHANGED:] = 0
    return shifted(rng, values, shifts, name in COUNT_NOISES).T, np.arange(2 * size) // size


@pytest.mark.parametrize("name", LABELS)
def test_real_labels(name):
    rng = np.random.default_rng(2027)
    te = load(name)
    te = te[np.median(te.adata.X, axis=0) >= 10] if name in COUNT_NOISES else te
    labels = te.col_data[LABELS[name]].to_numpy(dtype=str)
    draws = [accuracies(rng, te.adata.X, labels, name in COUNT_NOISES) for _ in range(REPS)]
    before, after = report(f"{name}, {LABELS[name]}", draws)
    assert after.mean() > before.mean()


@pytest.mark.parametrize("name", LABELS)
def test_planted_effects(name):
    rng = np.random.default_rng(2028)
    draws = [accuracies(rng, *made_up_groups(rng, name, SHIFT), name in COUNT_NOISES) for _ in range(REPS)]
    before, after = report(f"{name}, planted", draws)
    assert after.mean() > before.mean()


@pytest.mark.parametrize("name", LABELS)
def test_random_labels(name):
    rng = np.random.default_rng(2029)
    draws = []
    # The bound is only two standard errors of the usual number of repeats.
    for _ in range(4 * REPS):
        values, labels = made_up_groups(rng, name, 0)
        draws.append(accuracies(rng, values, rng.permutation(labels), name in COUNT_NOISES))
    _, after = report(f"{name}, random labels", draws)
    assert after.mean() == pytest.approx(0.5, abs=0.06)
