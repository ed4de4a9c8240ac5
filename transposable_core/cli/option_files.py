"""Options whose value is in a file: `controls=@genes.txt` or `matrix=@covariance.csv`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from transposable_core.io.notes import about
from transposable_core.io.text.source import load_text
from transposable_core.reading import read


def with_files(options: Mapping[str, Any]) -> dict[str, Any]:
    """Replace each `@FILE` by its names, one a line, or by its table of numbers."""
    return {
        name: _content(Path(value[1:]).expanduser()) if isinstance(value, str) and value.startswith("@") else value
        for name, value in options.items()
    }


def _content(path: Path) -> Any:
    with about(path):
        lines = [line.strip() for line in load_text(path).decode().splitlines() if line.strip()]
    if len(lines) > 1 and all(sum(map(line.count, ",;\t ")) >= len(lines) - 1 for line in lines[1:]):
        return read(path).layer().to_pandas()
    return [line.strip('"') for line in lines]
