"""A hidden batch that moves only some of the features."""

import numpy as np

from transposable_core import Simulation, method
from transposable_methods.numerics.option_checks import check_range
from transposable_methods.scenario.shared.simulation import second_half, two_classes, white_noise


@method("scenario")
def sparse_batch(
    rng: np.random.Generator,
    *,
    n_features: int = 4000,
    n_samples: int = 100,
    effect: float = 0.6,
    share: float = 0.1,
    batch_sd: float = 1.0,
    batch_share: float = 0.1,
    confounding: float = 0.8,
) -> Simulation:
    """A batch that partly follows the groups, and moves a few features by much.

    Args:
        n_features: The number of features.
        n_samples: The number of samples. The second half is treated.
        effect: The difference between the groups, for a feature that has one; the noise has unit variance.
        share: The share of the features that differ.
        batch_sd: The standard deviation of the batch's effect, among the features that it moves.
        batch_share: The share of the features that it moves, drawn without regard to which differ.
        confounding: The share of the treated samples that are in the second batch, and of the others in the first.
    """
    noise = white_noise(rng, n_features, n_samples)
    check_range(0, batch_sd=batch_sd)
    check_range(0, 1, batch_share=batch_share, confounding=confounding)

    treated = second_half(n_samples)
    batch = treated.copy()
    for group in (np.flatnonzero(~treated), np.flatnonzero(treated)):
        crossing = group[round(confounding * len(group)) :]
        batch[crossing] = ~treated[crossing]

    moved = rng.choice(n_features, round(batch_share * n_features), replace=False)
    noise[moved] += np.outer(rng.normal(0, batch_sd, len(moved)), batch)
    # No one covariance is true of all features, so the scenario offers none to an oracle.
    return two_classes(noise, effect, share, batch=batch.astype(int))
