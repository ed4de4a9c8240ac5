"""How many features count as one, estimated without a feature-by-feature matrix."""

import numpy as np

from transposable_core.contracts.arrays import Array

# Probes are taken in batches, whose correlations fill about this share of the memory that the rows do.
_BATCH_SHARE = 1 / 3
_FEWEST_IN_A_BATCH = 16


def redundancy(
    rows: Array, probes: Array, limit: float, *, precision: Array | None = None, most_partners: int | None = None
) -> float:
    """The redundancy of the features: κ = the mean over features i of Σⱼ ρᵢⱼ², with j = i included.

    Correlated features inflate the variance of any average over features, such as a covariance between samples, by
    about this factor. So m features are as informative as m/κ independent ones.

    Args:
        rows: `(n_features, n_directions)`. Residuals, with no row of zeros.
        probes: The positions of the features i to average over. The work is in proportion to their number.
        limit: A squared correlation counts only above this, since smaller ones arise by chance.
        precision: `(n_directions,)`. A weight for each direction, in which the correlations are measured.
        most_partners: For each feature, count only this many of its largest correlations.

    Returns:
        κ, which is 1 for independent features.

    Examples:
        >>> pairs = np.repeat(np.eye(3), 2, axis=0)
        >>> tx.redundancy(pairs, probes=np.arange(6), limit=0.5)
        2.0
    """
    if precision is not None:
        rows = rows * np.sqrt(precision)
    squared_lengths = np.einsum("ij,ij->i", rows, rows)
    size = max(_FEWEST_IN_A_BATCH, int(_BATCH_SHARE * rows.shape[1]))
    total = 0.0
    for start in range(0, len(probes), size):
        batch = probes[start : start + size]
        total += _sum_over_partners(rows, squared_lengths, batch, limit, most_partners)
    return 1 + total / len(probes)


def _sum_over_partners(
    rows: Array, squared_lengths: Array, probes: Array, limit: float, most_partners: int | None
) -> float:
    """Σᵢ Σⱼ ρᵢⱼ² over the probes i, and their partners j ≠ i that count."""
    unit_probes = rows[probes] / np.sqrt(squared_lengths[probes])[:, None]
    # The products become squared correlations in place, since this is the largest array here.
    squares = unit_probes @ rows.T
    np.square(squares, out=squares)
    squares *= 1 / squared_lengths
    squares[np.arange(len(probes)), probes] = 0
    if most_partners is not None and most_partners < len(rows):
        squares.partition(-most_partners, axis=1)
        squares = squares[:, -most_partners:]
    return float(squares[squares > limit].sum())
