"""What `run` and `demo` print and write."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import pandas as pd

from transposable_core.cli.common import say
from transposable_core.cli.folder import OutputFolder, Writers
from transposable_core.errors import InputError, listing
from transposable_core.experiment import TransposableExperiment
from transposable_core.io.write import write_table
from transposable_core.metadata.annotation import annotation_column
from transposable_core.views.answers import LABEL_COLUMN, added_columns

RESULTS, EXPERIMENT, REPORT = "results.tsv", "experiment.h5ad", "report.html"
_TOP = 10
_LONGEST_NAME = 200  # in bytes, of the 255 that file systems allow


@contextmanager
def warnings_left_to_summary(experiments: list[TransposableExperiment]) -> Iterator[None]:
    """Hold warnings back, and then show those that the summaries of `experiments` will not."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    told = [
        text for experiment in experiments for key in experiment.analyses for text in experiment.summary(key).warnings
    ]
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        if not any(text in message for text in told):
            say(f"Warning: {message}", error=True)


def show(experiment: TransposableExperiment, *, alpha: float) -> None:
    """Print the latest analysis's summary and top features."""
    summary = experiment.summary(alpha=alpha)
    say(summary)
    if _methods_warned(experiment):
        say("  As flags: --workflow NAME, --null NAME, -o controls=@FILE (a name on each line), and -o OPTION=VALUE.")
    results = experiment.results(alpha=alpha)
    table = results.filter(["log_fc", "statistic", "p_value", "adj_p_value", LABEL_COLUMN]).dropna(axis=1, how="all")
    if name := annotation_column(experiment.row_data):
        texts = experiment.row_data[name].astype("string").fillna("").str[:45]
        table.insert(table.shape[1], name, texts.array, allow_duplicates=True)
    top = table.iloc[results["p_value"].reset_index(drop=True).dropna().nsmallest(_TOP).index]
    say(f"\nTop features ({results.attrs['contrast']})")
    say(top.rename_axis(None).to_string(float_format="{:.3g}".format))


def _methods_warned(experiment: TransposableExperiment) -> bool:
    """Whether the analysis itself gave advice, which names options as Python takes them."""
    return bool(experiment.diagnostics()["warnings"])


def show_levels(by: str, experiments: Mapping[str, TransposableExperiment], *, alpha: float) -> None:
    """Print one line for each level of a column."""
    numbers = [experiment.diagnostics(alpha=alpha) for experiment in experiments.values()]
    calls = {"n_called": "called"}
    if all("n_called_cautious" in each for each in numbers):
        calls = {"n_called_cautious": "beyond any hidden batch", "n_called_unconfounded": "if there is none"}
    titles = {"n_samples": "samples", "n_tested": "tested", **calls, "n_called_unadjusted": "unadjusted"}
    say(f"== Each {by}, at FDR {alpha:g} ==")
    say(pd.DataFrame(numbers, index=list(experiments))[list(titles)].rename(columns=titles).to_string())


def annotated(table: pd.DataFrame, experiment: TransposableExperiment) -> pd.DataFrame:
    """The results, then the features' own metadata, and last the second answer, so that no other column moves."""
    second = table[added_columns(table)]
    table = table.drop(columns=second.columns)
    extra = experiment.row_data.drop(columns=[*table.columns, table.index.name], errors="ignore")
    table = table.assign(**{str(name): values.array for name, values in extra.items()})
    return table.assign(**{f"{name}_" if name in table else name: values.array for name, values in second.items()})


def file_names(exports: Sequence[str]) -> list[str]:
    """The names of one experiment's files."""
    layers: dict[str, str] = {}
    for layer in exports:
        if (other := layers.setdefault(_export_name(layer).casefold(), layer)) != layer:
            raise InputError(f"The layers {listing([other, layer])} would share one file's name. Export one of them.")
    return [RESULTS, EXPERIMENT, REPORT, *map(_export_name, layers.values())]


def experiment_files(
    experiment: TransposableExperiment, *, alpha: float, names: str = "pertpy", exports: Sequence[str] = ()
) -> Writers:
    """One experiment's table, object, report and layers."""
    return {
        RESULTS: lambda path: write_table(annotated(experiment.results(names=names, alpha=alpha), experiment), path),
        **{_export_name(layer): partial(experiment.export, layer=layer) for layer in exports},
        EXPERIMENT: experiment.write,
        REPORT: partial(experiment.report, alpha=alpha),
    }


def write_files(folder: OutputFolder, files: Writers) -> None:
    """Write one experiment's files, and say so."""
    folder.write(files)
    say(f"\nWrote {', '.join(files)} in {folder.path}")


def write_levels(folder: OutputFolder, by: str, levels: Mapping[str, Writers], table: pd.DataFrame) -> None:
    """Write a folder of files for each level of the column `by`, and the table of all levels beside them."""
    files: dict[str, Callable[[Path], object]] = {RESULTS: partial(write_table, table)}
    names = [f"{number}_{safe_name(level)}" for number, level in enumerate(levels, 1)]
    for name, own in zip(names, levels.values(), strict=True):
        files |= {f"{name}/{file}": writer for file, writer in own.items()}
    folder.write(files)
    say(f"\nWrote {RESULTS}, with every level of {by}, in {folder.path}. Each level's files are in {listing(names)}.")


def safe_name(label: str) -> str:
    """A label as a file name that stays inside its folder."""
    name = re.sub(r"[^\w+-]+", "_", label)[:80]
    return name.encode()[:_LONGEST_NAME].decode(errors="ignore")


def _export_name(layer: str) -> str:
    return f"layer_{safe_name(layer)}.tsv"
