"""Batches that each lie within one group."""

import numpy as np

from transposable_core import Blocks, Simulation, method
from transposable_methods.numerics.option_checks import check_range, check_whole
from transposable_methods.scenario.shared.simulation import second_half, two_classes, white_noise


@method("scenario")
def nested_batches(
    rng: np.random.Generator,
    *,
    n_features: int = 4000,
    n_samples: int = 50,
    effect: float = 1.5,
    share: float = 0.1,
    batch_size: int = 5,
    correlation: float = 0.5,
) -> Simulation:
    """Batches nested in the groups, as with litters or cages.

    Args:
        n_features: The number of features.
        n_samples: The number of samples. The second half is treated.
        effect: The difference between the groups, for a feature that has one; the noise has unit variance.
        share: The share of the features that differ.
        batch_size: The samples in a batch. A group's last batch may be smaller.
        correlation: The correlation between two samples of one batch.
    """
    noise = white_noise(rng, n_features, n_samples)
    check_whole(1, batch_size=batch_size)
    check_range(0, 1, correlation=correlation)
    place_in_group = np.arange(n_samples) - second_half(n_samples) * (n_samples // 2)
    batch = np.cumsum(place_in_group % batch_size == 0) - 1
    covariance = Blocks(batch, correlation)
    correlated = covariance.apply(noise.T, 0.5).T
    return two_classes(correlated, effect, share, batch=batch, sample_covariance=covariance.to_dense())
