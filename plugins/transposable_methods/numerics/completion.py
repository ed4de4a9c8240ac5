"""Noise in every direction that the test depends on, for estimators that know nothing of a design.

Residuals are zero along the contrast. A sample covariance fitted to them has no variance there, and
generalised least squares then calls every feature. But the null features show the noise along the
contrast, so it is kept for them, and predicted from the residuals for the features that stand out
(as in the model-selection centring of Hornstein, Fan, Shedden and Zhou 2019).
"""

from dataclasses import dataclass

import numpy as np

from transposable_core import Array, Design, InputError
from transposable_methods.numerics.decomposition import standardized_noise
from transposable_methods.numerics.moderation import squeeze_variances

_FEWEST_FEATURES = 20
_ROUNDS = 5
_CUT = 3.0
_MEDIAN_DEVIATION = 0.6745


@dataclass(frozen=True, eq=False)
class CompletedNoise:
    """The data less its offset and its signal, with each row divided by its scale.

    Attributes:
        values: Features by samples, with a variance near one; zero along the design's other directions.
        offset: The shift of each sample.
        scale: The moderated standard deviation of each feature.
    """

    values: Array
    offset: Array
    scale: Array


def completed_noise(data: Array, design: Design) -> CompletedNoise:
    """The residuals of complete data, plus the noise along the contrast."""
    if len(data) < _FEWEST_FEATURES:
        raise InputError(
            f"It takes {_FEWEST_FEATURES} features to learn how the samples are correlated, and there are "
            f"{len(data)}. Use the workflow 'moderated'."
        )
    noise, own_scale, offset = standardized_noise(data, design)
    scale = np.sqrt(squeeze_variances(own_scale**2 * design.n_samples / design.df, design.df).variances)
    noise *= (own_scale / scale)[:, None]
    tested = design.tested_basis
    along = data @ tested - offset @ tested
    # Effects that mostly go one way would move a mean.
    centre = np.median(along, axis=0)
    along = (along - centre) / scale[:, None]

    scores = noise @ design.residual_basis
    gram = scores.T @ scores
    # The prior that the slopes' squares sum to about one.
    predictor = np.linalg.solve(gram + design.df * np.eye(design.df), scores.T)
    null = np.clip(along, *(np.array([-_CUT, _CUT]) * np.median(np.abs(along)) / _MEDIAN_DEVIATION))
    for _ in range(_ROUNDS):
        predicted = scores @ (predictor @ null)
        left = along - predicted
        spread = np.median(np.abs(left), axis=0) / _MEDIAN_DEVIATION
        null = np.where(np.abs(left) <= _CUT * spread, along, predicted + np.sign(left) * spread)
    return CompletedNoise(noise + null @ tested.T, offset + tested @ centre, scale)


def with_nuisance(covariance: Array, design: Design) -> Array:
    """A covariance of completed noise, given the mean variance along the directions where that is zero."""
    empty = design.nuisance_basis
    return covariance + np.trace(covariance) / (design.n_samples - empty.shape[1]) * (empty @ empty.T)
