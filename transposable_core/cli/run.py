"""`transposable run`."""

from enum import StrEnum
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperCommand

from transposable_core.cli.common import parse_options, say
from transposable_core.errors import InputError, listing


class Names(StrEnum):
    """Whose column names the table has."""

    pertpy = "pertpy"
    limma = "limma"


class RunCommand(TyperCommand):
    """Lets `--contrast` take one word as well as three, which the parser alone cannot."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if "--contrast" in args:
            at = args.index("--contrast") + 1
            words = list(takewhile(lambda word: not word.startswith("--") and word != "-o", args[at:]))
            if len(words) in (1, 2):
                args = [*args[: at + len(words)], *[""] * (3 - len(words)), *args[at + len(words) :]]
        return super().parse_args(ctx, args)


def run(
    matrix: Annotated[Path, typer.Argument(help="The data: a table, a quantifier's folder, GEO, 10x, h5ad, rds, ...")],
    contrast: Annotated[
        tuple[str, str, str],
        Option(
            metavar="COLUMN [LEVEL REFERENCE]",
            help="LEVEL minus REFERENCE; a column alone for its slope or all its levels; or weights such as 0,1,-1.",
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
    export: Annotated[list[str] | None, Option(metavar="LAYER", help="Also write a layer, such as corrected.")] = None,
    key: Annotated[str | None, Option(help="The analysis's key in experiment.h5ad.")] = None,
    seed: Annotated[int, Option(help="The seed, for methods that draw random numbers.")] = 0,
) -> None:
    """Analyse one study, and write the results, the experiment and a report."""
    from transposable_core.cli import output
    from transposable_core.cli.folder import OutputFolder
    from transposable_core.cli.option_files import with_files
    from transposable_core.experiment import DEFAULT_KEY, DEFAULT_WORKFLOW
    from transposable_core.io.overlaps import paths_among
    from transposable_core.reading import read
    from transposable_core.runner.plan import make_plan
    from transposable_core.single_cell.each import analyze_each, pseudobulk_for
    from transposable_core.storage.exclusion import without_samples
    from transposable_core.views.summary import check_level

    check_level(alpha)
    exports, compared, workflow = export or [], _contrast(contrast), workflow or DEFAULT_WORKFLOW
    named = paths_among([*parse_options(option).values(), *parse_options(read_option).values()])
    planned = output.file_names(exports)
    folder = OutputFolder(out, [matrix, samples, features, *named], planned if by is None else [output.RESULTS])
    stages = {"covariance": covariance, "sphering": sphering, "test": test, "null": null, "fdr": fdr}
    options, reading = with_files(parse_options(option)), parse_options(read_option)
    if taken := {"samples", "features", "format", "path"} & set(reading):
        raise InputError(f"{listing(taken)} is not a reader's option. See `transposable run --help`.")
    # An unknown method is refused before a long read.
    make_plan(workflow, {**stages, "transform": transform}, options, seed)
    arguments: dict[str, Any] = {"workflow": workflow, "key": key or DEFAULT_KEY, "rng": seed, **stages, **options}
    arguments |= {"transform": transform, "drop_missing": drop_missing}
    done: list[Any] = []
    with output.warnings_left_to_summary(done):
        large = bool(pseudobulk) and matrix.suffix.lower() in (".h5ad", ".zarr")
        data = read(matrix, samples=samples, features=features, format=format, **{"backed": large, **reading})
        left_out = exclude or ()
        if by is not None:
            each = analyze_each(
                data,
                by,
                design,
                left_out,
                contrast=compared,
                pseudobulk=pseudobulk,
                min_cells=min_cells,
                layer=layer,
                **arguments,
            )
            done += each.experiments.values()
        else:
            if pseudobulk:
                data, layer = pseudobulk_for(data, pseudobulk, design, compared, layer=layer, min_cells=min_cells), None
            if left_out:
                data = type(data)(without_samples(data.adata, left_out))
            done.append(data.analyze(design, contrast=compared, layer=layer, **arguments))
    files_of = partial(output.experiment_files, alpha=alpha, names=names, exports=exports)
    if by is None:
        output.show(data, alpha=alpha)
        output.write_files(folder, files_of(data))
        return
    for level, experiment in each.experiments.items():
        say(f"== {by}: {level} ==")
        output.show(experiment, alpha=alpha)
        say()
    output.show_levels(by, each.experiments, alpha=alpha)
    levels = {level: files_of(experiment) for level, experiment in each.experiments.items()}
    output.write_levels(folder, by, levels, each.table(names, alpha))


def _contrast(words: tuple[str, str, str]) -> Any:
    if any(words[1:]):
        return tuple(word for word in words if word)
    try:
        return [float(weight) for weight in words[0].split(",")] if "," in words[0] else words[0]
    except ValueError:
        return words[0]
