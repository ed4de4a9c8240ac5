"""`transposable run`."""

from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from transposable_core.cli.common import parse_options, warn
from transposable_core.cli.contrasts import pack_contrasts, read_contrast
from transposable_core.cli.subcommand import Subcommand
from transposable_core.errors import InputError


class Names(StrEnum):
    """Whose column names the table has."""

    pertpy = "pertpy"
    limma = "limma"


class Across(StrEnum):
    """Which analyses a step reads together."""

    level = "level"
    contrast = "contrast"


class Collapsing(StrEnum):
    """How a gene's probes become one feature."""

    mean = "mean"
    highest = "highest"
    sum = "sum"


class RunCommand(Subcommand):
    """Lets `--contrast` take a varying number of words, which the parser alone cannot."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, pack_contrasts(args))


def run(
    matrix: Annotated[Path, typer.Argument(help="The data: a table, a quantifier's folder, GEO, 10x, h5ad, rds, ...")],
    contrast: Annotated[
        list[str],
        Option(
            metavar="COLUMN [LEVEL REFERENCE]",
            help="LEVEL minus REFERENCE, which may be rest; a column alone for its slope or all its levels; a term "
            "such as strain:treatment; COLUMN '(b + c)/2 - a'; or weights such as 0,1,-1. Add `within COLUMN LEVEL` "
            "for a simple effect. Repeat the flag for several, or write COLUMN pairs, or COLUMN each REFERENCE.",
        ),
    ],
    out: Annotated[Path, Option(help="The folder for results.tsv, experiment.h5ad and report.html.")],
    samples: Annotated[Path | None, Option(help="The sample sheet, unless the data carries its own.")] = None,
    features: Annotated[Path | None, Option(help="Features' annotation, or transcripts' genes: table or GTF.")] = None,
    design: Annotated[str | None, Option(help="A formula, such as '~ batch + group'.")] = None,
    workflow: Annotated[str | None, Option(help="gls by default. See `transposable plugins workflow`.")] = None,
    covariance: Annotated[str | None, Option(help="Replace the workflow's covariance estimator.")] = None,
    sphering: Annotated[str | None, Option(help="Replace its sphering strategy.")] = None,
    test: Annotated[str | None, Option(help="Replace its test.")] = None,
    null: Annotated[str | None, Option(help="Replace its null.")] = None,
    fdr: Annotated[str | None, Option(help="Replace its FDR method.")] = None,
    option: Annotated[
        list[str] | None,
        Option("--option", "-o", metavar="NAME=VALUE", help="A method's option. @FILE gives names or a matrix."),
    ] = None,
    min_log_fc: Annotated[
        float | None, Option(help="Test whether each effect's size is above this, as limma's treat does.")
    ] = None,
    max_imbalance: Annotated[
        float | None, Option(help="The worst split of a hidden batch to allow for, from 0.5 to 1: 0.8 for 80:20.")
    ] = None,
    shrink: Annotated[bool, Option("--shrink", help="Add shrunken effects, for ranking.")] = False,
    across: Annotated[
        Across | None, Option(help="Shrink the levels of --by, or the contrasts, together. Adds lfsr and sharing.")
    ] = None,
    step: Annotated[
        list[str] | None, Option(metavar="NAME", help="A further step, such as global_fdr for one FDR over all levels.")
    ] = None,
    step_option: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="An option of such a step.")] = None,
    alpha: Annotated[float, Option(help="The FDR level of the summary and the report.")] = 0.1,
    transform: Annotated[str, Option(help="auto, counts, log2, none, proportions or a plugin.")] = "auto",
    layer: Annotated[str | None, Option(help="The layer to analyse in place of X, or raw for .raw.")] = None,
    drop_missing: Annotated[bool, Option("--drop-missing", help="Leave out samples that lack a design value.")] = False,
    exclude: Annotated[
        list[str] | None, Option(metavar="SAMPLE", help="Leave out this sample; with --pseudobulk, this sum.")
    ] = None,
    pseudobulk: Annotated[list[str] | None, Option(metavar="COLUMN", help="Sum cells by this donor column.")] = None,
    by: Annotated[str | None, Option(metavar="COLUMN", help="Analyse each level apart, as for cell types.")] = None,
    proportions: Annotated[
        str | None,
        Option(metavar="COLUMN", help="Test the proportions of these cell types in each --pseudobulk sample."),
    ] = None,
    min_cells: Annotated[int, Option(help="Drop a pseudobulk sample with fewer cells.")] = 10,
    format: Annotated[str | None, Option(help="The reader to use, where the file is not recognised.")] = None,
    read_option: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="A reader's option.")] = None,
    names: Annotated[Names, Option(help="The column names of results.tsv.")] = Names.pertpy,
    no_report: Annotated[bool, Option("--no-report", help="Leave out report.html, to save its time.")] = False,
    xlsx: Annotated[bool, Option("--xlsx", help="Also write results.xlsx, in which names stay text.")] = False,
    scanpy: Annotated[bool, Option("--scanpy", help="Give experiment.h5ad scanpy's rank_genes_groups.")] = False,
    export: Annotated[list[str] | None, Option(metavar="LAYER", help="Also write a layer, or batch_free.")] = None,
    sets: Annotated[Path | None, Option(metavar="FILE", help="Gene sets, as .gmt or a table. Gives sets.tsv.")] = None,
    sets_method: Annotated[str | None, Option(help="The test of sets. See `transposable plugins set_test`.")] = None,
    sets_option: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="match=COLUMN, min_size=N, or that test's option.")
    ] = None,
    key: Annotated[list[str] | None, Option(help="The analysis's name; one for each --contrast.")] = None,
    seed: Annotated[int, Option(help="The seed, for methods that draw random numbers.")] = 0,
    collapse: Annotated[
        str | None, Option(metavar="COLUMN", help="Make one feature of the probes that share this gene column's value.")
    ] = None,
    collapse_how: Annotated[
        Collapsing | None, Option(help="The probes' mean, the default; the probe with the highest mean; or their sum.")
    ] = None,
) -> None:
    """Analyse one study, and write the results, the experiment and a report."""
    from transposable_core.cli.analyses import Analyses
    from transposable_core.cli.files import Files
    from transposable_core.cli.folder import OutputFolder
    from transposable_core.cli.options import method_arguments, method_options, reader_options
    from transposable_core.cli.printing import show, warnings_left_to_summary
    from transposable_core.cli.sets import SetsRequest
    from transposable_core.cli.steps import Steps
    from transposable_core.io.overlaps import paths_among
    from transposable_core.reading import read
    from transposable_core.runner.plan import DEFAULT_WORKFLOW
    from transposable_core.single_cell.each import MIN_CELLS
    from transposable_core.views.summary import check_level

    # Whatever can be refused without the data is refused first, since reading may take long.
    check_level(alpha)
    if collapse_how is not None and collapse is None:
        raise InputError("--collapse-how needs the column of genes: give --collapse COLUMN.")
    if collapse is not None and layer == "raw":
        raise InputError(
            "--collapse does not take .raw along. Read that with --read-option raw=true, and leave out --layer."
        )
    if proportions is not None and not pseudobulk:
        raise InputError(
            "--proportions counts cells, and needs their samples: give --pseudobulk DONOR. "
            "For a table of cell counts, give --transform proportions in its place."
        )
    options = method_options(option, min_log_fc, max_imbalance)
    reading = reader_options(read_option)
    files = Files(alpha, names, export or (), xlsx=xlsx, report=not no_report)
    inputs = [matrix, samples, features, sets, *paths_among([*options.values(), *reading.values()])]
    folder = OutputFolder(out, inputs, files.planned(by_level=by is not None, with_sets=sets is not None))
    if min_cells != MIN_CELLS and not pseudobulk:
        warn("--min-cells has no effect without --pseudobulk.")
        min_cells = MIN_CELLS
    stages = {"covariance": covariance, "sphering": sphering, "test": test, "null": null, "fdr": fdr}
    methods = method_arguments(workflow or DEFAULT_WORKFLOW, {**stages, "transform": transform}, options, seed)
    analyses = Analyses(
        design=design,
        contrasts=[read_contrast(each) for each in contrast],
        keys=key or [],
        by=by,
        pseudobulk=pseudobulk,
        min_cells=min_cells,
        excluded=exclude or (),
        arguments={"layer": layer, "drop_missing": drop_missing, **methods},
        steps=Steps.of(shrink, step or (), across and across.value, parse_options(step_option), seed),
        sets=SetsRequest.of(sets, sets_method, parse_options(sets_option), seed),
        proportions=proportions,
        for_scanpy=scanpy,
    )
    # Cells that are only summed can stay on disk.
    backed = bool(pseudobulk) and matrix.suffix.lower() in (".h5ad", ".zarr")
    reading = {"backed": backed, **reading}
    with warnings_left_to_summary() as summarized:
        experiment = read(matrix, samples=samples, features=features, format=format, **reading)
        if collapse is not None:
            experiment = experiment.collapse(collapse, how=(collapse_how or Collapsing.mean).value)
        files.check(experiment.adata, is_summed=bool(pseudobulk))
        results = analyses.run(experiment.adata)
        summarized.append(results)
    # The summary comes before the files, which take longer. If it cannot be printed, their own line will fail too.
    with suppress(OSError):
        show(results, alpha)
    files.write(folder, results)
