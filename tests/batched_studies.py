"""Real studies with a known batch, for benchmarks. All but the bundled ones need the folder TRANSPOSABLE_STUDIES."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import transposable_core as tx

COUNTS = {"montpick_sex"}


@cache
def study(name):
    """An experiment; counts are cut to the genes that are expressed."""
    if name in ("bladder", "golub"):
        return getattr(tx.datasets, name)()
    if "TRANSPOSABLE_STUDIES" not in os.environ:
        pytest.skip("TRANSPOSABLE_STUDIES is not set.")
    folder = Path(os.environ["TRANSPOSABLE_STUDIES"], name)
    te = tx.read(folder / ("values.csv.gz" if name in COUNTS else "expression.csv.gz"), samples=folder / "samples.csv")
    return te[np.median(te.adata.X, axis=0) >= 10] if name in COUNTS else te


def noise(name):
    """Features by samples of one biological class, and a mask of one batch. The leukemia study names no batch."""
    te = study(name)
    if name == "golub":
        return te[:, te.col_data["leukemia"] == "ALL"].layer().to_numpy(), None
    if name == "bladder":
        te = te[:, te.col_data["cancer"] == "Cancer"]
    column, level = {"bladder": ("batch", "batch2"), "lcl_sex": ("month", "Jun")}.get(name, ("batch", "Montgomery"))
    return te.layer().to_numpy(), (te.col_data[column] == level).to_numpy()


def two_groups(rng, n_available, batch, size, confounding):
    """The samples of two groups of that size, the controls first. That share of the treated is from the batch."""
    if confounding is None:
        return rng.permutation(n_available)[: 2 * size]
    inside = rng.permutation(np.flatnonzero(batch))[:size]
    outside = rng.permutation(np.flatnonzero(~batch))[:size]
    few = size - round(confounding * size)
    return np.concatenate([inside[:few], outside[few:], inside[few:], outside[:few]])


def shifted(rng, values, shifts, is_counts):
    """Move the second half of the samples by each feature's shift in log2. Counts are thinned, and so stay counts."""
    treated = np.arange(values.shape[1]) >= values.shape[1] // 2
    change = np.outer(shifts, treated)
    if not is_counts:
        return values + change
    return rng.binomial(values.astype(int), np.exp2(change - change.max(axis=1, keepdims=True))).astype(float)


def logs_of(values, is_counts):
    return np.log2(1 + values / values.mean(axis=0) * values.mean()) if is_counts else values


def mean_and_error(values):
    return f"{np.mean(values):.3f} ({np.std(values, ddof=1) / np.sqrt(len(values)):.3f})"
