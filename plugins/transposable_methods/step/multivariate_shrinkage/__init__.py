"""Let cell types or contrasts borrow strength from each other. docs/shared-effects.md gives the model."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from transposable_core import Array, Design, Findings, InputError, Note, Progress, Statistics, method
from transposable_methods.fdr.bh import bh
from transposable_methods.numerics.linear_tests import against_zero
from transposable_methods.numerics.option_checks import check_range
from transposable_methods.numerics.reuse import no_progress
from transposable_methods.numerics.wording import listed
from transposable_methods.step.adaptive_shrinkage import check_effects
from transposable_methods.step.multivariate_shrinkage.errors import error_model
from transposable_methods.step.multivariate_shrinkage.mixture import Prior, shrink

# An effect is specific if those of the other analyses are likely to be below this share of it.
_SMALL_SHARE = 0.5
# Below this, an effect over its z-score is mostly rounding error, and the standard error needs no correction.
_TINY_Z = 1e-3
# The filter is mentioned if less than this share of the features was tested in every analysis.
_MOSTLY = 0.5


@method(
    "step",
    title="an empirical Bayes mixture of covariance patterns across the analyses",
    needs={"many", "signed"},
    asks=("data", "design", "sample_sheet"),
    reference="after Urbut, Wang, Carbonetto and Stephens (2019), Nat Genet 51:187",
)
def multivariate_shrinkage(
    statistics: Mapping[str, Statistics],
    *,
    data: Mapping[str, Array],
    design: Mapping[str, Design],
    sample_sheet: Mapping[str, pd.DataFrame],
    progress: Progress = no_progress,
    donor: str | None = None,
    max_lfsr: float = 0.1,
) -> dict[str, Findings]:
    """Shrink the effects of all cell types or contrasts together, and say which are shared and which specific.

    Args:
        donor: The column that names the donors that the levels share. By default it is found in the sample sheet.
        max_lfsr: The local false sign rate up to which an effect counts as called in the column `sharing`.
    """
    check_range(0, 0.5, max_lfsr=max_lfsr)
    names = list(statistics)
    if len(names) < 2:
        raise InputError(f"Only {listed(names)} was analysed, so nothing can be shared. Leave across out.")
    plain = [against_zero(each) for each in statistics.values()]
    effects, se = np.column_stack([each.effect for each in plain]), np.column_stack([each.se for each in plain])
    tested = np.isfinite(effects) & (se > 0)
    rows = tested.any(axis=1)
    check_effects(int(rows.sum()))
    if empty := [name for name, own in zip(names, tested.T, strict=True) if not own.any()]:
        raise InputError(f"The test gave no standard errors in {listed(empty)}. Use a t test.")

    # A t on few degrees of freedom has heavy tails. Each error is widened until a normal gives the same p-value.
    z = np.where(tested, np.column_stack([each.z_scores() for each in plain]), 0.0)
    se = np.divide(effects, z, out=se, where=np.abs(z) > _TINY_Z)
    unit = np.median(se[tested])
    inverse_se = np.divide(unit, se, out=np.zeros_like(se), where=tested)
    errors = error_model(tested, data, dict(design), dict(sample_sheet), donor)
    prior, posterior = shrink(z[rows], inverse_se[rows], errors.correlation, errors.excess(tested)[rows], progress)
    mean, variance, up, down = np.where(tested[rows], posterior, np.nan)

    # Features are correlated, so chance can widen all their scores together, which the prior takes for effects.
    # So no effect is taken to be surer than it is that there is any at all.
    any_effect = _simes(2 * special.ndtr(-np.abs(z[tested])), errors.p_values_of_sums(z, tested))
    lfsr = np.maximum(1 - np.maximum(up, down), any_effect)
    sharing = np.full(len(rows), "", dtype=object)
    sharing[rows] = _sharing(mean, variance, np.where(lfsr <= max_lfsr, np.sign(up - down), 0), max_lfsr)

    columns = np.full((2, *tested.shape), np.nan)
    columns[:, rows] = mean * unit, lfsr
    info = {"analyses": names, "p_any_effect": any_effect}
    notes = _notes(sharing, tested, errors.source, any_effect, max_lfsr)
    return {
        name: Findings(
            {"shrunken_log_fc": columns[0, :, place], "lfsr": columns[1, :, place], "sharing": sharing},
            info=info | _part_of(prior, place),
            notes=notes,
        )
        for place, name in enumerate(names)
    }


def _simes(*families: Array) -> float:
    """The p-value of there being no effect at all, which holds for correlated tests. The families count alike."""
    smallest = [bh(p_values).min() for p_values in families if len(p_values)]
    return float(bh(smallest).min())


def _sharing(mean: Array, variance: Array, calls: Array, max_lfsr: float) -> Array:
    """A word for each feature, from its posterior (NaN where it was not tested) and the signs of its calls."""
    n_tested, n_called = (~np.isnan(mean)).sum(axis=1), np.count_nonzero(calls, axis=1)
    called_effect = np.nansum(mean * np.abs(calls), axis=1, keepdims=True)
    # The lack of a call is no evidence of a lack of effect, so the others must be shown to be small.
    highest = np.sign(called_effect) * mean - special.ndtri(max_lfsr) * np.sqrt(variance)
    n_small = ((calls == 0) & (highest < _SMALL_SHARE * np.abs(called_effect))).sum(axis=1)
    cases = {
        "none": n_called == 0,
        "opposite": (calls > 0).any(axis=1) & (calls < 0).any(axis=1),
        "shared": (n_called > 1) & (n_called == n_tested),
        "partly shared": n_called > 1,
        "specific": (n_tested > 1) & (n_small == n_tested - 1),
    }
    return np.select(list(cases.values()), list(cases), "unclear")


def _notes(sharing: Array, tested: Array, source: str, any_effect: float, max_lfsr: float) -> list[Note]:
    n_analyses = tested.sum(axis=1)
    done = (
        f"The effects of {tested.shape[1]} analyses were shrunk together: {(n_analyses > 1).sum():,} features were "
        f"tested in several, and {tested.all(axis=1).sum():,} in all. "
        f"How their errors correlate was taken from {source}."
    )
    if tested.all(axis=1).sum() < _MOSTLY * np.count_nonzero(n_analyses):
        done += " For counts, a lower min_count lets more features borrow strength."
    if any_effect > max_lfsr:
        return [Note(f"{done} Nothing shows an effect in any (Simes's p = {any_effect:.2g}), so no lfsr is smaller.")]
    words = ("shared", "partly shared", "specific", "opposite", "unclear")
    counts = [f"{count:,} {word}" for word in words if (count := (sharing == word).sum())]
    return [Note(f"{done} Features with an effect at an lfsr of {max_lfsr:g}: {', '.join(counts) or 'none'}.")]


def _part_of(prior: Prior, place: int) -> dict[str, Array]:
    """One analysis's row of the errors' correlation, and of that of the true effects."""
    products = np.array([pattern @ pattern.T for pattern in prior.patterns])
    covariance = np.tensordot(prior.pattern_shares + np.finfo(float).eps, products, axes=1)
    scale = np.sqrt(np.diag(covariance))
    return {
        "error_correlation": prior.correlation[place],
        "effect_correlation": covariance[place] / scale / scale[place],
    }
