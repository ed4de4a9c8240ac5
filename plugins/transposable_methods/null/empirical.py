"""A null whose scale is estimated in a mixture."""

import numpy as np
from scipy import special

from transposable_core import Array, Note, PValues, Statistics, method
from transposable_methods.numerics.null_mixture import NullMixture

_FEWEST = 50
_ROUNDS, _STEPS = 4, 50
_LEAST_NULL_SHARE = 0.5
# A null has its mode at zero: the inner fifth of it should hold about a fifth of the null features.
_INNER, _LEAST_INNER_RATIO = 0.2, 0.75
_SUSPECT_SCALE = 2.0


@method("null", needs="signed", reference="after Efron (2004), JASA 99:96")
def empirical(statistics: Statistics) -> PValues:
    """Rescale by a t null fitted in a mixture whose other parts lie two null deviations or more from zero.

    It assumes that most features are null. Where the statistics show otherwise, or are too few,
    it says so and keeps the theoretical null.
    """
    values, df = _on_common_df(statistics)
    if (distinct := len(np.unique(values))) < _FEWEST:
        return _theoretical(statistics, f"it needs {_FEWEST} distinct statistics, and has {distinct}")
    mixture = NullMixture.start(values, df)
    for _ in range(_ROUNDS):
        mixture = mixture.refit(values, _STEPS)

    inner = np.sum(np.abs(values) < mixture.scale * special.stdtrit(mixture.df, (1 + _INNER) / 2))
    expected = _INNER * mixture.null_share * len(values)
    hollow = inner < min(_LEAST_INNER_RATIO * expected, expected - 3 * np.sqrt(expected))
    if hollow or mixture.null_share < _LEAST_NULL_SHARE:
        return _theoretical(statistics, "most of the features seem to be non-null")

    scale = mixture.scale
    notes = [Note(f"The null statistics were {scale:.2f} times as wide as t, and were rescaled.")]
    if scale > _SUSPECT_SCALE:
        text = (
            "A null this wide comes from strongly correlated samples, or from true effects on nearly all "
            "features. In the second case the empirical null cannot be estimated and hides them: use "
            "null='theoretical'."
        )
        notes.append(Note(text, warning=True))
    info = {"estimated": True, "null_share": mixture.null_share}
    return PValues(statistics.p_values(scale), scale, info=info, notes=notes)


def _on_common_df(statistics: Statistics) -> tuple[Array, float]:
    """The statistics with the same p-values on the median degrees of freedom."""
    df = float(np.quantile(statistics.df, 0.5, method="lower"))
    if np.all(statistics.df == df):
        return statistics.statistic, df
    tail = np.maximum(statistics.p_values() / 2, 1e-30)
    size = special.ndtri(tail) if np.isinf(df) else special.stdtrit(df, tail)
    return -np.sign(statistics.statistic) * size, df


def _theoretical(statistics: Statistics, reason: str) -> PValues:
    text = (
        f"The empirical null cannot be estimated: {reason}. The theoretical null was used instead, so the "
        "p-values are not corrected for correlated samples."
    )
    return PValues(statistics.p_values(), info={"estimated": False}, notes=[Note(text, warning=True)])
