"""The two answers side by side: what differs beyond any hidden batch, and what differs if there is none."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.results import BOUNDED, CAUTIOUS, EVEN_SPLIT, UNCONFOUNDED
from transposable_core.errors import listing
from transposable_core.runner.imbalance import robust_to
from transposable_core.storage.analysis import Analysis

LABEL_COLUMN = "called"
ROBUST_COLUMN = "robust_to"
BOTH = "by both"
ONLY_UNCONFOUNDED = "only if no hidden batch"
ONLY_CAUTIOUS = "only after adjusting"
CONFLICT = "in conflict"
NEITHER = "no"

ASSUMPTIONS = {CAUTIOUS: "beyond any hidden batch", UNCONFOUNDED: "if there is no hidden batch"}

_RUNGS = (0.7, 0.8, 0.9)
_COLUMNS = ("log_fc", "p_value", "adj_p_value")
NAMES = (LABEL_COLUMN, ROBUST_COLUMN, *(f"{answer}_{name}" for answer in ASSUMPTIONS for name in _COLUMNS))
"""Every column that the results may gain from having both answers."""
# A gap is explained once one answer calls this many times the other's number, and this many more.
_LARGE_RATIO = 1.5
_LARGE_DIFFERENCE = 10


def as_ratio(split: float) -> str:
    """0.8 as 80:20."""
    return f"{round(100 * split, 1):g}:{round(100 * (1 - split), 1):g}"


def assumption(analysis: Analysis, answer: str | None = None) -> str | None:
    """In words, what an answer takes for granted; by default the leading one. None if there is only one."""
    answer = answer or analysis.leading_answer
    if answer == BOUNDED and analysis.max_imbalance is not None:
        return f"if no hidden batch is split worse than {as_ratio(analysis.max_imbalance)}"
    return ASSUMPTIONS.get(answer or "")


@dataclass(frozen=True, eq=False)
class Answers:
    """Both answers of an analysis, at one FDR level."""

    analysis: Analysis
    cautious: pd.DataFrame
    unconfounded: pd.DataFrame
    alpha: float

    @classmethod
    def of(cls, analysis: Analysis, alpha: float) -> Answers | None:
        """None for an analysis that has only one answer."""
        tables = analysis.answers
        return cls(analysis, tables[CAUTIOUS], tables[UNCONFOUNDED], alpha) if tables else None

    @cached_property
    def labels(self) -> Array:
        """For each feature, which answers call it."""
        cautious = self.cautious["adj_p_value"].to_numpy() <= self.alpha
        unconfounded = self.unconfounded["adj_p_value"].to_numpy() <= self.alpha
        opposed = np.sign(self.cautious["log_fc"].to_numpy()) * np.sign(self.unconfounded["log_fc"].to_numpy()) < 0
        cases = {
            CONFLICT: cautious & unconfounded & opposed,
            BOTH: cautious & unconfounded,
            ONLY_UNCONFOUNDED: unconfounded,
            ONLY_CAUTIOUS: cautious,
        }
        return np.select(list(cases.values()), list(cases), NEITHER)

    def count(self, *labels: str) -> int:
        """The number of features with any of those labels."""
        return int(np.isin(self.labels, labels).sum())

    @property
    def n_cautious(self) -> int:
        """The number of features that differ beyond any hidden batch."""
        return self.count(BOTH, CONFLICT, ONLY_CAUTIOUS)

    @property
    def n_unconfounded(self) -> int:
        """The number that differ if there is no hidden batch."""
        return self.count(BOTH, CONFLICT, ONLY_UNCONFOUNDED)

    def numbers(self) -> dict[str, int]:
        """The counts, for `diagnostics`."""
        return {
            "n_called_cautious": self.n_cautious,
            "n_called_unconfounded": self.n_unconfounded,
            "n_called_by_both": self.count(BOTH),
            "n_in_conflict": self.count(CONFLICT),
        }

    def columns(self) -> dict[str, Any]:
        """What the results table gains. The unconfounded answer has the same names whichever answer leads."""
        tables = {UNCONFOUNDED: self.unconfounded}
        if self.analysis.leading_answer != CAUTIOUS:
            tables[CAUTIOUS] = self.cautious
        columns = {f"{answer}_{name}": table[name].to_numpy() for answer, table in tables.items() for name in _COLUMNS}
        return {**columns, LABEL_COLUMN: self.labels} if self.analysis.has("fdr") else columns

    def sentences(self) -> list[str]:
        """The ladder of calls, how to choose among them, the known batches, and the reason for any large gap."""
        limits = robust_to(self.analysis, self.alpha)
        advice = "Were the groups randomised, or processed together? If so, take the first (workflow 'unconfounded')."
        if limits is None:
            advice += " If not, take the last (the default workflow)."
        else:
            advice += (
                " If not, take the worst split that is plausible: max_imbalance=0.8 (--max-imbalance) tests at 80:20, "
                f"and the column {ROBUST_COLUMN} has each feature's limit."
            )
        return [self._ladder(limits), advice, *self._yardstick(), *self._gap()]

    def _ladder(self, limits: Array | None) -> str:
        """A heading and a line for each rung, of which the leading answer's is marked."""
        analysis = self.analysis
        rungs = {EVEN_SPLIT: (self.n_unconfounded, "with no confounding")}
        if limits is not None:
            rungs |= {split: ((limits >= split).sum(), _up_to(split)) for split in _RUNGS}
        rungs[np.inf] = (self.n_cautious, ASSUMPTIONS[CAUTIOUS])
        chosen = np.inf if analysis.leading_answer == CAUTIOUS else analysis.max_imbalance or EVEN_SPLIT
        if chosen not in (EVEN_SPLIT, np.inf):
            rungs[chosen] = ((analysis.results["adj_p_value"] <= self.alpha).sum(), _up_to(chosen))

        size = f" by more than {analysis.min_log_fc:g}" if analysis.min_log_fc else ""
        lines = [f"Features that differ{size} at FDR {self.alpha:g}:"]
        width = max(len(f"{count:,}") for count, _ in rungs.values())
        for split, (count, words) in sorted(rungs.items()):
            remarks = ["the column adj_p_value"] if split == chosen else []
            # These are on no other rung, since a batch can mask an effect as well as make one.
            if split == np.inf and (masked := self.count(ONLY_CAUTIOUS)):
                remarks.append(f"{masked:,} {ONLY_CAUTIOUS}")
            if split == np.inf and (opposed := self.count(CONFLICT)):
                remarks.append(f"{opposed:,} {CONFLICT}")
            lines.append(f"{count:>{width},}  {words}" + (f" ({'; '.join(remarks)})" if remarks else ""))
        return "\n".join(lines)

    def _yardstick(self) -> list[str]:
        """The real splits of the batches in the sample sheet: one sentence, or none."""
        splits = [f"{name!r} {as_ratio(round(split, 2))}" for name, split in self.analysis.batch_splits.items()]
        return [f"As a yardstick, columns of the sample sheet are split so: {', '.join(splits)}."] if splits else []

    def _gap(self) -> list[str]:
        """What explains a large difference between the answers: one paragraph, or none."""
        reason = []
        if _far_more(self.n_unconfounded, self.n_cautious):
            reason.append(
                "The gap arises because the groups differ along patterns that also vary within them. "
                "A broad real response and a hidden batch both look like that."
            )
        elif _far_more(self.count(ONLY_CAUTIOUS, BOTH), self.count(BOTH)):
            reason.append(
                f"{self.count(ONLY_CAUTIOUS):,} show only once a pattern that differs between the groups is taken "
                "out. They are real if that pattern is a batch, and doubtful if it is the response."
            )
        if followed := self.analysis.info("diagnostics").get("structure_follows"):
            reason.append(
                f"The hidden structure follows {listing(followed)} in the sample sheet. "
                "If that is no part of the response, put it in the design."
            )
        return [" ".join(reason)] if reason else []


def _up_to(split: float) -> str:
    return f"under a hidden batch split up to {as_ratio(split)} between the groups"


def _far_more(larger: int, smaller: int) -> bool:
    return larger >= _LARGE_RATIO * smaller and larger - smaller >= _LARGE_DIFFERENCE
