"""Run the checks in turn, and put what they find into words."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.results import Note
from transposable_core.errors import listing
from transposable_core.quality import amounts, distances, mislabelled
from transposable_core.quality.samples import FEWEST_FEATURES, Values

EMPTY = "empty"
_OUTLIER = "outlier"

# Single cells are mostly zeros. They differ too much for any one to stand out, and have checks of their own.
_MOST_ZEROS = 0.5
_FEWEST_CELLS = 50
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
class Findings:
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

    def table(self) -> pd.DataFrame:
        """A row for each sample, by position."""
        reasons = [self.reasons.get(position, "") for position in range(len(self.names))]
        return pd.DataFrame({"outlier": ~self.sound, "reason": reasons, **self.measures})


def assess(
    given: Array, logs: Array, names: Array, groups: Array, sources: Array, odd: Array, *, counts: bool
) -> Findings:
    """Run the checks that need no comparison. A sample that fails one would mislead the later ones, so is left out.

    Args:
        given: The features that can be tested by the samples, as they came.
        logs: The same after the transform.
        names: The samples' names.
        groups: Each sample's group, from zero.
        sources: Codes from the columns that tie a few samples together, as a donor does; samples by columns.
        odd: A mask of the samples that came on another scale.
        counts: Whether `given` holds counts.
    """
    findings = Findings(names, measures={"distance": np.full(len(names), np.nan)})
    for position in np.flatnonzero(odd):
        findings.name(position, "on another scale")
    values = Values(logs)
    if counts:
        observed = np.nan_to_num(given) if np.isnan(given).any() else given
        totals = observed.sum(axis=0)
        values = Values(logs, totals, observed.sum(axis=1) / totals.sum())
        _check_libraries(findings, totals, groups)
    if len(logs) < FEWEST_FEATURES:
        return findings

    _check_values(findings, given, logs, groups)
    if len(names) < _FEWEST_CELLS or np.count_nonzero(given != 0) > (1 - _MOST_ZEROS) * given.size:
        _check_distances(findings, values, given, groups, sources)
        findings.values = values
    return findings


def with_labels_checked(findings: Findings, grouping: Grouping) -> Findings:
    """A copy of what `assess` found, with the samples that resemble another group."""
    findings = replace(findings, reasons=dict(findings.reasons), notes=list(findings.notes))
    if findings.values is not None:
        _check_labels(findings, findings.values, grouping)
    return findings


def _check_libraries(findings: Findings, totals: Array, groups: Array) -> None:
    findings.measures["library_size"] = totals
    shares = amounts.relative_amounts(np.maximum(totals, 1), groups)
    failed = shares < amounts.FAILED_LIBRARY
    for position in np.flatnonzero(amounts.tiny_libraries(shares)):
        kind = "failed" if failed[position] else "tiny"
        usual = totals[position] / shares[position]
        findings.name(position, f"{kind} library: {totals[position]:,.0f} counts, where {usual:,.0f} are usual")
    if failed.any():
        findings.warn(f"Under {amounts.FAILED_LIBRARY:.0%} of the usual counts in {listing(findings.names[failed])}.")


def _check_values(findings: Findings, given: Array, logs: Array, groups: Array) -> None:
    # The first features show of nearly every sample that it varies, and only the others are read in full.
    doubtful = np.flatnonzero(~_vary(given[:FEWEST_FEATURES]))
    for position in doubtful[~_vary(given[:, doubtful])]:
        findings.name(position, f"{EMPTY}: all values are the same")
    missing = np.isnan(logs)
    if not missing.any():
        return
    n_seen = len(logs) - missing.sum(axis=0)
    shares = amounts.relative_amounts(np.maximum(n_seen, 1), groups)
    for position in np.flatnonzero(amounts.mostly_missing(shares)):
        findings.name(position, f"mostly missing: {shares[position]:.0%} of the usual number of values")


def _vary(values: Array) -> Array:
    return np.fmin.reduce(values, axis=0) < np.fmax.reduce(values, axis=0)


def _check_distances(findings: Findings, values: Values, given: Array, groups: Array, sources: Array) -> None:
    positions = np.flatnonzero(findings.sound)
    groups = groups[positions]
    if len(positions) < distances.FEWEST_SAMPLES:
        return
    samples = values.of_samples(findings.sound)
    if len(samples.rows) < FEWEST_FEATURES:
        return
    neighbours = distances.find_neighbours(samples, groups)
    copies = distances.near_duplicates(neighbours)
    ratios = distances.relative_distances(neighbours, groups, copies)
    findings.measures["distance"][positions] = ratios

    near = []
    for position, twin in zip(positions[copies], positions[neighbours.nearest[copies]], strict=True):
        # The design step warns of identical samples itself, since it can tell them among fewer features.
        identical = np.array_equal(given[:, position], given[:, twin], equal_nan=True)
        findings.name(position, f"{'duplicate' if identical else 'near-duplicate'} of {findings.names[twin]}")
        # Lanes of one library are no surprise if the sheet ties them together.
        expected = (sources[position] == sources[twin]).any()
        if not (identical or expected):
            near.append(" ≈ ".join(findings.names[sorted((position, twin))]))
    if near:
        pairs = listing(dict.fromkeys(near))
        findings.warn(f"Some samples are near-duplicates, far closer than the other replicates: {pairs}.")

    far = ratios > distances.outlier_limit(ratios)
    for position, ratio in zip(positions[far], ratios[far], strict=True):
        findings.name(position, f"{_OUTLIER}: {ratio:.1f} times the usual distance to similar samples")


def _check_labels(findings: Findings, values: Values, grouping: Grouping) -> None:
    if grouping.compared is None and len(grouping.levels) > _MOST_GROUPS:
        return
    pairs = [grouping.compared] if grouping.compared else list(combinations(range(len(grouping.levels)), 2))
    # A mild outlier still shows what its group is like, and a small group cannot spare it.
    sound = findings.sound | (findings.outlying & (findings.measures["distance"] < _MILD_OUTLIER))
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
        findings.name(position, f"resembles the other group, {grouping.levels[resembled[position]]}")
    if separation.max() >= _CLEARLY_MISLABELLED:
        findings.warn(
            f"Some samples resemble another group than their own: {listing(findings.names[separation > 0])}. "
            "Check their labels, and whether they share a batch with that group."
        )
