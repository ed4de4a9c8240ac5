"""Real samples with a known batch, in two groups and with planted shifts."""

import numpy as np


def two_groups(rng, n_available, batch, size, confounding):
    """The samples of two groups of that size, the controls first. That share of the treated is from the batch."""
    if confounding is None:
        return rng.permutation(n_available)[: 2 * size]
    inside = rng.permutation(np.flatnonzero(batch))[:size]
    outside = rng.permutation(np.flatnonzero(~batch))[:size]
    few = size - round(confounding * size)
    return np.concatenate([inside[:few], outside[few:], inside[few:], outside[:few]])


def shifted(rng, values, shifts, is_counts):
    """Move the second half of the samples by each feature's shift in log2. Counts are thinned, and so stay counts."""
    treated = np.arange(values.shape[1]) >= values.shape[1] // 2
    change = np.outer(shifts, treated)
    if not is_counts:
        return values + change
    return rng.binomial(values.astype(int), np.exp2(change - change.max(axis=1, keepdims=True))).astype(float)


def logs_of(values, is_counts):
    return np.log2(1 + values / values.mean(axis=0) * values.mean()) if is_counts else values


def mean_and_error(values):
    return f"{np.mean(values):.3f} ({np.std(values, ddof=1) / np.sqrt(len(values)):.3f})"
