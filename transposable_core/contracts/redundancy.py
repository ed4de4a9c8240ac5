"""How many features count as one, estimated without a feature-by-feature matrix."""

import numpy as np

from transposable_core.contracts.arrays import Array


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
    weights = np.ones(rows.shape[1]) if precision is None else precision
    squared_lengths = np.einsum("ij,ij,j->i", rows, rows, weights)
    scaled_probes = rows[probes] * weights / np.sqrt(squared_lengths[probes])[:, None]
    # The products become squared correlations in place, since this is the largest array here.
    squares = scaled_probes @ rows.T
    np.square(squares, out=squares)
    squares /= squared_lengths
    squares[np.arange(len(probes)), probes] = 0
    if most_partners is not None and most_partners < len(rows):
        squares = np.partition(squares, -most_partners, axis=1)[:, -most_partners:]
    return 1 + float(squares[squares > limit].sum()) / len(probes)
