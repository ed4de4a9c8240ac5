"""What `run` and `demo` print and write."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd

from transposable_core.cli.common import say
from transposable_core.errors import InputError
from transposable_core.experiment import TransposableExperiment
from transposable_core.io.atomic import atomic_path
from transposable_core.io.write import write_table
from transposable_core.metadata.annotation import annotation_column

RESULTS, EXPERIMENT, REPORT = "results.tsv", "experiment.h5ad", "report.html"
_TOP = 10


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


def check_folder(out: Path, inputs: Iterable[Path | None], exports: Sequence[str]) -> None:
    """Refuse, before any work, a folder that cannot take the results or in which they would replace an input."""
    existing = next(path for path in (out.resolve(), *out.resolve().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"--out needs a folder, and {existing} is a file.")
    targets = {(out / name).resolve() for name in (RESULTS, EXPERIMENT, REPORT, *map(_export_name, exports))}
    for path in inputs:
        if path is not None and path.resolve() in targets:
            raise InputError(f"The results would replace the input {path}. Choose another --out.")


def show(experiment: TransposableExperiment, *, alpha: float) -> None:
    """Print the latest analysis's summary and top features."""
    summary = experiment.summary(alpha=alpha)
    say(summary)
    if _methods_warned(experiment):
        say("  As flags: --workflow NAME, --null NAME, -o controls=@FILE (a name on each line), and -o OPTION=VALUE.")
    table = experiment.results()[["log_fc", "statistic", "p_value", "adj_p_value"]].dropna(axis=1, how="all")
    if name := annotation_column(experiment.row_data):
        texts = experiment.row_data[name].astype("string").fillna("").str[:45]
        table.insert(table.shape[1], name, texts.array, allow_duplicates=True)
    top = table.iloc[experiment.results()["p_value"].reset_index(drop=True).dropna().nsmallest(_TOP).index]
    say(f"\nTop features ({experiment.steps()['design']['comparison']})")
    say(top.rename_axis(None).to_string(float_format="{:.3g}".format))


def _methods_warned(experiment: TransposableExperiment) -> bool:
    """Whether the analysis itself gave advice, which names options as Python takes them."""
    return any(note["warning"] for step in experiment.steps().values() for note in step["notes"])


def show_levels(by: str, experiments: Mapping[str, TransposableExperiment], *, alpha: float) -> None:
    """Print one line for each level of a column."""
    titles = {"n_samples": "samples", "n_tested": "tested", "n_called": "called", "n_called_unadjusted": "unadjusted"}
    numbers = [experiment.diagnostics(alpha=alpha) for experiment in experiments.values()]
    say(f"== Each {by}, at FDR {alpha:g} ==")
    say(pd.DataFrame(numbers, index=list(experiments))[list(titles)].rename(columns=titles).to_string())


def annotated(table: pd.DataFrame, experiment: TransposableExperiment) -> pd.DataFrame:
    """The results, followed by the features' own metadata."""
    extra = experiment.row_data.drop(columns=[*table.columns, table.index.name], errors="ignore")
    return table.assign(**{str(name): values.array for name, values in extra.items()})


def write_outputs(
    out: Path, experiment: TransposableExperiment, *, alpha: float, names: str = "pertpy", exports: Sequence[str] = ()
) -> None:
    """Write every file beside its target first, so that a failure leaves the earlier set whole."""
    with ExitStack() as drafts:
        write_table(
            annotated(experiment.results(names=names), experiment), drafts.enter_context(atomic_path(out / RESULTS))
        )
        experiment.write(drafts.enter_context(atomic_path(out / EXPERIMENT)))
        experiment.report(drafts.enter_context(atomic_path(out / REPORT)), alpha=alpha)
        for layer in exports:
            experiment.export(drafts.enter_context(atomic_path(out / _export_name(layer))), layer=layer)
    say(f"\nWrote {', '.join([RESULTS, EXPERIMENT, REPORT, *map(_export_name, exports)])} in {out}")


def safe_name(label: str) -> str:
    """A label as a file name that stays inside its folder."""
    return re.sub(r"[^\w+-]+", "_", label)[:80]


def _export_name(layer: str) -> str:
    return f"layer_{safe_name(layer)}.tsv"
