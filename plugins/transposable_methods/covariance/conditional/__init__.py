"""The default estimator and its second answer. docs/default-method.md and docs/unconfounded.md derive them."""

from dataclasses import replace
from functools import partial

from transposable_core import Array, Covariance, Design, method
from transposable_methods.covariance.conditional.answers import both_answers
from transposable_methods.covariance.conditional.repeated import with_repeats

_covariance_method = method(
    "covariance",
    supports="missing",
    sample_columns="block",
    feature_sets="controls",
    max_samples=10_000,
    reference="related to Gagnon-Bartsch, Jacob and Speed (2013) and Wang, Zhao, Hastie and Owen (2017)",
)


@_covariance_method
def conditional(
    data: Array, design: Design, *, controls: Array | None = None, block: Array | None = None
) -> Covariance:
    """The samples' covariance, with its part along the contrast learnt from the null features.

    Args:
        controls: Features known not to differ. Only they then decide how much of the difference is
            noise, which tells a widespread effect from a hidden batch. Give a hundred or more.
        block: The column that names the donor of repeated measures, or the source of technical replicates.
    """
    estimate = partial(both_answers, controls=controls)
    return estimate(data, design) if block is None else with_repeats(estimate, data, design, block)


@_covariance_method
def unconfounded(
    data: Array, design: Design, *, controls: Array | None = None, block: Array | None = None
) -> Covariance:
    """The samples' covariance if hidden factors differ between the groups only by chance.

    Args:
        controls: Features known not to differ. They show what is noise, so both answers are then the same.
        block: The column that names the donor of repeated measures, or the source of technical replicates.
    """
    cautious = conditional(data, design, controls=controls, block=block)
    # The findings of the fit go with the answer that leads.
    info = {**cautious.info, **cautious.other.info}
    other = replace(cautious, other=None, info={}, notes=())
    return replace(cautious.other, other=other, info=info, notes=cautious.notes)
