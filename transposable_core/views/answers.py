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
_LABELS = (CONFLICT, BOTH, ONLY_UNCONFOUNDED, ONLY_CAUTIOUS, NEITHER)

ASSUMPTIONS = {CAUTIOUS: "beyond any hidden batch", UNCONFOUNDED: "if there is no hidden batch"}

RUNGS = (0.7, 0.8, 0.9)
"""The splits at which the calls are counted, between the two answers."""
_COLUMNS = ("log_fc", "p_value", "adj_p_value")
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
    return None if answer is None else ASSUMPTIONS.get(answer, f"under the answer {answer!r}")


def answer_columns(analysis: Analysis, alpha: float) -> dict[str, Any]:
    """What the results table gains from the other answers."""
    tables = {answer: analysis.answers[answer] for answer in analysis.answers_with_columns}
    columns = {f"{answer}_{name}": table[name].to_numpy() for answer, table in tables.items() for name in _COLUMNS}
    if (both := Answers.of(analysis, alpha)) is not None:
        columns[LABEL_COLUMN] = both.labels
    return columns


def further_answers(analysis: Analysis, alpha: float) -> dict[str, int]:
    """The number of calls under each answer that neither leads nor is on the ladder of `Answers`."""
    shown = () if Answers.of(analysis, alpha) is None else ASSUMPTIONS
    further = [answer for answer in list(analysis.answers)[1:] if answer not in shown and analysis.has("fdr")]
    return {answer: int((analysis.answers[answer]["adj_p_value"] <= alpha).sum()) for answer in further}


@dataclass(frozen=True, eq=False)
class Answers:
    """The cautious and the unconfounded answer of an analysis, at one FDR level."""

    analysis: Analysis
    cautious: pd.DataFrame
    unconfounded: pd.DataFrame
    alpha: float

    @classmethod
    def of(cls, analysis: Analysis, alpha: float) -> Answers | None:
        """None for an analysis that lacks either, or has no calls yet."""
        tables = analysis.answers if analysis.has("fdr") else {}
        return cls(analysis, tables[CAUTIOUS], tables[UNCONFOUNDED], alpha) if set(ASSUMPTIONS) <= set(tables) else None

    @cached_property
    def codes(self) -> Array:
        """For each feature, which answers call it, as a place among the labels."""
        cautious = self.cautious["adj_p_value"].to_numpy() <= self.alpha
        unconfounded = self.unconfounded["adj_p_value"].to_numpy() <= self.alpha
        opposed = np.sign(self.cautious["log_fc"].to_numpy()) * np.sign(self.unconfounded["log_fc"].to_numpy()) < 0
        cases = {
            CONFLICT: cautious & unconfounded & opposed,
            BOTH: cautious & unconfounded,
            ONLY_UNCONFOUNDED: unconfounded,
            ONLY_CAUTIOUS: cautious,
        }
        return np.select(list(cases.values()), [_LABELS.index(label) for label in cases], _LABELS.index(NEITHER))

    @property
    def labels(self) -> Array:
        """Those labels."""
        return np.array(_LABELS, dtype=object)[self.codes]

    def count(self, *labels: str) -> int:
        """The number of features with any of those labels."""
        return sum(int(np.count_nonzero(self.codes == _LABELS.index(label))) for label in labels)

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
        reason = " ".join([*self.gap(), *self.remedies()])
        return [self._ladder(limits), advice, *self.yardstick(), *([reason] if reason else [])]

    def _ladder(self, limits: Array | None) -> str:
        """A heading and a line for each rung, of which the leading answer's is marked."""
        analysis = self.analysis
        rungs = {EVEN_SPLIT: (self.n_unconfounded, "with no confounding")}
        if limits is not None:
            rungs |= {split: ((limits >= split).sum(), _up_to(split)) for split in RUNGS}
        rungs[np.inf] = (self.n_cautious, ASSUMPTIONS[CAUTIOUS])
        leading = {CAUTIOUS: np.inf, UNCONFOUNDED: EVEN_SPLIT, BOUNDED: analysis.max_imbalance}
        chosen = leading.get(analysis.leading_answer or "")
        if chosen is not None and chosen not in (EVEN_SPLIT, np.inf):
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

    def yardstick(self) -> list[str]:
        """The real splits of the batches in the sample sheet: one sentence, or none."""
        splits = [f"{name!r} {as_ratio(round(split, 2))}" for name, split in self.analysis.batch_splits.items()]
        return [f"As a yardstick, columns of the sample sheet are split so: {', '.join(splits)}."] if splits else []

    def gap(self) -> list[str]:
        """What explains a large difference between the answers, if there is one."""
        reason = []
        if _far_more(self.n_unconfounded, self.n_cautious):
            reason.append(
                "The gap arises because the groups differ along hidden factors that also vary within them. "
                "A broad real response and a hidden batch both look like that."
            )
        elif _far_more(self.count(ONLY_CAUTIOUS, BOTH), self.count(BOTH)):
            reason.append(
                f"{self.count(ONLY_CAUTIOUS):,} show only once a hidden factor that differs between the groups is "
                "taken out. They are real if that factor is a batch, and doubtful if it is the response."
            )
        return reason

    def remedies(self) -> list[str]:
        """The columns of the sheet that the hidden structure follows, if any, and what to do about them."""
        reason = []
        found = self.analysis.info("diagnostics")
        if followed := found.get("structure_follows"):
            reason.append(f"The hidden structure follows {listing(followed)} in the sample sheet.")
            remedies = found.get("remedies", {})
            covariates = [name for name, place in remedies.items() if place == "design"]
            terms = [name if name.isidentifier() else f"`{name}`" for name in covariates]
            steps = [f"put {listing(terms)} in the design"] if terms else []
            # A stage that the user chose may not take blocks, or may have its own.
            if self.analysis.workflow is not None:
                steps += [f"set block={name!r}" for name, place in remedies.items() if place == "block"]
            if steps:
                reason.append(f"If that is no part of the response, {' and '.join(steps)}.")
        return reason


def _up_to(split: float) -> str:
    return f"under a hidden batch split up to {as_ratio(split)} between the groups"


def _far_more(larger: int, smaller: int) -> bool:
    return larger >= _LARGE_RATIO * smaller and larger - smaller >= _LARGE_DIFFERENCE
