"""What an analysis calls at each setting of the page's two controls, and how to say that to a biologist."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from transposable_core.contracts.arrays import Array
from transposable_core.contracts.results import BOUNDED, CAUTIOUS, EVEN_SPLIT, UNCONFOUNDED
from transposable_core.design.changes import REST
from transposable_core.errors import counted
from transposable_core.metadata.annotation import plain_columns, symbol_column
from transposable_core.report.citing import joined
from transposable_core.runner.imbalance import COLUMNS, Scale, robust_to, uses_bh
from transposable_core.runner.sets import benjamini_hochberg
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.staleness import has_other_features
from transposable_core.views.answers import ASSUMPTIONS, RUNGS, as_ratio, assumption
from transposable_core.views.summary import ordinary_adjusted

FDR_LEVELS = (0.001, 0.01, 0.05, 0.1, 0.2)
"""The page offers these, and the one that it was asked for."""
_COMMON_GENES = ("ACTB", "GAPDH", "Actb", "Gapdh")


@dataclass(frozen=True, eq=False)
class Setting:
    """One amount of confounding that can be allowed for.

    Attributes:
        key: The same in every analysis that has this setting.
        label: Its name on the control.
        clause: What it adds to "so many genes differ"; blank if the analysis has no other.
        table: The results under it.
        called: FDR levels by features.
    """

    key: str
    label: str
    clause: str
    table: pd.DataFrame
    called: Array

    @cached_property
    def counts(self) -> list[tuple[int, int, int]]:
        """For each FDR level: all calls, and those with a positive and with a negative effect."""
        effects = self.table["log_fc"].to_numpy()
        return [(int(row.sum()), int((effects[row] > 0).sum()), int((effects[row] < 0).sum())) for row in self.called]


class Findings:
    """The settings of one analysis. The page's script decides no call: it only shows those that are made here."""

    def __init__(self, analysis: Analysis, levels: list[float], noun: str) -> None:
        self.analysis = analysis
        self.levels = levels
        self.noun = noun

    @cached_property
    def limits(self) -> list[Array] | None:
        """`robust_to` at each FDR level, if the analysis has it."""
        if has_other_features(self.analysis):
            return None
        limits = [robust_to(self.analysis, level) for level in self.levels]
        return None if limits[0] is None else limits  # type: ignore[return-value]

    @cached_property
    def settings(self) -> dict[str, Setting]:
        """From no confounding to any, and then the answers of plugins."""
        analysis = self.analysis
        tables = analysis.answers or {"": analysis.results}
        found = {}
        if self.limits is not None:
            found = {f"{split:g}": self._between(split) for split in RUNGS}
        for answer, table in tables.items():
            key, label, clause = self._words(answer)
            found[key] = Setting(key, label, clause, table, self.calls(table["adj_p_value"]))
        places = {UNCONFOUNDED: EVEN_SPLIT, CAUTIOUS: 2.0} | {key: float(key) for key in found if key[:1].isdigit()}
        return {key: found[key] for key in sorted(found, key=lambda key: places.get(key, np.inf))}

    @property
    def leading(self) -> Setting:
        """The setting whose calls are in the column `adj_p_value`."""
        return self.of_answer(self.analysis.leading_answer or "")

    def of_answer(self, answer: str) -> Setting:
        """The setting of a stored answer."""
        return self.settings[self._words(answer)[0]]

    @property
    def last_calls_more(self) -> bool:
        """Whether the cautious answer can call more than the rung before it, which a reader would take for a fault."""
        rung, cautious = self.settings.get(f"{RUNGS[-1]:g}"), self.settings.get(CAUTIOUS)
        return rung is not None and cautious is not None and bool((cautious.called.sum(1) > rung.called.sum(1)).any())

    def calls(self, adjusted: Any) -> Array:
        """A mask of FDR levels by features or sets, given their adjusted p-values."""
        return np.asarray(adjusted, dtype=float) <= np.array(self.levels)[:, None]

    def _words(self, answer: str) -> tuple[str, str, str]:
        """The key, the label and the clause of a stored answer."""
        bound = self.analysis.max_imbalance
        if answer == UNCONFOUNDED or (answer == BOUNDED and bound == EVEN_SPLIT):
            return UNCONFOUNDED, "None", "if no hidden batch follows the groups"
        if answer == CAUTIOUS:
            return CAUTIOUS, "Any", ASSUMPTIONS[CAUTIOUS]
        if answer == BOUNDED and bound is not None:
            return _words_of_split(bound)
        return (f"answer {answer}", answer, f"{assumption(self.analysis, answer)}") if answer else ("only", "", "")

    def _between(self, split: float) -> Setting:
        """A rung of the summary's ladder."""
        scale = Scale.of(self.analysis)
        assert scale is not None
        assert self.limits is not None
        table = pd.DataFrame(dict(zip(COLUMNS, scale.at(split), strict=True)))
        table["adj_p_value"] = benjamini_hochberg(table["p_value"].to_numpy()) if self.is_bh else np.nan
        return Setting(*_words_of_split(split), table, np.array(self.limits) >= split)

    @property
    def is_bh(self) -> bool:
        """Whether the rungs have the analysis's own FDR method. For any other, Benjamini-Hochberg stands in."""
        return uses_bh(self.analysis)

    @cached_property
    def sides(self) -> tuple[str, str] | None:
        """What a positive and a negative effect mean; None if the test has no direction."""
        design = self.analysis.design
        if not self.analysis.is_signed:
            return None
        if design.levels:
            return f"higher in {self._groups[0]}", f"higher in {self._groups[1]}"
        if design.is_slope:
            return f"rising with {design.factor}", f"falling with {design.factor}"
        return "positive", "negative"

    @property
    def _groups(self) -> list[str]:
        design = self.analysis.design
        return [
            "the rest" if level == REST else f"{design.factor} {level}" if _is_number(level) else level
            for level in design.levels or ()
        ]

    def _claim(self, count: int, setting: Setting) -> str:
        """What a call says, as a verb that agrees with that many features."""
        design = self.analysis.design
        verb, rest = "show", "this effect"
        if design.levels:
            verb, rest = "differ", f"between {joined(self._groups)}"
        elif len(design.compared) > 1:
            rest = f"an interaction of {joined(design.compared)}"
        elif design.compared:
            verb, rest = "change", f"with {design.compared[0]}"
        place = f" in the samples with {design.within}," if design.within else ""
        size = f" by more than {self.analysis.min_log_fc:g}" if self.analysis.min_log_fc else ""
        return f"{verb}{'s' if count == 1 else ''} {rest}{size}{place} {setting.clause}".rstrip(", ")

    def sentences(self, setting: Setting, place: int) -> tuple[str, str]:
        """The headline at the FDR level in that place, and what a reader must know beside it."""
        tested = counted(int(self.analysis.tested.sum()), self.noun)
        if not self.analysis.has("fdr"):
            return f"Tested {tested}.", "No FDR method was run, so there are p-values but no calls."
        count, up, down = setting.counts[place]
        level = self.levels[place]
        rate = f"a false discovery rate (FDR) of {level:g}"
        plain = self.settings.get(UNCONFOUNDED, setting)
        n_plain = plain.counts[place][0]
        notes = [f"At {rate}, expect up to {100 * level:g}% of the calls to be false."]
        if count:
            sides = "" if self.sides is None else f": {up:,} {self.sides[0]}, and {down:,} {self.sides[1]}"
            headline = f"{count:,} of {tested} {self._claim(count, setting)}{sides}."
            notes += [f"There are {n_plain:,} calls {plain.clause}."] if n_plain > count else []
        elif n_plain:
            # A bare "none" would hide that the study may have found a great deal.
            headline = f"{n_plain:,} of {tested} {self._claim(n_plain, plain)}, but none holds {setting.clause}."
        else:
            headline = f"None of {tested} can be shown to {self._claim(0, setting)}."
            notes = [f"That is at {rate}, and does not show that there is no effect."]
        if self.analysis.adjusts:
            n_ordinary = (self._ordinary <= level).sum()
            notes.append(f"An ordinary test, which takes the samples as independent, calls {n_ordinary:,}.")
        return headline, " ".join(notes)

    @cached_property
    def _ordinary(self) -> Array:
        return ordinary_adjusted(self.analysis)


def _words_of_split(split: float) -> tuple[str, str, str]:
    ratio = as_ratio(split)
    return f"{split:g}", f"Up to {ratio}", f"under a hidden batch split up to {ratio}"


def in_short(analysis: Analysis, *, with_factor: bool = True) -> str:
    """What is compared: `treated vs control` for two levels, and otherwise the comparison in full."""
    design = analysis.design
    if not design.levels:
        return design.comparison
    words = " vs ".join("the rest" if level == REST else level for level in design.levels)
    is_bare = all(map(_is_number, design.levels))
    subject = f"{design.factor}: " if with_factor or is_bare else ""
    return subject + words + (f", in {design.within}" if design.within else "")


def _is_number(level: str) -> bool:
    """A bare number is no name for a group."""
    return level.replace(".", "").isdigit()


def noun_for(analysis: Analysis) -> str:
    """What to call a feature: a cell type, a protein or a gene where the data says so."""
    features = analysis.adata.var
    if analysis.is_composition:
        return "cell type"
    if analysis.design.from_counts:
        has_genes = features.index[:1].str.match(r"ENS[A-Z]*G\d").any() or features.index.isin(_COMMON_GENES).any()
        return "gene" if has_genes or symbol_column(features) is not None else "feature"
    return "protein" if any(name.lower().startswith("protein") for name in plain_columns(features)) else "feature"
