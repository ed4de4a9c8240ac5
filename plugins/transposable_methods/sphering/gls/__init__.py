"""Generalised least squares."""

from dataclasses import replace

import numpy as np

from transposable_core import Array, Blocks, Covariance, Design, Sphered, method
from transposable_methods.numerics.blocks import with_block_error
from transposable_methods.sphering.gls.missing import fill_missing


@method("sphering", supports={"missing", "joint"}, gives="new_design")
def gls(data: Array, design: Design, *, covariance: Covariance) -> Sphered:
    """Whiten the data and the design by the sample covariance, so that both parts of t use it.

    A feature with missing cells gets exact GLS on the samples observed. The feature covariance
    plays no part, since each feature is tested alone.
    """
    if covariance.offset is not None:
        data = data - covariance.offset
    if covariance.sample is None:
        return Sphered(data, design)
    whiten = covariance.sample.whiten
    whitened = replace(design, matrix=whiten(design.matrix))
    missing, skipped = np.isnan(data), {}
    if missing.any():
        filled = fill_missing(data, missing, whiten(np.eye(design.n_samples)), whitened)
        data, skipped = filled.data, {"too few values": filled.inestimable}
        whitened = replace(whitened, variance_factor=filled.variance_factor, lost_df=filled.lost_df)
    sphered = np.ascontiguousarray(whiten(data.T).T)
    corrected = _corrected(sphered, design, whitened)
    corrected[missing] = np.nan
    result = Sphered(sphered, whitened, corrected=corrected, skipped=skipped)
    if isinstance(covariance.sample, Blocks):
        return with_block_error(result, covariance.sample.labels, missing)
    return result


def _corrected(sphered: Array, design: Design, whitened: Design) -> Array:
    """For plots: whitened residuals about the GLS fit, so that plain group means differ by the GLS effect."""
    fitted = whitened.coefficients(sphered)
    leaked = design.coefficients(sphered) - fitted @ design.coefficients(whitened.matrix.T)
    corrected = np.hstack([fitted - leaked, -fitted]) @ np.hstack([design.matrix, whitened.matrix]).T
    corrected += sphered
    return corrected
