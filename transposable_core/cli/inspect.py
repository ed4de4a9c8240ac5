"""`transposable inspect`: what a file holds, and what a contrast can be written from."""

from __future__ import annotations

import shlex
import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from transposable_core.cli.common import MOST_LISTED, parse_options, say
from transposable_core.errors import TransposableWarning, listing

if TYPE_CHECKING:
    import pandas as pd

_MOST_LEVELS = 12
_EXAMPLES = 4
_MOST_CONSTANT_COLUMNS = 40
_LONGEST_LABEL = 60


def inspect(
    file: Annotated[Path, typer.Argument(help="Any file or folder that `run` reads.")],
    samples: Annotated[Path | None, typer.Option(help="The sample sheet, if the file has none of its own.")] = None,
    format: Annotated[str | None, typer.Option(help="The reader, if the file is not recognised.")] = None,
    read_option: Annotated[list[str] | None, typer.Option(help="NAME=VALUE for the reader. May be repeated.")] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for report.html, with plots of the samples.")] = None,
) -> None:
    """Show a file's size, and the sample columns and levels from which to write a contrast."""
    from transposable_core.cli.files import REPORT
    from transposable_core.cli.folder import OutputFolder, check_holds_no_results
    from transposable_core.io.text.signatures import has_suffix, is_zarr
    from transposable_core.reading import read
    from transposable_core.report import write_samples_report
    from transposable_core.storage.record import read_record
    from transposable_core.storage.values import user_layers

    folder = None
    if out is not None:
        check_holds_no_results(out, ["results.tsv", "experiment.h5ad"])
        folder = OutputFolder(out, [file, samples], [REPORT])
    backed = format is None and samples is None and (has_suffix(file, ".h5ad") or is_zarr(file))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TransposableWarning)  # printed below, from the record
        te = read(file, samples=samples, format=format, **{"backed": backed, **parse_options(read_option)})
    for step in read_record(te.adata)["origin"]:
        for note in step["notes"]:
            say(f"Warning: {note['text']}" if note["warning"] else note["text"])
    say(f"{te.shape[0]:,} features by {te.shape[1]:,} samples.")
    say(f"Features: {listing(te.row_data.index, _EXAMPLES)}")
    say(f"Samples: {listing(te.col_data.index, _EXAMPLES)}")
    layers = user_layers(te.adata)
    held = {"Feature columns": list(map(str, te.row_data)), "Layers": layers, "Analyses": te.analyses}
    for title, names in held.items():
        if names:
            say(f"{title}: {listing(names, MOST_LISTED)}")
    if (raw := te.adata.raw) is not None:
        say(f"Raw: .raw has {raw.n_vars:,} features. To read it in place of X, add --read-option raw=true.")
    _show_columns(te.col_data)
    if folder is not None:
        folder.write({REPORT: partial(write_samples_report, te.adata)})
        say(f"\nWrote {REPORT} in {folder.path}")


def _show_columns(sheet: pd.DataFrame) -> None:
    """Describe each column, and suggest a contrast from the usable one with the fewest levels."""
    from transposable_core.metadata.labels import as_label

    if not sheet.shape[1]:
        say("\nThe file has no sample columns. Give a sheet with --samples.")
        return
    say("\nSample columns:")
    constant = []
    contrasts = []
    for name, values in sheet.items():
        counts = values.dropna().astype(object).map(as_label).value_counts(sort=False)
        if len(counts) <= 1 < len(sheet):
            constant.append(name)
            continue
        missing = f"; {values.isna().sum():,} missing" if values.hasnans else ""
        say(f"  {name}: {_describe(values, counts)}{missing}")
        if 1 < len(levels := counts.index[counts > 1]) <= _MOST_LEVELS:
            contrasts.append((len(counts), [str(name), levels[1], levels[0]]))
    if constant:
        say(f"With one value only: {listing(constant, _MOST_CONSTANT_COLUMNS)}")
    if contrasts:
        words = min(contrasts, key=lambda each: each[0])[1]
        say(f"\nA contrast is a column and two levels, the first minus the second: --contrast {shlex.join(words)}")


def _describe(values: pd.Series, counts: pd.Series) -> str:
    """A column as its range, an example, or its levels with their `counts`."""
    from transposable_core.metadata.labels import is_factor

    if not is_factor(values) and len(counts) > min(_MOST_LEVELS, len(values)) / 2:
        return f"numbers from {values.min():g} to {values.max():g}"
    if len(counts) == len(values) > 2:
        return f"different for each sample, such as {str(counts.index[0])[:_LONGEST_LABEL]!r}"
    shown = ", ".join(f"{label[:_LONGEST_LABEL]} ({counts[label]:,})" for label in counts.index[:_MOST_LEVELS])
    return shown + (f" and {len(counts) - _MOST_LEVELS:,} more levels" if len(counts) > _MOST_LEVELS else "")
