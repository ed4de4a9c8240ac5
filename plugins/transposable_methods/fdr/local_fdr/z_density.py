"""The density of many z-values, and the normal null at its centre (Efron 2004, 2007)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from transposable_core import Array

_BINS = 119
_SPLINE_DF = 7
_MOST_STEPS = 100
# The Poisson regression starts with this much added to each count, so that an empty bin has a log.
_START_COUNT = 0.1
# Its log counts are held within this size, so that none overflows.
_LARGEST_LOG = 30
_COUNT_TOLERANCE = 1e-8
_STEP_TOLERANCE = 1e-10
_FEWEST_CENTRAL = 10
_TINY = 1e-300
# The distance between the quartiles of a standard normal.
_NORMAL_IQR = 1.349
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)


@dataclass(frozen=True)
class NormalNull:
    """The null z-values' mean and standard deviation, and their share of all."""

    mean: float
    sd: float
    share: float


def robust_spread(z: Array) -> float:
    """The standard deviation of a normal with the same quartiles."""
    return float(np.ptp(np.quantile(z, [0.25, 0.75])) / _NORMAL_IQR)


def smoothed_counts(z: Array) -> tuple[Array, Array]:
    """The centres of a histogram's bins, and its counts fitted by Poisson regression on a natural spline."""
    from scipy.interpolate import CubicSpline

    counts, breaks = np.histogram(z, _BINS)
    centres = (breaks[1:] + breaks[:-1]) / 2
    knots = np.linspace(centres[0], centres[-1], _SPLINE_DF + 1)
    basis = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(centres)
    fitted = counts + _START_COUNT
    for _ in range(_MOST_STEPS):
        before = fitted
        root_weights = np.sqrt(fitted)
        working = np.log(fitted) + counts / fitted - 1
        coefficients = np.linalg.lstsq(basis * root_weights[:, None], working * root_weights)[0]
        fitted = np.exp(np.clip(basis @ coefficients, -_LARGEST_LOG, _LARGEST_LOG))
        if np.allclose(fitted, before, rtol=_COUNT_TOLERANCE):
            break
    return centres, fitted


def bin_shares(centres: Array, mean: float, sd: float) -> Array:
    """The share of a normal in each bin, out of what falls in any."""
    return special.softmax(-0.5 * np.square((centres - mean) / sd))


def theoretical_null(z: Array, centres: Array, counts: Array) -> NormalNull:
    """The standard normal, with the share that matches the density between the quartiles."""
    middle = _between_quartiles(z, centres)
    expected = counts.sum() * bin_shares(centres, 0, 1)[middle]
    return NormalNull(0.0, 1.0, float(counts[middle].sum() / max(expected.sum(), _TINY)))


def central_null(z: Array, centres: Array, counts: Array) -> NormalNull | None:
    """A parabola through the log density between the quartiles; None if it has no peak."""
    middle = _between_quartiles(z, centres)
    parabola = np.polyfit(centres[middle], np.log(counts[middle]), 2)
    quadratic, linear, _ = parabola
    if quadratic >= 0:
        return None
    share = np.exp(np.polyval(parabola, centres)).sum() / counts.sum()
    return NormalNull(*_mean_and_sd(linear, quadratic), share)


def likeliest_null(z: Array) -> NormalNull | None:
    """A normal fitted to the central values by maximum likelihood, twice; None if they have no peak."""
    # The more values there are, the fewer standard deviations of them it takes for a stable fit.
    reach = max(1.0, 4.3 * np.exp(-0.26 * np.log10(len(z))))
    first = _truncated_normal(z, float(np.median(z)), reach * robust_spread(z))
    if first is None:
        return None
    return _truncated_normal(z, first.mean, reach * first.sd)


def _mean_and_sd(linear: float, quadratic: float) -> tuple[float, float]:
    """Those of the normal whose log density has these coefficients of z and z²."""
    return -linear / (2 * quadratic), (-2 * quadratic) ** -0.5


def _between_quartiles(z: Array, centres: Array) -> Array:
    low, high = np.quantile(z, [0.25, 0.75])
    return (centres > low) & (centres < high)


def _truncated_normal(z: Array, centre: float, radius: float) -> NormalNull | None:
    """Newton's method on the natural parameters, in which the log likelihood is concave."""
    inside = (z[np.abs(z - centre) <= radius] - centre) / radius
    if len(inside) < _FEWEST_CENTRAL:
        return None
    powers = np.stack([_NODES, _NODES**2])
    observed = np.array([inside.mean(), np.square(inside).mean()])
    natural = np.zeros(2)
    for _ in range(_MOST_STEPS):
        mass = special.softmax(natural @ powers + np.log(_WEIGHTS))
        step = np.linalg.lstsq(np.cov(powers, aweights=mass, ddof=0), observed - powers @ mass)[0]
        natural += step
        if np.abs(step).max() < _STEP_TOLERANCE:
            break
    linear, quadratic = natural
    if quadratic >= 0:
        return None
    mean, sd = _mean_and_sd(linear, quadratic)
    if abs(mean) > 1:
        return None
    expected = special.ndtr((1 - mean) / sd) - special.ndtr((-1 - mean) / sd)
    return NormalNull(centre + radius * mean, radius * sd, len(inside) / len(z) / expected)
