"""The paper's simulation from the covariances of a real matrix."""

from dataclasses import replace
from typing import Any

import numpy as np

from transposable_core import Simulation, method
from transposable_methods.numerics.matrix_normal import sample_matrix_normal
from transposable_methods.scenario.shared.real_data import load_real
from transposable_methods.scenario.shared.simulation import PAPER, check_size, two_classes

_SAMPLES = 50


@method("scenario", reference=PAPER)
def empirical_covariance(
    rng: np.random.Generator,
    *,
    data: Any = "bladder",
    samples: Any = None,
    subset: Any = None,
    n_features: int = 250,
    n_samples: int | None = None,
    effect: float = 1.0,
    share: float = 0.2,
    layer: str | None = None,
    transform: str = "auto",
) -> Simulation:
    """Matrix-normal noise with the covariances of features and samples picked from real data.

    With X the picked part of the centred matrix, Σ = XXᵀ/n and Δ = XᵀX/m. As in the paper, neither is
    rescaled, so the noise's variance is the square of the data's.

    Args:
        data: As in `planted`.
        samples: As in `planted`.
        subset: As in `planted`.
        n_features: The number of features to pick.
        n_samples: The number of samples to pick; by default 50, or all if there are fewer.
        effect: The difference between the groups, for a feature that has one.
        share: The share of the features that differ.
        layer: As in `analyze`.
        transform: As in `analyze`.
    """
    real = load_real(data, samples, subset, layer, transform)
    values = real.values - real.values.mean(axis=0)
    values -= values.mean(axis=1, keepdims=True)
    n_samples = min(_SAMPLES, values.shape[1]) if n_samples is None else n_samples
    check_size(n_features, n_samples, at_most=values.shape)
    rows = rng.choice(len(values), n_features, replace=False)
    columns = rng.choice(values.shape[1], n_samples, replace=False)
    part = values[np.ix_(rows, columns)]
    covariance = part.T @ part / n_features
    # X / √n is a root of Σ, so Σ itself is never formed.
    mixing = sample_matrix_normal(np.zeros_like(covariance), sample_covariance=covariance, rng=rng)
    drawn = two_classes(part @ mixing / np.sqrt(n_samples), effect, share, sample_covariance=covariance)
    return replace(drawn, notes=real.notes)
