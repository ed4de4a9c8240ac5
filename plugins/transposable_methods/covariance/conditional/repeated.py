"""Both answers for repeated measures: fitted to the means of replicates, and given back for the samples."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from transposable_core import Array, Covariance, Dense, Design, Note
from transposable_methods.numerics.raw_counts import RawCounts
from transposable_methods.numerics.repeats import Units

_WHERE = {
    "within": "The comparison is made within the {n_blocks:,} blocks",
    "between": "The comparison is made between the means of the {n_blocks:,} blocks",
    "across": "The comparison is made across the {n_blocks:,} blocks",
}


def on_means(
    estimate: Callable[[Array | RawCounts, Design], Covariance],
    data: Array | RawCounts,
    design: Design,
    blocks: Array,
    units: Units,
) -> Covariance:
    """Run `estimate` on the units that the blocks leave, and mark its answers so that `gls` tests those too."""
    if isinstance(data, RawCounts):
        shifts = np.zeros(design.n_samples)
        fitted = estimate(data.summed(units.codes), units.design)
    else:
        # Without these shifts, a mean that lacks a replicate would be on another level than the complete ones.
        shifts = _shifts_among_replicates(data, units)
        fitted = estimate(units.average(data - shifts), units.design)

    def for_samples(answer: Covariance) -> Covariance:
        offset = shifts if answer.offset is None else shifts + answer.offset[units.codes]
        sample = None if answer.sample is None else Dense(_spread(answer.sample.to_dense(), units))
        other = None if answer.other is None else for_samples(answer.other)
        counting = None if answer.counting_variance is None else answer.counting_variance[units.codes]
        return replace(answer, sample=sample, offset=offset, counting_variance=counting, blocks=blocks, other=other)

    n_blocks = int(blocks.max()) + 1
    info = {**fitted.info, "n_blocks": n_blocks, "n_units": units.design.n_samples, "stratum": units.stratum}
    return replace(for_samples(fitted), info=info, notes=[_say_how(units, n_blocks), *fitted.notes])


def _shifts_among_replicates(data: Array, units: Units) -> Array:
    """Each sample's median distance from the mean of its replicates."""
    distances = np.ma.masked_invalid(data - units.average(data)[:, units.codes], copy=False)
    return np.ma.median(distances, axis=0).filled(0.0)


def _spread(covariance: Array, units: Units) -> Array:
    """A Δ under which the means have this covariance. The test ignores what lies within them, which gets variance 1."""
    together = (units.codes[:, None] == units.codes) / units.sizes[units.codes]
    return covariance[np.ix_(units.codes, units.codes)] + np.eye(len(units.codes)) - together


def _say_how(units: Units, n_blocks: int) -> Note:
    text = f"{_WHERE[units.stratum].format(n_blocks=n_blocks)}, on {units.design.df:,} degrees of freedom."
    if units.stratum != "between" and units.design.n_samples < len(units.codes):
        text += f" Replicates of one block and condition were averaged, which leaves {units.design.n_samples:,} means."
    return Note(text)
