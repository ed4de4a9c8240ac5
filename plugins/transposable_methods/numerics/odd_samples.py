"""Find the samples that are on another scale than the rest, such as an unlogged one among logs.

Each sample is summed up by three quantiles of its non-zero values: low, middle and high. Samples of one study
differ in these by their loading or their depth, and by little else.
"""

from dataclasses import dataclass

import numpy as np

from transposable_core import Array, Note
from transposable_methods.numerics.rows import NORMAL_MAD, column_quantiles
from transposable_methods.numerics.wording import listed

LARGEST_LOG2 = 50
"""Values above this are taken not to be logs."""

_FEWEST_FEATURES = 20
_FEWEST_SAMPLES = 3
_QUANTILES = [0.1, 0.5, 0.9]

_LONG_TAIL = 6

# A sample is odd only if it lies this many robust standard deviations from the others.
_DEVIATIONS = 6
# Among logs, its range is also this many times theirs, or that much smaller.
_OTHER_RANGE = 4
# Or its range and its level both differ by this factor. Natural logs are 1.44 times smaller than those to base 2.
_OTHER_BASE = 1.3
# Or its level differs by this many units, and by this share of the range.
_OTHER_LEVEL = (4, 0.5)
# Among unlogged values, its level differs by this factor, which is more than loading explains.
_OTHER_UNITS = 30
# Or the ratio of its high to its low values is, in logs, less than this share of theirs.
_FLATTENED = 0.4
# Among whole numbers, less than this share of its values are whole.
_MOSTLY_FRACTIONAL = 0.2
# A conversion is the right one if it brings all three quantiles within this share of the others' range.
_AGREES = 0.25


@dataclass(frozen=True, eq=False)
class OddSamples:
    """Masks of the samples.

    Attributes:
        odd: Those on another scale.
        unlogged: Those of them whose log2 is on the scale of the rest.
        logged: Those of them that are the log2 of values on the scale of the rest.
        fractional: Those that are not whole while the rest are, which matters only among counts.
    """

    odd: Array
    unlogged: Array
    logged: Array
    fractional: Array

    @property
    def odd_among_counts(self) -> Array:
        """Libraries may differ in size by any factor, so only the kind of number sets one apart."""
        return self.fractional | self.logged

    def converted(self, values: Array) -> Array:
        """Bring the samples whose scale is known to that of the rest."""
        if not (self.unlogged | self.logged).any():
            return values
        values = values.copy()
        raw = values[:, self.unlogged]
        # Where there are zeros, the other samples can only be log2(1 + x).
        values[:, self.unlogged] = np.log2(raw + (raw == 0).any(axis=0))
        values[:, self.logged] = np.exp2(values[:, self.logged])
        return values


def find_odd_samples(some: Array) -> OddSamples:
    """Look through features by samples, which may be on any scale and have missing values."""
    nobody = np.zeros(some.shape[1], dtype=bool)
    nonzero = np.where(some == 0, np.nan, some)
    enough = (~np.isnan(nonzero)).sum(axis=0) >= _FEWEST_FEATURES
    if enough.sum() < _FEWEST_SAMPLES:
        return OddSamples(nobody, nobody, nobody, nobody)
    quantiles = column_quantiles(nonzero[:, enough], _QUANTILES)
    usual = np.quantile(quantiles, 0.5, axis=1, method="lower")
    whole_share = (nonzero == np.round(nonzero)).sum(axis=0)[enough] / (~np.isnan(nonzero)).sum(axis=0)[enough]
    among_whole = np.mean(whole_share == 1) >= 0.5

    odd = nobody.copy()
    unlogged = nobody.copy()
    logged = nobody.copy()
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if _are_logs(usual):
            odd[enough] = _odd_among_logs(quantiles, usual)
            never_negative = ~(some < 0).any(axis=0)
            unlogged[enough] = _agree(np.log2(quantiles), usual) | _agree(np.log2(1 + quantiles), usual)
            unlogged &= never_negative
        else:
            odd[enough] = _odd_among_unlogged(quantiles, usual)
            logged[enough] = _agree(quantiles, np.log2(usual))

    fractional = nobody.copy()
    if among_whole:
        # Counts differ in depth by any factor, but they stay whole.
        fractional[enough] = whole_share < _MOSTLY_FRACTIONAL
        odd &= fractional
    return OddSamples(odd, odd & unlogged, odd & logged, fractional)


def _are_logs(usual: Array) -> bool:
    """Values count as logs here if they are small with no long tail, or as often negative as logs of ratios are."""
    low, middle, high = usual
    long_tailed = low > 0 and high > _LONG_TAIL * middle
    return bool((high < LARGEST_LOG2 and not long_tailed) or middle < -low / 2)


def _odd_among_logs(quantiles: Array, usual: Array) -> Array:
    low, middle, high = quantiles
    usual_range = usual[2] - usual[0]
    ranges = np.log((high - low) / usual_range)
    levels = np.log(middle / usual[1])
    other_range = np.abs(ranges) > np.log(_OTHER_RANGE)
    # A change of base multiplies the level and the range alike.
    other_base = (np.abs(levels) > np.log(_OTHER_BASE)) & (np.abs(ranges - levels) < np.abs(levels))
    other_base &= usual[0] > usual[2] / _LONG_TAIL
    other_level = np.abs(middle - usual[1]) > max(_OTHER_LEVEL[0], _OTHER_LEVEL[1] * usual_range)
    return (other_range & _stand_apart(ranges)) | ((other_base | other_level) & _stand_apart(middle))


def _odd_among_unlogged(quantiles: Array, usual: Array) -> Array:
    _, middle, high = quantiles
    levels = np.log(high / usual[2])
    other_units = np.abs(levels) > np.log(_OTHER_UNITS)
    flattened = (np.log(high / middle) < _FLATTENED * np.log(usual[2] / usual[1])) & (high < LARGEST_LOG2)
    return (other_units | flattened) & _stand_apart(levels)


def _stand_apart(numbers: Array) -> Array:
    """The spread is read from the half of the samples that lie closest to the median."""
    known = np.isfinite(numbers)
    if not known.any():
        return known
    deviations = np.abs(numbers - np.quantile(numbers[known], 0.5, method="lower"))
    spread = np.quantile(deviations[known], 0.5, method="lower") / NORMAL_MAD
    return known & (deviations > _DEVIATIONS * spread)


def _agree(logs: Array, usual_logs: Array) -> Array:
    return (np.abs(logs - usual_logs[:, None]) < _AGREES * (usual_logs[2] - usual_logs[0])).all(axis=0)


def odd_notes(odd: Array, names: Array) -> list[Note]:
    """The warning about the masked samples, if there are any."""
    if not odd.any():
        return []
    text = (
        f"On another scale than the other samples: {listed(names[odd])}. That can spoil every fold "
        "change, so convert the values or leave the samples out (--exclude)."
    )
    return [Note(text, warning=True)]
