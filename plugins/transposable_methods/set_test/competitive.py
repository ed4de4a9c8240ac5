"""Whether a set's members differ more than the other features do. docs/gene-sets.md derives the test."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from transposable_core import Array, Covariance, Design, Note, SetStatistics, Statistics, method
from transposable_methods.fdr.bh import bh
from transposable_methods.numerics.linear_tests import against_zero
from transposable_methods.numerics.sets import (
    membership_of,
    mixed_variances,
    noise_variance,
    standard_residuals,
    unit_residuals,
)

# The median absolute deviation of a standard normal.
_NORMAL_MAD = 0.6745
_USUAL_FDR = 0.1
# The degrees of freedom are too few once they multiply the t that a call needs by this.
_HANDICAP = 2
_TINY = 1e-12


@method(
    "set_test",
    title="a competitive test",
    asks={"data", "design", "weights", "covariance"},
    needs="signed",
    supports="random",
    reference="related to Wu and Smyth (2012), Nucleic Acids Res 40:e133",
)
def competitive(
    statistics: Statistics,
    sets: Sequence[Array],
    *,
    data: Array,
    design: Design,
    weights: Array | None = None,
    covariance: Covariance | None = None,
) -> SetStatistics:
    """Compare the members' adjusted statistics with all others, allowing for the correlation that remains."""
    z = against_zero(statistics).z_scores()
    if design.random:
        residuals = standard_residuals(statistics, data, design, weights)[0]
    else:
        residuals = unit_residuals(data, design, weights)
    n_features = len(z)
    sizes = np.array([len(members) for members in sets])
    membership = membership_of(sets, n_features)

    # With values centred over the features, the members' mean less the others' is b times the members' sum.
    b = 1 / sizes + 1 / (n_features - sizes)
    common = residuals.mean(axis=0)
    residuals -= common
    difference = b * (membership @ (z - z.mean()))
    set_residuals = b[:, None] * (membership @ residuals)
    if design.random:
        variances, noise_df = mixed_variances(np.vstack([set_residuals, common]), design)
        noise, expected_spread = variances[:-1], max(1 - variances[-1], _TINY)
    else:
        noise, noise_df = noise_variance(set_residuals, design, covariance)
        noise_df = min(noise_df, float(np.median(design.fit(data, weights).df)))
        expected_spread = max(np.square(residuals).sum() / n_features, _TINY)

    # A null that is wider than the residuals predict may be a batch, which moves co-expressed features together.
    null_spread = max((np.median(np.abs(z - np.median(z))) / _NORMAL_MAD) ** 2, expected_spread)
    shared = np.maximum(noise * null_spread / expected_spread, _TINY)
    # Any further spread is that of single features' own effects, which a set averages over.
    pooled_spread = (n_features * z.var() - difference**2 / b) / (n_features - 2)
    variance = shared + b * np.maximum(pooled_spread - null_spread, 0)

    # Satterthwaite's degrees of freedom: only the shared part is estimated from few numbers.
    df = np.minimum(noise_df * (variance / shared) ** 2, n_features - 2)
    t = difference / np.sqrt(variance)
    p_values = 2 * special.stdtr(df, -np.abs(t))
    question = Note("The competitive test asks whether a set's members differ more than the other features do.")
    return SetStatistics(t, p_values, notes=[question, *_too_few_df(p_values, float(np.median(df)))])


def _too_few_df(p_values: Array, df: float) -> list[Note]:
    """Warn if no set is called, where the heavy tails of t ask far more of a set than a large study would."""
    tail = _USUAL_FDR / len(p_values) / 2
    needed = -special.stdtrit(df, tail)
    if bh(p_values).min() <= _USUAL_FDR or needed < _HANDICAP * -special.ndtri(tail):
        return []
    text = (
        f"The competitive test has too few degrees of freedom ({df:.0f}) to call any of {len(p_values):,} sets: "
        f"one would need a t of {needed:.0f}. Test fewer sets, or use the test 'self_contained' (--sets-method)."
    )
    return [Note(text, warning=True)]
