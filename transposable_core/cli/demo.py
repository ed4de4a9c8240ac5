"""`transposable demo`."""

from pathlib import Path
from typing import Annotated

import typer

from transposable_core.cli.common import say


def demo(
    out: Annotated[Path | None, typer.Option(help="Also write the results, the experiment and a report here.")] = None,
) -> None:
    """Analyse the Golub leukemia study under both answers and as limma would, and print the top genes."""
    from transposable_core import datasets
    from transposable_core.cli.folder import OutputFolder
    from transposable_core.cli.output import experiment_files, file_names, show, warnings_left_to_summary, write_files
    from transposable_core.experiment import DEFAULT_WORKFLOW

    folder = None if out is None else OutputFolder(out, planned=file_names([]))
    experiment = datasets.golub()
    with warnings_left_to_summary([experiment]):
        for workflow in ("moderated", "unconfounded", DEFAULT_WORKFLOW):
            experiment.analyze("~ leukemia", contrast=("leukemia", "AML", "ALL"), workflow=workflow, key=workflow)
    show(experiment, alpha=0.1)
    say(f"\n{'Workflow':<12}  Genes at FDR 0.1  It counts what differs")
    meanings = {
        DEFAULT_WORKFLOW: "beyond any hidden batch (the default)",
        "unconfounded": "if the groups were randomised, or processed together",
        "moderated": "if the samples are also independent, as limma assumes",
    }
    for key, meaning in meanings.items():
        say(f"{key:<12}  {experiment.diagnostics(key)['n_called']:>16,}  {meaning}")
    if folder is not None:
        write_files(folder, experiment_files(experiment, alpha=0.1))
