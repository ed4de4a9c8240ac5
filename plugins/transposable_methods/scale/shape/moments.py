"""The means and spreads of some features."""

from dataclasses import dataclass

import numpy as np

from transposable_core import Array, Design

ROUNDING_ERROR = 1e-9

_FEWEST_FOR_A_SLOPE = 3
# Features differ in level if their means vary this many times as much as a typical feature does.
_LEVELS_DIFFER = 1.5


@dataclass(frozen=True)
class Moments:
    """The features that have a positive mean m, and some spread s about the design's fit."""

    values: Array
    mean: Array
    sd: Array

    @classmethod
    def of(cls, some: Array, design: Design) -> "Moments":
        """Find each feature's m, and its s = √(Σ residual² / df)."""
        mean = np.nanmean(some, axis=1)
        # Working in units of the largest value keeps the squares from overflowing.
        unit = np.nanmax(some)
        sd = unit * np.sqrt(_residual_squares(some / unit, design) / max(design.df, 1))
        usable = (mean > 0) & (sd > ROUNDING_ERROR * mean)
        return cls(some[usable], mean[usable], sd[usable])

    @property
    def levels_differ(self) -> bool:
        """Whether the features have levels of their own, and are not all drawn from one distribution."""
        unit = self.mean.max()
        return bool((self.mean / unit).std() > _LEVELS_DIFFER * np.median(self.sd / unit))

    def slope(self, above: float) -> float:
        """Give the slope of log s on log m among the features above a quantile of m, or zero if they have one m."""
        level = np.log(self.mean)
        upper = level >= np.quantile(level, above)
        if upper.sum() < _FEWEST_FOR_A_SLOPE - 1 or np.ptp(level[upper]) < ROUNDING_ERROR:
            return 0.0
        return float(np.cov(level[upper], np.log(self.sd[upper]))[0, 1] / level[upper].var(ddof=1))

    def evidence_for_logs(self, design: Design) -> float:
        """Give a z score that is positive if the noise is more nearly normal in the logs than in the values.

        This is Box and Cox's comparison. With g for a feature's geometric mean, its log likelihood ratio is
        proportional to log(Σ residual² of x / g) - log(Σ residual² of log x).
        """
        positive = self.values[np.nanmin(self.values, axis=1) > 0]
        if len(positive) < _FEWEST_FOR_A_SLOPE:
            return 0.0
        logs = np.log(positive)
        logs -= np.nanmean(logs, axis=1, keepdims=True)
        tiny = ROUNDING_ERROR**2
        ratios = np.log(_residual_squares(np.exp(logs), design) + tiny) - np.log(_residual_squares(logs, design) + tiny)
        return float(ratios.mean() / (ratios.std(ddof=1) + tiny) * np.sqrt(len(ratios)))


def _residual_squares(values: Array, design: Design) -> Array:
    """A missing value stands at its feature's mean."""
    centred = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
    return np.square(design.residuals(centred)).sum(axis=1)
