"""Filter, normalise and log raw counts, of bulk samples or of single cells."""

import numpy as np

from transposable_core import Array, Design, InputError, Note, RecordedScale, Transformed, method
from transposable_methods.numerics.option_checks import check_positive, check_range, check_whole
from transposable_methods.numerics.rows import FEWEST_CELLS
from transposable_methods.transform.counts.filters import Filtered, filter_cells
from transposable_methods.transform.counts.libraries import (
    DESCRIPTION,
    LOW_EXPRESSION,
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
from transposable_methods.transform.counts.tmm import tmm_factors

_PRIOR_COUNT = 2

# In cells, most counts that are not zero are no larger than this.
_TINY_COUNT = 5
# A feature counts as expressed if this share of the samples has it.
_EXPRESSED_SHARE = 0.1


@method(
    "transform",
    asks=("sample_names", "recorded_scale"),
    reference="TMM: Robinson and Oshlack (2010), Genome Biol 11:R25",
    gives="log2",
)
def counts(
    data: Array,
    design: Design,
    *,
    sample_names: Array | None = None,
    recorded_scale: RecordedScale | None = None,
    min_count: float = MIN_COUNT,
    min_total_count: float = MIN_TOTAL_COUNT,
    prior_count: float = _PRIOR_COUNT,
    min_detected: int | None = None,
    read_length: float | None = None,
) -> Transformed:
    """Filter raw counts, normalise them by TMM, and take log2 counts per million.

    Missing and infinite values stay in place, and add nothing to any total. Factors that come with
    the counts, as in a DGEList, are used in place of TMM.

    Args:
        min_count: For bulk samples, the counts that a feature needs in as many samples as the smallest group has.
        min_total_count: For bulk samples, the counts that it needs in all.
        prior_count: For bulk samples, the count that is added to an average library before the log.
        min_detected: For single cells, the number of cells in which a feature must be seen.
        read_length: For sums of base coverage, as recount gives them, the number of bases that one read adds.
    """
    check_range(0, min_count=min_count, min_total_count=min_total_count)
    check_positive(prior_count=prior_count)
    if min_detected is not None:
        check_whole(1, min_detected=min_detected)
    names = names_or_numbers(sample_names, design)
    recorded = recorded_scale or RecordedScale()
    data = in_reads(data, read_length)
    usable = usable_counts(data, names)
    if not recorded.bulk and _are_cells(usable):
        if (min_count, min_total_count, prior_count) != (MIN_COUNT, MIN_TOTAL_COUNT, _PRIOR_COUNT):
            raise InputError("These samples look like single cells, whose only count option is min_detected.")
        return from_coverage(_cells(data, usable, design, filter_cells(usable, design, min_detected)), read_length)
    if min_detected is not None:
        raise InputError("min_detected is for single cells, and these samples are bulk. Use min_count.")
    libraries = bulk_libraries(usable, design, names, recorded, min_count, min_total_count)
    # log2((count + prior) / (size + 2 prior) · 10⁶), where the prior is in proportion to the library's size.
    prior = prior_count * libraries.sizes / libraries.sizes.mean()
    logs = log2_ratio(data, prior, (libraries.sizes + 2 * prior) / MILLION)
    return from_coverage(libraries.transformed(logs), read_length)


def _cells(data: Array, usable: Array, design: Design, filtered: Filtered) -> Transformed:
    """log2(1 + count / size). TMM between two cells is mostly noise, so it only balances the groups' sums."""
    sizes = usable.sum(axis=0)
    balanced = ""
    if design.groups is not None:
        # A few strongly induced features would otherwise make all the others look repressed.
        labels, group = np.unique(design.groups, return_inverse=True)
        sizes *= tmm_factors(usable @ np.eye(len(labels))[group])[group]
        balanced = ", balanced the groups by TMM"
    sizes /= np.median(sizes)
    text = (
        f"The samples look like single cells. {filtered.sentence} Scaled each cell to the median total{balanced}, "
        "and took log2(1 + count), which understates the fold changes of features with low counts."
    )
    return Transformed(
        log2_ratio(data, sizes, sizes),
        skipped={LOW_EXPRESSION: ~filtered.kept},
        size_factors=sizes,
        description=DESCRIPTION.format("log2(1 + normalised count)"),
        notes=[Note(text)],
    )


def _are_cells(usable: Array) -> bool:
    """Many samples, with either tiny counts (UMIs) or mostly zeros even in the features that are expressed."""
    n_samples = usable.shape[1]
    if n_samples < FEWEST_CELLS:
        return False
    detected = np.count_nonzero(usable, axis=1)
    expressed = detected[detected >= _EXPRESSED_SHARE * n_samples]
    mostly_tiny = np.count_nonzero(usable > _TINY_COUNT) < detected.sum() / 2
    mostly_zero = expressed.sum() <= expressed.size * n_samples / 2
    return bool(mostly_tiny or mostly_zero)
