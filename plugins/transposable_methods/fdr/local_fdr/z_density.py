"""The density of many z-values, and the normal null at its centre (Efron 2004, 2007)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from transposable_core import Array

_BREAKS, _SPLINE_DF = 120, 7
_MOST_STEPS = 100
_IQR = 1.349
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)


@dataclass(frozen=True)
class NormalNull:
    """The null z-values' mean and standard deviation, and their share of all."""

    mean: float
    sd: float
    share: float


def robust_spread(z: Array) -> float:
    """The standard deviation of a normal with the same quartiles."""
    return float(np.ptp(np.quantile(z, [0.25, 0.75])) / _IQR)


def smoothed_counts(z: Array) -> tuple[Array, Array]:
    """The centres of a histogram's bins, and its counts fitted by Poisson regression on a natural spline."""
    from scipy.interpolate import CubicSpline

    counts, breaks = np.histogram(z, _BREAKS - 1)
    centres = (breaks[1:] + breaks[:-1]) / 2
    knots = np.linspace(centres[0], centres[-1], _SPLINE_DF + 1)
    basis = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(centres)
    fitted = counts + 0.1
    for _ in range(_MOST_STEPS):
        before, root = fitted, np.sqrt(fitted)
        working = np.log(fitted) + counts / fitted - 1
        fitted = np.exp(np.clip(basis @ np.linalg.lstsq(basis * root[:, None], working * root)[0], -30, 30))
        if np.allclose(fitted, before, rtol=1e-8):
            break
    return centres, fitted


def bin_shares(centres: Array, mean: float, sd: float) -> Array:
    """The share of a normal in each bin, out of what falls in any."""
    return special.softmax(-0.5 * np.square((centres - mean) / sd))


def theoretical_null(z: Array, centres: Array, counts: Array) -> NormalNull:
    """The standard normal, with the share that matches the density between the quartiles."""
    middle = _between_quartiles(z, centres)
    expected = counts.sum() * bin_shares(centres, 0, 1)[middle]
    return NormalNull(0.0, 1.0, float(counts[middle].sum() / max(expected.sum(), 1e-300)))


def central_null(z: Array, centres: Array, counts: Array) -> NormalNull | None:
    """A parabola through the log density between the quartiles; None if it has no peak."""
    middle = _between_quartiles(z, centres)
    parabola = np.polyfit(centres[middle], np.log(counts[middle]), 2)
    if parabola[0] >= 0:
        return None
    share = np.exp(np.polyval(parabola, centres)).sum() / counts.sum()
    return NormalNull(-parabola[1] / (2 * parabola[0]), (-2 * parabola[0]) ** -0.5, share)


def likeliest_null(z: Array) -> NormalNull | None:
    """A normal fitted to the central values by maximum likelihood, twice; None if they have no peak."""
    reach = max(1.0, 4.3 * np.exp(-0.26 * np.log10(len(z))))
    first = _truncated_normal(z, float(np.median(z)), reach * robust_spread(z))
    return first and _truncated_normal(z, first.mean, reach * first.sd)


def _between_quartiles(z: Array, centres: Array) -> Array:
    low, high = np.quantile(z, [0.25, 0.75])
    return (centres > low) & (centres < high)


def _truncated_normal(z: Array, centre: float, radius: float) -> NormalNull | None:
    """Newton's method on the natural parameters, in which the log likelihood is concave."""
    inside = (z[np.abs(z - centre) <= radius] - centre) / radius
    if len(inside) < 10:
        return None
    powers, observed = np.stack([_NODES, _NODES**2]), np.array([inside.mean(), np.square(inside).mean()])
    natural = np.zeros(2)
    for _ in range(_MOST_STEPS):
        mass = special.softmax(natural @ powers + np.log(_WEIGHTS))
        step = np.linalg.lstsq(np.cov(powers, aweights=mass, ddof=0), observed - powers @ mass)[0]
        natural += step
        if np.abs(step).max() < 1e-10:
            break
    if natural[1] >= 0 or abs(mean := -natural[0] / (2 * natural[1])) > 1:
        return None
    sd = (-2 * natural[1]) ** -0.5
    expected = special.ndtr((1 - mean) / sd) - special.ndtr((-1 - mean) / sd)
    return NormalNull(centre + radius * mean, radius * sd, len(inside) / len(z) / expected)
