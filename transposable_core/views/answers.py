"""The two answers side by side: what differs beyond any hidden batch, and what differs if there is none."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.results import CAUTIOUS, UNCONFOUNDED
from transposable_core.errors import counted, listing
from transposable_core.storage.analysis import Analysis

LABEL_COLUMN = "called"
BOTH = "by both"
ONLY_UNCONFOUNDED = "only if no hidden batch"
ONLY_CAUTIOUS = "only after adjusting"
CONFLICT = "in conflict"
NEITHER = "no"

ASSUMPTIONS = {CAUTIOUS: "beyond any hidden batch", UNCONFOUNDED: "if there is no hidden batch"}

_QUESTION = "Were the groups randomised, or processed together?"
_COLUMNS = ("log_fc", "p_value", "adj_p_value")
NAMES = (LABEL_COLUMN, *(f"{answer}_{name}" for answer in ASSUMPTIONS for name in _COLUMNS))
"""Every column that the results may gain from having both answers."""
# A gap is explained once one answer calls this many times the other's number, and this many more.
_LARGE_RATIO = 1.5
_LARGE_DIFFERENCE = 10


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
        if self.analysis.leading_answer == UNCONFOUNDED:
            tables[CAUTIOUS] = self.cautious
        columns = {f"{answer}_{name}": table[name].to_numpy() for answer, table in tables.items() for name in _COLUMNS}
        return {**columns, LABEL_COLUMN: self.labels} if self.analysis.has("fdr") else columns

    def sentences(self) -> list[str]:
        """Both counts, the question that decides between them, and the reason for any large gap."""
        conflicts = f", and {self.count(CONFLICT):,} in conflict" if self.count(CONFLICT) else ""
        size = f" by more than {self.analysis.min_log_fc:g}" if self.analysis.min_log_fc else ""
        counts = (
            f"At FDR {self.alpha:g}, {counted(self.n_cautious, 'feature')} "
            f"{'differs' if self.n_cautious == 1 else 'differ'}{size} beyond any hidden batch, "
            f"and {self.n_unconfounded:,} if there is none ({self.count(BOTH):,} in both{conflicts})."
        )
        if self.analysis.leading_answer == CAUTIOUS:
            advice = "If so, take the second answer (workflow 'unconfounded'). If not, keep the first, shown here."
        else:
            advice = "If so, keep the second answer, shown here. If not, take the first (the default workflow)."
        return [counts, f"{_QUESTION} {advice}", *self._gap()]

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


def _far_more(larger: int, smaller: int) -> bool:
    return larger >= _LARGE_RATIO * smaller and larger - smaller >= _LARGE_DIFFERENCE
