"""The trimmed mean of M-values (Robinson and Oshlack 2010, Genome Biology 11:R25)."""

import numpy as np

from transposable_core import Array

# The share of the features that is left out at each end of the log ratios, and of the mean logs, as in edgeR.
_RATIO_TRIM = 0.3
_MEAN_TRIM = 0.05


def tmm_factors(counts: Array) -> Array:
    """A factor for each sample's total, with geometric mean one. Counts are features by samples."""
    samples = np.ascontiguousarray(counts[(counts > 0).any(axis=1)].T)
    totals = samples.sum(axis=1)
    quartiles = np.quantile(samples, 0.75, axis=1) / totals
    if np.median(quartiles) > 0:
        reference = np.abs(quartiles - quartiles.mean()).argmin()
    else:
        reference = np.sqrt(samples).sum(axis=1).argmax()
    logs = np.array([_trimmed_log_ratio(sample, samples[reference]) for sample in samples])
    return np.exp2(logs - logs.mean())


def _trimmed_log_ratio(sample: Array, reference: Array) -> float:
    both = (sample > 0) & (reference > 0)
    if not both.any():
        return 0.0
    own_counts = sample[both]
    other_counts = reference[both]
    own = own_counts / sample.sum()
    other = other_counts / reference.sum()
    ratio = np.log2(own / other)
    if np.abs(ratio).max() < 1e-6:
        return 0.0
    kept = _central(ratio, _RATIO_TRIM) & _central(np.log2(own) + np.log2(other), _MEAN_TRIM)
    variance = (1 - own) / own_counts + (1 - other) / other_counts
    weights = kept / variance
    return float(weights @ ratio / weights.sum()) if kept.any() else 0.0


def _central(values: Array, trim: float) -> Array:
    """A mask without that share at each end. Ties stay or go together, by their mean rank."""
    cut = int(len(values) * trim)
    kept = np.ones(len(values), dtype=bool)
    for signed in (values, -values):
        edge = np.partition(signed, cut)[cut]
        n_below = np.count_nonzero(signed < edge)
        n_tied = np.count_nonzero(signed == edge)
        kept &= signed >= edge if n_below + (n_tied - 1) / 2 >= cut else signed > edge
    return kept
