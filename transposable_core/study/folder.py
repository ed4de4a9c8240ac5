"""A study's folder: its settings, a small file for each finished task, and at the end the results."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from transposable_core.errors import InputError
from transposable_core.io.atomic import atomic_path, drafts
from transposable_core.study.backends import Task
from transposable_core.study.curves import all_curves
from transposable_core.study.dataset import RESULTS_FILE, save
from transposable_core.study.digests import SETTINGS_FILE
from transposable_core.study.settings import first_difference
from transposable_core.study.table import summarize
from transposable_core.study.task import Outcomes

if TYPE_CHECKING:
    import xarray as xr

_SUMMARY_FILE = "summary.tsv"
_CURVES_FILE = "curves.png"


def result_paths(folder: Path) -> list[Path]:
    """The files that `write_results` replaces."""
    return [folder / name for name in (RESULTS_FILE, _SUMMARY_FILE, _CURVES_FILE)]


def resume(folder: Path, settings: Mapping[str, Any], tasks: Iterable[Task]) -> dict[Task, Outcomes]:
    """The outcomes that the folder holds of this very study. A new folder is claimed for it."""
    settings_path = folder / SETTINGS_FILE
    stored = _read(settings_path)
    if stored is None and (settings_path.exists() or any(folder.glob("draws/*.json"))):
        raise InputError(f"{folder} has lost its {SETTINGS_FILE}, or it is damaged. Choose another folder.")
    if stored is None:
        _write(settings_path, settings)
    elif difference := first_difference(stored, settings):
        raise InputError(
            f"{folder} holds a study with other settings: {difference}. "
            "Resume with the same settings, or choose another folder."
        )
    return {task: outcomes for task in tasks if (outcomes := _read(_path(folder, task)))}


def record(folder: Path, task: Task, outcomes: Outcomes) -> None:
    """Keep a finished task."""
    _write(_path(folder, task), outcomes)


def write_results(folder: Path, results: xr.Dataset) -> None:
    """Write the results, their summary and their curves: all three, or none."""
    from transposable_core.io.write import write_table

    with drafts(folder) as files:
        with files.write(folder / RESULTS_FILE) as draft:
            save(results, draft)
        with files.write(folder / _SUMMARY_FILE) as draft:
            write_table(summarize(results), draft, index=False)
        with files.write(folder / _CURVES_FILE) as draft:
            all_curves(results).savefig(draft, dpi=100)


def _path(folder: Path, task: Task) -> Path:
    return folder / "draws" / f"{task.job}-{task.replicate}.json"


def _read(path: Path) -> Any:
    """None for a file that is absent, or that a power cut left unreadable: its work is done again."""
    try:
        return json.loads(path.read_text())
    except (OSError, ValueError):
        return None


def _write(path: Path, content: Any) -> None:
    with atomic_path(path) as draft:
        draft.write_text(json.dumps(content))
