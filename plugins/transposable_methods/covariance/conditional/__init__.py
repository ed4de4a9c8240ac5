"""The default estimator and its second answer. docs/default-method.md derives them."""

from dataclasses import replace
from functools import partial
from numbers import Real

from transposable_core import Array, Covariance, Design, InputError, Note, method
from transposable_methods.covariance.conditional.answers import EVEN_SPLIT, both_answers
from transposable_methods.covariance.conditional.beside_random import answers_beside_random
from transposable_methods.covariance.conditional.counting import answers_for_counts
from transposable_methods.covariance.conditional.repeated import on_means
from transposable_methods.numerics.blocks import block_codes
from transposable_methods.numerics.raw_counts import RawCounts
from transposable_methods.numerics.repeats import Units, model_of_repeats
from transposable_methods.numerics.reuse import Once, every_time
from transposable_methods.numerics.rows import look_like_cells

_covariance_method = partial(
    method,
    "covariance",
    supports={"missing", "joint", "bound", "random"},
    asks=("counts", "size_factors", "once", "are_cells", "is_composition"),
    sample_columns="block",
    feature_sets="controls",
    max_samples=10_000,
    reference="related to Gagnon-Bartsch, Jacob and Speed (2013), Technical Report 820, Department of Statistics, "
    "University of California, Berkeley; Wang, Zhao, Hastie and Owen (2017), Ann Statist 45:1863",
    phrases={
        "block": "samples of the same {} treated as repeated measures",
        "controls": "a set of negative control features",
        "max_imbalance": "hidden batches taken to have at most {} of their samples in one group",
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
    are_cells: bool | None = None,
    is_composition: bool = False,
    controls: Array | None = None,
    block: Array | None = None,
    max_imbalance: float | None = None,
) -> Covariance:
    """The samples' covariance, with its part along the contrast learnt from the null features.

    Args:
        controls: Features known not to differ. Only they then decide how much of the difference is
            noise, which tells a widespread effect from a hidden batch. Give a hundred or more.
        block: The column that names the donor of repeated measures, or the source of technical replicates.
        max_imbalance: Allow only for hidden batches that are split no worse than this between the groups: 0.8 for
            80:20. It runs from 0.5, which is the unconfounded answer, to 1, which calls what both answers call.
    """
    if is_composition:
        return _of_composition(data, design, block, controls, max_imbalance)
    if max_imbalance is not None:
        _check_split(max_imbalance)
    given: Array | RawCounts = data
    # Single cells have no well-measured features to learn Δ from, and are too many for a model of each count.
    if counts is not None and size_factors is not None and not look_like_cells(counts, are_cells):
        given = RawCounts(counts, size_factors)

    def estimate(values: Array | RawCounts, design: Design) -> Covariance:
        if isinstance(values, RawCounts):
            return answers_for_counts(values, design, controls, once)
        return both_answers(values, design, controls, once)

    model, notes = model_of_repeats(data, design, block, may_average=True)
    if isinstance(model, Units):
        assert block is not None
        found = on_means(estimate, given, design, block_codes(block), model)
    elif model:
        found = answers_beside_random(given, replace(design, random=model), controls)
        found = replace(found, notes=[*notes, *found.notes])
    else:
        found = estimate(given, design)
    return found if max_imbalance is None else replace(_unconfounded_first(found), max_imbalance=max_imbalance)


@_covariance_method(title="a model of the samples that takes hidden batches to be unrelated to the comparison")
def unconfounded(
    data: Array,
    design: Design,
    *,
    counts: Array | None = None,
    size_factors: Array | None = None,
    once: Once = every_time,
    are_cells: bool | None = None,
    is_composition: bool = False,
    controls: Array | None = None,
    block: Array | None = None,
    max_imbalance: float | None = None,
) -> Covariance:
    """The samples' covariance if hidden factors differ between the groups only by chance.

    Args:
        controls: Features known not to differ. They show what is noise, so both answers are then the same.
        block: The column that names the donor of repeated measures, or the source of technical replicates.
        max_imbalance: As in `conditional`, with the same result.
    """
    found = conditional(
        data,
        design,
        counts=counts,
        size_factors=size_factors,
        once=once,
        are_cells=are_cells,
        is_composition=is_composition,
        controls=controls,
        block=block,
        max_imbalance=max_imbalance,
    )
    return _unconfounded_first(found) if max_imbalance is None and not is_composition else found


def _of_composition(
    data: Array, design: Design, block: Array | None, controls: Array | None, max_imbalance: float | None
) -> Covariance:
    """Only the repeated measures. A few related types that change together would pass for a batch."""
    if controls is not None or max_imbalance is not None:
        raise InputError(
            "No hidden batch is learnt from proportions, so controls= and max_imbalance= do not apply. "
            "Put known batches in the design, and name types that do not change with reference=."
        )
    terms, notes = model_of_repeats(data, design, block, may_average=False)
    assert isinstance(terms, tuple)
    text = (
        f"Hidden batches cannot be learnt from {len(data):,} cell types, so none was removed. "
        "Put any known batch in the design."
    )
    return Covariance(random=terms or None, notes=[Note(text), *notes])


def _unconfounded_first(cautious: Covariance) -> Covariance:
    """The two answers with the unconfounded one leading. The findings of the fit go with the answer that leads."""
    assert cautious.other is not None
    info = {**cautious.info, **cautious.other.info}
    other = replace(cautious, other=None, info={}, notes=())
    return replace(cautious.other, other=other, info=info, notes=cautious.notes)


def _check_split(split: object) -> None:
    if isinstance(split, bool) or not isinstance(split, Real) or not EVEN_SPLIT <= float(split) <= 1:
        raise InputError(f"max_imbalance must be a number from 0.5 to 1, such as 0.8 for 80:20, not {split!r}.")
