"""What `run` and `demo` print and write."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from transposable_core.cli.common import say
from transposable_core.cli.folder import OutputFolder, Writers
from transposable_core.errors import InputError, TransposableWarning, listing
from transposable_core.experiment import TransposableExperiment
from transposable_core.io.write import write_table
from transposable_core.metadata.annotation import annotation_column
from transposable_core.report.levels import lines_of_levels, write_levels_report
from transposable_core.report.workbook import sets_of, sets_of_levels, write_level_results
from transposable_core.single_cell.kept import EachResult
from transposable_core.storage.analysis import DERIVED_LAYERS
from transposable_core.views.answers import LABEL_COLUMN
from transposable_core.views.batch_free import BATCH_FREE
from transposable_core.views.sets import top_sets
from transposable_core.views.summary import Summary

RESULTS = "results.tsv"
EXPERIMENT = "experiment.h5ad"
REPORT = "report.html"
OVERVIEW = "overview.html"
SETS = "sets.tsv"
WORKBOOK = "results.xlsx"
_TOP = 10
_LONGEST_NAME = 200  # in bytes, of the 255 that file systems allow


@contextmanager
def warnings_left_to_summary(experiments: list[TransposableExperiment]) -> Iterator[None]:
    """Hold warnings back, and then show those that the summaries of `experiments` will not."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    with warnings.catch_warnings():
        # The input may hold older analyses, and whether those are stale is beside the point here.
        warnings.simplefilter("ignore", TransposableWarning)
        told = [text for each in experiments for key in each.analyses for text in each.summary(key).warnings]
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        if not any(text in message for text in told):
            say(f"Warning: {message}", error=True)


def show(experiment: TransposableExperiment, keys: Sequence[str] | None = None, *, alpha: float) -> None:
    """Print the summary and top features of the latest analysis; or of several contrasts, and then their overview."""
    if keys is None:
        _show_analysis(experiment, None, experiment.summary(alpha=alpha), alpha)
        return
    said: set[str] = set()
    for key in keys:
        say(f"== {key} ==")
        summary = experiment.summary(key, alpha=alpha)
        # What the contrasts have in common is said once. Findings and warnings are always said.
        common = {"data": summary.data, "done": summary.done, "samples": summary.samples}
        new = {name: [line for line in lines if line not in said] for name, lines in common.items()}
        said.update(*new.values())
        _show_analysis(experiment, key, replace(summary, **new), alpha)
        say()
    _show_counts("Each contrast", experiment.overview(keys, alpha=alpha), alpha)


def _show_analysis(experiment: TransposableExperiment, key: str | None, summary: Summary, alpha: float) -> None:
    say(summary)
    if _methods_warned(experiment, key):
        say("  As flags: --workflow NAME, --null NAME, -o controls=@FILE (a name on each line), and -o OPTION=VALUE.")
    results = experiment.results(key, alpha=alpha)
    table = results.filter(["log_fc", "statistic", "p_value", "adj_p_value", LABEL_COLUMN]).dropna(axis=1, how="all")
    if name := annotation_column(experiment.row_data):
        texts = experiment.row_data[name].astype("string").fillna("").str[:45]
        table.insert(table.shape[1], name, texts.array, allow_duplicates=True)
    top = table.iloc[results["p_value"].reset_index(drop=True).dropna().nsmallest(_TOP).index]
    say(f"\nTop features ({results.attrs['contrast']})")
    say(top.rename_axis(None).to_string(float_format="{:.3g}".format))
    if "sets" in experiment.steps(key):
        say("\nTop sets")
        say(top_sets(experiment.sets(key)).rename_axis(None).to_string(float_format="{:.3g}".format))


def _methods_warned(experiment: TransposableExperiment, key: str | None) -> bool:
    """Whether the analysis itself gave advice, which names options as Python takes them."""
    return bool(experiment.diagnostics(key)["warnings"])


def show_levels(each: EachResult, *, alpha: float) -> None:
    """Print one line for each level of a column, or for each contrast in each level, and then its best features."""
    _show_counts(f"Each {each.by}", each.overview(alpha), alpha)
    say("\nSmallest p-values")
    for line in lines_of_levels(each, alpha):
        say(f"  {line.key}: {', '.join(line.top)}")
    if each.skipped:
        say(f"Skipped: {listing(each.skipped, 20)}.")


def _show_counts(title: str, counts: pd.DataFrame, alpha: float) -> None:
    calls = {"n_called": "called", "n_up": "up", "n_down": "down"}
    if "n_called_cautious" in counts and counts["n_called_cautious"].notna().all():
        calls = {"n_called_cautious": "beyond any hidden batch", "n_called_unconfounded": "if there is none"}
    titles = {"n_samples": "samples", "n_tested": "tested", **calls, "n_called_unadjusted": "unadjusted"}
    shown = counts.filter(list(titles)).rename(columns=titles).rename_axis(None)
    say(f"== {title}, at FDR {alpha:g} ==")
    say(shown.astype("string").fillna("-").to_string())


def result_names(xlsx: bool) -> list[str]:
    """The names of the files that hold the table of results."""
    return [RESULTS, WORKBOOK] if xlsx else [RESULTS]


def file_names(exports: Sequence[str]) -> list[str]:
    """The names of one experiment's files."""
    layers: dict[str, str] = {}
    for layer in exports:
        if (other := layers.setdefault(_export_name(layer).casefold(), layer)) != layer:
            raise InputError(f"The layers {listing([other, layer])} would share one file's name. Export one of them.")
    return [RESULTS, EXPERIMENT, REPORT, *map(_export_name, layers.values())]


def experiment_files(
    experiment: TransposableExperiment,
    keys: Sequence[str] | None = None,
    *,
    alpha: float,
    names: str = "pertpy",
    exports: Sequence[str] = (),
    xlsx: bool = False,
    report: bool = True,
) -> Writers:
    """One experiment's table, object, report and layers: of the latest analysis, or of several contrasts."""
    layers = {}
    for layer in exports:
        if keys is None or layer not in (*DERIVED_LAYERS, BATCH_FREE):
            layers[_export_name(layer)] = partial(_export, experiment, layer, None)
            continue
        for number, key in enumerate(keys, 1):
            layers[_export_name(f"{layer}_{number}_{key}")] = partial(_export, experiment, layer, key)
    write_report = partial(experiment.report, key=None if keys is None else keys[0], alpha=alpha)
    sets = _sets_file(sets_of(experiment, keys))
    results = partial(experiment.write_results, key=keys, names=names, alpha=alpha)
    return {
        **dict.fromkeys(result_names(xlsx), results),
        **sets,
        **layers,
        EXPERIMENT: experiment.write,
        **({REPORT: write_report} if report else {}),
    }


def _export(experiment: TransposableExperiment, layer: str, key: str | None, path: Path) -> None:
    """Write a layer, and print what comes with it as plain text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        experiment.export(path, layer=layer, key=key)
    for warning in caught:
        say(f"\n{warning.message}")


def _sets_file(table: pd.DataFrame | None) -> Writers:
    return {} if table is None else {SETS: partial(write_table, table)}


def write_files(folder: OutputFolder, files: Writers) -> None:
    """Write one experiment's files, and say so."""
    folder.write(files)
    say(f"\nWrote {', '.join(files)} in {folder.path}")


def write_levels(
    folder: OutputFolder,
    each: EachResult,
    levels: Mapping[str, Writers],
    *,
    alpha: float,
    names: str,
    xlsx: bool,
    report: bool,
) -> None:
    """Write a folder of files for each level of a column, and beside them the tables and the report of all levels."""
    folders = {level: f"{number}_{safe_name(level)}" for number, level in enumerate(levels, 1)}
    files = {f"{folders[level]}/{file}": writer for level, own in levels.items() for file, writer in own.items()}
    results = partial(write_level_results, each, names=names, alpha=alpha)
    together: dict[str, Callable[[Path], object]] = {
        **dict.fromkeys(result_names(xlsx), results),
        **_sets_file(sets_of_levels(each)),
    }
    if report:
        links = {level: f"{name}/{REPORT}" for level, name in folders.items()}
        together[OVERVIEW] = partial(write_levels_report, each, alpha=alpha, links=links)
    folder.write({**files, **together})
    say(
        f"\nWrote {', '.join(together)}, with every level of {each.by}, in {folder.path}. "
        f"Each level's files are in {listing(folders.values())}."
    )


def safe_name(label: str) -> str:
    """A label as a file name that stays inside its folder."""
    name = re.sub(r"[^\w+-]+", "_", label)[:80]
    return name.encode()[:_LONGEST_NAME].decode(errors="ignore")


def _export_name(layer: str) -> str:
    return f"layer_{safe_name(layer)}.tsv"
