"""Whether a set's members differ at all. docs/gene-sets.md derives the test.

Without any effect, the tested direction among the samples is like each of the d residual ones. Turning the d + 1
directions together keeps the members' correlation, so it gives the null of any statistic. For the two statistics here,
that null has a closed form, and nothing is drawn.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from transposable_core import Array, Covariance, Design, Note, SetStatistics, Statistics, method
from transposable_methods.fdr.bh import bh
from transposable_methods.numerics.linear_tests import against_zero
from transposable_methods.numerics.sets import membership_of, mixed_variances, noise_variance, standard_residuals

# Each member is scaled by a variance that includes its effect, since one from the residuals alone would favour the
# tested direction. But t² counts only up to this, so that a true effect does not silence itself.
_LARGEST_SQUARE = 9.0
_BISECTIONS = 50
# Closer to the null's centre than this, the saddlepoint formula is 0/0.
_CENTRE = 1e-3
_TINY = 1e-300


@method(
    "set_test",
    title="a self-contained rotation test, in closed form",
    asks={"data", "design", "weights", "covariance"},
    needs="signed",
    supports="random",
    reference="after Wu et al. (2010), Bioinformatics 26:2176",
)
def self_contained(
    statistics: Statistics,
    sets: Sequence[Array],
    *,
    data: Array,
    design: Design,
    weights: Array | None = None,
    covariance: Covariance | None = None,
) -> SetStatistics:
    """Test whether the members differ at all: together in one direction, and in `mixed_p_value` in any."""
    t = against_zero(statistics).statistic
    scales = 1 / np.sqrt(1 + np.minimum(t**2, _LARGEST_SQUARE) / statistics.df)
    effects = t * scales
    residuals, residual_df = standard_residuals(statistics, data, design, weights)
    residuals *= scales[:, None]
    membership = membership_of(sets, len(t))

    notes = [Note("The self-contained test asks whether a set's members differ at all, whatever other features do.")]
    if design.random:
        variances, df = mixed_variances(membership @ residuals, design)
        columns = {}
        notes.append(Note("With random terms there is no test for sets that move both ways."))
    else:
        squares, df = noise_variance(membership @ residuals, design, covariance)
        variances, df = squares / residual_df, min(df, residual_df)
        both_ways = _both_ways([_spectrum(effects[rows], residuals[rows]) for rows in sets], round(residual_df) + 1)
        columns = {"mixed_p_value": both_ways, "mixed_adj_p_value": bh(both_ways)}
    statistic = membership @ effects / np.sqrt(np.maximum(variances, _TINY))
    return SetStatistics(statistic, 2 * special.stdtr(df, -np.abs(statistic)), columns, notes=notes)


def _spectrum(effects: Array, residuals: Array) -> tuple[float, Array]:
    """The sum of the members' squared effects, and the eigenvalues λ of their products in all directions."""
    rows = np.column_stack([effects, residuals])
    products = rows @ rows.T if len(rows) < rows.shape[1] else rows.T @ rows
    return float(effects @ effects), np.linalg.eigvalsh(products)[::-1]


def _both_ways(spectra: list[tuple[float, Array]], n_directions: int) -> Array:
    """For each set, the chance that a random direction has as large a sum of squares T as the tested one.

    That is P(Σ (λₖ − T) χ²ₖ ≥ 0), here by the saddlepoint approximation (Kuonen 1999, Biometrika 86:929).
    """
    width = min(max(len(eigenvalues) for _, eigenvalues in spectra), n_directions)
    # The last column stands for all directions beyond these, whose eigenvalues are zero.
    counts = np.append(np.ones(width), n_directions - width)
    weights = np.zeros((len(spectra), width + 1))
    for own, (observed, eigenvalues) in zip(weights, spectra, strict=True):
        own[: min(width, len(eigenvalues))] = eigenvalues[:width]
        own[:] = (own - observed) / max(eigenvalues[0], _TINY)
    weights, counts = weights[:, counts > 0], counts[counts > 0]
    # T lies between the extreme eigenvalues, so the weights have both signs but for rounding.
    weights[:, 0] = np.maximum(weights[:, 0], np.finfo(float).eps)
    weights[:, -1] = np.minimum(weights[:, -1], -np.finfo(float).eps)

    # The saddlepoint s is the zero of K′(s) = Σ w / (1 − 2sw), which rises from one pole to the other.
    low, high = 1 / (2 * weights[:, -1:]), 1 / (2 * weights[:, :1])
    for _ in range(_BISECTIONS):
        s = (low + high) / 2
        slopes = weights / (1 - 2 * s * weights)
        is_above = (slopes @ counts > 0)[:, None]
        low, high = np.where(is_above, low, s), np.where(is_above, s, high)
    root = np.sign(s[:, 0]) * np.sqrt(np.maximum(np.log1p(-2 * s * weights) @ counts, 0))
    scaled = s[:, 0] * np.sqrt(2 * np.square(slopes) @ counts)
    skewness = 8 * slopes**3 @ counts / (2 * np.square(slopes) @ counts) ** 1.5
    with np.errstate(divide="ignore", invalid="ignore"):
        correction = np.where(np.abs(root) > _CENTRE, np.log(scaled / root) / root, skewness / 6)
    return np.asarray(special.ndtr(-root - correction))
