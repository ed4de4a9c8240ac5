"""Run what the flags of `run` ask for, on a whole study or on each level of a column."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from transposable_core.cli.contrasts import name_contrasts
from transposable_core.cli.each_analysis import Runs, in_each_analysis
from transposable_core.cli.sets import SetsRequest
from transposable_core.experiment import TransposableExperiment
from transposable_core.single_cell.each import EachResult, analyze_each, pseudobulk_for, sheet_of
from transposable_core.storage.exclusion import without_samples


@dataclass(frozen=True, eq=False)
class Request:
    """The analyses that were asked for.

    Attributes:
        contrasts: Each `--contrast`, as `analyze` takes it.
        keys: Their names, if any were given.
        excluded: The names of the samples to leave out; with `pseudobulk`, of the sums.
        arguments: The other arguments of `analyze`.
        shrink: Whether to add shrunken effects to each analysis.
        sets: The sets to test in each, if any.
    """

    design: str | None
    contrasts: list[Any]
    keys: list[str]
    layer: str | None
    pseudobulk: Sequence[str] | None
    min_cells: int
    excluded: Sequence[str]
    arguments: Mapping[str, Any]
    shrink: bool
    sets: SetsRequest | None

    def on_whole(self, data: TransposableExperiment) -> tuple[TransposableExperiment, list[str] | None]:
        """The analysed experiment, and the keys of its contrasts if they are several.

        The experiment is a new one if cells were summed or samples left out.
        """
        asked = self._asked_of(data)
        keys = list(asked["contrasts"]) if "contrasts" in asked else None
        layer = self.layer
        if self.pseudobulk:
            first, *others = asked["contrasts"].values() if keys else [asked["contrast"]]
            data = pseudobulk_for(
                data, self.pseudobulk, self.design, first, layer=layer, min_cells=self.min_cells, others=others
            )
            layer = None
        if self.excluded:
            data = TransposableExperiment(without_samples(data.adata, self.excluded))
        analyze = data.analyze_contrasts if keys else data.analyze
        analyze(self.design, layer=layer, **asked, **self.arguments)
        self._take_further_steps({"": (data, keys)})
        return data, keys

    def on_levels(self, data: TransposableExperiment, by: str) -> EachResult:
        """An analysed experiment for each level of the column `by`."""
        each = analyze_each(
            data,
            by,
            self.design,
            self.excluded,
            pseudobulk=self.pseudobulk,
            min_cells=self.min_cells,
            layer=self.layer,
            **self._asked_of(data),
            **self.arguments,
        )
        runs = {level: (experiment, each.contrasts.get(level)) for level, experiment in each.experiments.items()}
        self._take_further_steps(runs)
        return each

    def _asked_of(self, data: TransposableExperiment) -> dict[str, Any]:
        """The arguments that ask for the contrasts. One that stands for several needs the data's levels."""
        return name_contrasts(self.contrasts, self.keys, sheet_of(data, is_summed=bool(self.pseudobulk)))

    def _take_further_steps(self, runs: Runs) -> None:
        if self.shrink:
            in_each_analysis(runs, TransposableExperiment.shrink_effects, "No effects were shrunk")
        if self.sets is not None:
            self.sets.run(runs)
