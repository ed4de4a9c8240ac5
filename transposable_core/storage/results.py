"""Some analyses of one object: a single one, several contrasts, or those of every level of a column."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from transposable_core.errors import InputError, listing
from transposable_core.storage.analysis import Analysis

if TYPE_CHECKING:
    from anndata import AnnData

CONTRAST_COLUMN = "contrast"


@dataclass(frozen=True, eq=False)
class Results:
    """What a key selects. Tables, summaries, further steps and reports all take one, and so work alike for one or many.

    Attributes:
        adata: The whole object.
        analyses: By level, and within a level by contrast. Each holds its own answers.
        names_contrasts: Whether several contrasts were asked for, so that tables name each.
        by: The column whose levels were analysed apart, if any.
        skipped: The reason for each level, or contrast in a level, that could not be analysed.
        layer: The layer of the whole object that the levels' values came from.
    """

    adata: AnnData
    analyses: list[Analysis]
    names_contrasts: bool = False
    by: str | None = None
    skipped: Mapping[str, str] = field(default_factory=dict)
    layer: str | None = None

    @property
    def is_single(self) -> bool:
        """Whether one analysis was asked for."""
        return self.by is None and not self.names_contrasts

    def one(self) -> Analysis:
        """The analysis, for what cannot be given of several."""
        if self.by is not None:
            raise InputError(f"That is given for one {self.by} at a time. Take its experiment from levels().")
        if self.names_contrasts:
            raise InputError("That is given for one analysis at a time. Name one with key=.")
        return self.analyses[0]

    def having(self, analyses: Iterable[Analysis]) -> Results:
        """The same selection with other analyses, such as these after a further step."""
        return replace(self, analyses=list(analyses))

    def label(self, analysis: Analysis) -> str:
        """What tells an analysis from the others: its key, its level, or both."""
        if analysis.level is None:
            return analysis.key
        return f"{analysis.level.name}: {analysis.key}" if self.names_contrasts else analysis.level.name

    @property
    def labelled(self) -> dict[str, Analysis]:
        """Every analysis by its label."""
        return {self.label(analysis): analysis for analysis in self.analyses}

    @property
    def levels(self) -> dict[str, Results]:
        """The results of each level, as those of an object that holds only its samples."""
        parts: dict[str, Results] = {}
        for analysis in self.analyses:
            if analysis.level is not None:
                part = parts.setdefault(analysis.level.name, Results(analysis.adata, [], self.names_contrasts))
                part.analyses.append(replace(analysis, level=None, stored=None))
        return parts

    def stacked(self, table_of: Callable[[Analysis], pd.DataFrame]) -> pd.DataFrame:
        """The analyses' tables one below the other, led by columns for the level and the contrast where those vary."""
        tables = [table_of(analysis) for analysis in self.analyses]
        if self.is_single:
            return tables[0]
        table = pd.concat(tables)
        sizes = [len(part) for part in tables]
        if self.names_contrasts:
            table = table.rename(columns={CONTRAST_COLUMN: f"{CONTRAST_COLUMN}_"})
            keys = np.array([analysis.key for analysis in self.analyses], dtype=object)
            table.insert(0, CONTRAST_COLUMN, keys.repeat(sizes))
            table.attrs = {"contrasts": {analysis.key: analysis.design.comparison for analysis in self.analyses}}
        if self.by is not None:
            names = np.array([analysis.level and analysis.level.name for analysis in self.analyses], dtype=object)
            table.insert(0, f"{self.by}_level" if self.by in table.columns else self.by, names.repeat(sizes))
        return table

    @property
    def warnings(self) -> list[str]:
        """What is amiss with the levels as a whole: some were skipped, or they answer different comparisons."""
        texts = [f"{self.by} {label!r} was skipped. {reason}" for label, reason in self.skipped.items()]
        levels_of: dict[str, dict[str, list[str]]] = {}
        for analysis in self.analyses:
            if analysis.level is not None:
                comparisons = levels_of.setdefault(analysis.key, {})
                comparisons.setdefault(analysis.design.comparison, []).append(analysis.level.name)
        for comparisons in levels_of.values():
            if len(comparisons) > 1:
                each = "; ".join(f"{words} in {listing(levels, 3)}" for words, levels in comparisons.items())
                texts.append(
                    f"The levels of {self.by} answer different comparisons, since some lack a group: {each}. "
                    "Name the two groups in the contrast."
                )
        return texts

    def warnings_since(self, step: str) -> list[str]:
        """The analyses' own warnings, from a step on."""

        def of(analysis: Analysis) -> list[str]:
            return [note.text for note in analysis.notes(since=step) if note.warning]

        return self.attributed(of, always=self.by is not None)

    def attributed(self, texts_of: Callable[[Analysis], Iterable[str]], *, always: bool = False) -> list[str]:
        """Each distinct sentence once, after the labels of the analyses that it is about: `always`, or unless all."""
        labels_of: dict[str, list[str]] = {}
        for label, analysis in self.labelled.items():
            for text in dict.fromkeys(texts_of(analysis)):
                labels_of.setdefault(text, []).append(label)
        noun = self.by or "Contrast"
        return [
            text if len(labels) == len(self.analyses) and not always else f"{noun} {listing(labels)}: {text}"
            for text, labels in labels_of.items()
        ]
