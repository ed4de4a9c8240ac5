"""What `run` and `demo` print."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import pandas as pd

from transposable_core.cli.common import MOST_LISTED, say, warn
from transposable_core.cli.hints import advice_hint
from transposable_core.errors import TransposableWarning, listing
from transposable_core.experiment import TransposableExperiment
from transposable_core.metadata.annotation import annotation_column
from transposable_core.report.levels import lines_of_levels
from transposable_core.single_cell.kept import EachResult
from transposable_core.storage import slots
from transposable_core.views.answers import LABEL_COLUMN, ROBUST_COLUMN
from transposable_core.views.effect_sizes import OBSERVED
from transposable_core.views.ranking import ranked_limits, top_positions
from transposable_core.views.sets import top_sets
from transposable_core.views.summary import Summary
from transposable_core.views.tables import for_readers

_TOP = 10
_LONGEST_ANNOTATION = 45


@contextmanager
def warnings_left_to_summary() -> Iterator[list[TransposableExperiment]]:
    """Hold warnings back, and then show those that no summary will. Yields a list for the experiments to summarise."""
    experiments: list[TransposableExperiment] = []
    with warnings.catch_warnings(record=True) as caught:
        yield experiments
    if not caught:
        return
    with warnings.catch_warnings():
        # The input may hold older analyses, and whether those are stale is beside the point here.
        warnings.simplefilter("ignore", TransposableWarning)
        told = [text for each in experiments for key in each.analyses for text in each.summary(key).warnings]
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        if not any(text in message for text in told):
            warn(message)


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
    if hint := advice_hint(summary.warnings):
        say(f"  {hint}")
    results = experiment.results(key, alpha=alpha)
    analysis = slots.load(experiment.adata, key)
    best = top_positions(analysis, _TOP, alpha)
    # The p-values say little of features that rank by what they survive, and the line has no room for both.
    by_survival = ranked_limits(analysis, alpha) is not None
    tests = ["adj_p_value"] if by_survival else ["statistic", "p_value", "adj_p_value"]
    # The label knows only the two ends of the scale, and would seem to deny a limit between them.
    labels = [] if ROBUST_COLUMN in results else [LABEL_COLUMN]
    shown = results.filter([OBSERVED, ROBUST_COLUMN, "log_fc", *tests, *labels])
    top = for_readers(shown, analysis).dropna(axis=1, how="all").iloc[best]
    if name := annotation_column(experiment.row_data):
        texts = experiment.row_data[name].iloc[best].astype("string").fillna("").str[:_LONGEST_ANNOTATION]
        top.insert(top.shape[1], name, texts.array, allow_duplicates=True)
    order = ", by the confounding that they survive" if by_survival else ""
    _show_top(f"Top features ({results.attrs['contrast']}){order}", top)
    if "sets" in experiment.steps(key):
        _show_top("Top sets", top_sets(experiment.sets(key)))


def _show_top(title: str, table: pd.DataFrame) -> None:
    say(f"\n{title}")
    say(table.rename_axis(None).to_string(float_format="{:.3g}".format))


def show_levels(each: EachResult, *, alpha: float) -> None:
    """Print each level of a column in full, then one line for each level or its contrasts, then their best features."""
    for level, experiment in each.experiments.items():
        say(f"== {each.by}: {level} ==")
        show(experiment, each.contrasts.get(level), alpha=alpha)
        say()
    _show_counts(f"Each {each.by}", each.overview(alpha), alpha)
    say("\nTop features")
    for line in lines_of_levels(each, alpha):
        say(f"  {line.key}: {', '.join(line.top)}")
    if each.skipped:
        say(f"Skipped: {listing(each.skipped, MOST_LISTED)}.")


def _show_counts(title: str, counts: pd.DataFrame, alpha: float) -> None:
    """Print an overview, with the calls of both answers if every row has them."""
    calls = {"n_called": "called", "n_up": "up", "n_down": "down"}
    if "n_called_cautious" in counts and counts["n_called_cautious"].notna().all():
        calls = {"n_called_cautious": "beyond any hidden batch", "n_called_unconfounded": "if there is none"}
        if (counts["n_called"] != counts["n_called_cautious"]).any() and (
            counts["n_called"] != counts["n_called_unconfounded"]
        ).any():
            calls = {"n_called": "called", **calls}
    titles = {"n_samples": "samples", "n_tested": "tested", **calls, "n_called_unadjusted": "unadjusted"}
    shown = counts.filter(list(titles)).rename(columns=titles).rename_axis(None)
    say(f"== {title}, at FDR {alpha:g} ==")
    say(shown.astype("string").fillna("-").to_string())
