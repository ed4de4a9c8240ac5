"""Filter, normalise and log raw counts, of bulk samples or of single cells."""

from dataclasses import replace
from typing import Any

from transposable_core import Array, Design, InputError, Note, RecordedScale, Transformed, method
from transposable_methods.numerics.option_checks import check_flag, check_positive, check_range, check_whole
from transposable_methods.numerics.rows import FEWEST_CELLS, dense_rows
from transposable_methods.transform.counts.cells import CellCounts, logs_of_cells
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

_PRIOR_COUNT = 2
# Where many samples keep less than this share of the features, they may be cells after all.
_USUALLY_KEPT = 0.15


@method(
    "transform",
    asks=("sample_names", "recorded_scale"),
    reference="TMM: Robinson and Oshlack (2010), Genome Biol 11:R25",
    needs="counts",
    gives="log2",
    supports="sparse",
)
def counts(
    data: Any,
    design: Design,
    *,
    sample_names: Array | None = None,
    recorded_scale: RecordedScale | None = None,
    min_count: float = MIN_COUNT,
    min_total_count: float = MIN_TOTAL_COUNT,
    prior_count: float = _PRIOR_COUNT,
    min_detected: int | None = None,
    read_length: float | None = None,
    cells: bool | None = None,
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
        cells: Whether the samples are single cells, and not libraries or sums. By default the sample sheet tells, or
            else the counts do.
    """
    check_range(0, min_count=min_count, min_total_count=min_total_count)
    check_positive(prior_count=prior_count)
    if min_detected is not None:
        check_whole(1, min_detected=min_detected)
    if cells is not None:
        check_flag(cells=cells)
    names = names_or_numbers(sample_names, design)
    recorded = recorded_scale or RecordedScale()
    data = in_reads(data, read_length)
    usable = usable_counts(data, names)
    if of_cells := CellCounts.if_cells(usable, design, False if cells is None and recorded.bulk else cells):
        if (min_count, min_total_count, prior_count) != (MIN_COUNT, MIN_TOTAL_COUNT, _PRIOR_COUNT):
            raise InputError(
                "These samples were taken for single cells, whose only count option is min_detected. "
                "If they are sums, set cells=False."
            )
        return from_coverage(logs_of_cells(data, of_cells, design, min_detected), read_length)
    if min_detected is not None:
        raise InputError(
            "min_detected is for single cells, and these samples are bulk. Use min_count, or set cells=True."
        )
    data, usable = dense_rows(data), dense_rows(usable)
    libraries = bulk_libraries(usable, design, names, recorded, min_count, min_total_count)
    # log2((count + prior) / (size + 2 prior) · 10⁶), where the prior is in proportion to the library's size.
    prior = prior_count * libraries.sizes / libraries.sizes.mean()
    logs = log2_ratio(data, prior, (libraries.sizes + 2 * prior) / MILLION)
    result = libraries.transformed(logs)
    if cells is not None:
        result = replace(result, are_cells=False)
    elif design.n_samples >= FEWEST_CELLS and libraries.kept.mean() < _USUALLY_KEPT:
        said = Note("The samples were taken for libraries or sums of cells. For single cells, set cells=True.")
        result = replace(result, notes=[*result.notes, said])
    return from_coverage(result, read_length)
