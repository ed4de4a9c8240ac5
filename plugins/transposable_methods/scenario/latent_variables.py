"""The paper's latent variable model."""

import numpy as np

from transposable_core import Simulation, method
from transposable_methods.numerics.option_checks import check_whole
from transposable_methods.scenario.shared.simulation import PAPER, two_classes, white_noise


@method("scenario", reference=PAPER)
def latent_variables(
    rng: np.random.Generator,
    *,
    n_features: int = 250,
    n_samples: int = 50,
    effect: float = 1.0,
    share: float = 0.2,
    n_factors: int = 2,
) -> Simulation:
    """The paper's latent variables: coin flips per sample, with normal loadings, over unit noise.

    Args:
        n_features: The number of features.
        n_samples: The number of samples. The second half is treated.
        effect: The difference between the groups, for a feature that has one.
        share: The share of the features that differ.
        n_factors: The number of latent variables.
    """
    noise = white_noise(rng, n_features, n_samples)
    check_whole(0, n_factors=n_factors)
    factors = rng.integers(2, size=(n_factors, n_samples))
    noise += rng.standard_normal((n_features, n_factors)) @ factors
    return two_classes(noise, effect, share, sample_covariance=np.eye(n_samples) + factors.T @ factors)
