"""The samples' covariance, shrunk toward the identity."""

import numpy as np

from transposable_core import Array, Covariance, Dense, Design, method
from transposable_methods.numerics.completion import completed_noise, with_nuisance

# This much keeps the result positive definite when samples repeat.
_LEAST_SHRINKAGE = 1e-6


@method(
    "covariance",
    title="a shrinkage estimator across the samples",
    supports="joint",
    max_samples=5_000,
    reference="Ledoit and Wolf (2004), J Multivar Anal 88:365",
)
def ledoit_wolf(data: Array, design: Design) -> Covariance:
    """The samples' covariance across features, shrunk toward the identity by Ledoit and Wolf's amount."""
    from sklearn.covariance import ledoit_wolf_shrinkage

    noise = completed_noise(data, design)
    # Shrinkage is judged without the empty directions, which would pass for structure.
    nuisance = design.nuisance_basis
    basis = np.linalg.qr(nuisance, mode="complete")[0][:, nuisance.shape[1] :]
    shrinkage = max(float(ledoit_wolf_shrinkage(noise.values @ basis, assume_centered=True)), _LEAST_SHRINKAGE)
    empirical = with_nuisance(noise.values.T @ noise.values / len(data), design)
    shrunk = (1 - shrinkage) * empirical + shrinkage * empirical.diagonal().mean() * np.eye(design.n_samples)
    return Covariance(Dense(shrunk), offset=noise.offset, feature_scale=noise.scale, info={"shrinkage": shrinkage})
