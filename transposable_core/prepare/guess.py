"""Tell counts, unlogged intensities and log-like values apart by their shape.

Write m for a feature's mean, and s for its standard deviation about the design's fit. Then

    counts          are whole, and s² = m + φm², so s² / m is at least 1 and s grows with m;
    intensities     have s ≈ cv · m, so s grows with m, and their means have a long upper tail;
    logs of either  have an s that levels off or falls as m grows.

These relations hold in any units, so the size of the values settles only what their shape leaves open.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design

# The guess looks at a bounded part of the matrix, so that its cost does not grow with the study.
_VALUES_LOOKED_AT = 200_000
_FEATURES_LOOKED_AT = (100, 1000)
_FEWEST_FEATURES = 3

# Subtracting a background leaves negatives that are fewer and much smaller than the positives.
_MOST_NEGATIVES = 0.45
_POSITIVES_OVER_NEGATIVES = 5

# The spread grows with the mean if their rank correlation is this many standard errors above zero.
# The bounds keep the test meaningful with very many features, and passable with very few.
_STANDARD_ERRORS = 3
_CORRELATION_NEEDED = (0.3, 0.85)
# The slope of log s on log m is 0.5 for Poisson counts, 1 for intensities, and 0 or less for logs.
_LEAST_SLOPE = 0.25
# Logs that are stored as integers can show a slight growth too, but they vary little beside their level.
_SMALL_VARIATION = 0.2
_CLEAR_GROWTH = 0.6

# Raw counts are nearly all whole. Counts in which shared reads were split between genes are partly whole.
_NEARLY_ALL_WHOLE = 0.95
_PARTLY_WHOLE = 0.2
_LARGEST_GENOTYPE = 2
_LARGEST_EXACT_INTEGER = 2**53
# Counts that reach down to zero also take the values just above it. Filtered counts may start higher.
_SOME_ZEROS = 0.01
_SMALLEST_COUNT_BESIDE_ZEROS = 10
_SMALLEST_FILTERED_COUNT = 10_000

# The dispersion s² / m is 1 for Poisson counts. The bounds allow for sampling error and for unequal depths.
_LEAST_DISPERSION = 0.85
_DISPERSION_OF_LOW_COUNTS = (0.7, 4)
_DISPERSION_CAP = 9
_LOW_FEATURES = 0.2
_LEAST_SPREAD_OF_DEPTHS = 0.2
_EQUAL_TOTALS = 0.01

# A floor is a smallest value that is taken by more than this number, and this share, of the values.
_FLOOR_NUMBER = 10
_FLOOR_SHARE = 0.02

# A tail is long if the top thousandth of the values is this many times their median.
# The log1p of sparse data has a longish tail itself, so more is asked where there are many zeros.
_LONG_TAIL = 4
_LONG_TAIL_BESIDE_ZEROS = 12
_MANY_ZEROS = 0.05
_LARGEST_LOG = 20

_ROUNDING_ERROR = 1e-9


@dataclass(frozen=True)
class _Moments:
    """The features that have a positive mean and some spread."""

    values: Array
    mean: Array
    sd: Array


def guess_transform(values: Array, design: Design) -> str:
    """Name the transform that values of this shape need.

    Args:
        values: Features by samples. Missing and infinite values are allowed.
        design: Its effects are left out of each feature's spread.

    Returns:
        `counts`, `log2` or `none`.
    """
    some = _spread_of_features(values)
    seen = some[~np.isnan(some)]
    if len(some) < _FEWEST_FEATURES or not _mostly_positive(seen):
        return "none"
    moments = _moments(some, design)
    if len(moments.mean) < _FEWEST_FEATURES:
        return "none"

    growth = _growth(moments)
    unlogged = growth > 0 and _long_tailed(seen)
    if _could_be_counts(seen, moments) and (unlogged or _grows_clearly(growth, moments) or _depths_differ(moments)):
        return "counts"
    if not unlogged:
        return "none"
    return "counts" if _estimated_counts(values, seen, moments) else "log2"


def _spread_of_features(values: Array) -> Array:
    """Take a bounded number of varying features, evenly from low to high, whatever order they came in."""
    low = np.fmin.reduce(values, axis=1)
    high = np.fmax.reduce(values, axis=1)
    rows = np.flatnonzero((low < high) & np.isfinite(low) & np.isfinite(high))
    wanted = int(np.clip(_VALUES_LOOKED_AT // values.shape[1], *_FEATURES_LOOKED_AT))
    if len(rows) <= wanted:
        return values[rows]

    # Features that share a maximum are ordered by their other values, so that their position never decides.
    with np.errstate(invalid="ignore", over="ignore"):
        tie_breaker = 1e-7 * (np.pi * low + values.sum(axis=1))
        level = high + tie_breaker
    ascending = rows[np.argsort(level[rows])]
    evenly = np.linspace(0, len(ascending) - 1, wanted).astype(int)
    return values[ascending[evenly]]


def _moments(some: Array, design: Design) -> _Moments:
    """Find each feature's m, and its s = √(Σ residual² / df). A missing value stands at the feature's mean."""
    mean = np.nanmean(some, axis=1)
    centred = np.nan_to_num(some - mean[:, None])
    # Working in units of the largest value keeps the squares from overflowing.
    unit = np.nanmax(some)
    residuals = design.residuals(centred / unit)
    sd = unit * np.sqrt(np.square(residuals).sum(axis=1) / max(design.df, 1))
    usable = (mean > 0) & (sd > _ROUNDING_ERROR / 10 * mean)
    return _Moments(some[usable], mean[usable], sd[usable])


def _mostly_positive(seen: Array) -> bool:
    """Say whether any negatives are small, as are those that background subtraction leaves."""
    if seen.min() >= 0:
        return True
    low, high = np.quantile(seen, [0.01, 0.99])
    return bool(np.mean(seen < 0) < _MOST_NEGATIVES and high > _POSITIVES_OVER_NEGATIVES * abs(low))


def _growth(moments: _Moments) -> float:
    """Give the rank correlation of s and m, or zero if it may be chance or fades among the higher features."""
    level = np.log(moments.mean)
    spread = np.log(moments.sd)
    upper = level >= np.median(level)
    if np.ptp(level[upper]) < _ROUNDING_ERROR or np.ptp(spread) < _ROUNDING_ERROR:
        return 0.0

    # Between unrelated quantities, the rank correlation of n features has a standard error of 1 / √n.
    correlation = np.corrcoef(pd.Series(level).rank(), pd.Series(spread).rank())[0, 1]
    needed = np.clip(_STANDARD_ERRORS / np.sqrt(len(level)), *_CORRELATION_NEEDED)
    # In logs, the features near the background vary least. That growth stops higher up, so the slope is taken there.
    slope = np.cov(level[upper], spread[upper])[0, 1] / level[upper].var(ddof=1)
    return float(correlation) if correlation > needed and slope > _LEAST_SLOPE else 0.0


def _grows_clearly(growth: float, moments: _Moments) -> bool:
    """Say whether the growth is more than logs stored as integers would show."""
    varies_little = np.median(moments.sd / moments.mean) < _SMALL_VARIATION
    return growth > (_CLEAR_GROWTH if varies_little else 0)


def _long_tailed(seen: Array) -> bool:
    """Say whether the largest values dwarf the typical one."""
    # Means of log1p over cells have the shape of raw data, and only their range tells them apart.
    if seen.min() == 0 and 1 < seen.max() < _LARGEST_LOG:
        return False
    middle, high = np.quantile(seen[seen > 0], [0.5, 0.999])
    times = _LONG_TAIL_BESIDE_ZEROS if np.mean(seen == 0) > _MANY_ZEROS else _LONG_TAIL
    return bool(high > times * middle)


def _could_be_counts(seen: Array, moments: _Moments) -> bool:
    """Say whether the values are whole, and at least as noisy as counting makes them."""
    return bool(
        _whole_share(seen) > _NEARLY_ALL_WHOLE
        and seen.max() > _LARGEST_GENOTYPE
        and _dispersion(moments.mean, moments.sd) > _LEAST_DISPERSION
        and not _has_floor(seen)
    )


def _whole_share(seen: Array) -> float:
    """Give the share of positive values that are whole, or zero if they are whole only because the units are large."""
    positive = seen[seen > 0]
    whole = positive[(positive == np.round(positive)) & (positive < _LARGEST_EXACT_INTEGER)]
    has_zeros = np.mean(seen == 0) > _SOME_ZEROS
    starts_low = positive.min() <= (_SMALLEST_COUNT_BESIDE_ZEROS if has_zeros else _SMALLEST_FILTERED_COUNT)
    in_steps_of_one = np.gcd.reduce(whole.astype(np.int64)) == 1
    if seen.min() < 0 or not starts_low or not in_steps_of_one:
        return 0.0
    return len(whole) / len(positive)


def _dispersion(mean: Array, sd: Array) -> float:
    """Give the average of s² / m, capped so that a few very variable features do not decide it."""
    root = np.minimum(sd / np.sqrt(mean), np.sqrt(_DISPERSION_CAP))
    return float(np.mean(np.square(root)))


def _has_floor(seen: Array) -> bool:
    """Say whether values pile up at a positive minimum, as intensities do that were raised to a threshold."""
    at_minimum = np.sum(seen == seen.min())
    return bool(seen.min() > 1 and at_minimum > max(_FLOOR_NUMBER, _FLOOR_SHARE * seen.size))


def _depths_differ(moments: _Moments) -> bool:
    """Say whether whole samples lie far above or below the features' means, as libraries of different sizes do."""
    relative = np.nan_to_num(moments.values / moments.mean[:, None], nan=1.0)
    depths = relative.mean(axis=0)
    standard_error = relative.std() / np.sqrt(len(relative))
    return bool(depths.std() > max(_LEAST_SPREAD_OF_DEPTHS, _STANDARD_ERRORS * standard_error))


def _estimated_counts(values: Array, seen: Array, moments: _Moments) -> bool:
    """Say whether these are counts with shared reads split: partly whole, or with counting noise at the low end."""
    whole = _whole_share(seen)
    if seen.min() != 0:
        return _PARTLY_WHOLE < whole <= _NEARLY_ALL_WHOLE

    # TPM and CPM are scaled to one total, which counts never are.
    totals = values.sum(axis=0, where=np.isfinite(values))
    if np.ptp(totals) < _EQUAL_TOTALS * totals.max():
        return False

    low = moments.mean <= np.quantile(moments.mean, _LOW_FEATURES)
    least, most = _DISPERSION_OF_LOW_COUNTS
    return whole > _PARTLY_WHOLE or least < _dispersion(moments.mean[low], moments.sd[low]) < most
