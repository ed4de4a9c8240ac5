"""Counts together with their samples' depths."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from transposable_core import Array
from transposable_methods.numerics.blocks import membership

# Features are handled in chunks of about this many cells, which stay in the processor's cache.
_CHUNK_CELLS = 40_000
_FEWEST_IN_A_CHUNK = 256


@dataclass(frozen=True, eq=False)
class RawCounts:
    """Features by samples, with NaN for a missing count, and a size factor for each sample."""

    counts: Array
    size_factors: Array

    @property
    def abundance(self) -> Array:
        """Each feature's mean count. It says nothing of the effect, so choosing features by it biases none."""
        return np.nansum(self.counts, axis=1) / len(self.size_factors)

    def chunks(self) -> list[slice]:
        """The rows, a few at a time."""
        size = max(_FEWEST_IN_A_CHUNK, _CHUNK_CELLS // len(self.size_factors))
        return [slice(start, start + size) for start in range(0, len(self.counts), size)]

    def summed(self, codes: Array) -> RawCounts:
        """One library for the samples that share a code. A sum that lacks some of them is scaled up to its depth."""
        member = membership(codes)
        seen = ~np.isnan(self.counts)
        size_factors = self.size_factors @ member
        seen_share = (seen * self.size_factors) @ member / size_factors
        sums = np.where(seen, self.counts, 0.0) @ member
        return RawCounts(sums / np.where(seen_share > 0, seen_share, np.nan), size_factors)
