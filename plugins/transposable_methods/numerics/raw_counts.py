"""Counts together with their samples' depths."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from transposable_core import Array
from transposable_methods.numerics.blocks import membership


@dataclass(frozen=True, eq=False)
class RawCounts:
    """Features by samples, with NaN for a missing count, and a size factor for each sample."""

    counts: Array
    size_factors: Array

    @cached_property
    def abundance(self) -> Array:
        """Each feature's mean count. It says nothing of the effect, so choosing features by it biases none."""
        return self.counts.sum(axis=1, where=~np.isnan(self.counts)) / len(self.size_factors)

    def summed(self, codes: Array) -> RawCounts:
        """One library for the samples that share a code. A sum that lacks some of them is scaled up to its depth."""
        member = membership(codes)
        seen = ~np.isnan(self.counts)
        size_factors = self.size_factors @ member
        # A complete sum has a share of exactly one. Rounding would otherwise decide between tied abundances.
        seen_share = 1 - (~seen * self.size_factors) @ member / size_factors
        sums = np.where(seen, self.counts, 0.0) @ member
        return RawCounts(sums / np.where(seen.astype(float) @ member > 0, seen_share, np.nan), size_factors)
