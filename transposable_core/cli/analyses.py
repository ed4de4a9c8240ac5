"""Run what the flags of `run` ask for, on a whole study or on each level of a column."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from transposable_core.experiment import TransposableExperiment
from transposable_core.single_cell.each import EachResult, analyze_each, pseudobulk_for
from transposable_core.storage.exclusion import without_samples


@dataclass(frozen=True, eq=False)
class Request:
    """The analyses that were asked for.

    Attributes:
        contrasts: `contrast` and `key` for one analysis, or `contrasts` by name for several.
        excluded: The names of the samples to leave out; with `pseudobulk`, of the sums.
        arguments: The other arguments of `analyze`.
    """

    design: str | None
    contrasts: Mapping[str, Any]
    layer: str | None
    pseudobulk: Sequence[str] | None
    min_cells: int
    excluded: Sequence[str]
    arguments: Mapping[str, Any]

    @property
    def keys(self) -> list[str] | None:
        """The names of several contrasts; None if there is only one."""
        return list(self.contrasts["contrasts"]) if "contrasts" in self.contrasts else None

    def on_whole(self, data: TransposableExperiment) -> TransposableExperiment:
        """The analysed experiment, which is a new one if cells were summed or samples left out."""
        layer = self.layer
        if self.pseudobulk:
            first, *others = self.contrasts["contrasts"].values() if self.keys else [self.contrasts["contrast"]]
            data = pseudobulk_for(
                data, self.pseudobulk, self.design, first, layer=layer, min_cells=self.min_cells, others=others
            )
            layer = None
        if self.excluded:
            data = TransposableExperiment(without_samples(data.adata, self.excluded))
        analyze = data.analyze_contrasts if self.keys else data.analyze
        analyze(self.design, layer=layer, **self.contrasts, **self.arguments)
        return data

    def on_levels(self, data: TransposableExperiment, by: str) -> EachResult:
        """An analysed experiment for each level of the column `by`."""
        return analyze_each(
            data,
            by,
            self.design,
            self.excluded,
            pseudobulk=self.pseudobulk,
            min_cells=self.min_cells,
            layer=self.layer,
            **self.contrasts,
            **self.arguments,
        )
