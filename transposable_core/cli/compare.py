"""`transposable compare`."""

import inspect
import json
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from transposable_core.cli.common import parse_options, say
from transposable_core.errors import InputError

_OUTSIDE_BRACKETS = r"(?![^\[({]*[\])}])"
_COMMA = re.compile("," + _OUTSIDE_BRACKETS)
_PLUS = re.compile(r"\+(?=[\w.-]+=)")
_KNOWN_TRUTH_TITLES = {"fdp": "FDP", "power": "power", "auc": "AUC", "null_rate": "null p<=0.05"}
_HELD_OUT_TITLES = {"calls": "calls", "wrong_direction": "wrong direction", "wrong_top": "wrong in top"}
# A method may have an option of such a name, so --option passes them on.
_MAY_BE_OPTIONS = ("metrics", "per_feature")


def compare(
    scenario: Annotated[
        list[str],
        typer.Option(
            "--scenario",
            "--scenarios",
            metavar="NAMES",
            help="Scenarios, with commas between them. Add options with +, "
            "as in serial+effect=2, or a grid, as in serial+effect=[1,2].",
        ),
    ],
    workflows: Annotated[
        list[str] | None,
        typer.Option(
            "--workflows",
            "--workflow",
            metavar="NAMES",
            help="Workflows, with commas between them. Replace stages, set options or give a label with +, "
            "as in gls+null=empirical+label=mine. A workflow may have its own design= and pseudobulk=.",
            show_default="standard,gls",
        ),
    ] = None,
    reps: Annotated[int, typer.Option(help="Draws of each scenario.")] = 10,
    seed: Annotated[int, typer.Option(help="Fixes every number but the times.")] = 0,
    alpha: Annotated[float, typer.Option("--alpha", "--fdr-level", help="The FDR level of the summary.")] = 0.1,
    jobs: Annotated[int | None, typer.Option(help="Local processes.", show_default="one for each core")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on, in place of local cores.")
    ] = None,
    transform: Annotated[
        str | None,
        typer.Option(help="For a scenario's real data, or else for the workflows: counts, log2, none or a plugin."),
    ] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="An option for every scenario and stage that takes it. Repeatable."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Gets summary.tsv, results.nc and curves.png. Only what it lacks is run."),
    ] = None,
    metrics: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Metrics beside the built-in ones, as in wrong_top+top=20."),
    ] = None,
    per_feature: Annotated[
        bool, typer.Option("--per-feature", help="Keep each feature's results in results.nc.")
    ] = False,
) -> None:
    """Compare workflows on simulated data, on effects planted in your own, or on your own contrast."""
    from transposable_core import study

    options = _options([*(option or []), *([f"transform={transform}"] if transform else [])])
    settings = set(inspect.signature(study.compare).parameters) - set(_MAY_BE_OPTIONS)
    if flags := [name for name in options if name in settings]:
        raise InputError(f"{flags[0]} is a setting of the study, not an option of a method. See compare --help.")
    options |= {"metrics": _parse("metric", metrics)} if metrics else {}
    options |= {"per_feature": True} if per_feature else {}
    results = study.compare(
        _parse("scenario", scenario),
        _parse("workflow", workflows or ["standard,gls"]),
        reps=reps,
        seed=seed,
        alpha=alpha,
        jobs=jobs,
        client=scheduler,
        out=out,
        **options,
    )
    _show(results, reps, alpha)
    if out is not None:
        say(f"\nWrote summary.tsv, results.nc and curves.png to {out}")
    if results["failed"].all():
        raise InputError(f"Every analysis failed. The first error: {results['error'].to_numpy().flat[0]}")


def _show(results: Any, reps: int, alpha: float) -> None:
    """Print a study's notes and its summary."""
    from transposable_core import study
    from transposable_core.study.dataset import metrics_in
    from transposable_core.study.scoring import DEFAULT_METRICS

    for note in json.loads(results.attrs["notes"]):
        say(note)
    say(f"Means (standard errors) over {reps} draws, at an FDR level of {alpha:g}:\n")
    asked = [name for name in metrics_in(results) if name not in DEFAULT_METRICS]
    say(_as_text(study.summarize(results), results["seconds_mean"].to_numpy().ravel(), results["held_out"], asked))
    used = {part for text in results["versions"].to_numpy().flat for part in text.split(", ") if part}
    if used:
        say(f"\nWith {', '.join(sorted(used))}.")
    if results["held_out"].any():
        say(f"\nFalse calls point the wrong way half of the time, so this level allows a share of about {alpha / 2:g}.")


def _parse(kind: str, flags: list[str]) -> list[dict[str, Any]]:
    """Read `name+option=value+...`, of which each flag may hold several."""
    specs = []
    for text in (text.strip() for flag in flags for text in _COMMA.split(flag)):
        parts = _PLUS.split(text)
        name = {} if "=" in parts[0] else {kind: parts.pop(0)}
        specs += [{**name, **_options(parts)}] if text else []
    return specs


def _options(pairs: list[str]) -> dict[str, Any]:
    """As `parse_options`, and the names in a list need no quotes: `fdr=[bh,by]`."""
    options = parse_options(pairs)
    for name, text in options.items():
        if isinstance(text, str) and text.startswith("[") and text.endswith("]"):
            items = [item.strip(" '\"") for item in _COMMA.split(text[1:-1])]
            options[name] = [parse_options([f"{name}={item}"])[name] for item in items]
    return options


def _as_text(table: Any, seconds: Any, held_out: Any, metrics: list[str]) -> str:
    """The summary, with the columns that its scenarios can fill, given which of them are held out."""
    titles = {} if held_out.all() else _KNOWN_TRUTH_TITLES
    if held_out.any():
        titles = titles | _HELD_OUT_TITLES
    titles = titles | {name: name for name in metrics}
    shown = table[["scenario", "workflow"]].copy()
    for name, title in titles.items():
        digits = 0 if name == "calls" else 3
        cells = zip(table[name], table[f"{name}_se"], strict=True)
        texts = [f"{mean:.{digits}f} ({se:.{digits}f})" for mean, se in cells]
        shown[title] = [text.replace(" (nan)", "").replace("nan", "-") for text in texts]
    shown = shown.assign(seconds=seconds, failed=table["failed"])
    return str(shown.to_string(index=False, float_format="{:.3f}".format, na_rep="-"))
