"""Fit the transposable model to more features than one graphical lasso can take."""

from collections.abc import Callable
from typing import Any

from transposable_core import Array, SparsePrecision
from transposable_methods.covariance.trcm.feature_blocks import strong_pairs
from transposable_methods.covariance.trcm.fit import TrcmFit, fit_roughly, fit_trcm


def fit_in_blocks(
    noise: Array, penalty: float, sample_penalty: float, blocks: list[Array], report: Callable[[int], None]
) -> tuple[TrcmFit, dict[str, Any]]:
    """The fit, and a record of what its blocks leave out. It is made precise only if they leave out nothing."""
    problem = (noise, penalty, sample_penalty, blocks)
    # Blocks that cut links change the statistics far more than the later rounds would.
    fit = fit_roughly(*problem, report)
    info = _left_out(noise, penalty, blocks, fit)
    if not info["exact"]:
        return fit, info
    fit = fit_trcm(*problem, start=fit, report=report)
    return fit, _left_out(noise, penalty, blocks, fit)


def _left_out(noise: Array, penalty: float, blocks: list[Array], fit: TrcmFit) -> dict[str, Any]:
    """The blocked fit is the exact one if no entry of NΩNᵀ that joins two blocks passes 2λm."""
    rows = SparsePrecision(fit.samples.precision).whiten(noise.T).T
    strong, across = strong_pairs(rows, 2 * penalty * len(noise), blocks)
    return {"exact": across == 0, "strong_pairs": strong, "strong_pairs_left_out": across}
