"""`transposable demo`."""

from pathlib import Path
from typing import Annotated

import typer

from transposable_core.cli.common import say


def demo(
    out: Annotated[Path | None, typer.Option(help="Also write the results, the experiment and a report here.")] = None,
) -> None:
    """Analyse the Golub leukemia study three ways, and print the top genes."""
    from transposable_core import datasets
    from transposable_core.cli.folder import OutputFolder
    from transposable_core.cli.output import experiment_files, file_names, show, warnings_left_to_summary, write_files
    from transposable_core.experiment import DEFAULT_WORKFLOW

    folder = None if out is None else OutputFolder(out, planned=file_names([]))
    experiment = datasets.golub()
    with warnings_left_to_summary([experiment]):
        for workflow in ("standard", "sphering", DEFAULT_WORKFLOW):
            experiment.analyze("~ leukemia", contrast=("leukemia", "AML", "ALL"), workflow=workflow, key=workflow)
    show(experiment, alpha=0.1)
    say(f"\n{'Workflow':<10}  Genes at FDR 0.1  Top genes")
    for key in reversed(experiment.analyses):
        top = experiment.results(key)["p_value"].nsmallest(4).index
        say(f"{key:<10}  {experiment.diagnostics(key)['n_called']:>16,}  {', '.join(top)}")
    say("\n'sphering' is the paper's method. It is conservative when, as here, very many genes differ.")
    say("'standard' is a plain t test, which takes the samples to be independent.")
    if folder is not None:
        write_files(folder, experiment_files(experiment, alpha=0.1))
