"""`transposable shares`: what drives each feature's variance."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from transposable_core.cli.common import say

_TABLE, _PICTURE = "variance_shares.tsv", "variance_shares.png"
_DOTS_PER_INCH = 200


def shares(
    matrix: Annotated[Path, typer.Argument(help="Any file or folder that `run` reads, or its experiment.h5ad.")],
    out: Annotated[Path, Option(help=f"The folder for {_TABLE}, {_PICTURE} and experiment.h5ad.")],
    samples: Annotated[Path | None, Option(help="The sample sheet, unless the data carries its own.")] = None,
    design: Annotated[str | None, Option(help="Such as '~ (1|donor) + age'; by default all usable columns.")] = None,
    hidden: Annotated[bool, Option("--hidden", help="Add the hidden factors of the file's latest analysis.")] = False,
    transform: Annotated[str, Option(help="auto, counts, log2, none or a plugin.")] = "auto",
    layer: Annotated[str | None, Option(help="The layer to use in place of X, or raw for .raw.")] = None,
    drop_missing: Annotated[bool, Option("--drop-missing", help="Leave out samples that lack a design value.")] = False,
    format: Annotated[str | None, Option(help="The reader to use, where the file is not recognised.")] = None,
    read_option: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="A reader's option.")] = None,
) -> None:
    """Divide each feature's variance among the columns of the sample sheet. No contrast is needed."""
    from matplotlib.figure import Figure

    from transposable_core import plot
    from transposable_core.cli.folder import OutputFolder, check_holds_no_results
    from transposable_core.cli.options import reader_options
    from transposable_core.cli.receipts import EXPERIMENT
    from transposable_core.io.overlaps import paths_among
    from transposable_core.io.write import write_table
    from transposable_core.reading import read
    from transposable_core.storage.store import Store

    check_holds_no_results(out, ["results.tsv"])
    reading = reader_options(read_option)
    names = [_TABLE, _PICTURE, EXPERIMENT]
    folder = OutputFolder(out, [matrix, samples, *paths_among(list(reading.values()))], names)
    te = read(matrix, samples=samples, format=format, **reading)
    table = te.variance_shares(design, hidden=hidden, layer=layer, transform=transform, drop_missing=drop_missing)
    figure = Figure(figsize=(6, 1.4 + 0.4 * table.shape[1]), dpi=_DOTS_PER_INCH, layout="constrained")
    plot.variance_shares(te, ax=figure.subplots())
    folder.write({_TABLE: lambda path: write_table(table, path), _PICTURE: figure.savefig, EXPERIMENT: te.write})

    stored = Store(te.adata).shares()
    say(f"Design {stored.design.formula}.")
    for note in stored.notes():
        if not note.warning:
            say(note.text)
    say(f"The median share of the variance, over {len(table.dropna()):,} features:")
    for name, median in table.median().items():
        say(f"{median:7.1%}  {name}")
    say(f"Wrote {', '.join(names)} to {folder.path}.")
