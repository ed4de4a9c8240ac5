"""Small seeded studies that many tests share."""

import numpy as np
import pandas as pd

import transposable_core as tx

CONTRAST = ("group", "treated", "control")


def two_groups(n_samples):
    """A `Design` with an intercept, the second half treated."""
    treated = np.arange(n_samples) >= n_samples // 2
    matrix = np.column_stack([np.ones(n_samples), treated])
    return tx.Design(matrix, np.array([0.0, 1.0]), np.where(treated, 1, -1))


def experiment_of(values, **columns):
    """Wrap features by samples. The second half is treated; `batch` alternates; `age` is numeric."""
    n_features, n_samples = values.shape
    sheet = pd.DataFrame(
        {
            "group": np.where(np.arange(n_samples) >= n_samples // 2, "treated", "control"),
            "batch": np.where(np.arange(n_samples) % 2, "b", "a"),
            "age": 40 + 10 * np.sin(np.arange(n_samples) * 2.0),
            **columns,
        },
        index=[f"s{i}" for i in range(n_samples)],
    )
    frame = pd.DataFrame(values, index=[f"g{i}" for i in range(n_features)], columns=sheet.index)
    return tx.TransposableExperiment.from_frame(frame, col_data=sheet)


def small_study(n_features=200, n_samples=16, seed=0, effect=2.0, **columns):
    """Independent noise about 8. The first tenth of the features is up and down by `effect` in turn."""
    values = 8 + np.random.default_rng(seed).normal(size=(n_features, n_samples))
    changed = n_features // 10
    values[:changed, n_samples // 2 :] += effect * (-1) ** np.arange(changed)[:, None]
    return experiment_of(values, **columns)
