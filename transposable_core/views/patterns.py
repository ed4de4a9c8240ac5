"""The hidden patterns of an analysis, read from its covariance or its surrogate variables. See docs/report.md."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design
from transposable_core.contracts.matrices import Blocks
from transposable_core.contracts.results import CAUTIOUS
from transposable_core.errors import InputError
from transposable_core.runner.model import with_all_arrays
from transposable_core.storage.analysis import Analysis

MOST_SAMPLES = 2_000
MOST_PATTERNS = 20
# A component is a pattern if it has this many times the variance of the median one, and this many times the mean.
_OVER_MEDIAN = 2.0
_OVER_MEAN = 1.1
# Or if it accounts for this share of the noise in the effects.
_SHARE_OF_EFFECTS = 0.1


@dataclass(frozen=True, eq=False)
class Patterns:
    """The ways in which the samples vary together, beyond the design. The strongest come first.

    Attributes:
        within: Samples by patterns: the part of each that the design leaves, at unit length.
        along: The part that lies along the comparison, on the same scale.
    """

    within: Array
    along: Array

    @property
    def scores(self) -> Array:
        """Each sample's place on each pattern, with a standard deviation of one."""
        whole = self.within + self.along
        return whole / np.sqrt(np.mean(whole**2, axis=0))

    @property
    def splits(self) -> Array:
        """How far each follows the groups, as the split s of a batch that has its correlation, 2s − 1, with them."""
        slopes = np.linalg.norm(self.along, axis=0)
        return (1 + slopes / np.hypot(1, slopes)) / 2


def design_of(analysis: Analysis) -> Design:
    """The design on the samples that the object has now."""
    matrix = analysis.design_matrix[analysis.samples]
    if not len(matrix) > np.linalg.matrix_rank(matrix) == matrix.shape[1]:
        raise InputError("The samples that are left do not cover the design.")
    return Design(matrix, np.array(analysis.design.contrast))


def hidden_patterns(analysis: Analysis, design: Design) -> Patterns | None:
    """None if the analysis fitted nothing of the kind. With two answers, they are those of the cautious one."""
    if (surrogates := analysis.surrogates) is not None:
        return _divided(surrogates[analysis.samples, :MOST_PATTERNS], design)
    if not analysis.has("covariance"):
        return None
    analysis = with_all_arrays(analysis.before("sphering"))
    fitted = analysis.covariance(np.ones(analysis.adata.n_vars, dtype=bool), analysis.samples)
    covariance = fitted.answers.get(CAUTIOUS, fitted).sample
    if covariance is None or isinstance(covariance, Blocks):
        return None
    if design.n_samples > MOST_SAMPLES:
        raise InputError(f"They are listed for up to {MOST_SAMPLES:,} samples.")
    dense, residual, tested = covariance.to_dense(), design.residual_basis, design.tested_basis
    variances, vectors = np.linalg.eigh(residual.T @ dense @ residual)
    # Δq/λ = q + Ua is what a unit of the residual component q predicts of every sample.
    predicted = dense @ residual @ vectors / variances
    of_effects = np.square(tested.T @ predicted).sum(axis=0) * variances / np.trace(tested.T @ dense @ tested)
    stands_out = variances > max(_OVER_MEDIAN * np.median(variances), _OVER_MEAN * variances.mean())
    kept = np.flatnonzero(stands_out | (of_effects > _SHARE_OF_EFFECTS))[::-1][:MOST_PATTERNS]
    return _divided(predicted[:, kept], design)


def _divided(factors: Array, design: Design) -> Patterns:
    """Factors as their two parts. What the design's other columns explain is in neither."""
    within = design.residuals(factors.T).T
    along = design.tested_basis @ (design.tested_basis.T @ factors)
    # The sign of a component is arbitrary, so its largest entry is made positive.
    largest = within[np.abs(within).argmax(axis=0), np.arange(within.shape[1])]
    sizes = np.linalg.norm(within, axis=0) * np.sign(largest)
    return Patterns(within / sizes, along / sizes)
