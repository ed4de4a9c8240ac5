"""The files that `run` and `demo` write."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from anndata import AnnData

from transposable_core.cli.common import say
from transposable_core.cli.folder import OutputFolder, Writers
from transposable_core.cli.receipts import EXPERIMENT
from transposable_core.errors import InputError, listing
from transposable_core.experiment import TransposableExperiment
from transposable_core.io.workbook import check_cell
from transposable_core.io.write import write_table
from transposable_core.report import write_report
from transposable_core.report.workbook import write_results
from transposable_core.storage.analysis import DERIVED_LAYERS
from transposable_core.storage.results import Results
from transposable_core.storage.values import user_layers
from transposable_core.views.batch_free import BATCH_FREE
from transposable_core.views.sets import all_sets

RESULTS = "results.tsv"
REPORT = "report.html"
OVERVIEW = "overview.html"
SETS = "sets.tsv"
WORKBOOK = "results.xlsx"
_MOST_CHARACTERS = 80
_MOST_BYTES = 200  # of the 255 that file systems allow in a name


@dataclass(frozen=True)
class Files:
    """Which files were asked for, and in what form.

    Attributes:
        alpha: The FDR level at which features are called.
        names: Whose column names the results have.
        exports: The layers to write.
        xlsx: Whether the results also go into a workbook.
        report: Whether to write reports.
    """

    alpha: float
    names: str = "pertpy"
    exports: Sequence[str] = ()
    xlsx: bool = False
    report: bool = True

    def __post_init__(self) -> None:
        layer_of: dict[str, str] = {}
        for layer in self.exports:
            other = layer_of.setdefault(_export_name(layer).casefold(), layer)
            if other != layer:
                raise InputError(
                    f"The layers {listing([other, layer])} would share one file's name. Export one of them."
                )

    def planned(self, *, by_level: bool = False, with_sets: bool = False) -> list[str]:
        """The names in the folder that are known before any work."""
        names = self._result_names()
        if not by_level:
            names += [EXPERIMENT, *map(_export_name, self.exports)]
        if self.report:
            names.append(OVERVIEW if by_level else REPORT)
        if with_sets:
            names.append(SETS)
        return names

    def check(self, adata: AnnData, *, is_summed: bool) -> None:
        """Refuse what could not be written of this data, before it is analysed."""
        layers = ["X", *([] if is_summed else user_layers(adata)), *DERIVED_LAYERS, BATCH_FREE]
        if unknown := [layer for layer in self.exports if layer not in layers]:
            raise InputError(f"There is no layer {unknown[0]!r}. The layers are {listing(layers, 20)}.")
        if self.xlsx:
            cells = adata.var.select_dtypes(exclude="number").to_numpy().ravel()
            check_cell(max(map(str, [*adata.var_names, *cells]), key=len, default=""))

    def write(self, folder: OutputFolder, results: Results) -> None:
        """Write the files, and say so. Each level of a column gets a folder, beside the files of all levels."""
        levels = results.levels
        subfolders = {level: f"{number}_{_safe_name(level)}" for number, level in enumerate(levels, 1)}
        apart = {
            f"{subfolders[level]}/{name}": writer
            for level, part in levels.items()
            for name, writer in self._writers(part).items()
        }
        together = self._writers(results, {level: f"{name}/{REPORT}" for level, name in subfolders.items()})
        folder.write(apart | together)
        if not levels:
            say(f"\nWrote {', '.join(together)} in {folder.path}")
            return
        say(
            f"\nWrote {', '.join(together)}, with every level of {results.by}, in {folder.path}. "
            f"Each level's files are in {listing(subfolders.values())}."
        )

    def _result_names(self) -> list[str]:
        return [RESULTS, WORKBOOK] if self.xlsx else [RESULTS]

    def _writers(self, results: Results, links: Mapping[str, str] | None = None) -> Writers:
        """The tables and the report; and unless these are several levels, the layers and the object."""
        table = partial(write_results, results, names=self.names, alpha=self.alpha)
        writers: Writers = dict.fromkeys(self._result_names(), table)
        if (sets := all_sets(results)) is not None:
            writers[SETS] = partial(write_table, sets)
        if results.by is None:
            experiment = TransposableExperiment(results.adata)
            for layer in self.exports:
                writers |= _layer_files(experiment, layer, list(results.labelled) if results.names_contrasts else None)
            writers[EXPERIMENT] = experiment.write
        if self.report:
            name = REPORT if results.by is None else OVERVIEW
            writers[name] = partial(write_report, results, alpha=self.alpha, links=links)
        return writers


def _layer_files(experiment: TransposableExperiment, layer: str, keys: Sequence[str] | None) -> Writers:
    """A layer's file; or one for each contrast, if the analysis makes the layer."""
    if keys is None or layer not in (*DERIVED_LAYERS, BATCH_FREE):
        return {_export_name(layer): partial(_export, experiment, layer, None)}
    return {
        _export_name(f"{layer}_{number}_{key}"): partial(_export, experiment, layer, key)
        for number, key in enumerate(keys, 1)
    }


def _export(experiment: TransposableExperiment, layer: str, key: str | None, path: Path) -> None:
    """Write a layer, and print what comes with it as plain text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        experiment.export(path, layer=layer, key=key)
    for warning in caught:
        say(f"\n{warning.message}")


def _export_name(layer: str) -> str:
    return f"layer_{_safe_name(layer)}.tsv"


def _safe_name(label: str) -> str:
    """A label as a file name that stays inside its folder."""
    name = re.sub(r"[^\w+-]+", "_", label)[:_MOST_CHARACTERS]
    return name.encode()[:_MOST_BYTES].decode(errors="ignore")
