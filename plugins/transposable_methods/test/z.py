"""The z test."""

import numpy as np

from transposable_core import Array, Design, Note, Statistics, method
from transposable_methods.numerics.option_checks import check_positive
from transposable_methods.test.t import t

# Where z is this near zero, effect / z is rounding error, and the standard error stays that of t.
_NEAR_ZERO = 1e-6


@method(
    "test", title="a z-test", supports="missing", asks="weights", phrases={"sd": "a known standard deviation of {}"}
)
def z(data: Array, design: Design, *, weights: Array | None = None, sd: float | None = None) -> Statistics:
    """A z test, for a known noise standard deviation.

    Args:
        sd: The noise's standard deviation in the data's units, the same for all features. Without it,
            each feature's t is turned into the normal deviate with the same p-value.
    """
    if sd is None:
        plain = t(data, design, weights=weights)
        statistic = plain.z_scores()
        se = np.divide(plain.effect, statistic, out=plain.se.copy(), where=np.abs(statistic) > _NEAR_ZERO)
        note = Note("No sd was given, so z is the normal deviate with the p-value of each feature's t.")
        return Statistics(plain.effect, se, statistic, np.inf, skipped=plain.skipped, notes=[note])
    check_positive(sd=sd)
    fit = design.fit(data, weights)
    se = sd * np.sqrt(fit.unscaled_variance)
    return Statistics(fit.effect, se, fit.effect / se, np.inf, skipped={"too few values": np.isnan(se)})
