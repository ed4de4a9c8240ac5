"""What the transforms of counts share: the checks, the filter, and each library's size."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from transposable_core import Array, Design, InputError, Note, RecordedScale, Transformed, row_chunks
from transposable_methods.numerics.option_checks import check_positive
from transposable_methods.numerics.wording import listed
from transposable_methods.transform.counts.filters import Filtered, filter_bulk
from transposable_methods.transform.counts.tmm import tmm_factors

LOW_EXPRESSION = "low expression"
DESCRIPTION = "Features with too few counts were left out, and the rest converted to {}."
MIN_COUNT = 10
MIN_TOTAL_COUNT = 15
MILLION = 1e6


@dataclass(frozen=True, eq=False)
class Libraries:
    """Bulk samples, filtered and normalised.

    Attributes:
        filtered: The features that have enough counts.
        totals: Each sample's library size.
        factors: Its normalisation factor.
        normalisation: Where the factors come from, to be quoted in a sentence.
    """

    filtered: Filtered
    totals: Array
    factors: Array
    normalisation: str

    @property
    def kept(self) -> Array:
        """A mask of the features to test."""
        return self.filtered.kept

    @property
    def sizes(self) -> Array:
        """The effective library sizes."""
        return self.totals * self.factors

    def transformed(self, logs: Array, more: str = "") -> Transformed:
        """Log counts per million with their record. `more` ends the description of what was done."""
        text = (
            f"{self.filtered.sentence} Normalised by {self.normalisation} (library sizes {self.totals.min():,.0f} to "
            f"{self.totals.max():,.0f}, factors {self.factors.min():.2f} to {self.factors.max():.2f}), and took log2 "
            "counts per million."
        )
        return Transformed(
            logs,
            for_any_contrast=True,
            skipped={LOW_EXPRESSION: ~self.kept},
            size_factors=self.sizes / np.exp(np.log(self.sizes).mean()),
            description=DESCRIPTION.format(f"log2 counts per million ({self.normalisation}){more}"),
            info={"library_sizes": self.totals, "norm_factors": self.factors},
            notes=[Note(text)],
        )


def bulk_libraries(
    usable: Array, design: Design, names: Array, recorded: RecordedScale, min_count: float, min_total_count: float
) -> Libraries:
    """Filter the features, and normalise those that are left by TMM, unless the data brings its own factors."""
    if recorded.norm_factors is not None:
        totals = usable.sum(axis=0) if recorded.library_sizes is None else recorded.library_sizes
        filtered = filter_bulk(usable, totals * recorded.norm_factors, design, min_count, min_total_count)
        return Libraries(filtered, totals, recorded.norm_factors, f"the factors in {recorded.source}")
    filtered = filter_bulk(usable, usable.sum(axis=0), design, min_count, min_total_count)
    expressed = usable[filtered.kept]
    _refuse_empty(expressed, names)
    return Libraries(filtered, expressed.sum(axis=0), tmm_factors(expressed), "TMM")


def in_reads(data: Array, read_length: float | None) -> Array:
    """The values as numbers of reads, where they are sums of base coverage."""
    if read_length is None:
        return data
    check_positive(read_length=read_length)
    return data / read_length


def from_coverage(result: Transformed, read_length: float | None) -> Transformed:
    """The result with its record of `in_reads`."""
    if read_length is None or read_length == 1:
        return result
    done = f"Sums of base coverage were divided by a read length of {read_length:g}."
    notes = [Note(done), *result.notes]
    return replace(result, count_unit=read_length, description=f"{done} {result.description}", notes=notes)


def usable_counts(data: Any, names: Array) -> Any:
    """The counts with zero for what cannot be summed. Negative counts and empty samples are refused."""
    usable = data
    if isinstance(data, np.ndarray) and not np.isfinite(data).all():
        usable = np.where(np.isnan(data) | np.isinf(data).any(axis=1, keepdims=True), 0.0, data)
    if usable.min() < 0:
        raise InputError(
            f"Counts cannot be negative, but the samples {listed(names[(usable < 0).sum(axis=0) > 0])} "
            f"have values down to {usable.min():g}. Set transform (--transform) to 'log2' or 'none'."
        )
    _refuse_empty(usable, names)
    return usable


def log2_ratio(counts: Array, prior: Array | float, sizes: Array) -> Array:
    """log2((count + prior) / size). Missing and infinite values stay in place."""
    out = counts + prior
    out /= sizes
    return np.log2(out, out=out, where=np.isfinite(out))


def names_or_numbers(sample_names: Array | None, design: Design) -> Array:
    """What to call the samples in a message."""
    return np.arange(1, design.n_samples + 1) if sample_names is None else sample_names


def _refuse_empty(usable: Array, names: Array) -> None:
    empty = np.sum([usable[rows].sum(axis=0) for rows in row_chunks(*usable.shape)], axis=0) == 0
    if empty.any():
        raise InputError(
            f"The samples {listed(names[empty])} have no counts in any expressed feature, "
            "so they cannot be normalised. Remove them."
        )
