"""Algorithm 1 of Allen and Tibshirani: sphere the noise, and keep the signal."""

import numpy as np

from transposable_core import Array, Covariance, Design, InputError, Sphered, method
from transposable_methods.numerics.decomposition import sample_means
from transposable_methods.numerics.rows import row_dots


# It applies none of the parts that `honours` names. Declaring that would refuse the default covariance, with which
# released programs run it, so the user is warned instead.
@method(
    "sphering",
    title="a sphering of the noise by both estimated covariances",
    supports="joint",
    reference="Allen and Tibshirani (2012), JRSS B 74:721",
)
def noise(data: Array, design: Design, *, covariance: Covariance) -> Sphered:
    """Sphere the noise by both symmetric roots, and add the fitted signal back.

    The effects are those of least squares, so only their standard errors change.
    """
    if covariance.blocks is not None:
        raise InputError(
            "The sphering 'noise' cannot test the repeated measures of block=. Use sphering='gls'.",
            options=["sphering"],
        )
    centred = data - (sample_means(data) if covariance.offset is None else covariance.offset)
    residuals = design.residuals(centred)
    scale = np.ones(len(data)) if covariance.feature_scale is None else covariance.feature_scale
    sphered = residuals / scale[:, None]
    if covariance.feature is not None:
        sphered = covariance.feature.whiten(sphered)
    if covariance.sample is not None:
        # The root of Δ leaves group means in the noise, which would change the effects.
        sphered = design.residuals(covariance.sample.whiten(sphered.T).T)
    sphered *= scale[:, None]
    # Penalised covariances have no natural scale. Keep the noise as large as it was, on average.
    before = row_dots(residuals, residuals)
    after = row_dots(sphered, sphered)
    sphered /= np.sqrt(np.mean(after[before > 0] / before[before > 0]))
    return Sphered(centred - residuals + sphered, design)
