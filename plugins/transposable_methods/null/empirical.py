"""A null whose scale is estimated in a mixture."""

from dataclasses import replace

import numpy as np
from scipy import special

from transposable_core import Array, Note, PValues, Statistics, method
from transposable_methods.numerics.null_mixture import NullMixture

_FEWEST = 50
_ROUNDS = 4
_STEPS = 50
# Half the 95% point of chi-square on the twelve free shares.
_CLEARLY_BETTER = 10.5
_LEAST_NULL_SHARE = 0.5
# A null has its mode at zero: the inner fifth of it should hold about a fifth of the null features.
_INNER = 0.2
_LEAST_INNER_RATIO = 0.75
# Among the central statistics, one sign may outnumber the other by this share of them all.
_MOST_LEAN = 0.12
# A count may be off by this many standard errors before that is more than chance.
_CHANCE_ERRORS = 3
_SMALLEST_TAIL = 1e-30
_SUSPECT_SCALE = 2.0


@method(
    "null",
    title="an empirical null distribution",
    needs="signed",
    supports="threshold",
    reference="after Efron (2004), JASA 99:96",
)
def empirical(statistics: Statistics) -> PValues:
    """Rescale by a t null fitted in a mixture whose other parts lie two null deviations or more from zero.

    It assumes that most features are null. Where the statistics show otherwise, or are too few,
    it says so and keeps the theoretical null.
    """
    # The scale of the noise shows in the ordinary t, whatever threshold is then tested.
    values, df = _on_common_df(statistics.against(0))
    if (distinct := len(np.unique(values))) < _FEWEST:
        return _theoretical(statistics, f"it needs {_FEWEST} distinct statistics, and has {distinct}")
    mixture = _best_mixture(values, df)
    if problem := _misfit(mixture, values):
        return _theoretical(statistics, problem)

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


def _best_mixture(values: Array, df: float) -> NullMixture:
    """Many moderate effects can pass for one wide null, so a narrow start is tried as well."""
    wide = NullMixture.start(values, df)
    narrow = replace(wide, scale=wide.scale / 2)
    for _ in range(_ROUNDS):
        wide = wide.refit(values, _STEPS)
        narrow = narrow.refit(values, _STEPS)
    better = narrow.log_likelihood(values) - wide.log_likelihood(values) > _CLEARLY_BETTER
    return narrow if better else wide


def _misfit(mixture: NullMixture, values: Array) -> str | None:
    """Why the fitted null cannot be believed, if it cannot."""
    inner = np.sum(np.abs(values) < mixture.scale * special.stdtrit(mixture.df, (1 + _INNER) / 2))
    expected = _INNER * mixture.null_share * len(values)
    hollow = inner < min(_LEAST_INNER_RATIO * expected, expected - _CHANCE_ERRORS * np.sqrt(expected))
    if hollow or mixture.null_share < _LEAST_NULL_SHARE:
        return "most of the features seem to be non-null"
    signs = np.sign(values[np.abs(values) < mixture.scale])
    if abs(signs.sum()) > max(_MOST_LEAN * len(signs), _CHANCE_ERRORS * np.sqrt(len(signs))):
        return "the statistics are not centred on zero, as when the samples are not normalised"
    return None


def _on_common_df(statistics: Statistics) -> tuple[Array, float]:
    """The statistics with the same p-values on the median degrees of freedom."""
    df = float(np.quantile(statistics.df, 0.5, method="lower"))
    if np.all(statistics.df == df):
        return statistics.statistic, df
    tail = np.maximum(statistics.p_values() / 2, _SMALLEST_TAIL)
    size = special.ndtri(tail) if np.isinf(df) else special.stdtrit(df, tail)
    return -np.sign(statistics.statistic) * size, df


def _theoretical(statistics: Statistics, reason: str) -> PValues:
    text = (
        f"The empirical null cannot be estimated: {reason}. The theoretical null was used instead, so the "
        "p-values are not corrected for correlated samples."
    )
    return PValues(statistics.p_values(), info={"estimated": False}, notes=[Note(text, warning=True)])
