"""Generalised least squares on the means of repeated measures, given back with a column for each sample."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from transposable_core import Array, Design, Sphered
from transposable_methods.numerics.repeats import Units


def for_samples(means: Sphered, units: Units, data: Array, design: Design, *, for_plots: bool) -> Sphered:
    """Share each mean among its r samples at 1/√r of its size, which leaves every sum of squares as it is.

    Args:
        means: The sphered units.
        units: What they are the means of.
        data: The samples' values, less any offset.
        design: The samples' design.
        for_plots: Whether to give corrected values too.
    """
    codes = units.codes
    root = np.sqrt(units.sizes)[codes]
    # The copies carry no degrees of freedom of their own.
    lost_df = np.full(len(data), float(len(codes) - means.design.n_samples))
    if means.design.lost_df is not None:
        lost_df += means.design.lost_df
    shared = replace(
        means.design, matrix=means.design.matrix[codes] / root[:, None], groups=design.groups, lost_df=lost_df
    )
    corrected = None
    if for_plots:
        # In plots, replicates keep their distances from their mean.
        correction = (means.data if means.corrected is None else means.corrected) - units.average(data)
        corrected = data + correction[:, codes]
    return replace(
        means,
        data=means.data[:, codes] / root,
        design=shared,
        corrected=corrected,
        weights=None if means.weights is None else means.weights[:, codes],
    )
