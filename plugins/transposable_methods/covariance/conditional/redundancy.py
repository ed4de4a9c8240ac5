"""Which features the redundancy κ is averaged over, and what of it is chance."""

from __future__ import annotations

from scipy import special

import transposable_core as tx
from transposable_core import Array
from transposable_methods.numerics.rows import evenly_ranked

# About this many pairs of features are looked at, so that the work is linear in the features.
_PAIRS = 500_000
_FEWEST_PROBES = 32
# A correlation counts if chance would give each feature only this many that are as large.
_CHANCE_PARTNERS = 0.2


def probe_rows(key: Array) -> Array:
    """As many as the work allows, evenly spaced in the ranking by `key`."""
    return evenly_ranked(key, min(len(key), max(_FEWEST_PROBES, _PAIRS // len(key))))


def redundancy(rows: Array, n_directions: int, probes: Array, precision: Array | None = None) -> float:
    """κ, less what the partners that pass by chance add to it.

    Args:
        rows: Residuals, with a row for each feature.
        n_directions: d, the dimension of the space in which they lie.
        probes: The rows to average over.
        precision: A weight for each column, in which the correlations are measured.
    """
    if n_directions < 2:
        return 1.0
    # The squared correlation of two independent features has the distribution Beta(1/2, (d − 1)/2).
    limit = special.betaincinv(0.5, (n_directions - 1) / 2, 1 - _CHANCE_PARTNERS / len(rows))
    return max(1.0, tx.redundancy(rows, probes, limit, precision=precision) - _CHANCE_PARTNERS * limit)
