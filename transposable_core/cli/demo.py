"""`transposable demo`."""

from pathlib import Path
from typing import Annotated

import typer

from transposable_core.cli.common import say

_ALPHA = 0.1


def demo(
    out: Annotated[Path | None, typer.Option(help="Also write the results, the experiment and a report here.")] = None,
) -> None:
    """Analyse the Golub leukemia study under both answers and as limma would, and print the top genes."""
    from transposable_core import datasets
    from transposable_core.cli.files import Files
    from transposable_core.cli.folder import OutputFolder
    from transposable_core.cli.printing import show, warnings_left_to_summary
    from transposable_core.runner.plan import DEFAULT_WORKFLOW
    from transposable_core.storage.store import Store

    meanings = {
        DEFAULT_WORKFLOW: "beyond any hidden batch (the default)",
        "unconfounded": "if the groups were randomised, or processed together",
        "moderated": "if the samples are also independent, as limma assumes",
    }
    files = Files(_ALPHA)
    folder = None if out is None else OutputFolder(out, planned=files.planned())
    experiment = datasets.golub()
    with warnings_left_to_summary() as summarized:
        # The default runs last, since the summary and the files are those of the latest analysis.
        for workflow in reversed(meanings):
            experiment.analyze("~ leukemia", contrast=("leukemia", "AML", "ALL"), workflow=workflow, key=workflow)
        store = Store(experiment.adata)
        summarized.append(store.select(store.keys))
    results = store.select(None)
    show(results, _ALPHA)
    say(f"\n{'Workflow':<12}  Genes at FDR {_ALPHA}  It counts what differs")
    for key, meaning in meanings.items():
        say(f"{key:<12}  {experiment.diagnostics(key, alpha=_ALPHA)['n_called']:>16,}  {meaning}")
    if folder is not None:
        files.write(folder, results)
