"""The paper's decomposition of the data into mean, signal and noise."""

import numpy as np

from transposable_core import Array, Design, InputError


def sample_means(data: Array) -> Array:
    """The mean of each sample over the row-centred features. Missing cells are passed over."""
    if len(data) < 2:
        raise InputError("Centring the samples needs at least two features. Use the workflow 'moderated'.")
    if not np.isnan(data).any():
        means = data.mean(axis=0)
        return means - means.mean()
    centred = data - np.nanmean(data, axis=1, keepdims=True)
    return np.nansum(centred, axis=0) / np.maximum(1, (~np.isnan(data)).sum(axis=0))


def standardized_noise(data: Array, design: Design) -> tuple[Array, Array, Array]:
    """The noise with each row at unit mean square, the rows' scales, and the sample means taken out."""
    offset = sample_means(data)
    noise = design.residuals(data - offset)
    scale = np.sqrt(np.einsum("ij,ij->i", noise, noise) / noise.shape[1])
    if not (scale > 0).all():
        raise InputError("A feature has no noise left once the samples are centred; too few features differ.")
    noise /= scale[:, None]
    return noise, scale, offset
