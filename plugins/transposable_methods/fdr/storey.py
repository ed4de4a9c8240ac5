"""Storey's q-values."""

import numpy as np

from transposable_core import Adjusted, Array, InputError, Note, method
from transposable_methods.fdr.bh import bh

_LAMBDAS = np.arange(1, 20) / 20
_SPLINE_DF = 3
_FEWEST = 100
# Under this weight on roughness, the spline is a straight line.
_STIFFEST = 1e6


@method("fdr", title="q-value", reference="Storey and Tibshirani (2003), PNAS 100:9440")
def storey(p_values: Array, *, lambda_: float | None = None) -> Adjusted:
    """Storey's q-values: Benjamini-Hochberg times an estimate of the share of null features, π₀.

    Args:
        lambda_: Estimate π₀ from the p-values from this one up. By default the estimates at 0.05 to 0.95
            are smoothed, as in the qvalue package.
    """
    if lambda_ is not None and not (isinstance(lambda_, int | float | np.number) and 0 <= lambda_ < 1):
        raise InputError(f"lambda_ must be at least 0 and below 1, not {lambda_!r}.")
    known = np.sort(p_values[~np.isnan(p_values)])
    lambdas = _LAMBDAS if lambda_ is None else np.array([lambda_])
    if len(known) < _FEWEST:
        return _as_bh(p_values, f"it takes {_FEWEST} p-values, and there are {len(known)}")
    if known[-1] < lambdas[-1]:
        return _as_bh(p_values, f"no p-value is above {lambdas[-1]:g}")
    shares = (1 - np.searchsorted(known, lambdas) / len(known)) / (1 - lambdas)
    pi0 = min(1.0, float(_smooth(shares)[-1] if lambda_ is None else shares[0]))
    if pi0 <= 0:
        return _as_bh(p_values, "the smoothed estimate is not positive")
    note = Note(f"An estimated {pi0:.0%} of features are null.")
    return Adjusted(pi0 * bh(p_values), info={"pi0": pi0}, notes=[note])


def _as_bh(p_values: Array, reason: str) -> Adjusted:
    text = (
        f"The share of null features cannot be estimated: {reason}. A share of 1 was used, which is Benjamini-Hochberg."
    )
    return Adjusted(bh(p_values), info={"pi0": 1.0}, notes=[Note(text, warning=True)])


def _smooth(values: Array) -> Array:
    """The cubic smoothing spline through evenly spaced values whose smoother has the wanted trace."""
    from scipy.optimize import brentq

    size = len(values)
    differences = np.diff(np.eye(size), 2, axis=0)
    overlap = (4 * np.eye(size - 2) + np.eye(size - 2, k=1) + np.eye(size - 2, k=-1)) / 6
    roughness, vectors = np.linalg.eigh(differences.T @ np.linalg.solve(overlap, differences))
    weight = brentq(lambda weight: np.sum(1 / (1 + weight * roughness)) - _SPLINE_DF, 0, _STIFFEST)
    return vectors @ (values @ vectors / (1 + weight * roughness))
