"""The default estimator and its second answer. docs/default-method.md and docs/unconfounded.md derive them."""

from dataclasses import replace
from functools import partial

from transposable_core import Array, Covariance, Design, method
from transposable_methods.covariance.conditional.answers import both_answers
from transposable_methods.covariance.conditional.counting import answers_for_counts, suits_counting_model
from transposable_methods.covariance.conditional.repeated import with_repeats
from transposable_methods.numerics.raw_counts import RawCounts
from transposable_methods.numerics.reuse import Once, every_time

_covariance_method = partial(
    method,
    "covariance",
    supports={"missing", "joint"},
    asks=("counts", "size_factors", "once"),
    sample_columns="block",
    feature_sets="controls",
    max_samples=10_000,
    reference="related to Gagnon-Bartsch, Jacob and Speed (2013), Technical Report 820, Department of Statistics, "
    "University of California, Berkeley; Wang, Zhao, Hastie and Owen (2017), Ann Statist 45:1863",
    phrases={
        "block": "samples of the same {} treated as repeated measures",
        "controls": "a set of negative control features",
    },
)


@_covariance_method(title="a model of the samples that learns hidden batches from the features with no effect")
def conditional(
    data: Array,
    design: Design,
    *,
    counts: Array | None = None,
    size_factors: Array | None = None,
    once: Once = every_time,
    controls: Array | None = None,
    block: Array | None = None,
) -> Covariance:
    """The samples' covariance, with its part along the contrast learnt from the null features.

    Args:
        controls: Features known not to differ. Only they then decide how much of the difference is
            noise, which tells a widespread effect from a hidden batch. Give a hundred or more.
        block: The column that names the donor of repeated measures, or the source of technical replicates.
    """
    raw = None
    if counts is not None and size_factors is not None and suits_counting_model(counts):
        raw = RawCounts(counts, size_factors)

    def estimate(values: Array | RawCounts, design: Design) -> Covariance:
        if isinstance(values, RawCounts):
            return answers_for_counts(values, design, controls, once)
        return both_answers(values, design, controls, once)

    return estimate(raw or data, design) if block is None else with_repeats(estimate, raw or data, design, block)


@_covariance_method(title="a model of the samples that takes hidden batches to be unrelated to the comparison")
def unconfounded(
    data: Array,
    design: Design,
    *,
    counts: Array | None = None,
    size_factors: Array | None = None,
    once: Once = every_time,
    controls: Array | None = None,
    block: Array | None = None,
) -> Covariance:
    """The samples' covariance if hidden factors differ between the groups only by chance.

    Args:
        controls: Features known not to differ. They show what is noise, so both answers are then the same.
        block: The column that names the donor of repeated measures, or the source of technical replicates.
    """
    cautious = conditional(
        data, design, counts=counts, size_factors=size_factors, once=once, controls=controls, block=block
    )
    # The findings of the fit go with the answer that leads.
    info = {**cautious.info, **cautious.other.info}
    other = replace(cautious, other=None, info={}, notes=())
    return replace(cautious.other, other=other, info=info, notes=cautious.notes)
