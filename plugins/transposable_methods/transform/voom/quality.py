"""A quality weight for each sample (Ritchie et al. 2006, BMC Bioinformatics 7:261).

Observation j of feature i has the variance σᵢ² / (wᵢⱼ qⱼ), where w is known. The sample weights q
have a geometric mean of one, and are fitted by restricted maximum likelihood.
"""

import numpy as np

from transposable_core import Array, Design, InputError
from transposable_methods.numerics.weighted_fit import weighted_fit

# The weights are drawn toward one as if this many more features had found all samples alike.
_PRIOR_FEATURES = 10
# One degree of freedom cannot tell which of the samples is the noisy one.
_FEWEST_DF = 2
_NO_VARIANCE = 1e-15
_MOST_STEPS = 100
_LARGEST_STEP = 1.0
_TOLERANCE = 1e-6


def quality_weights(data: Array, weights: Array, design: Design) -> Array:
    """The weights q, by Fisher scoring on log q. `data` and `weights` are features by samples."""
    if design.df < _FEWEST_DF:
        raise InputError(
            f"quality_weights needs {_FEWEST_DF} residual degrees of freedom to tell the samples apart, and the "
            f"design leaves {design.df}. Leave the option out."
        )
    typical_weights = np.exp(np.log(weights).mean(axis=0))
    centring = np.eye(design.n_samples) - 1 / design.n_samples
    quality = np.ones(design.n_samples)
    for _ in range(_MOST_STEPS):
        fit = weighted_fit(data, weights * quality, design.basis)
        variances = fit.variances
        varies = variances > _NO_VARIANCE
        # A sample's weight is right when its squared residuals are as large as its leverages lead one to expect.
        excess = fit.squares[varies] / variances[varies, None] - fit.residual_share[varies]
        score = excess.sum(axis=0) + _PRIOR_FEATURES * (quality - 1)
        information = varies.sum() * _information(design, typical_weights * quality)
        information += _PRIOR_FEATURES * np.diag(np.maximum(quality, 1))
        # The constant makes the matrix invertible along the one direction that the centring removes.
        step = np.linalg.solve(centring @ information @ centring + 1, centring @ score)
        largest = np.abs(step).max()
        quality *= np.exp(-step / max(1.0, largest / _LARGEST_STEP))
        if largest < _TOLERANCE:
            return quality
    raise InputError(
        "The samples' quality weights did not settle, as when some samples are copies of others. "
        "Remove the copies, or leave quality_weights out."
    )


def _information(design: Design, weights: Array) -> Array:
    """Twice the information on log q in one typical feature whose own variance is unknown.

    With R the projection onto the weighted residuals, and r its diagonal, that is R∘R − rrᵀ/d.
    """
    basis = np.linalg.qr(design.basis * np.sqrt(weights)[:, None])[0]
    projection = np.eye(design.n_samples) - basis @ basis.T
    diagonal = np.diag(projection)
    return np.square(projection) - np.outer(diagonal, diagonal) / design.df
