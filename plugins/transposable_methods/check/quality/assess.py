"""Run the checks of quality in turn, and put what they find into words."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import pandas as pd

from transposable_core import Array, Note
from transposable_methods.check.quality import amounts, distances, mislabelled
from transposable_methods.check.quality.samples import FEWEST_FEATURES, Values
from transposable_methods.numerics.rows import look_like_cells
from transposable_methods.numerics.wording import listed

_OUTLIER = "outlier"

# Fewer values cannot tell a copy from chance.
_FEWEST_FOR_COPIES = 20
_FEATURES_FOR_COPIES = 500
_MOST_COPIES_NAMED = 4
_MILD_OUTLIER = 4
# Without a comparison of two groups, every pair of groups is checked, up to this many groups.
_MOST_GROUPS = 8
# A sample that lies this many standard deviations from its group is a warning, and not only a finding.
_CLEARLY_MISLABELLED = 6


@dataclass(frozen=True, eq=False)
class Grouping:
    """What the design says of the samples.

    Attributes:
        codes: Each sample's group, from zero.
        levels: The groups' names.
        covariates: The rest of the design, samples by columns.
        compared: The codes of the two groups that are compared, if there are two.
    """

    codes: Array
    levels: list[str]
    covariates: Array
    compared: tuple[int, int] | None = None


@dataclass(eq=False)
class Assessment:
    """What the checks have found so far.

    Attributes:
        names: The samples' names.
        reasons: By position, why a sample is named. The first reason found stands.
        measures: Columns for the table.
        notes: Warnings about the findings that are likely to spoil an analysis.
        values: Those that the labels are to be checked on, unless the study does not allow that.
    """

    names: Array
    reasons: dict[int, str] = field(default_factory=dict)
    measures: dict[str, Array] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    values: Values | None = None

    @property
    def sound(self) -> Array:
        """A mask of the samples that have not been named."""
        return ~np.isin(np.arange(len(self.names)), list(self.reasons))

    @property
    def outlying(self) -> Array:
        """A mask of the samples that were named for their distance."""
        return np.array([self.reasons.get(place, "").startswith(_OUTLIER) for place in range(len(self.names))])

    def name(self, position: int | np.integer, reason: str) -> None:
        """Name a sample, unless it has been named already."""
        self.reasons.setdefault(int(position), reason)

    def warn(self, text: str) -> None:
        """Add a warning, with the way out."""
        self.notes.append(Note(f"{text} See sample_quality(); --exclude leaves samples out.", warning=True))


def assess(
    given: Array,
    logs: Array,
    names: Array,
    groups: Array,
    sources: Array,
    named: Array,
    counts: bool,
    are_cells: bool | None,
) -> Assessment:
    """Run the checks that need no comparison. A sample that fails one would mislead the later ones, so is left out.

    Args:
        given: The features that can be tested by the samples, as they came.
        logs: The same after the transform.
        names: The samples' names.
        groups: Each sample's group, from zero.
        sources: Codes from the columns that tie a few samples together, as a donor does; samples by columns.
        named: Why earlier checks have named each sample; blank if they have not.
        counts: Whether `given` holds counts.
        are_cells: Whether the samples are single cells, if that is known.
    """
    assessment = Assessment(names, measures={"distance": np.full(len(names), np.nan)})
    for position in np.flatnonzero(named != ""):
        assessment.name(position, named[position])
    assessment.notes += _duplicate_notes(given, names)
    values = Values(logs)
    if counts:
        observed = np.nan_to_num(given) if np.isnan(given).any() else given
        totals = observed.sum(axis=0)
        values = Values(logs, totals, observed.sum(axis=1) / totals.sum())
        _check_libraries(assessment, totals, groups)
    if len(logs) < FEWEST_FEATURES:
        return assessment

    _check_values(assessment, given, logs, groups)
    # Single cells differ too much for any one to stand out, and have checks of their own.
    if not look_like_cells(given, are_cells):
        _check_distances(assessment, values, given, groups, sources)
        assessment.values = values
    return assessment


def with_labels_checked(assessment: Assessment, grouping: Grouping) -> Assessment:
    """A copy of what `assess` found, with the samples that resemble another group."""
    assessment = replace(assessment, reasons=dict(assessment.reasons), notes=list(assessment.notes))
    if assessment.values is not None:
        _check_labels(assessment, assessment.values, grouping)
    return assessment


def _check_libraries(assessment: Assessment, totals: Array, groups: Array) -> None:
    assessment.measures["library_size"] = totals
    shares = amounts.relative_amounts(np.maximum(totals, 1), groups)
    failed = shares < amounts.FAILED_LIBRARY
    for position in np.flatnonzero(amounts.tiny_libraries(shares)):
        kind = "failed" if failed[position] else "tiny"
        usual = totals[position] / shares[position]
        assessment.name(position, f"{kind} library: {totals[position]:,.0f} counts, where {usual:,.0f} are usual")
    if failed.any():
        assessment.warn(
            f"Under {amounts.FAILED_LIBRARY:.0%} of the usual counts in {listed(assessment.names[failed])}."
        )


def _check_values(assessment: Assessment, given: Array, logs: Array, groups: Array) -> None:
    # The first features show of nearly every sample that it varies, and only the others are read in full.
    doubtful = np.flatnonzero(~_vary(given[:FEWEST_FEATURES]))
    for position in doubtful[~_vary(given[:, doubtful])]:
        assessment.name(position, "empty: all values are the same")
    missing = np.isnan(logs)
    if not missing.any():
        return
    n_seen = len(logs) - missing.sum(axis=0)
    shares = amounts.relative_amounts(np.maximum(n_seen, 1), groups)
    for position in np.flatnonzero(amounts.mostly_missing(shares)):
        assessment.name(position, f"mostly missing: {shares[position]:.0%} of the usual number of values")


def _vary(values: Array) -> Array:
    return np.fmin.reduce(values, axis=0) < np.fmax.reduce(values, axis=0)


def _check_distances(assessment: Assessment, values: Values, given: Array, groups: Array, sources: Array) -> None:
    positions = np.flatnonzero(assessment.sound)
    groups = groups[positions]
    if len(positions) < distances.FEWEST_SAMPLES:
        return
    samples = values.of_samples(assessment.sound)
    if len(samples.rows) < FEWEST_FEATURES:
        return
    neighbours = distances.find_neighbours(samples, groups)
    copies = distances.near_duplicates(neighbours)
    ratios = distances.relative_distances(neighbours, groups, copies)
    assessment.measures["distance"][positions] = ratios

    near = []
    for position, twin in zip(positions[copies], positions[neighbours.nearest[copies]], strict=True):
        # Identical samples have their own warning, since they can be told among fewer features.
        identical = np.array_equal(given[:, position], given[:, twin], equal_nan=True)
        assessment.name(position, f"{'duplicate' if identical else 'near-duplicate'} of {assessment.names[twin]}")
        # Lanes of one library are no surprise if the sheet ties them together.
        expected = (sources[position] == sources[twin]).any()
        if not (identical or expected):
            near.append(" ~ ".join(assessment.names[sorted((position, twin))]))
    if near:
        pairs = listed(dict.fromkeys(near))
        assessment.warn(f"Some samples are near-duplicates, far closer than the other replicates: {pairs}.")

    far = ratios > distances.outlier_limit(ratios)
    for position, ratio in zip(positions[far], ratios[far], strict=True):
        assessment.name(position, f"{_OUTLIER}: {ratio:.1f} times the usual distance to similar samples")


def _check_labels(assessment: Assessment, values: Values, grouping: Grouping) -> None:
    if grouping.compared is None and len(grouping.levels) > _MOST_GROUPS:
        return
    pairs = [grouping.compared] if grouping.compared else list(combinations(range(len(grouping.levels)), 2))
    # A mild outlier still shows what its group is like, and a small group cannot spare it.
    sound = assessment.sound | (assessment.outlying & (assessment.measures["distance"] < _MILD_OUTLIER))
    separation = np.zeros(len(sound))
    resembled = np.zeros(len(sound), dtype=int)
    for first, second in pairs:
        members = sound & np.isin(grouping.codes, (first, second))
        in_second = grouping.codes[members] == second
        if min(in_second.sum(), (~in_second).sum()) < mislabelled.FEWEST_IN_GROUP:
            continue
        pair = values.of_samples(members)
        if len(pair.rows) < FEWEST_FEATURES:
            continue
        found = mislabelled.find_mislabelled(pair, in_second, grouping.covariates[members], len(pairs))
        clearer = found > separation[members]
        resembled[members] = np.where(clearer, np.where(in_second, first, second), resembled[members])
        separation[members] = np.maximum(separation[members], found)

    for position in np.flatnonzero(separation):
        assessment.name(position, f"resembles the other group, {grouping.levels[resembled[position]]}")
    if separation.max() >= _CLEARLY_MISLABELLED:
        assessment.warn(
            f"Some samples resemble another group than their own: {listed(assessment.names[separation > 0])}. "
            "Check their labels, and whether they share a batch with that group."
        )


def _duplicate_notes(values: Array, names: Array) -> list[Note]:
    """Name samples that are copies of each other."""
    if len(values) < _FEWEST_FOR_COPIES:
        return []
    # Only samples that agree in a weighted sum of some features are compared in full.
    some = np.nan_to_num(values[:: max(1, len(values) // _FEATURES_FOR_COPIES)])
    digest = pd.Series((some * np.cos(np.arange(len(some)))[:, None]).sum(axis=0))
    groups: dict[bytes, list[str]] = {}
    for index in np.flatnonzero(digest.duplicated(keep=False)):
        groups.setdefault(values[:, index].tobytes(), []).append(str(names[index]))
    copies = [" = ".join(group[:_MOST_COPIES_NAMED]) for group in groups.values() if len(group) > 1]
    if not copies:
        return []
    text = f"Some samples are duplicates, with identical values: {listed(copies)}. Keep one of each."
    return [Note(text, warning=True)]
