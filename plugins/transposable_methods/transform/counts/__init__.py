"""Filter, normalise and log raw counts, of bulk samples or of single cells."""

import numpy as np

from transposable_core import Array, Design, InputError, Note, Transformed, method
from transposable_methods.numerics.option_checks import check_positive, check_range, check_whole
from transposable_methods.transform.counts.filters import Filtered, filter_bulk, filter_cells
from transposable_methods.transform.counts.tmm import tmm_factors

_LOW = "low expression"
_DESCRIPTION = "Features with too few counts were left out, and the rest converted to {}."
_MIN_COUNT = 10
_MIN_TOTAL_COUNT = 15
_PRIOR_COUNT = 2
_MILLION = 1e6
_MOST_NAMED = 8

# Samples are taken for cells only from this number up.
_FEWEST_CELLS = 50
# In cells, most counts that are not zero are no larger than this.
_TINY_COUNT = 5
# A feature counts as expressed if this share of the samples has it.
_EXPRESSED_SHARE = 0.1


@method("transform", asks="sample_names", reference="Robinson and Oshlack (2010), Genome Biol 11:R25")
def counts(
    data: Array,
    design: Design,
    *,
    sample_names: Array | None = None,
    min_count: float = _MIN_COUNT,
    min_total_count: float = _MIN_TOTAL_COUNT,
    prior_count: float = _PRIOR_COUNT,
    min_detected: int | None = None,
) -> Transformed:
    """Filter raw counts, normalise them by TMM, and take log2 counts per million.

    Missing and infinite values stay in place, and add nothing to any total.

    Args:
        min_count: For bulk samples, the counts that a feature needs in as many samples as the smallest group has.
        min_total_count: For bulk samples, the counts that it needs in all.
        prior_count: For bulk samples, the count that is added to an average library before the log.
        min_detected: For single cells, the number of cells in which a feature must be seen.
    """
    check_range(0, min_count=min_count, min_total_count=min_total_count)
    check_positive(prior_count=prior_count)
    if min_detected is not None:
        check_whole(1, min_detected=min_detected)
    names = np.arange(1, design.n_samples + 1) if sample_names is None else sample_names
    usable = _usable_counts(data, names)
    if _are_cells(usable):
        if (min_count, min_total_count, prior_count) != (_MIN_COUNT, _MIN_TOTAL_COUNT, _PRIOR_COUNT):
            raise InputError("These samples look like single cells, whose only count option is min_detected.")
        return _cells(data, usable, design, filter_cells(usable, design, min_detected))
    if min_detected is not None:
        raise InputError("min_detected is for single cells, and these samples are bulk. Use min_count.")
    filtered = filter_bulk(usable, design, min_count, min_total_count)
    expressed = usable[filtered.kept]
    _refuse_empty(expressed, names)
    return _bulk(data, expressed, filtered, prior_count)


def _usable_counts(data: Array, names: Array) -> Array:
    """The counts with zero for what cannot be summed."""
    usable = data
    if not np.isfinite(data).all():
        usable = np.where(np.isnan(data) | np.isinf(data).any(axis=1, keepdims=True), 0.0, data)
    if usable.min() < 0:
        raise InputError(
            f"Counts cannot be negative, but the samples {_listed(names[usable.min(axis=0) < 0])} "
            f"have values down to {usable.min():g}. Set transform (--transform) to 'log2' or 'none'."
        )
    _refuse_empty(usable, names)
    return usable


def _bulk(data: Array, expressed: Array, filtered: Filtered, prior_count: float) -> Transformed:
    """log2((count + prior) / (size + 2 prior) · 10⁶), where the prior is in proportion to the library's size."""
    totals = expressed.sum(axis=0)
    factors = tmm_factors(expressed)
    sizes = totals * factors
    prior = prior_count * sizes / sizes.mean()
    text = (
        f"{filtered.sentence} Normalised by TMM (library sizes {totals.min():,.0f} to {totals.max():,.0f}, factors "
        f"{factors.min():.2f} to {factors.max():.2f}), and took log2 counts per million."
    )
    return Transformed(
        _log2(data, prior, (sizes + 2 * prior) / _MILLION),
        skipped={_LOW: ~filtered.kept},
        size_factors=sizes / np.exp(np.log(sizes).mean()),
        description=_DESCRIPTION.format("log2 counts per million (TMM)"),
        info={"library_sizes": totals, "norm_factors": factors},
        notes=[Note(text)],
    )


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
        _log2(data, sizes, sizes),
        skipped={_LOW: ~filtered.kept},
        size_factors=sizes,
        description=_DESCRIPTION.format("log2(1 + normalised count)"),
        notes=[Note(text)],
    )


def _are_cells(usable: Array) -> bool:
    """Many samples, with either tiny counts (UMIs) or mostly zeros even in the features that are expressed."""
    n_samples = usable.shape[1]
    if n_samples < _FEWEST_CELLS:
        return False
    detected = np.count_nonzero(usable, axis=1)
    expressed = detected[detected >= _EXPRESSED_SHARE * n_samples]
    mostly_tiny = np.count_nonzero(usable > _TINY_COUNT) < detected.sum() / 2
    mostly_zero = expressed.sum() <= expressed.size * n_samples / 2
    return bool(mostly_tiny or mostly_zero)


def _refuse_empty(usable: Array, names: Array) -> None:
    empty = ~usable.any(axis=0)
    if empty.any():
        raise InputError(
            f"The samples {_listed(names[empty])} have no counts in any expressed feature, "
            "so they cannot be normalised. Remove them."
        )


def _listed(names: Array) -> str:
    rest = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(repr(str(name)) for name in names[:_MOST_NAMED]) + rest


def _log2(data: Array, prior: Array, sizes: Array) -> Array:
    out = data + prior
    out /= sizes
    return np.log2(out, out=out, where=np.isfinite(out))
