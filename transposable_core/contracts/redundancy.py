"""How many features count as one, estimated without a feature-by-feature matrix."""

import numpy as np

from transposable_core.contracts.arrays import Array, row_chunks

_FEWEST_IN_A_CHUNK = 256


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
    # Any index into the rows becomes a position from zero.
    probes = np.arange(len(rows))[probes]
    unit_probes = rows[probes] * weights / np.sqrt(squared_lengths[probes])[:, None]
    total = 0.0
    largest = np.empty((len(probes), 0))
    for chunk in row_chunks(len(rows), len(probes), _FEWEST_IN_A_CHUNK):
        # The products become squared correlations in place.
        squares = unit_probes @ rows[chunk].T
        np.square(squares, out=squares)
        squares *= 1 / squared_lengths[chunk]
        inside = np.flatnonzero((chunk.start <= probes) & (probes < chunk.stop))
        squares[inside, probes[inside] - chunk.start] = 0
        if most_partners is None:
            total += squares[squares > limit].sum()
        else:
            largest = _largest(np.hstack([largest, squares]), most_partners)
    total += largest[largest > limit].sum()
    return 1 + float(total) / len(probes)


def _largest(values: Array, count: int) -> Array:
    """The `count` largest values of each row, in no order. Overwrites `values`."""
    if count < values.shape[1]:
        values.partition(-count, axis=1)
    return values[:, -count:]
