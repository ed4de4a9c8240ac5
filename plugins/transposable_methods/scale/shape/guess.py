"""Tell counts, unlogged intensities and log-like values apart by their shape.

Write m for a feature's mean, and s for its standard deviation about the design's fit. Then

    counts          are whole, and s² = m + φm², so s² / m is at least 1 and s grows with m;
    intensities     have s ≈ cv · m, so s grows with m, and their means have a long upper tail;
    logs of either  have an s that levels off or falls as m grows.

These relations hold in any units, so the size of the values settles only what their shape leaves open.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from transposable_core import Array, Design, base_of_logged_counts, spread_of_features
from transposable_methods.numerics.odd_samples import LARGEST_LOG2
from transposable_methods.numerics.rows import column_quantiles
from transposable_methods.scale.shape.moments import ROUNDING_ERROR, Moments
from transposable_methods.scale.shape.relative import CLEAR_EVIDENCE, Guess, guess_bounded, guess_ratios, guess_shares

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

# Values of one order of magnitude have no long tail. They are unlogged if s is proportional to m, within these
# slopes, and the noise is skewed as well.
_PROPORTIONAL = (0.7, 1.4)
_VARIATION_OF_LOGS = 0.15
_SMALLEST_USUAL_LOG = 1.5
_TOP_FEATURES = 0.8

# In filtered counts, a in (s / m)² = a / m + φ is near 1. It is higher where φ rises toward the low features.
_COUNTING_TERM = (0.5, 6)
_FEWEST_FOR_COUNTING_TERM = 100
_LEAST_GAP = 2
_MOST_MISSING_COUNTS = 0.05
# Counts leave a gap between zero and one read, though shared reads put a few values into it. TPM has no such gap.
_MOST_IN_THE_GAP = 0.3

_LOGS = Guess("none", "are on a log-like scale, and were used as given")
_UNLOGGED = Guess("log2", "are not on a log scale")
_COUNTS = Guess("counts", "are raw counts")
_ESTIMATED_COUNTS = Guess("counts", "are estimated counts")


def guess_scale(values: Array, design: Design, some: Array | None = None) -> Guess:
    """Say what values of this shape are, and which transform they need.

    Args:
        values: Features by samples. Missing and infinite values are allowed.
        design: Its effects are left out of each feature's spread.
        some: `spread_of_features(values)`, if that is at hand.
    """
    some = spread_of_features(values) if some is None else some
    seen = some[~np.isnan(some)]
    shares = guess_shares(values) if seen.size and 0 <= seen.min() <= seen.max() <= 100 else None
    if shares and _whole_share(seen) < _NEARLY_ALL_WHOLE:
        return shares
    if len(some) < _FEWEST_FEATURES or not _mostly_positive(seen):
        return _LOGS
    moments = Moments.of(some, design)
    if len(moments.mean) < _FEWEST_FEATURES:
        return _LOGS

    growth = _growth(moments)
    unlogged = growth > 0 and _long_tailed(seen)
    if _could_be_counts(seen, moments) and (unlogged or _grows_clearly(growth, moments) or _depths_differ(moments)):
        return _COUNTS
    if base := base_of_logged_counts(values):
        return replace(_LOGS, log_base=base)
    if bounded := guess_bounded(seen, moments):
        return bounded
    if unlogged:
        return _ESTIMATED_COUNTS if _estimated_counts(values, seen, moments, design) else _UNLOGGED
    return guess_ratios(seen, moments, design) or _without_long_tail(seen, moments, design, growth)


def _without_long_tail(seen: Array, moments: Moments, design: Design, growth: float) -> Guess:
    """Most such values are logs. But a panel of similar features, or the low end of TPM, has no long tail either."""
    least, most = _PROPORTIONAL
    small = seen.max() < LARGEST_LOG2
    if growth > 0 and seen.min() == 0 and small:
        # The log of 1 + x is nearly x while x is small, so only the highest features tell the two apart.
        slope = moments.slope(above=_TOP_FEATURES)
        if slope > least:
            return replace(_UNLOGGED, doubt="be logs of low values")
        if slope > _LEAST_SLOPE:
            return replace(_LOGS, doubt="be unlogged, since their spread grows with their mean")

    proportional = growth > 0 and least < moments.slope(above=0) < most
    varies_much = np.median(moments.sd / moments.mean) > _VARIATION_OF_LOGS
    if proportional and varies_much and moments.evidence_for_logs(design) > CLEAR_EVIDENCE:
        if not small or seen.min() < _SMALLEST_USUAL_LOG:
            return _UNLOGGED
        return replace(_LOGS, doubt="be unlogged, since their spread grows with their mean")

    far_apart = moments.mean.max() > _LONG_TAIL * np.median(moments.mean)
    like_percentages = seen.max() <= 100 and moments.levels_differ
    if not small and seen.min() >= 0 and (far_apart or like_percentages):
        return replace(_LOGS, doubt=f"be unlogged, since they reach {seen.max():,.3g}")
    return _LOGS


def _mostly_positive(seen: Array) -> bool:
    """Say whether any negatives are small, as are those that background subtraction leaves."""
    if seen.min() >= 0:
        return True
    low, high = np.quantile(seen, [0.01, 0.99])
    return bool(np.mean(seen < 0) < _MOST_NEGATIVES and high > _POSITIVES_OVER_NEGATIVES * abs(low))


def _growth(moments: Moments) -> float:
    """Give the rank correlation of s and m, or zero if it may be chance or fades among the higher features."""
    level = np.log(moments.mean)
    spread = np.log(moments.sd)
    if np.ptp(level) < ROUNDING_ERROR or np.ptp(spread) < ROUNDING_ERROR:
        return 0.0

    # Between unrelated quantities, the rank correlation of n features has a standard error of 1 / √n.
    correlation = np.corrcoef(pd.Series(level).rank(), pd.Series(spread).rank())[0, 1]
    needed = np.clip(_STANDARD_ERRORS / np.sqrt(len(level)), *_CORRELATION_NEEDED)
    # In logs, the features near the background vary least. That growth stops higher up, so the slope is taken there.
    slope = moments.slope(above=0.5)
    return float(correlation) if correlation > needed and slope > _LEAST_SLOPE else 0.0


def _grows_clearly(growth: float, moments: Moments) -> bool:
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


def _could_be_counts(seen: Array, moments: Moments) -> bool:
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


def _depths_differ(moments: Moments) -> bool:
    """Say whether whole samples lie far above or below the features' means, as libraries of different sizes do."""
    relative = np.nan_to_num(moments.values / moments.mean[:, None], nan=1.0)
    depths = relative.mean(axis=0)
    standard_error = relative.std() / np.sqrt(len(relative))
    return bool(depths.std() > max(_LEAST_SPREAD_OF_DEPTHS, _STANDARD_ERRORS * standard_error))


def _estimated_counts(values: Array, seen: Array, moments: Moments, design: Design) -> bool:
    """Say whether these are counts with shared reads split: partly whole, or with counting noise at the low end."""
    whole = _whole_share(seen)
    if seen.min() != 0 and whole > _PARTLY_WHOLE:
        return whole <= _NEARLY_ALL_WHOLE

    # TPM and CPM are scaled to one total, which counts never are.
    totals = values.sum(axis=0, where=np.isfinite(values))
    if seen.min() < 0 or np.ptp(totals[totals > 0]) < _EQUAL_TOTALS * totals.max():
        return False
    if whole > _PARTLY_WHOLE:
        return True
    under_one = np.sum((seen > 0) & (seen < 0.5))
    about_one = np.sum(np.abs(seen - 1) <= 0.5)
    if under_one > _MOST_IN_THE_GAP * about_one:
        return False

    low = moments.mean <= np.quantile(moments.mean, _LOW_FEATURES)
    least, most = _DISPERSION_OF_LOW_COUNTS
    if seen.min() == 0 and least < _dispersion(moments.mean[low], moments.sd[low]) < most:
        return True
    return _has_counting_term(moments.values, design)


def _has_counting_term(values: Array, design: Design) -> bool:
    """Say whether (s / m)² = a / m + φ with a near 1, which is what remains of counting once low features are gone."""
    if len(values) < _FEWEST_FOR_COUNTING_TERM or np.isnan(values).mean() > _MOST_MISSING_COUNTS:
        return False
    depths = column_quantiles(values / np.nanmean(values, axis=1, keepdims=True), [0.5])[0]
    depths[~(depths > 0)] = np.nan
    moments = Moments.of(values / depths, design)
    # A sample of depth d has the counting variance m / d once it is scaled to the others.
    counting = np.nanmean(1 / depths) / moments.mean
    log_variation = 2 * np.log(moments.sd / moments.mean)

    # The lowest features are set against the upper half. Logs keep a few very variable features from deciding.
    low = moments.mean <= np.quantile(moments.mean, _LOW_FEATURES)
    high = moments.mean >= np.median(moments.mean)
    gap = log_variation[low].mean() - log_variation[high].mean()
    standard_error = log_variation.std() * np.sqrt(1 / low.sum() + 1 / high.sum())
    # The log of a variance on few degrees of freedom is too low by this much, on average.
    bias = special.digamma(max(design.df, 1) / 2) - np.log(max(design.df, 1) / 2)
    excess = np.exp(log_variation[high].mean() - bias) * np.expm1(gap)
    term = excess / (counting[low].mean() - counting[high].mean())
    return bool(gap > _LEAST_GAP * standard_error and _COUNTING_TERM[0] < term < _COUNTING_TERM[1])
