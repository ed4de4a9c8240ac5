"""Bulk counts as a mixed model takes them: logs, each with a precision weight."""

import numpy as np

from transposable_core import Array, Design, row_chunks
from transposable_methods.numerics.log_counts import CountScale
from transposable_methods.numerics.mixed.layout import Layout
from transposable_methods.numerics.mixed.reml import N_PROBES, fit_consensus, variances_at
from transposable_methods.numerics.raw_counts import RawCounts

# No count is weighted as if its log had less variance than this beside that of counting.
_LEAST_VARIANCE = 0.002


def weighted_logs(raw: RawCounts, design: Design) -> tuple[Array, Array]:
    """Log2 counts without the bias of low counts, and for each the weight 1/(s² + v), where v is counting noise.

    s² is what the random terms and counting leave of a typical well-measured feature's variance. Each feature's own
    would put its variance into its weights, and so hide it from the prior.
    """
    scale = CountScale.of(design, raw.size_factors)
    values, variances = np.empty(raw.counts.shape), np.empty(raw.counts.shape)
    for rows in row_chunks(*raw.counts.shape):
        logs = scale.logs(raw.counts[rows])
        values[rows], variances[rows] = logs.values, logs.test_variances
    values[np.isnan(raw.counts)] = np.nan

    best = np.flatnonzero(raw.abundance >= np.sort(raw.abundance)[-N_PROBES:][0])
    layout = Layout(design.basis, design.random)
    residual = variances_at(layout, values[best], None, fit_consensus(layout, values[best]), design.basis[:, 0])[0]
    variances += max(np.median(np.nan_to_num(residual) - variances[best].mean(axis=1)), _LEAST_VARIANCE)
    values /= np.log(2)
    return values, np.reciprocal(variances, out=variances)
