"""Small seeded studies that many tests share."""

import shutil

import numpy as np
import pandas as pd
import pytest

import transposable_core as tx

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R with limma, edgeR, DESeq2 and sva")
CONTRAST = ("group", "treated", "control")


def slow(*values, id=None):
    """One case of a parametrised test that only `make test-slow` runs."""
    return pytest.param(*values, id=id, marks=pytest.mark.slow)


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


def draw(scenario, seed=0, **options):
    """The `Simulation` that a scenario returns."""
    return tx.get_method("scenario", scenario)(np.random.default_rng(seed), **options)


def optimality_breach(S, precision, penalty, penalize_diagonal=True):
    """How far a precision is from the graphical lasso's optimality conditions."""
    gap, bound = np.linalg.inv(precision) - S, np.full(np.shape(S), float(penalty))
    if not penalize_diagonal:
        np.fill_diagonal(bound, 0)
    return np.where(precision != 0, np.abs(gap - bound * np.sign(precision)), np.abs(gap) - bound).max()


def serial_covariance(size, correlation, block=None):
    """`correlation ** |i - j|`, within blocks if their size is given."""
    places = np.arange(block or size)
    return np.kron(np.eye(size // len(places)), correlation ** np.abs(places - places[:, None]))


def snapshot(adata):
    """Everything in an AnnData, in a form that `==` compares."""

    def plain(value):
        if isinstance(value, pd.DataFrame):
            return value.to_csv(float_format="%.17g")
        if hasattr(value, "items"):
            return {name: plain(item) for name, item in value.items() if name is not None}
        if hasattr(value, "toarray"):
            return plain(value.toarray())
        return (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else str(value)

    slots = ("X", "obs", "var", "layers", "obsm", "varm", "obsp", "varp", "uns")
    return {slot: plain(getattr(adata, slot)) for slot in slots}
