"""Central matching: Algorithm 2 of Allen and Tibshirani."""

import numpy as np
from scipy import special

from transposable_core import InputError, Note, PValues, Statistics, method

_FEWEST = 20
# A null that is this many times as wide as t may consist of true effects.
_SUSPECT_SCALE = 1.5
_QUADRATURE_NODES = 200
_MATCHES = ("centre", "center", "whole")


@method(
    "null",
    title="a null distribution scaled to the central statistics",
    needs="signed",
    supports="threshold",
    reference="Allen and Tibshirani (2012), JRSS B 74:721",
)
def central(statistics: Statistics, *, pi0: float = 0.8, match: str = "centre") -> PValues:
    """Rescale so that the central statistics have the variance of the central part of t.

    It is conservative when more than `1 - pi0` of the features are non-null.

    Args:
        pi0: The share of the statistics, about their median, that is taken to be null.
        match: `centre`, or `whole` to give those statistics the variance of all of t. That reading fits the
            paper's tables better, but gives false calls unless `1 - pi0` of the features have clear effects.
    """
    if not (isinstance(pi0, int | float | np.number) and 0 < pi0 <= 1):
        raise InputError(f"pi0 must be above 0 and at most 1, not {pi0!r}.")
    if match not in _MATCHES:
        raise InputError(f"match must be 'centre' or 'whole', not {match!r}.")
    # The scale of the noise shows in the ordinary t, whatever threshold is then tested.
    values = np.sort(statistics.against(0).statistic)
    # Both ends lose (1 - pi0) / 2; the paper's upper quantile, 1 - pi0 / 2, is a misprint.
    cut = round(len(values) * (1 - pi0) / 2)
    middle = values[cut : len(values) - cut]
    if len(middle) < _FEWEST or middle[0] == middle[-1]:
        raise InputError(
            f"Central matching needs {_FEWEST} distinct central statistics, and has {len(np.unique(middle))}. "
            "Use null='theoretical'.",
            options=["null"],
        )
    # The other reading takes the central statistics for the whole null, of which nothing was cut.
    tail = 0.0 if match == "whole" else cut / len(values)
    expected = _central_variance(float(np.median(statistics.df)), tail, len(values))
    scale = float(np.sqrt(middle.var(ddof=1) / expected))
    notes = [Note(f"The central {pi0:.0%} of the statistics were {scale:.2f} times as wide as t, and were rescaled.")]
    if match == "whole" and cut > 0:
        text = (
            f"match='whole' assumes that {1 - pi0:.0%} of the features have clear effects. With fewer, the null is too "
            "narrow and many calls are false. Use it only to compare with the paper, and otherwise null='empirical'."
        )
        notes.append(Note(text, warning=True))
    if scale > _SUSPECT_SCALE:
        text = (
            f"Central matching took the statistics' extra width ({scale:.1f} times) for noise. If the groups truly "
            "differ in very many features, that hides real effects: compare the workflows 'gls' and 'moderated'."
        )
        notes.append(Note(text, warning=True))
    return PValues(statistics.p_values(scale), scale, notes=notes)


def _central_variance(df: float, tail: float, count: int) -> float:
    """The variance of t cut at `tail` on each side, by Gauss-Legendre quadrature over its quantiles."""
    if tail == 0 and df > 2:
        return 1 / (1 - 2 / df)
    tail = max(tail, 0.5 / count)
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_NODES)
    shares = 0.5 + nodes * (0.5 - tail)
    quantiles = special.ndtri(shares) if np.isinf(df) else special.stdtrit(df, shares)
    return float(weights @ quantiles**2 / 2)
