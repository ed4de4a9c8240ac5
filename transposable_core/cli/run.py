"""`transposable run`."""

from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from transposable_core.cli.common import parse_options, say
from transposable_core.cli.contrasts import name_contrasts, pack_contrasts, read_contrast
from transposable_core.cli.repeats import CheckedCommand
from transposable_core.errors import InputError, listing


class Names(StrEnum):
    """Whose column names the table has."""

    pertpy = "pertpy"
    limma = "limma"


class RunCommand(CheckedCommand):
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
    shrink: Annotated[bool, Option("--shrink", help="Add shrunken effects, for ranking.")] = False,
    alpha: Annotated[float, Option(help="The FDR level of the summary and the report.")] = 0.1,
    transform: Annotated[str, Option(help="auto, counts, log2, none or a plugin.")] = "auto",
    layer: Annotated[str | None, Option(help="The layer to analyse in place of X, or raw for .raw.")] = None,
    drop_missing: Annotated[bool, Option("--drop-missing", help="Leave out samples that lack a design value.")] = False,
    exclude: Annotated[
        list[str] | None, Option(metavar="SAMPLE", help="Leave out this sample; with --pseudobulk, this sum.")
    ] = None,
    pseudobulk: Annotated[list[str] | None, Option(metavar="COLUMN", help="Sum cells by this donor column.")] = None,
    by: Annotated[str | None, Option(metavar="COLUMN", help="Analyse each level apart, as for cell types.")] = None,
    min_cells: Annotated[int, Option(help="Drop a pseudobulk sample with fewer cells.")] = 10,
    format: Annotated[str | None, Option(help="The reader to use, where the file is not recognised.")] = None,
    read_option: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="A reader's option.")] = None,
    names: Annotated[Names, Option(help="The column names of results.tsv.")] = Names.pertpy,
    no_report: Annotated[bool, Option("--no-report", help="Leave out report.html, to save its time.")] = False,
    xlsx: Annotated[bool, Option("--xlsx", help="Also write results.xlsx, in which names stay text.")] = False,
    export: Annotated[list[str] | None, Option(metavar="LAYER", help="Also write a layer, or batch_free.")] = None,
    sets: Annotated[Path | None, Option(metavar="FILE", help="Gene sets to test, as .gmt. Gives sets.tsv.")] = None,
    sets_method: Annotated[str | None, Option(help="The test of sets. See `transposable plugins set_test`.")] = None,
    sets_option: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="match=COLUMN, min_size=N, or that test's option.")
    ] = None,
    key: Annotated[list[str] | None, Option(help="The analysis's name; one for each --contrast.")] = None,
    seed: Annotated[int, Option(help="The seed, for methods that draw random numbers.")] = 0,
) -> None:
    """Analyse one study, and write the results, the experiment and a report."""
    from transposable_core.cli import output
    from transposable_core.cli.analyses import Request
    from transposable_core.cli.each_analysis import in_each_analysis
    from transposable_core.cli.folder import OutputFolder
    from transposable_core.cli.option_files import with_files
    from transposable_core.cli.option_names import apart_from_arguments
    from transposable_core.cli.sets import SetsRequest
    from transposable_core.experiment import DEFAULT_WORKFLOW
    from transposable_core.io.overlaps import paths_among
    from transposable_core.reading import read
    from transposable_core.runner.plan import make_plan
    from transposable_core.single_cell.each import MIN_CELLS, sheet_of
    from transposable_core.views.summary import check_level

    check_level(alpha)
    exports = export or []
    workflow = workflow or DEFAULT_WORKFLOW
    compared = [read_contrast(each) for each in contrast]
    options = parse_options(option)
    if min_log_fc is not None:
        if options.keys() & {"min_log_fc", "test__min_log_fc"}:
            raise InputError("The threshold is given twice. Leave out --min-log-fc or the option min_log_fc.")
        options["test__min_log_fc"] = min_log_fc
    reading = parse_options(read_option)
    named = paths_among([*options.values(), *reading.values()])
    planned = output.file_names(exports) if by is None else [output.RESULTS, output.OVERVIEW]
    if no_report:
        planned.remove(output.REPORT if by is None else output.OVERVIEW)
    planned += [output.WORKBOOK] if xlsx else []
    planned += [] if sets is None else [output.SETS]
    folder = OutputFolder(out, [matrix, samples, features, sets, *named], planned)

    stages = {"covariance": covariance, "sphering": sphering, "test": test, "null": null, "fdr": fdr}
    if taken := {"samples", "features", "format", "path"} & set(reading):
        raise InputError(f"{listing(taken)} is not a reader's option. See `transposable run --help`.")
    if min_cells != MIN_CELLS and not pseudobulk:
        say("Warning: --min-cells has no effect without --pseudobulk.", error=True)
        min_cells = MIN_CELLS
    stages["transform"] = transform
    options = apart_from_arguments(with_files(options), workflow, stages)
    # An unknown method is refused before a long read.
    make_plan(workflow, stages, options, seed)
    sets_request = SetsRequest.of(sets, sets_method, parse_options(sets_option), seed)
    arguments: dict[str, Any] = {"workflow": workflow, "rng": seed, "drop_missing": drop_missing, **stages, **options}

    done: list[Any] = []
    with output.warnings_left_to_summary(done):
        large = bool(pseudobulk) and matrix.suffix.lower() in (".h5ad", ".zarr")
        data = read(matrix, samples=samples, features=features, format=format, **{"backed": large, **reading})
        asked = name_contrasts(compared, key or [], sheet_of(data, is_summed=bool(pseudobulk)))
        request = Request(design, asked, layer, pseudobulk, min_cells, exclude or (), arguments)
        if by is None:
            data = request.on_whole(data)
            runs = {"": (data, request.keys)}
        else:
            each = request.on_levels(data, by)
            runs = {level: (experiment, each.contrasts.get(level)) for level, experiment in each.experiments.items()}
        done += [experiment for experiment, _ in runs.values()]
        if shrink:
            in_each_analysis(runs, type(data).shrink_effects, "No effects were shrunk")
        if sets_request is not None:
            sets_request.run(runs)

    files_of = partial(
        output.experiment_files, alpha=alpha, names=names, exports=exports, xlsx=xlsx, report=not no_report
    )
    if by is None:
        output.show(data, request.keys, alpha=alpha)
        output.write_files(folder, files_of(data, request.keys))
        return
    for level, experiment in each.experiments.items():
        say(f"== {by}: {level} ==")
        output.show(experiment, each.contrasts.get(level), alpha=alpha)
        say()
    output.show_levels(each, alpha=alpha)
    levels = {level: files_of(experiment, each.contrasts.get(level)) for level, experiment in each.experiments.items()}
    output.write_levels(folder, each, levels, alpha=alpha, names=names, xlsx=xlsx, report=not no_report)
