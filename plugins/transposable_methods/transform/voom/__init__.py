"""Log counts with a precision weight for each observation."""

from dataclasses import replace

import numpy as np

from transposable_core import Array, Design, InputError, Note, RecordedScale, Transformed, method
from transposable_methods.numerics.option_checks import check_flag, check_range
from transposable_methods.numerics.weighted_fit import weighted_fit
from transposable_methods.numerics.wording import listed
from transposable_methods.transform import none
from transposable_methods.transform.counts.libraries import (
    MILLION,
    MIN_COUNT,
    MIN_TOTAL_COUNT,
    bulk_libraries,
    from_coverage,
    in_reads,
    log2_ratio,
    names_or_numbers,
    usable_counts,
)
from transposable_methods.transform.voom import quality

_PRIOR_COUNT = 0.5
_SPAN = 0.5
# As in R, lines are fitted at points this share of the range apart, and joined by interpolation.
_SPACING = 0.01
_FEWEST_FOR_A_TREND = 2
# The trend is kept above this share of its largest value, so that no weight is infinite.
_TREND_FLOOR = 1e-3
# A count that is recovered from its log is off by less than this share.
_ROUNDING = 1e-9


@method(
    "transform",
    asks=("sample_names", "recorded_scale"),
    needs="counts",
    gives="log2",
    reference="TMM: Robinson and Oshlack (2010), Genome Biol 11:R25; voom: Law et al. (2014), Genome Biol 15:R29",
)
def voom(
    data: Array,
    design: Design,
    *,
    sample_names: Array | None = None,
    recorded_scale: RecordedScale | None = None,
    min_count: float = MIN_COUNT,
    min_total_count: float = MIN_TOTAL_COUNT,
    quality_weights: bool = False,
    read_length: float | None = None,
) -> Transformed:
    """Filter and normalise raw counts, take log2 counts per million, and weight each by its precision.

    Logs that come with weights of their own, as in an EList, are used as they are.

    Args:
        min_count: The counts that a feature needs in as many samples as the smallest group has.
        min_total_count: The counts that it needs in all.
        quality_weights: Also give less weight to samples that are noisier than their depth explains.
        read_length: For sums of base coverage, as recount gives them, the number of bases that one read adds.
    """
    check_range(0, min_count=min_count, min_total_count=min_total_count)
    check_flag(quality_weights=quality_weights)
    names = names_or_numbers(sample_names, design)
    recorded = recorded_scale or RecordedScale()
    if recorded.kind == "logs" and recorded.weights is not None:
        if (min_count, min_total_count) != (MIN_COUNT, MIN_TOTAL_COUNT):
            raise InputError(f"The values in {recorded.source} are logs, so they cannot be filtered by their counts.")
        return _already_weighted(data, design, recorded, names, quality_weights)
    if recorded.kind in ("logs", "intensities"):
        raise InputError(
            f"voom needs counts, and {recorded.source} says that these values are {recorded.kind}. "
            "Use the workflow 'moderated', with trend=True."
        )

    data = in_reads(data, read_length)
    libraries = bulk_libraries(usable_counts(data, names), design, names, recorded, min_count, min_total_count)
    millions = (libraries.sizes + 2 * _PRIOR_COUNT) / MILLION
    logs = log2_ratio(data, _PRIOR_COUNT, millions)
    fitted = libraries.kept & _can_be_fitted(logs)
    weights = np.ones_like(logs)
    weights[fitted] = _precision_weights(logs[fitted], design, millions, np.ones(design.n_samples))
    result = from_coverage(libraries.transformed(logs, ", and each was weighted by its precision (voom)"), read_length)
    if not quality_weights:
        return replace(result, weights=weights)

    # The trend and the sample weights depend on each other, so each is fitted twice (Liu et al. 2015).
    sample_weights = quality.quality_weights(logs[fitted], weights[fitted], design)
    weights[fitted] = _precision_weights(logs[fitted], design, millions, sample_weights)
    return _with_quality(replace(result, weights=weights), fitted, design, names)


def _precision_weights(logs: Array, design: Design, millions: Array, sample_weights: Array) -> Array:
    """w = f(fitted log count)⁻⁴, where f is the trend of the features' √sd in their mean log count."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    fit = weighted_fit(logs, sample_weights, design.basis)
    root_sd = fit.variances**0.25
    mean_log_count = np.nanmean(logs, axis=1) + np.log2(millions).mean()
    # A feature with no counts at all, which a filter of zero lets through, says nothing about the trend.
    has_counts = np.nanmax(np.exp2(logs) * millions, axis=1) > _PRIOR_COUNT * (1 + _ROUNDING)
    informative = has_counts & np.isfinite(root_sd)
    if informative.sum() < _FEWEST_FOR_A_TREND or not root_sd[informative].any():
        raise InputError(
            f"voom learns its weights from the features that vary, and needs {_FEWEST_FOR_A_TREND}. "
            "Lower min_count, or use the workflow 'moderated'."
        )
    abundance = mean_log_count[informative]
    # Where most features are equally abundant, a window has no width, and the trend is taken from one of them.
    with np.errstate(invalid="ignore"):
        corners, trend = lowess(root_sd[informative], abundance, frac=_SPAN, delta=_SPACING * np.ptp(abundance)).T
    trend = np.maximum(trend, _TREND_FLOOR * root_sd[informative].max())
    return np.interp(fit.fitted + np.log2(millions), corners, trend) ** -4


def _already_weighted(
    data: Array, design: Design, recorded: RecordedScale, names: Array, quality_weights: bool
) -> Transformed:
    result: Transformed = none.none(data, design, recorded_scale=recorded)
    return _with_quality(result, _can_be_fitted(result.data), design, names) if quality_weights else result


def _with_quality(result: Transformed, fitted: Array, design: Design, names: Array) -> Transformed:
    """Multiply the weights by a weight for each sample, learnt from the masked features."""
    assert result.weights is not None
    logs = result.data[fitted]
    weights = np.where(np.isnan(logs), 1.0, result.weights[fitted])
    sample_weights = quality.quality_weights(logs, weights, design)
    text = (
        f"The samples' quality weights run from {sample_weights.min():.2f}, for "
        f"{listed(names[[sample_weights.argmin()]])}, to {sample_weights.max():.2f}."
    )
    return replace(
        result,
        weights=result.weights * sample_weights,
        description=f"{result.description} Samples were weighted by their quality.".strip(),
        info={**result.info, "quality_weights": sample_weights},
        notes=[*result.notes, Note(text)],
    )


def _can_be_fitted(logs: Array) -> Array:
    return np.asarray(~np.isinf(logs).any(axis=1) & ~np.isnan(logs).all(axis=1))
