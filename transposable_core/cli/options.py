"""Turn the `--option` flags of `run` into the options that `analyze` takes."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from transposable_core.cli.common import parse_options
from transposable_core.errors import InputError, listing
from transposable_core.experiment import TransposableExperiment
from transposable_core.io.notes import about
from transposable_core.io.text.source import load_text
from transposable_core.reading import read
from transposable_core.registry import get_method
from transposable_core.runner.plan import choose_methods, make_plan, takers

_CALLS = (TransposableExperiment.analyze, TransposableExperiment.analyze_each)
_ARGUMENTS = {name for call in _CALLS for name in inspect.signature(call).parameters}
_FLAG_OF = {"rng": "seed", "contrasts": "contrast"}
_ARGUMENTS_OF_READ = {"samples", "features", "format", "path"}
_SEPARATORS = ",;\t "


def method_options(pairs: list[str] | None, min_log_fc: float | None, max_imbalance: float | None) -> dict[str, Any]:
    """The methods' options as they were typed, with those that have flags of their own."""
    options = parse_options(pairs)
    flagged = [("threshold", "test", "min_log_fc", min_log_fc), ("bound", "covariance", "max_imbalance", max_imbalance)]
    for noun, stage, name, value in flagged:
        if value is None:
            continue
        if options.keys() & {name, f"{stage}__{name}"}:
            raise InputError(f"The {noun} is given twice. Leave out --{name.replace('_', '-')} or the option {name}.")
        options[f"{stage}__{name}"] = value
    return options


def reader_options(pairs: list[str] | None) -> dict[str, Any]:
    """The reader's options."""
    options = parse_options(pairs)
    if taken := _ARGUMENTS_OF_READ & set(options):
        raise InputError(f"{listing(taken)} is not a reader's option. See `transposable run --help`.")
    return options


def method_arguments(workflow: str, stages: Mapping[str, Any], options: Mapping[str, Any], seed: int) -> dict[str, Any]:
    """The arguments of `analyze` that choose and set its methods. Unknown ones are refused here, before a long read."""
    options = _apart_from_arguments(_with_files(options), workflow, stages)
    make_plan(workflow, stages, options, seed)
    return {"workflow": workflow, "rng": seed, **stages, **options}


def _with_files(options: Mapping[str, Any]) -> dict[str, Any]:
    """Replace each `@FILE`, as in `controls=@genes.txt` or `matrix=@covariance.csv`, by what the file holds."""
    return {
        name: _content(Path(value[1:]).expanduser()) if isinstance(value, str) and value.startswith("@") else value
        for name, value in options.items()
    }


def _content(path: Path) -> Any:
    """A square table of numbers, or else names, one a line."""
    with about(path):
        lines = [line.strip() for line in load_text(path).decode().splitlines() if line.strip()]
    rows = lines[1:]
    if rows and all(sum(map(row.count, _SEPARATORS)) >= len(rows) for row in rows):
        return read(path).layer().to_pandas()
    return [line.strip('"') for line in lines]


def _apart_from_arguments(options: Mapping[str, Any], workflow: str, stages: Mapping[str, Any]) -> dict[str, Any]:
    """Spell as `stage__option` each option that is named like an argument of `analyze`. Refuse it if none takes it."""
    transform, methods = choose_methods(get_method("workflow", workflow), stages)
    apart = {name: value for name, value in options.items() if name not in _ARGUMENTS}
    for name in options.keys() - apart.keys():
        found = takers(transform, methods, name)
        if not found:
            flag = _FLAG_OF.get(name, name).replace("_", "-")
            raise InputError(f"{name!r} is a setting of the run, and no option of its methods. Use --{flag}.")
        for stage in found:
            apart.setdefault(f"{stage}__{name}", options[name])
    return apart
