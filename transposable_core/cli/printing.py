"""What `run` and `demo` print."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import pandas as pd

from transposable_core.cli.common import MOST_LISTED, say, warn
from transposable_core.cli.hints import advice_hint
from transposable_core.errors import listing
from transposable_core.metadata.annotation import annotation_column
from transposable_core.plot.view import View
from transposable_core.runner.imbalance import USUAL_ALPHA
from transposable_core.storage.analysis import Analysis
from transposable_core.storage.results import Results
from transposable_core.views.answers import LABEL_COLUMN, ROBUST_COLUMN
from transposable_core.views.effect_sizes import OBSERVED
from transposable_core.views.ranking import ranked_limits, top_positions
from transposable_core.views.sets import sets_table, top_sets
from transposable_core.views.summary import Summary, summarize
from transposable_core.views.tables import for_readers, overview, results_table

_TOP = 10
_TOP_OF_LEVEL = 5
_LONGEST_ANNOTATION = 45


@contextmanager
def warnings_left_to_summary() -> Iterator[list[Results]]:
    """Hold warnings back, and then show those that no summary will. Yields a list for the results to summarise."""
    summarized: list[Results] = []
    with warnings.catch_warnings(record=True) as caught:
        yield summarized
    told = [text for results in summarized if caught for text in summarize(results, USUAL_ALPHA).warnings]
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        if not any(text in message for text in told):
            warn(message)


def show(results: Results, alpha: float) -> None:
    """Print the summary and the top features of each analysis, and then an overview if there are several."""
    if results.by is not None:
        for level, part in results.levels.items():
            say(f"== {results.by}: {level} ==")
            show(part, alpha)
            say()
        _show_counts(f"Each {results.by}", overview(results, alpha), alpha)
        say("\nTop features")
        names = View(results.analyses[0]).names(None)
        for label, analysis in results.labelled.items():
            say(f"  {label}: {', '.join(names[top_positions(analysis, _TOP_OF_LEVEL, alpha)])}")
        if results.skipped:
            say(f"Skipped: {listing(results.skipped, MOST_LISTED)}.")
        return
    said: set[str] = set()
    for analysis in results.analyses:
        summary = summarize(Results(results.adata, [analysis]), alpha)
        # What the contrasts have in common is said once. Findings and warnings are always said.
        common = {"data": summary.data, "done": summary.done, "samples": summary.samples}
        new = {name: [line for line in lines if line not in said] for name, lines in common.items()}
        said.update(*new.values())
        if results.names_contrasts:
            say(f"== {analysis.key} ==")
        _show_analysis(analysis, replace(summary, **new), alpha)
        if results.names_contrasts:
            say()
    if results.names_contrasts:
        _show_counts("Each contrast", overview(results, alpha), alpha)


def _show_analysis(analysis: Analysis, summary: Summary, alpha: float) -> None:
    say(summary)
    if hint := advice_hint(summary.warnings):
        say(f"  {hint}")
    results = results_table(analysis, alpha=alpha)
    best = top_positions(analysis, _TOP, alpha)
    # The p-values say little of features that rank by what they survive, and the line has no room for both.
    by_survival = ranked_limits(analysis, alpha) is not None
    tests = ["adj_p_value"] if by_survival else ["statistic", "p_value", "adj_p_value"]
    # The label knows only the two ends of the scale, and would seem to deny a limit between them.
    labels = [] if ROBUST_COLUMN in results else [LABEL_COLUMN]
    shown = results.filter([OBSERVED, ROBUST_COLUMN, "log_fc", *tests, *labels])
    top = for_readers(shown, analysis).dropna(axis=1, how="all").iloc[best]
    if name := annotation_column(analysis.adata.var):
        texts = analysis.adata.var[name].iloc[best].astype("string").fillna("").str[:_LONGEST_ANNOTATION]
        top.insert(top.shape[1], name, texts.array, allow_duplicates=True)
    order = ", by the confounding that they survive" if by_survival else ""
    _show_top(f"Top features ({results.attrs['contrast']}){order}", top)
    if analysis.has("sets"):
        _show_top("Top sets", top_sets(sets_table(analysis)))


def _show_top(title: str, table: pd.DataFrame) -> None:
    say(f"\n{title}")
    say(table.rename_axis(None).to_string(float_format="{:.3g}".format))


def _show_counts(title: str, counts: pd.DataFrame, alpha: float) -> None:
    """Print an overview, with the calls of both answers if every row has them."""
    calls = {"n_called": "called", "n_up": "up", "n_down": "down"}
    if "n_called_cautious" in counts and counts["n_called_cautious"].notna().all():
        calls = {"n_called_cautious": "beyond any hidden batch", "n_called_unconfounded": "if there is none"}
        if (counts["n_called"] != counts["n_called_cautious"]).any() and (
            counts["n_called"] != counts["n_called_unconfounded"]
        ).any():
            calls = {"n_called": "called", **calls}
    titles = {"n_samples": "samples", "n_tested": "tested", **calls, "n_called_unadjusted": "ordinary test"}
    shown = counts.filter(list(titles)).rename(columns=titles).rename_axis(None)
    say(f"== {title}, at FDR {alpha:g} ==")
    say(shown.astype("string").fillna("-").to_string())
