"""Tell counts, unlogged intensities and log-like values apart by their shape.

Before a log is taken, a feature's spread grows with its mean. After it, the spread levels off or falls.
That holds in any units, so magnitude only settles what shape leaves open.
"""

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.design import Design

_VALUES_LOOKED_AT = 200_000
_LARGEST_LOG = 20


def guess_transform(values: Array, design: Design) -> str:
    """`counts`, `log2` or `none`, for features by samples."""
    some = _spread_of_features(values)
    seen = some[~np.isnan(some)]
    if len(some) < 3 or not _mostly_positive(seen):
        return "none"
    top = seen.max()
    mean = np.nanmean(some, axis=1)
    residuals = design.residuals(np.nan_to_num(some - mean[:, None]) / top)
    sd = top * np.sqrt(np.square(residuals).sum(axis=1) / max(design.df, 1))
    usable = (mean > 0) & (sd > 1e-10 * mean)
    mean, sd = mean[usable], sd[usable]
    if len(mean) < 3:
        return "none"
    growth, whole = _growth(mean, sd), _whole_share(seen)
    unlogged = growth > 0 and _long_tailed(seen)
    # Logs stored as integers can show a slight growth too, but vary little beside their level.
    grows = unlogged or growth > (0.6 if np.median(sd / mean) < 0.2 else 0)
    countable = whole > 0.95 and top > 2 and _dispersion(mean, sd) > 0.85 and not _has_floor(seen)
    if countable and (grows or _depths_differ(some[usable] / mean[:, None])):
        return "counts"
    if not unlogged:
        return "none"
    return "counts" if _estimated_counts(values, seen, whole, mean, sd) else "log2"


def _spread_of_features(values: Array) -> Array:
    """A bounded number of varying features, evenly from low to high, whatever order they came in."""
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    rows = np.flatnonzero((low < high) & np.isfinite(low) & np.isfinite(high))
    wanted = int(np.clip(_VALUES_LOOKED_AT // values.shape[1], 100, 1000))
    if len(rows) > wanted:
        with np.errstate(invalid="ignore", over="ignore"):
            rank_by = high + 1e-7 * (np.pi * low + values.sum(axis=1))  # the small part breaks ties
        rows = rows[np.argsort(rank_by[rows])]
        rows = rows[np.linspace(0, len(rows) - 1, wanted).astype(int)]
    return values[rows]


def _mostly_positive(seen: Array) -> bool:
    """Whether any negatives are small, as those that background subtraction leaves."""
    if seen.min() >= 0:
        return True
    low, high = np.quantile(seen, [0.01, 0.99])
    return bool(np.mean(seen < 0) < 0.45 and high > 5 * abs(low))


def _growth(mean: Array, sd: Array) -> float:
    """The rank correlation of spread and mean; zero if it may be chance, or fades among the higher features."""
    level, spread = np.log(mean), np.log(sd)
    upper = level >= np.median(level)
    if np.ptp(level[upper]) < 1e-9 or np.ptp(spread) < 1e-9:
        return 0.0
    correlation = np.corrcoef(pd.Series(level).rank(), pd.Series(spread).rank())[0, 1]
    slope = np.cov(level[upper], spread[upper])[0, 1] / level[upper].var(ddof=1)
    return float(correlation) if correlation > np.clip(3 / np.sqrt(len(mean)), 0.3, 0.85) and slope > 0.25 else 0.0


def _whole_share(seen: Array) -> float:
    """The share of positive values that are whole; zero if that is only an effect of large units."""
    positive = seen[seen > 0]
    whole = positive[(positive == np.round(positive)) & (positive < 2**53)]
    # Counts that reach down to zero also take the values just above it.
    smallest = 10 if np.mean(seen == 0) > 0.01 else 10_000
    if seen.min() < 0 or positive.min() > smallest or np.gcd.reduce(whole.astype(np.int64)) != 1:
        return 0.0
    return len(whole) / len(positive)


def _dispersion(mean: Array, sd: Array) -> float:
    """The typical variance over mean, which counting makes one or more."""
    return float(np.mean(np.square(np.minimum(sd / np.sqrt(mean), 3))))


def _depths_differ(relative: Array) -> bool:
    """Whether whole samples lie far above or below the features' means, as libraries of different size do."""
    filled = np.nan_to_num(relative, nan=1.0)
    return bool(filled.mean(axis=0).std() > max(0.2, 3 * filled.std() / np.sqrt(len(filled))))


def _has_floor(seen: Array) -> bool:
    """Whether values pile up at a positive minimum, as intensities raised to a threshold do."""
    return bool(seen.min() > 1 and np.sum(seen == seen.min()) > max(10, 0.02 * seen.size))


def _long_tailed(seen: Array) -> bool:
    """Whether the largest values dwarf the typical one, by more than in log1p data where there are zeros."""
    if seen.min() == 0 and 1 < seen.max() < _LARGEST_LOG:  # means of log1p over cells have the shape of raw data
        return False
    middle, high = np.quantile(seen[seen > 0], [0.5, 0.999])
    return bool(high > middle * (12 if np.mean(seen == 0) > 0.05 else 4))


def _estimated_counts(values: Array, seen: Array, whole: float, mean: Array, sd: Array) -> bool:
    """Whether these are counts with shared reads split: partly whole, or with counting noise at the low end."""
    if seen.min() != 0:
        return 0.2 < whole <= 0.95
    totals = values.sum(axis=0, where=np.isfinite(values))
    if np.ptp(totals) < 0.01 * totals.max():  # scaled to one total, as TPM is
        return False
    low = mean <= np.quantile(mean, 0.2)
    return whole > 0.2 or 0.7 < _dispersion(mean[low], sd[low]) < 4
