"""The paper's random effects model."""

import numpy as np

from transposable_core import Simulation, method
from transposable_methods.numerics.option_checks import check_range, check_whole
from transposable_methods.scenario.shared.simulation import PAPER, autoregress, two_classes, white_noise


@method("scenario", reference=PAPER)
def random_effects(
    rng: np.random.Generator,
    *,
    n_features: int = 250,
    n_samples: int = 50,
    effect: float = 1.0,
    share: float = 0.2,
    n_batches: int = 5,
    batch_variance: float = 0.5,
) -> Simulation:
    """The paper's random effects: five batches of ten, over features correlated in blocks.

    The paper gives five batch means, from -0.5 to 0.5, and also says "batches of five columns". Five
    batches reproduce its figures for the standard analysis; `n_batches=10` is the other reading.

    Args:
        n_features: The number of features.
        n_samples: The number of samples. The second half is treated.
        effect: The difference between the groups, for a feature that has one.
        share: The share of the features that differ.
        n_batches: The number of batches, each a run of neighbouring samples.
        batch_variance: The variance of a batch's effect on a feature; the rest of the noise has variance 1.
    """
    noise = autoregress(white_noise(rng, n_features, n_samples), correlation=0.9, block=10)
    check_whole(2, n_samples, n_batches=n_batches)
    check_range(0, batch_variance=batch_variance)
    batch = np.arange(n_samples) * n_batches // n_samples
    means = np.linspace(-0.5, 0.5, n_batches)
    noise += rng.normal(means, np.sqrt(batch_variance), size=(n_features, n_batches))[:, batch]
    covariance = np.eye(n_samples) + batch_variance * (batch[:, None] == batch)
    return two_classes(noise, effect, share, batch=batch, sample_covariance=covariance)
